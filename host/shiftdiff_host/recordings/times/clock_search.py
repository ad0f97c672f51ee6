"""Decides where a recording's times come from, by the names of the columns, their cells and the preamble."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from shiftdiff import InputError
from shiftdiff.choosing import time_in_words
from shiftdiff.options import SECONDS_IN

from ...arrays import Floats
from ..columns import as_typed, base_name, find, for_a_shell, matches, normalised, title, words
from ..numbers import MISSING
from ..preview import Preview
from ..sheet import Column, FormError
from .names import is_named_like_time, is_named_like_time_step, is_only_a_part, is_plainly_time, part_named
from .rewriting import CALENDAR, DATE_AND_HOUR, FRACTIONS, Rewriting, run_together
from .stamp_formats import is_stamp, stamp_parts
from .stated_period import find_period
from .time_units import unit_named

_LOOKS_LIKE_A_TIME = re.compile(
    r"Date\(\d|\d[:h]\d\d|\d[-/.]\w+[-/.]\d|\b(19|20)\d\d\b.*\d|\d.*\b(19|20)\d\d\b"
)


@dataclass(frozen=True)
class Clock:
    """A source of times: one column, several such as a date and a time of day, or a stated period."""

    columns: tuple[int, ...] = ()
    """The indices of the time columns, whose cells are joined by a space. With none, `period` is used."""
    is_stamp: bool = False
    """Whether the cells are dates or times of day, as against numbers."""
    rewriting: Rewriting | None = None
    """How to rewrite the joined cells into a standard format before parsing them, if they need it."""
    holds_steps: bool = False
    """Whether each cell is the time since the row before."""
    period: Fraction | None = None
    """Seconds from one row to the next, if the file states that."""
    source: str = ""
    """The clock's name in messages."""

    def title(self, columns: Sequence[Column]) -> str:
        return self.source or ",".join(title(columns, at) for at in self.columns)


def unit_since_1970(numbers: Floats) -> str | None:
    """The unit (s, ms, us or ns) in which these numbers are Unix times from 2001 to 2096, or None."""
    known = numbers[~np.isnan(numbers)]
    typical = float(np.median(known)) if len(known) else 0.0
    return next((unit for unit in ("s", "ms", "us", "ns") if 1e9 < typical * SECONDS_IN[unit] < 4e9), None)


def find_clock(
    preview: Preview, wanted: str | None, signals: Collection[int], time_unit: str | None, notes: list[str]
) -> Clock | None:
    """Find the source of the recording's times, or return None if it has no times.

    `wanted` is the user's --time. If it is None, the likeliest source is chosen. `signals` are the indices of
    the columns to differentiate, `time_unit` is --time-unit, and any warnings are appended to `notes`.
    """
    search = ClockSearch(preview, signals, time_unit)
    if wanted is not None and normalised(wanted) == "none" and not matches(preview.columns, wanted):
        return None
    clock = search.named(wanted) if wanted is not None else next(search.clocks(), None)
    if not clock:
        notes += search.notes_without_a_clock()
        return None
    if wanted is None and len(clock.columns) == 1 and signals:
        search.check_against_rising_column(clock)
        own = {_own_clock(preview.columns, clock.columns[0], signal) for signal in signals}
        if len(own) > 1:
            raise InputError("These columns each have their own times: give one --column at a time.")
        clock = clock if own == set(clock.columns) else search.single(own.pop())
    return replace(clock, source=clock.title(preview.columns))


def counterparts(columns: Sequence[Column], clock: int) -> list[int]:
    """The index `clock` of a time column, followed by the indices of the other experiments' time columns.

    This is for files that hold experiments side by side: `Run 1 Time` also finds `Run 2 Time`.
    """

    def kind(at: int) -> set[str]:
        """The words of column `at`'s name that are not in the name of the column to its right.

        This strips the name of the run: `Run 1 Time` beside `Run 1 Level` gives {"time"}.
        """
        beside = columns[at + 1].name if at + 1 < len(columns) else ""
        return set(words(columns[at].name)) - set(words(beside))

    others = [at for at in range(len(columns)) if at != clock and columns[at].example]
    return [clock, *(at for at in others if kind(clock) and kind(at) == kind(clock))]


def _own_clock(columns: Sequence[Column], found: int, signal: int) -> int:
    """The time column that belongs to `signal`, in a file with several runs side by side.

    For `Run 2 Level` that is `Run 2 Time`. Among the time column `found` and its counterparts, the one whose
    name shares most words and numbers with the signal's wins. Ties go to the nearest on the signal's left.
    """

    def tags(at: int) -> set[str]:
        return {*words(columns[at].name), *re.findall(r"\d+", columns[at].name)}

    clocks = [at for at in counterparts(columns, found) if at != signal]
    return max(clocks, key=lambda at: (len(tags(at) & tags(signal)), at < signal, -abs(at - signal)))


