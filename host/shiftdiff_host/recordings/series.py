"""Detects a signal column that mixes several series, such as the readings of four sensors in turn.

A *label* is a value in another column, such as a sensor ID, that says which series a row belongs to. Not
every column with few distinct values holds labels: it may be a state, a flag or a coarse sensor. The evidence
for labels is the column's name, timestamps that repeat or go back when its value changes, or a signal that
jumps when its value changes.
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
# Limits on the search for an ID column, which says which sensor or axis each row belongs to. The search tests
# at most 100,000 rows, and reads at most 4 candidate columns from the whole file. A column that cycles 0, 1,
# 2, 0, 1, 2 may be a mere counter, so the cycle alone is evidence only if it is short: up to 16 IDs in a
# column named like `sensor`, or up to 8 indices into a list such as [x, y, z].
_MOST_JUDGED_ROWS, _MOST_NUMBERED_SERIES, _LONGEST_VECTOR, _MOST_WATCHED_COLUMNS = 100_000, 16, 8, 4
INTERLEAVED = "take turns"
"""Words of the warning about unlabelled series that alternate, by which other code recognises it."""
_ROWS_OF_A_BURST = 200
"""Rows that alternate between several sensors can look like one signal while the sensors are at rest. So
`check_unlabelled_series` also tests the stretch of this many rows in which the values vary most."""


def is_named_like_a_label(name: str) -> bool:
    """Whether a column's name suggests that it holds series IDs.

    `sensor` and `sensor_no` do. `sensor2` does not, since that is more likely the second sensor's readings.
    """
    parts = words(name)
    if parts[-1:] in (["no"], ["nr"], ["num"], ["number"], ["index"], ["idx"]):
        parts.pop()
    return bool(parts and _SERIES_WORDS.fullmatch(parts[-1]) and name[-1].isalpha())


def possible_labels(preview: Preview, taken: Collection[int]) -> tuple[list[int], dict[int, Labels]]:
    """Find the columns that might say which series each row belongs to, such as a sensor ID.

    Returns two groups. The first lists up to four columns to read from the whole file: those that hold text,
    or whole numbers under a name like `sensor`. The second holds the remaining candidates with few distinct
    values, which are judged on the file's first rows only. Columns in `taken` are in use, and are skipped.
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
    """Check whether the signal `name` holds several series, such as the readings of different sensors.

    `labels` are the columns that might identify each row's series. Interleaved series raise an error, and
    series that follow one another give a notice. `values` and `times` cover only the rows in the mask `used`.
    Returns the notices, and either an integer series ID for each row or None.
    """
    notes: list[str] = []
    series = None
    # Test the likeliest series-ID columns first: those named like `sensor`, and then those that hold text.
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
            found = f"{name} holds {len(names)} series one after another, {told_apart}."
            series = numbers.astype(np.int32) if len(numbers) == len(values) else None
            # The filter restarts between one sensor's block of rows and the next if `series` gives every
            # row's sensor ID, or if the time goes back there. With neither, it runs across the join, so warn.
            if series is not None or evidence.times_go_back:
                notes.append(f"{found} The filter starts afresh on each. To take just one, give {choose}.")
            else:
                notes.append(f"WARNING: {found} The filter runs on across them. To take one, give {choose}.")
    return notes, series


