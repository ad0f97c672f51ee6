"""Detects a column that mixes series, such as four sensors' readings, and the column that labels them.

A column with few distinct values is not always such a label: it may be a state, a flag or a coarse sensor.
The evidence for a label is its name, timestamps that repeat or go back when it changes, or a signal that
jumps when it changes.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ..arrays import Floats, Mask
from .cells import Labels
from .columns import as_typed, normalised, title, words
from .motion import busiest_stretch
from .numbers import is_number
from .preview import Preview
from .sheet import KEY, POSITION, Column
from .times.stamp_formats import WEEKDAY, is_stamp
from .where import EVERY, listed

_SERIES_WORDS = re.compile(
    r"sensor|(?:sensor|device|node|can)?id|chan(?:nel)?|ch|kanal|dev(?:ice)?|node|addr(?:ess)?|topic|name|station"
    r"|axis|tag|source|variable|param(?:eter)?|metric|field|measurement|quantity|entity|series|type|port|mac"
    r"|serial|probe|location|site|room|instance|motor|wheel|pin|slave|host|mote|unit"
)
_STATE_WORDS = re.compile(
    rf"{WEEKDAY}|[ap]m|on|off|true|false|high|low|yes|no|even|odd|tick|tock|up|down|day|night|ok|"
)
# Numbers that cycle are taken for labels of series if there are at most 16 under a name such as `sensor`, or
# 8 as indices of a list. More are likely a counter, or a batch of samples.
_MOST_JUDGED_ROWS, _MOST_NUMBERED_SERIES, _LONGEST_VECTOR, _MOST_WATCHED_COLUMNS = 100_000, 16, 8, 4
_ROWS_OF_A_BURST = 200
"""The test for interleaving is repeated on the busiest stretch of this length, for a log mostly at rest."""


def is_named_like_a_label(name: str) -> bool:
    """Whether a column's name suggests a series label: `sensor` and `sensor_no` do, `sensor2` does not."""
    parts = words(name)
    if parts[-1:] in (["no"], ["nr"], ["num"], ["number"], ["index"], ["idx"]):
        parts.pop()
    return bool(parts and _SERIES_WORDS.fullmatch(parts[-1]) and name[-1].isalpha())


def possible_labels(preview: Preview, taken: Collection[int]) -> tuple[list[int], dict[int, Labels]]:
    """The columns that might label series: those to read in full, and those judged by the preview alone.

    Text columns and those named like a label are read in full, up to four of them. Other columns of few whole
    numbers are returned as `Labels` of the preview's rows only. `taken` are the columns already in use.
    """
    watched: list[int] = []
    previewed = {}
    for at, column in enumerate(preview.columns):
        values = set(preview.filled(at))
        if at in taken or not values or is_stamp(preview.examples[at]):
            continue
        is_text = not preview.examples[at]
        is_named = is_named_like_a_label(column.name)
        if not (is_text or all(re.fullmatch(r"\d+(\.0+)?|0x\w+", value) for value in values)):
            continue
        if (is_named or is_text) and len(watched) < _MOST_WATCHED_COLUMNS:
            watched.append(at)
        elif preview.starts_the_recording and 1 < len(values) <= (1000 if is_text or is_named else 64):
            previewed[at] = Labels(preview.cells[at])
    return watched, previewed


def check_series(
    columns: list[Column],
    labels: Mapping[int, Labels],
    used: Mask,
    values: Floats,
    times: Floats | None,
    name: str,
) -> tuple[list[str], NDArray[np.int32] | None]:
    """Refuse a signal that interleaves several series, and give a notice if several follow one another.

    `values` and `times` are those of the `used` rows. Returns the notices, and the codes for
    `Recording.series`.
    """
    notes: list[str] = []
    series = None
    # If several columns could label the series, prefer one with a label's name, and then one that holds text.
    ranks = {
        at: (not is_named_like_a_label(columns[at].name), bool(columns[at].example), at) for at in labels
    }
    for at in sorted(labels, key=ranks.__getitem__):
        numbers = labels[at].numbers[: len(used)]
        numbers = numbers[used[: len(numbers)]]
        sampled = ~np.isnan(values[: len(numbers)])
        if not sampled.any() or not np.ptp(numbers[sampled]):
            continue
        rows = _judged_rows(numbers, sampled)
        names = [labels[at].names[number] for number in dict.fromkeys(numbers[rows].tolist())]
        evidence = _LabelTest(numbers[rows], values[rows], None if times is None else times[rows])
        if len(names) < 2 or len(rows) < 2 * len(names):
            continue
        told_apart, typed = f"which {title(columns, at)} tells apart: {listed(names)}", as_typed(columns, at)
        choose = f"--where {shlex.quote(typed + '=' + next(filter(None, names)))}"
        if evidence.shows_mixed_series(columns[at].name, names):
            raise InputError(
                f"{name} mixes {len(names)} series, {told_apart}. Choose one, as with {choose}. "
                f"If the rows really are one series, give --where {shlex.quote(typed + '=' + EVERY)}."
            )
        is_named = is_named_like_a_label(columns[at].name)
        if not notes and (evidence.times_go_back or (is_named and evidence.leaps)):
            notes.append(
                f"{name} holds {len(names)} series one after another, {told_apart}. "
                f"The filter starts afresh on each. To take just one, give {choose}."
            )
            series = numbers.astype(np.int32) if len(numbers) == len(values) else None
    return notes, series


