"""Reads the cells of a clock as seconds, working out their unit where the file does not state it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

from shiftdiff import InputError
from shiftdiff.options import SECONDS_IN

from ...arrays import Floats, decimal_places
from ..cells import CellColumn
from ..columns import as_typed, for_a_shell, normalised
from ..numbers import overflows
from ..preview import Preview
from ..settings import ReadSettings
from .clock_search import Clock, ClockSearch, counterparts, unit_since_1970
from .names import has_time_word, unit_in_name
from .stamps import Times, parse_stamps, zone_in
from .time_units import unit_named

_START_OF_UNIX_TIME = datetime(1970, 1, 1, tzinfo=timezone.utc)
_START_OF_SPREADSHEET_DAYS = datetime(1899, 12, 30)
# Limits for checking the chosen time column against another clock in the file. They agree if the elapsed
# times that they show are within a factor of 1.2. The other clock is used only if it ticks on at least 10
# rows.
_SAME_SPEED, _ENOUGH_TICKS = 1.2, 10
_LONGEST_REST = 10
"""Another clock in the file is not used to check the chosen time column if it ever stops: that is, if it
holds one value for over this many times the median number of rows between its changes."""
_USUAL_PERIODS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])


@dataclass(frozen=True)
class TimeReader:
    preview: Preview
    signals: Collection[int]
    settings: ReadSettings

    def cells(self, clock: Clock, columns: list[list[str]]) -> list[str]:
        """Join the cells of the clock's columns into one text for each row, in a standard format."""
        joined = columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
        return clock.rewriting("\n".join(joined)).split("\n") if clock.rewriting and joined else joined

    def read(self, clock: Clock, cells: CellColumn) -> Times:
        if clock.is_stamp:
            times = parse_stamps(cells, cells.count, self.settings.date_order, self.settings.time_unit)
            if times.origin and not times.origin.tzinfo:
                times.origin = times.origin.replace(tzinfo=zone_in(clock.source))
            return times
        notes: list[str] = []
        numbers = self.preview.parse(cells, notes)
        times = Times(numbers.values, numbers.unreadable | overflows(numbers.values), notes)
        times.seconds[times.unreadable] = np.nan
        first = times.seconds[:10_000][~np.isnan(times.seconds[:10_000])]
        if not len(first):
            first = times.seconds[~np.isnan(times.seconds)][:10_000]
        if len(first):
            unit = self._stated_unit(clock, numbers.unit, self.settings.time_unit)
            if not (self.settings.time_unit or numbers.unit or self.preview.columns[clock.columns[0]].unit):
                notes += _about_tiny_steps(clock, first, unit)
            unit = unit or self._guessed_unit(clock, first, notes)
            times.is_assumed = not unit
            _convert(times, first, unit or "s", clock.holds_steps)
        return times

    def _stated_unit(self, clock: Clock, unit_in_cells: str | None, given: str | None = None) -> str | None:
        # The columns are whole seconds and their fraction, such as `sec` and `nsec`.
        if len(clock.columns) > 1:
            return "s"
        column = self.preview.columns[clock.columns[0]]
        return given or unit_named(unit_in_cells) or unit_named(column.unit) or unit_in_name(column.name)

    def _guessed_unit(self, clock: Clock, numbers: Floats, notes: list[str]) -> str | None:
        problem, since_1970 = f"{clock.source} states no unit", unit_since_1970(numbers)
        unit, other = self._unit_by_another_clock(clock, sure_only=bool(since_1970)) or (None, "")
        if unit and unit != since_1970:
            reading = f"{'seconds' if unit == 's' else unit}, which agrees with {other}"
        elif _is_from_ros(clock.source, numbers):
            return "ns"
        elif since_1970:
            unit, reading = since_1970, f"{'seconds' if since_1970 == 's' else since_1970} since 1970"
        elif _are_spreadsheet_days(numbers, clock.source):
            unit, reading = "days", "a spreadsheet's days"
        elif np.median(numbers) > 1e11:
            raise InputError(f"{problem}, and {numbers[0]:.0f} is too large for seconds. Give --time-unit.")
        else:
            notes += _about_assumed_seconds(clock, numbers)
            return None
        notes.append(f"{problem}, so it is read as {reading}. Give --time-unit if that is wrong.")
        return unit

    def disagreement(self, clock: Clock) -> list[str]:
        """A warning if another clock in the file runs at a clearly different speed from the chosen one."""
        if not clock.columns:
            return []
        own = self.read(clock, self._first_cells(clock)).seconds
        of_other_runs = (
            counterparts(self.preview.columns, clock.columns[0]) if len(clock.columns) == 1 else []
        )
        for other, seconds in self._other_clocks(clock, sure_only=False):
            name, speed = other.title(self.preview.columns), _seconds_per_unit(seconds, own)
            is_clock = other.is_stamp or not other.columns or has_time_word(name)
            is_rival = is_clock and set(other.columns).isdisjoint(of_other_runs) and _keeps_ticking(seconds)
            if is_rival and speed and not 1 / _SAME_SPEED < speed < _SAME_SPEED:
                return [
                    f"WARNING: The times are from {clock.source}, but {name} gives {_roughly(1 / speed)} "
                    "times the rate, and so the derivative. If that is the sensor's clock, give "
                    f"{self._option(other)}."
                ]
        return []

    def _option(self, clock: Clock) -> str:
        """The command-line option, --time or --rate, that would select this clock."""
        if clock.period:
            return f"--rate {float(1 / clock.period):g}"
        return "--time " + for_a_shell(",".join(as_typed(self.preview.columns, at) for at in clock.columns))

    def _unit_by_another_clock(self, clock: Clock, sure_only: bool) -> tuple[str, str] | None:
        """Infer the unit of the time column `clock` from a second source of times in the file.

        If it advances by 1000 while a column of dates advances by 1 s, it is in ms. Returns the unit and the
        second source's name, or None. With `sure_only`, sources whose own unit is a guess are not used.
        """
        own = self.preview.numbers(clock.columns[0]).values
        for other, seconds in self._other_clocks(clock, sure_only):
            speed = _seconds_per_unit(seconds, np.cumsum(own) if clock.holds_steps else own)
            for unit, size in SECONDS_IN.items():
                if 0.7 < speed / size < 1.4:
                    return unit, other.title(self.preview.columns)
        return None

    def _other_clocks(self, clock: Clock, sure_only: bool) -> Iterator[tuple[Clock, Floats]]:
        """Yield each source of times in the file besides `clock`, with its times in seconds for the first
        rows.

        Sources with an unknown unit are skipped. With `sure_only`, so are those whose unit is only a guess.
        """
        for other in dict.fromkeys(ClockSearch(self.preview, self.signals, None).clocks()):
            is_another = set(other.columns).isdisjoint(clock.columns)
            if is_another and (seconds := self._known_seconds(other, sure_only)) is not None:
                yield other, seconds

    def _first_cells(self, clock: Clock) -> CellColumn:
        return CellColumn(self.cells(clock, [self.preview.cells[at] for at in clock.columns]))

    def _known_seconds(self, clock: Clock, sure_only: bool) -> Floats | None:
        """The times of the file's first rows by this clock, in seconds, or None if its unit is unknown.

        With `sure_only`, the file must state a numeric clock's unit. Without it, the unit may also be
        inferred for Unix times and ROS timestamps.
        """
        count, name = len(self.preview.cells[0]), clock.title(self.preview.columns)
        if clock.period:
            return np.arange(count, dtype=np.float64) * float(clock.period)
        if clock.is_stamp:
            return parse_stamps(self._first_cells(clock), count, None, None).seconds
        numbers = self.preview.parse(self._first_cells(clock), [])
        likely = "ns" if _is_from_ros(name, numbers.values) else unit_since_1970(numbers.values)
        unit = self._stated_unit(clock, numbers.unit) or (None if sure_only else likely)
        return numbers.values * float(SECONDS_IN[unit]) if unit and not clock.holds_steps else None