def _judged_rows(numbers: NDArray[Any], sampled: Mask) -> NDArray[np.intp]:
    """The indices of the rows on which to test for mixed series. `numbers` is each row's candidate series ID.

    They are the rows with a value (`sampled`) in a window of 100,000 rows. The window starts up to 10,000
    rows before the ID first changes, so that it covers at least two IDs.
    """
    first_change = int(np.argmax(sampled & (numbers != numbers[np.argmax(sampled)])))
    start = max(0, first_change - _MOST_JUDGED_ROWS // 10)
    return start + np.flatnonzero(sampled[start : start + _MOST_JUDGED_ROWS])


@dataclass
class _LabelTest:
    """Tests whether a column's values (`labels`) identify separate series, as sensor IDs do.

    If they do, the signal is smooth among the rows of one label, but jumps in file order when the label
    changes.
    """

    labels: NDArray[Any]
    values: Floats
    times: Floats | None

    def __post_init__(self) -> None:
        self._changes = np.flatnonzero(np.diff(self.labels)) + 1
        self._moves = np.diff(self.values, prepend=self.values[0]) != 0
        """A mask of the rows whose value differs from the row before. The smoothness tests use only these
        rows, since a signal at rest is smooth however its rows are grouped."""
        self._count = len(np.unique(self.labels))
        order = np.argsort(self.labels, kind="stable")
        same = np.diff(self.labels[order]) == 0
        # Row indices of each pair, and each triple, of consecutive samples that have the same label.
        self._pairs = order[:-1][same], order[1:][same]
        twice = same[1:] & same[:-1]
        self._triples = order[:-2][twice], order[1:-1][twice], order[2:][twice]

    def shows_mixed_series(self, name: str, values: list[str]) -> bool:
        """Whether a column with this name and these distinct values holds the IDs of alternating sources, as
        when successive rows come from sensors a, b, c, a, b, c.

        Shared timestamps, a name like `sensor` or a fixed cycle of IDs can be enough evidence. Otherwise the
        signal's second differences must be 3 times larger in file order than among the rows of one ID. For
        numeric IDs with neither such a name nor a cycle, the factor is 20.
        """
        # N distinct IDs with only N - 1 changes means that each ID has one block of rows: no interleaving.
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
            # `most` is the longest cycle of IDs that is taken as separate sensors or axes even if the signal
            # looks smooth. It is 16 in a column named like `sensor`. Otherwise the IDs are positions in a
            # nested list, and it is 8 for axes such as [x, y, z], or 0 if the entries have their own
            # timestamps, which makes them successive samples of one signal.
            own_times = self.times is not None and np.mean(np.diff(self.times) != 0) > 0.6
            most = _MOST_NUMBERED_SERIES if is_named else 0 if own_times else _LONGEST_VECTOR
            return roughness > 3 or (self._count <= most and not self._is_one_signal())
        # A column can pass for a sensor ID when it is just the signal in another form, such as its raw ADC
        # count. The signal is then constant among the rows of each ID, which `_varies_within` rules out.
        # `roughness` is how many times rougher the signal is in file order than when grouped by ID.
        return self._varies_within() and roughness > (3 if takes_turns or is_named else 20)

    @property
    def leaps(self) -> bool:
        """Whether the signal jumps where the series ID changes.

        The median absolute step there must be over 5 times the 90th percentile of the nonzero steps
        elsewhere.
        """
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
        # Describe each change of ID by (old ID, new ID, number of rows that the old ID lasted), packed into
        # one int64. In a fixed cycle each old ID has just one such triple, so count each one's commonest
        # triple.
        turns, counts = np.unique(before << 48 | after << 32 | lengths, return_counts=True)
        usual = np.maximum.reduceat(counts, np.flatnonzero(np.diff(turns >> 48, prepend=-1)))
        return bool(usual.sum() >= 0.8 * len(before) and len(before) >= 3 * self._count - 1)

    def _shares_times(self, may_come_in_blocks: bool) -> bool:
        """Whether the series seem to be recorded over the same period of time, as parallel sensors are.

        The times must advance among the rows of each ID. Also, either several rows share each timestamp, or
        (only with `may_come_in_blocks`) the time goes back at 20% or more of the changes of ID.
        """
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
        """How many times rougher the signal is in file order than when its rows are grouped by series ID.

        This is the median absolute second difference at changes of ID, divided by the 75th percentile of the
        absolute second differences among rows of one ID. It is 0 if the signal changes too seldom to tell.
        """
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
        """Whether the rows look like one series, because grouping them by ID makes the signal's steps larger.

        That happens when the supposed ID is only a counter, such as the row number modulo 4.
        """
        own = np.abs(self.values[self._pairs[1]] - self.values[self._pairs[0]]).mean()
        return bool(own > 1.5 * np.abs(np.diff(self.values)).mean()) and self._roughness() <= 3


def check_unlabelled_series(values: Floats, times: Floats | None, name: str) -> list[str]:
    """Warn if the rows seem to come from 2 to 8 sensors in turn, as in 20, 95, 21, 96, with no ID column.

    Raises an error instead if, in addition, over 40% of the timestamps repeat or go back. `name` is the
    signal's name, for the message.
    """
    rows = np.flatnonzero(~np.isnan(values[:_MOST_JUDGED_ROWS]))
    parts = [values[rows], values[busiest_stretch(values, _ROWS_OF_A_BURST)]]
    counts = (
        count for part in parts for count in range(2, min(9, len(part) // 4)) if _take_turns(part, count)
    )
    if not (count := next(counts, 0)):
        return []
    problem = f"The rows of {name} {INTERLEAVED} among {count} levels, as if they mixed {count} series"
    if times is not None and np.mean(np.diff(times[rows]) <= 0) > 0.4:
        raise InputError(
            f"{problem}, and they share their times. Add a column that tells them apart, for --where. "
            "If they really are one series, give --time none and --rate."
        )
    return [f"WARNING: {problem}. If they do, add a column that tells them apart and give --where."]


def _take_turns(values: Floats, count: int) -> bool:
    """Whether the values seem to come from `count` sensors in turn, as 20, 95, 21, 96 do from two.

    Taking only every `count`-th value must make the second differences 10 times smaller. Also, in over 70% of
    the cycles the value must rise at one fixed place in the cycle, and likewise fall at another.
    """
    rounds = values[: len(values) // count * count].reshape(-1, count)
    steps = np.diff(rounds.ravel()[: -count + 1]).reshape(-1, count)
    rises, falls = (np.mean(sign * steps > 0, axis=0).max() for sign in (1, -1))
    in_file, own = (np.median(np.abs(np.diff(signal, 2, axis=0))) for signal in (values, rounds))
    return bool(min(rises, falls) > 0.7 and in_file > 10 * own)