def _judged_rows(numbers: NDArray[Any], sampled: Mask) -> NDArray[np.intp]:
    """The non-empty rows to examine: up to 100,000, starting a little before the label first changes."""
    first_change = int(np.argmax(sampled & (numbers != numbers[np.argmax(sampled)])))
    start = max(0, first_change - _MOST_JUDGED_ROWS // 10)
    return start + np.flatnonzero(sampled[start : start + _MOST_JUDGED_ROWS])


@dataclass
class _LabelTest:
    """Tests whether a column labels series, by comparing the signal in file order and within each label."""

    labels: NDArray[Any]
    values: Floats
    times: Floats | None

    def __post_init__(self) -> None:
        self._changes = np.flatnonzero(np.diff(self.labels)) + 1
        self._moves = np.diff(self.values, prepend=self.values[0]) != 0
        """Which rows changed value. A constant signal is smooth in any order, so it is no evidence."""
        self._count = len(np.unique(self.labels))
        order = np.argsort(self.labels, kind="stable")
        same = np.diff(self.labels[order]) == 0
        # Row indices of each pair, and each triple, of consecutive samples that have the same label.
        self._pairs = order[:-1][same], order[1:][same]
        twice = same[1:] & same[:-1]
        self._triples = order[:-2][twice], order[1:-1][twice], order[2:][twice]

    def shows_mixed_series(self, name: str, values: list[str]) -> bool:
        """Whether the label column, with this name and these distinct values, marks interleaved series.

        The weaker its name and pattern are as evidence, the rougher the signal must be in file order: 3 times
        rougher than within a label, or 20 times for numbers with no telling name or cycle.
        """
        # Each label occurs in one block only, so nothing is interleaved.
        if len(self._changes) < self._count:
            return False
        is_text = not all(is_number(value) for value in values if value)
        is_named, is_position = is_named_like_a_label(name), words(name)[-1:] in ([POSITION], [KEY])
        takes_turns, roughness = self._takes_turns(), self._roughness()
        if self._shares_times(is_named or takes_turns) and (
            is_text or is_named or (takes_turns and not self._is_one_signal())
        ):
            return True
        if len(self.labels) > 4 * (len(self._changes) + 1):  # The labels come in blocks of over four rows.
            return self.leaps and (is_named or is_position)
        if is_text:
            is_state = all(_STATE_WORDS.fullmatch(normalised(value)) for value in values)
            alternates = takes_turns and not is_state and len(self.labels) < 1.5 * len(self._changes)
            if is_named or (alternates and not self._is_one_signal()):
                return True
            return roughness > 3 and (self._varies_within() or (takes_turns and not is_state))
        if takes_turns and (is_named or is_position):
            # List entries with their own timestamps are successive samples, and not the axes of one vector.
            own_times = self.times is not None and np.mean(np.diff(self.times) != 0) > 0.6
            most = _MOST_NUMBERED_SERIES if is_named else 0 if own_times else _LONGEST_VECTOR
            return roughness > 3 or (self._count <= most and not self._is_one_signal())
        # If the signal is constant within each label, the column is derived from it, like its raw count.
        return self._varies_within() and roughness > (3 if takes_turns or is_named else 20)

    @property
    def leaps(self) -> bool:
        """Whether the median step at a change of label is over 5 times the other steps' 90th percentile."""
        steps = np.abs(np.diff(self.values))
        within = np.delete(steps, self._changes - 1)
        large = np.quantile(within[within > 0], 0.9) if within.any() else 0
        return bool(len(within) and np.median(steps[self._changes - 1]) > 5 * large)

    @property
    def times_go_back(self) -> bool:
        return self.times is not None and bool(np.mean(np.diff(self.times)[self._changes - 1] < 0) > 0.5)

    def _takes_turns(self) -> bool:
        """Whether the labels cycle in a fixed order, such as a, b, c, a, b, c, in 80% of their changes."""
        before, after = (self.labels[self._changes - back].astype(np.int64) for back in (1, 0))
        lengths = np.diff(self._changes, prepend=0)
        # Pack each change as (old label, new label, block length), and count each old label's commonest one.
        turns, counts = np.unique(before << 48 | after << 32 | lengths, return_counts=True)
        usual = np.maximum.reduceat(counts, np.flatnonzero(np.diff(turns >> 48, prepend=-1)))
        return bool(usual.sum() >= 0.8 * len(before) and len(before) >= 3 * self._count - 1)

    def _shares_times(self, may_come_in_blocks: bool) -> bool:
        """Whether different labels overlap in time, while the times within each label keep advancing."""
        if self.times is None or not len(self._pairs[0]):
            return False
        direction = np.sign(self.times[-1] - self.times[0]) or 1  # -1 if the file has its newest row first
        own = direction * (self.times[self._pairs[1]] - self.times[self._pairs[0]])
        across = direction * np.diff(self.times)[self._changes - 1]
        rows_to_a_time = len(self.times) / len(np.unique(self.times))
        together = (may_come_in_blocks and np.mean(across < 0) >= 0.2) or rows_to_a_time >= max(
            1.4, 0.6 * self._count
        )
        return bool(np.mean(own > 0) >= 0.9 and together)

    def _roughness(self) -> float:
        """The ratio of second differences in file order, at changes of label, to those within a label."""
        moves = self._moves
        changes, is_moving = self._changes[moves[self._changes]], moves[self._triples[1]]
        if not is_moving.any() or 2 * len(changes) < len(self._changes) * moves.mean():
            return 0.0
        before, middle, after = (self.values[rows[is_moving]] for rows in self._triples)
        in_file = np.abs(np.diff(self.values, 2))[np.minimum(changes, len(self.values) - 2) - 1]
        own = np.quantile(np.abs(before - 2 * middle + after), 0.75)
        return float(np.median(in_file) / (own + 1e-12 * np.abs(self.values).max() + 1e-300))

    def _varies_within(self) -> bool:
        earlier, later = (self.values[rows[self._moves[self._pairs[1]]]] for rows in self._pairs)
        return bool(np.sum(later != earlier) > 0.1 * len(later))

    def _is_one_signal(self) -> bool:
        """Whether the signal is smoother in file order than by label, as when the label counts rows."""
        own = np.abs(self.values[self._pairs[1]] - self.values[self._pairs[0]]).mean()
        return bool(own > 1.5 * np.abs(np.diff(self.values)).mean()) and self._roughness() <= 3


def check_unlabelled_series(values: Floats, times: Floats | None, name: str) -> list[str]:
    """Warn if the values cycle among 2 to 8 levels, like unlabelled series. Refuse if times repeat too."""
    rows = np.flatnonzero(~np.isnan(values[:_MOST_JUDGED_ROWS]))
    parts = [values[rows], values[busiest_stretch(values, _ROWS_OF_A_BURST)]]
    counts = (
        count for part in parts for count in range(2, min(9, len(part) // 4)) if _take_turns(part, count)
    )
    if not (count := next(counts, 0)):
        return []
    problem = f"The rows of {name} take turns among {count} levels, as if they mixed {count} series"
    if times is not None and np.mean(np.diff(times[rows]) <= 0) > 0.4:
        raise InputError(
            f"{problem}, and they share their times. Add a column that tells them apart, for --where. "
            "If they really are one series, give --time none and --rate."
        )
    return [f"WARNING: {problem}. If they do, add a column that tells them apart and give --where."]


def _take_turns(values: Floats, count: int) -> bool:
    """Whether the values look like `count` interleaved series.

    Their second differences must be 10 times smaller when every `count`-th value is taken, and some position
    in the cycle must usually rise while another usually falls.
    """
    rounds = values[: len(values) // count * count].reshape(-1, count)
    steps = np.diff(rounds.ravel()[: -count + 1]).reshape(-1, count)
    rises, falls = (np.mean(sign * steps > 0, axis=0).max() for sign in (1, -1))
    in_file, own = (np.median(np.abs(np.diff(signal, 2, axis=0))) for signal in (values, rounds))
    return bool(min(rises, falls) > 0.7 and in_file > 10 * own)