def _run_one_way(steps: Floats, may_rest: bool = False) -> bool:
    """Whether a sequence with these first differences is monotonic, apart from a few resets.

    Two resets are allowed, or 2% of the steps in a long sequence. With `may_rest`, a constant one passes too.
    """
    fewer, more = sorted([int((steps < 0).sum()), int((steps > 0).sum())])
    return (fewer < more or may_rest) and fewer <= min(more / 4, max(2, more / 50))


def _rise_evenly(steps: Floats) -> bool:
    """Whether the median step is positive, and 90% of the steps are within a factor of 4 of it."""
    usual = np.median(steps) if len(steps) >= 3 else 0
    return bool(usual > 0 and np.mean((steps > usual / 4) & (steps < usual * 4)) >= 0.9)


def _are_row_numbers(steps: Floats) -> bool:
    return bool(np.median(steps) == 1 and not np.any(steps % 1))


class ClockSearch:
    def __init__(self, preview: Preview, signals: Collection[int], time_unit: str | None) -> None:
        self._preview, self._columns, self._time_unit = preview, preview.columns, time_unit
        self._others = [at for at in range(len(self._columns)) if at not in signals]
        with_data = [at for at in self._others if preview.examples[at]]
        self._stamps = [at for at in with_data if is_stamp(preview.examples[at])]
        self._numbers = [at for at in with_data if at not in self._stamps]
        constants = [
            f"{self._columns[at].name}: {preview.examples[at]}"
            for at in self._numbers
            if not self._varies(at)
        ]
        stated, repeated = find_period(preview.sheet.preamble, time_unit), find_period(constants, time_unit)
        self.period = repeated if repeated and repeated.seconds and not stated else stated

    def named(self, wanted: str) -> Clock:
        if matches(self._columns, wanted) or "," not in wanted:
            return self.single(find(self._columns, wanted, "--time"))
        found = [find(self._columns, part, "--time") for part in wanted.split(",")]
        found.sort(key=lambda at: not self._parts(at)[0])
        if [self._parts(at) for at in found] == [(True, False), (False, True)]:
            return Clock(tuple(found), is_stamp=True)
        if (clock := self._in_parts(found)) and len(clock.columns) == len(found):
            return clock
        raise InputError(
            f"--time {wanted}: several columns must be a date and a time of day, or be named as the parts "
            "of one. Name just one."
        )

    def clocks(self) -> Iterator[Clock]:
        """Every candidate for the clock, in order of preference."""
        columns = self._columns
        plainly = [at for at in self._numbers if is_plainly_time(columns[at], at)]
        # Prefer the most deeply nested JSON field: `samples.time` is the time of each sample, while a
        # top-level `time` is shared by a whole batch of samples.
        plainly.sort(key=lambda at: -columns[at].name.count("."))
        running = [at for at in self._numbers if self._runs_one_way(at)]
        stamps = sorted(self._stamps, key=lambda at: not is_named_like_time(columns[at].name))
        moving = sorted(filter(self._varies, stamps), key=self._is_often_missing)
        dates = [at for at in stamps if self._parts(at) == (True, False)]

        if in_parts := self._in_parts([*self._numbers, *dates]):
            yield in_parts
        # Prefer a numeric time, usually the board's own, to the date that the logging computer added.
        yield from (self.single(at, dates) for at in plainly if at in running or self._respelling(at))
        yield from (Clock((at,), is_stamp=True) for at in moving if self._parts(at) == (True, True))
        yield from (
            Clock((*dates[:1], at), is_stamp=True) for at in moving if self._parts(at) == (False, True)
        )
        yield from (Clock((at,), is_stamp=True) for at in dates if self._never_repeats(at))
        yield from (self.single(at, dates) for at in running if self._is_named_or_measured_like_time(at))
        yield from (self.single(at) for at in running if self._is_a_date_in_numbers(at))
        yield from (Clock((at,), is_stamp=True) for at in dates if at in moving)
        yield from (self.single(at) for at in self._numbers if self._holds_steps(at))
        yield from (self.single(at) for at in plainly if self._varies(at))
        if self.period and self.period.seconds:
            yield Clock(period=self.period.seconds, source=f"the file's {self.period.quoted!r}")
        first = None if self._preview.sheet.is_free_text else self._rising_first_column()
        if first is not None and np.any(self._values(first) % 1 > 0):
            yield Clock((first,))
        yield from (self.single(at) for at in plainly)
        # Last resort: a timestamp column that does not change in the first rows, perhaps because its
        # resolution is coarse. Accept it only if it has no name, or a name that suggests a time.
        still = [at for at in stamps if is_named_like_time(columns[at].name) or not columns[at].name]
        yield from (Clock((*dates[:1], at), is_stamp=True) for at in still if self._parts(at)[1])
        yield from (Clock((at,), is_stamp=True) for at in still)

    def notes_without_a_clock(self) -> list[str]:
        """Warnings for a file in which no time column was found: one if a column rises like a clock.

        Raises an error if a column looks like times but cannot be parsed, or if the file states a sample
        period with no unit.
        """
        remedy = "give --time none and --rate to go without it."
        for at in self._others:
            cells = [cell for cell in self._filled(at) if not MISSING.fullmatch(cell)]
            if self._preview.examples[at] or len(set(cells)) < max(2, len(cells) / 100):
                continue
            is_named = is_named_like_time(self._columns[at].name)
            like_times = [
                cell
                for cell in cells
                if _LOOKS_LIKE_A_TIME.search(cell) or (is_named and re.search(r"\d", cell))
            ]
            if 2 * len(like_times) > len(cells) and (is_named or 2 * len(set(cells)) > len(cells)):
                raise FormError(
                    f"{title(self._columns, at)} looks like a time, but {like_times[0][:60]!r} cannot be "
                    f"read as one. Write it like 2024-03-15 10:00:00, or {remedy}"
                )
        if self.period:
            raise InputError(
                f"The file says {self.period.quoted!r}, but in no unit. Give --time-unit, or {remedy}"
            )
        first = self._rising_first_column(unnamed_only=False)
        if first is None:
            return []
        return [f"WARNING: {self._offer(first)}"]

    def check_against_rising_column(self, clock: Clock) -> None:
        """Raise an error if the column detected as the time seems to be a measurement with a similar name.

        An example is a temperature called `t`. The error is raised only if that column has no unit and does
        not advance like a clock, while another column does. The message suggests that other column for
        --time.
        """
        at = clock.columns[0]
        if clock.is_stamp or clock.holds_steps or self._columns[at].unit:
            return
        steps, name = np.diff(self._values(at)), title(self._columns, at)
        fewer, more = sorted([np.sum(steps < 0), np.sum(steps > 0)])
        if fewer > 1 + more / 4:
            problem = f"{name} is named like the time, but it goes up and down."
        elif at > 0 and base_name(name) == "t" and not (_rise_evenly(steps) or _rise_evenly(-steps)):
            problem = f"{name} advances unevenly. If it is the time, give --time {at + 1} --time-unit s."
        else:
            return
        for other in self._numbers:
            if _rise_evenly(steps := np.diff(self._values(other))) and not _are_row_numbers(steps):
                raise InputError(f"{problem}\n{self._offer(other)}")

    def _offer(self, at: int) -> str:
        """A message that suggests column `at` for --time, with each --time-unit that is plausible for it.

        For example, a column that rises by 10 per row could be in seconds or in milliseconds.
        """
        step = float(np.median(np.diff(self._values(at))))
        likely = ["s"] if step < 2 else ["s", "ms"] if step < 1000 else ["ms", "us"]
        offers = (
            f"If the rows are {time_in_words(step * float(SECONDS_IN[unit]))} apart, give "
            f"--time {for_a_shell(as_typed(self._columns, at))} --time-unit {unit}."
            for unit in ([self._time_unit] if self._time_unit else likely)
        )
        return f"The numbers in {title(self._columns, at)} rise like a clock. {' '.join(offers)}"

    def single(self, at: int, dates: Collection[int] = ()) -> Clock:
        if is_stamp(self._preview.examples[at]):
            return Clock((at,), is_stamp=True)
        if rewriting := self._respelling(at):
            date = tuple(dates)[:1] if rewriting.is_time_of_day else ()
            return Clock((*date, at), is_stamp=True, rewriting=rewriting)
        return Clock((at,), holds_steps=self._holds_steps(at))

    def _in_parts(self, among: list[int]) -> Clock | None:
        """A clock made of several columns, such as year, month, day and hour, or seconds and nanoseconds."""
        parts: dict[str | None, int] = {}
        for at in reversed(among):
            parts["date" if self._parts(at)[0] else part_named(self._columns[at].name)] = at
        day = [parts[part] for part in ("date", "year", "month", "day") if part in parts]
        of_day = self._time_of_day(
            day, [parts[part] for part in ("hour", "minute", "second") if part in parts]
        )
        if {"year", "month", "day"} <= parts.keys() and not any(self._parts(at)[1] for at in self._stamps):
            rest = of_day if parts.get("hour") in of_day else []
            return Clock(
                (parts["year"], parts["month"], parts["day"], *rest), is_stamp=True, rewriting=CALENDAR
            )
        date = [parts["date"]] if "date" in parts else []
        has_whole_hours = parts.get("hour") in of_day and np.all(self._values(parts["hour"]) % 1 == 0)
        if has_whole_hours and self._stamps == date and (date or len(of_day) == 3):
            return Clock((*date, *of_day), is_stamp=True, rewriting=DATE_AND_HOUR)
        if "second" in parts and all(map(str.isdigit, self._filled(parts["second"]))):
            for part, rewriting in FRACTIONS.items():
                if part in parts and self._values(parts[part]).max(initial=0) < 10**rewriting.places:
                    return Clock((parts["second"], parts[part]), rewriting=rewriting)
        return None

    def _time_of_day(self, day: list[int], parts: list[int]) -> list[int]:
        """Of the supposed hour, minute and second columns, `parts`, return those before the first that fails.

        A name can mislead: `min` could be a minimum. A column passes if its name is unambiguous, or if its
        values are monotonic while the date columns `day` and the earlier columns of `parts` stay the same.
        """
        for count, at in enumerate(parts):
            coarser = [self._preview.cells[other] for other in (*day, *parts[:count])]
            rows = list(zip(self._preview.numbers(at).values, *coarser, strict=True))
            # Take this column's steps between rows in which all larger parts are equal. A true minute column,
            # for example, is monotonic within one date and hour.
            steps = [after[0] - before[0] for before, after in pairwise(rows) if after[1:] == before[1:]]
            advances = steps and _run_one_way(np.array(steps), may_rest=True)
            if not (advances or is_only_a_part(self._columns[at].name)):
                return parts[:count]
        return parts

    def _filled(self, at: int) -> list[str]:
        return self._preview.filled(at)

    def _respelling(self, at: int) -> Rewriting | None:
        return run_together(self._filled(at), self._columns[at].name)

    def _parts(self, at: int) -> tuple[bool, bool]:
        """Whether the column has dates, and whether it has times of day. Some rows may omit 00:00."""
        dated, timed = stamp_parts(self._preview.examples[at])
        return dated, timed or (dated and any(stamp_parts(cell)[1] for cell in self._filled(at)[:50]))

    def _values(self, at: int) -> Floats:
        values = self._preview.numbers(at).values
        return values[~np.isnan(values)]

    def _varies(self, at: int) -> bool:
        return len(set(self._filled(at))) > 1

    def _is_often_missing(self, at: int) -> bool:
        """Whether over 2% of the timestamps are missing, as a GPS receiver's are until it has a fix."""
        cells = self._preview.cells[at]
        return len(cells) - sum(map(is_stamp, self._filled(at))) > max(3, len(cells) / 50)

    def _never_repeats(self, at: int) -> bool:
        return len(set(self._filled(at))) == len(self._filled(at)) > 1

    def _runs_one_way(self, at: int) -> bool:
        return _run_one_way(np.diff(self._values(at)))

    def _is_named_or_measured_like_time(self, at: int) -> bool:
        unit = self._columns[at].unit or self._preview.numbers(at).unit
        # Capital S and H are siemens and henries, not seconds and hours.
        if unit_named(unit) and not re.fullmatch(r"[muµ]?[SH]", unit or ""):
            return True
        name = self._columns[at].name
        return (
            len(base_name(name)) > 1
            and is_named_like_time(name)
            and not is_named_like_time_step(base_name(name))
        )

    def _is_a_date_in_numbers(self, at: int) -> bool:
        return bool(unit_since_1970(self._values(at)) or self._respelling(at))

    def _holds_steps(self, at: int) -> bool:
        named = is_named_like_time_step(self._columns[at].name) and self._varies(at)
        return named and bool(np.all(self._values(at) >= 0)) and not self._runs_one_way(at)

    def _rising_first_column(self, unnamed_only: bool = True) -> int | None:
        """The index of a column that looks like a clock by its position and its values, or None.

        Only the first column of changing numbers is considered, not counting row numbers (1, 2, 3). It must
        rise by fairly even steps, and with `unnamed_only` it must have no name.
        """
        rows, examples = len(self._preview.cells[0]), self._preview.examples
        full = [at for at, example in enumerate(examples) if example and 2 * len(self._filled(at)) > rows]
        changing = [at for at in full if self._varies(at)]
        # Try unnamed columns first. In a line such as `1200 temp=21.5`, the unnamed number is the one at the
        # start of the line, wherever it comes in the list of columns.
        for at in sorted(changing, key=lambda at: bool(self._columns[at].name)):
            steps = np.diff(self._values(at))
            if at not in self._numbers or len(steps) < 3 or (unnamed_only and self._columns[at].name):
                return None
            if not _are_row_numbers(steps):
                return at if _rise_evenly(steps) else None
        return None