def _seconds_per_unit(seconds: Floats, own: Floats) -> float:
    """How many seconds one unit of the clock `own` lasts, judged against the reference clock `seconds`.

    A millisecond counter gives 0.001. Steps at which either clock goes back are ignored. The result is 0 if
    either clock never advances.
    """
    steps, own_steps = np.diff(seconds), np.diff(own)
    both = (own_steps >= 0) & (steps >= 0)
    return float(steps[both].sum() / own_steps[both].sum()) if own_steps[both].any() else 0.0


def _keeps_ticking(seconds: Floats) -> bool:
    """Whether these times advance all along, unlike those of a timer that runs only while a motor does."""
    ticks = np.flatnonzero(np.diff(seconds) > 0)
    rests = np.diff(ticks, prepend=-1, append=len(seconds) - 1)
    return len(ticks) >= _ENOUGH_TICKS and bool(rests.max() <= _LONGEST_REST * np.median(rests))


def _roughly(number: float) -> str:
    """The number to three significant digits, written without an exponent up to 1e10."""
    return f"{float(f'{number:.3g}'):.10g}"


def _is_from_ros(name: str, numbers: Floats) -> bool:
    """Whether a column is a ROS timestamp: whole nanoseconds, named `%time` or `header.stamp`."""
    return bool(re.search(r"header[./]stamp$|^%time$", name)) and not np.any(numbers % 1 > 0)


def _median_step(clock: Clock, numbers: Floats) -> float:
    steps = np.abs(numbers if clock.holds_steps else np.diff(numbers))
    return float(f"{np.median(steps[steps > 0]):.2g}") if steps.any() else 1.0


def _about_tiny_steps(clock: Clock, numbers: Floats, unit: str | None) -> list[str]:
    """Warn if a time column's name says ms, us or ns, but its median step is under 0.1 of that unit.

    If `time_us` advances by 0.0005 per row, the logger probably printed seconds in spite of the name.
    """
    if unit not in ("ms", "us", "ns") or (step := _median_step(clock, numbers)) >= 0.1:
        return []
    return [
        f"WARNING: {clock.source} is named as {unit}, but its steps are only {step:g}, which gives "
        f"{_roughly(1 / (step * float(SECONDS_IN[unit])))} Hz. It would give {_roughly(1 / step)} Hz with "
        "--time-unit s."
    ]


def _about_assumed_seconds(clock: Clock, numbers: Floats) -> list[str]:
    """Warn that a time column with no unit is read as seconds, and give its sample rate in other units."""
    step = _median_step(clock, numbers)
    units = ["days"] if _may_be_days(numbers) and np.any(numbers % 1) else ["ms", "us"]
    others = " or ".join(
        f"{_roughly(1 / (step * float(SECONDS_IN[unit])))} Hz with --time-unit {unit}" for unit in units
    )
    # Steps below 1, such as 0.01, are almost surely seconds. Steps of 10 could as well be milliseconds.
    if step < 1 and units != ["days"]:
        return []
    return [
        f"WARNING: {clock.source} states no unit, so it is read as seconds, which gives "
        f"{_roughly(1 / step)} Hz. It would give {others}."
    ]


def _convert(times: Times, first: Floats, unit: str, are_steps: bool) -> None:
    """Convert `times.seconds` from `unit` to seconds, in place to save memory. Sets `times.origin` for dates.

    `first` holds the column's first valid numbers, still in `unit`. With `are_steps`, each number is the time
    since the row before, so the numbers are summed.
    """
    seconds, size = times.seconds, SECONDS_IN[unit]
    if are_steps:
        known = ~np.isnan(seconds)
        seconds[known] = np.round(np.cumsum(seconds[known]) - first[0], decimal_places(seconds))
    if unit == "days":
        seconds -= first[0]
        seconds *= size.numerator
        # Times in days have limited decimals, so 1 s may be written as 0.000012 days, or 1.04 s. If every
        # time is within the file's last decimal place of a whole second, round the times to whole seconds.
        uncertainty = 10.0 ** -decimal_places(first) * size.numerator
        is_whole = uncertainty < 1 and not np.any(np.abs(seconds - np.rint(seconds)) > max(uncertainty, 1e-4))
        np.round(seconds, 0 if is_whole else 4, out=seconds)
        if _may_be_days(first):
            start = round(first[0] * size.numerator, 0 if is_whole else 3)
            times.origin = _START_OF_SPREADSHEET_DAYS + timedelta(seconds=start)
        return
    seconds *= size.numerator
    seconds /= size.denominator
    if unit_since_1970(first) == unit:
        times.origin = _START_OF_UNIX_TIME


def _may_be_days(numbers: Floats) -> bool:
    """Whether a spreadsheet would show these numbers as dates from 1998 to 2064."""
    return bool(36_000 < numbers.min() <= numbers.max() < 60_000)


def _are_spreadsheet_days(numbers: Floats, name: str) -> bool:
    """Whether the numbers are spreadsheet dates, which count days from 1899-12-30, as in 45366.41667.

    Such numbers could also be elapsed seconds. So unless the column's name suggests dates, 90% of the steps,
    read as days, must be common sample periods such as 1 s or 15 min, or else whole seconds.
    """
    if not _may_be_days(numbers) or len(numbers) < 2:
        return False
    if re.search(r"dat[eu]|excel|serial", normalised(name)):
        return True
    places, steps = decimal_places(numbers), np.abs(np.diff(numbers))
    # With under 5 decimals (1e-5 days is 0.86 s), the steps are too coarse to test. Numbers that are all
    # multiples of 1/4096 are more likely seconds, sampled at a power-of-two rate such as 128 Hz.
    if places < 5 or not np.any(numbers * 4096 % 1):
        return False
    uncertainty, seconds = 10.0**-places * 86_400 + 1e-5, steps * 86_400
    usual = np.concatenate([_USUAL_PERIODS * size for size in (1, 60, 3600)])
    is_usual = np.abs(seconds[:, None] - usual).min(axis=1) <= uncertainty
    is_whole = (
        (np.abs(seconds - np.rint(seconds)) <= uncertainty) & (uncertainty < 0.05) & (np.ptp(seconds) > 0.5)
    )
    return bool(np.mean(is_usual | is_whole) >= 0.9)
