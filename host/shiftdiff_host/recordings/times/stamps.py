"""Parses a column of dates or times of day into seconds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ...arrays import Floats, Mask, chunks
from ...runs import run_starts
from ..numbers import MISSING
from ..sheet import ABSENT
from .stamp_formats import TO_SHAPE, Date, StampFormat, date_in, format_of

DATE_ORDERS = ("dmy", "mdy", "ymd")
_NANO, _DAY = 10**9, 86_400
_LEAP_YEAR, _LEAP_DAY = 2000, 59
# The kinds of cell in a column of timestamps.
_TEXT, _EMPTY, _MINUTES_AND_SECONDS, _TIME_OF_DAY, _DATED = range(5)


@dataclass
class Times:
    seconds: Floats
    """The time of each row. NaN where its cell is empty or unreadable."""
    unreadable: Mask
    notes: list[str] = field(default_factory=list)
    is_assumed: bool = False
    """Whether the unit is unknown, and seconds were merely assumed."""
    origin: datetime | None = None
    utc_offsets_s: NDArray[np.int32] | None = None


def parse_stamps(blocks: Iterable[str], count: int, order: str | None, unit: str | None) -> Times:
    """Parse `count` timestamps, given as blocks of text with one on each line, to seconds from the first.

    `order` is --date-order, such as `dmy`, and is guessed if None. `unit` is --time-unit: `h` makes `10:30`
    mean hours and minutes, and otherwise it means minutes and seconds.
    """
    fields = _StampParts(count, unit)
    for block in blocks:
        fields.add(block)
    times = Times(np.full(count, np.nan), fields.kinds == _TEXT)
    dated = fields.kinds == _DATED
    if 2 * dated.sum() > (fields.kinds > _EMPTY).sum():
        _from_dates(fields, dated, order, times)
    else:
        _from_clocks(fields, times)
    times.unreadable = np.isnan(times.seconds) & (fields.kinds != _EMPTY)
    return times


class _StampParts:
    """The date, time of day and zone of every row. For speed, all cells of one format are parsed at once."""

    def __init__(self, count: int, unit: str | None) -> None:
        self.kinds = np.full(count, _TEXT, np.int8)
        self.nanos = np.zeros(count, np.int64)
        """Each row's time of day in nanoseconds, converted to UTC if it has a time zone."""
        self.zone_minutes = np.zeros(count, np.int16)
        self.date_numbers = np.zeros(count, np.int32)
        self.dates: dict[str, int] = {}
        """An index for each distinct date text. `date_numbers` holds that index for each row."""
        self.states_zone = False
        self.ambiguous = ""
        """The first timestamp like 10:00 that was read as MM:SS, although it could be HH:MM."""
        self._unit, self._filled = unit, 0

    def add(self, block: str) -> None:
        cells = block.split("\n")
        rows_of: dict[str, list[int]] = {}
        for row, shape in enumerate(block.translate(TO_SHAPE).split("\n")):
            rows_of.setdefault(shape, []).append(row)
        for shape, rows in rows_of.items():
            places = np.array(rows) + self._filled
            if stamp_format := format_of(shape):
                self._cut(stamp_format, [cells[row] for row in rows], places)
            elif MISSING.fullmatch(shape.replace(ABSENT, "").strip()):
                self.kinds[places] = _EMPTY
        self._filled += len(cells)

    def _cut(self, stamp_format: StampFormat, cells: list[str], rows: NDArray[Any]) -> None:
        codes = np.frombuffer("".join(cells).encode("utf-32-le", "replace"), np.int32).reshape(len(cells), -1)
        self.kinds[rows] = _DATED if stamp_format.dated else _TIME_OF_DAY
        start, end = stamp_format.clock.span() if stamp_format.clock else (0, 0)
        if stamp_format.dated:
            around = np.delete(codes, slice(start, end), axis=1)
            changes = run_starts((around[1:] != around[:-1]).any(axis=1))
            texts = (f"{cells[at][:start]} {cells[at][end:]}" for at in changes)
            numbers = [self.dates.setdefault(text, len(self.dates)) for text in texts]
            self.date_numbers[rows] = np.repeat(numbers, np.diff(changes, append=len(cells)))
        if not (clock := stamp_format.clock):
            return

        def number(part: str) -> Any:
            first, last = clock.span(part)
            powers = 10 ** np.arange(last - first - 1, -1, -1, dtype=np.int64)
            return (codes[:, first:last] - ord("0")) @ powers if clock[part] else 0

        hour, minute, second = number("hour"), number("minute"), number("second")
        if stamp_format.dated or clock["second"] or clock["half"] or self._unit == "h":
            impossible = (minute >= 60) | (second > 60)
        else:
            hour, minute, second, impossible = 0, hour, minute, minute > 60
            self.kinds[rows] = _MINUTES_AND_SECONDS
            if not (self._unit or clock["fraction"]):
                self.ambiguous = self.ambiguous or cells[0].strip()
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
        zone = (number("zone_hour") * 60 + number("zone_minute")) * (-1 if clock["sign"] == "-" else 1)
        zone += stamp_format.zone_seconds // 60
        fraction = number("fraction") * 10 ** (9 - len(clock["fraction"] or ""))
        self.nanos[rows] = ((hour * 60 + minute - zone) * 60 + second) * _NANO + fraction
        self.zone_minutes[rows] = zone
        self.kinds[rows[impossible | (np.abs(zone) >= 24 * 60)]] = _TEXT
        self.states_zone |= stamp_format.states_zone


def _from_clocks(fields: _StampParts, times: Times) -> None:
    """Fill in `times` from times of day with no date, unwrapping them at midnight, or each hour for MM:SS."""
    valid = (fields.kinds == _TIME_OF_DAY) | (fields.kinds == _MINUTES_AND_SECONDS)
    if not valid.any():
        return
    nanos = fields.nanos if valid.all() else fields.nanos[valid]
    turn = (_DAY if (fields.kinds == _TIME_OF_DAY).any() else 3600) * _NANO
    steps = np.diff(nanos, prepend=nanos[0])
    # A step back, as from 23:59:59 to 00:00:01, is a wrap if adding `turn` (a day, or an hour for MM:SS)
    # leaves a short step forward. If most steps go back, the newest row is first, so subtract `turn` instead.
    onward = turn if (steps > 0).sum() + 1 >= (steps < 0).sum() else -turn
    usual = np.abs(steps[steps * np.sign(onward) > 0])
    longest = max(turn / 10, 1.5 * float(np.median(usual)) if len(usual) else 0)
    passes_zero = (steps * np.sign(onward) < 0) & (np.abs(steps + onward) <= longest)
    if passes_zero.any():
        times.notes.append("The clock passes zero and has no date, so it is taken to run on.")
        steps[passes_zero] += onward
    times.seconds[valid] = np.cumsum(steps, out=steps)
    times.seconds /= _NANO
    if fields.ambiguous:
        times.notes.append(
            f"WARNING: {fields.ambiguous} is read as minutes and seconds: for hours, give --time-unit h."
        )


def _from_dates(fields: _StampParts, dated: Mask, order: str | None, times: Times) -> None:
    dates = [date_in(text) for text in fields.dates]
    # If dates such as 01/02/2024 are ambiguous, the day-month order is guessed. With 3 or more rows per date,
    # the sample rate comes from the times of day, so a wrong guess matters less and gets a milder notice.
    has_hours = dated.sum() >= 3 * len(dates) and np.ptp(fields.nanos) > 0
    days = _day_numbers(dates, order or _likeliest_order(dates, times.notes, sets_the_rate=not has_hours))
    for found, day in zip(dates, days, strict=True):
        if order and found and found.order == "open" and np.isnan(day):
            shown = "/".join(f"{part:02}" for part in found[1:])
            raise InputError(f"{shown} is no date with --date-order {order}: give another order.")
    valid = dated & ~np.isnan(days)[fields.date_numbers]
    if not valid.any():
        return
    first = int(np.argmax(valid))
    first_day, first_nanos = days[fields.date_numbers[first]], int(fields.nanos[first])
    for chunk in chunks(len(valid)):
        whole_days = days[fields.date_numbers[chunk]] - first_day
        # Work in nanoseconds and divide once, so that there is only one rounding error.
        seconds = (whole_days * _DAY * _NANO + (fields.nanos[chunk] - first_nanos)) / _NANO
        times.seconds[chunk] = np.where(valid[chunk], seconds, np.nan)

    if any(found and found.order == "md" for found in dates):
        day_of_year = days[fields.date_numbers[valid]] - date(_LEAP_YEAR, 1, 1).toordinal()
        times.seconds[valid] += _days_of_unwritten_years(day_of_year) * _DAY
    elif not any(found and found.order == "elapsed" for found in dates):
        zone = timedelta(minutes=int(fields.zone_minutes[first]))
        local = datetime.fromordinal(int(first_day)) + (timedelta(microseconds=first_nanos // 1000) + zone)
        times.origin = local.replace(tzinfo=timezone(zone)) if fields.states_zone else local
        if fields.states_zone and np.ptp(fields.zone_minutes[valid]):
            times.utc_offsets_s = fields.zone_minutes.astype(np.int32) * 60


def _days_of_unwritten_years(day_of_year: Floats) -> Floats:
    """For dates written with no year, the correction in days to add to each row's elapsed time.

    `day_of_year` counts from 0, and was computed as if every date were in the same leap year. The correction
    adds a year at each New Year, and takes out 29 February in any year for which the log has no such date.
    """
    steps = np.diff(day_of_year, prepend=day_of_year[0])
    year = np.cumsum((steps < -300).astype(int) - (steps > 300))
    year -= year.min()
    is_leap = np.bincount(year, day_of_year == _LEAP_DAY) > 0
    starts = np.r_[0, np.cumsum(365 + is_leap)]
    days = starts[year] - ((day_of_year > _LEAP_DAY) & ~is_leap[year])
    return np.asarray(days - days[0], float)


def _day_numbers(dates: list[Date | None], open_order: str) -> Floats:
    """Each date as a day number (`date.toordinal`), or NaN if it is invalid, such as 31 February.

    `open_order`, such as `dmy`, is the order in which to read ambiguous dates like 01/02/03.
    """

    def ordinal(found: Date | None) -> float:
        if not found or found.order == "elapsed":
            return found.third if found else np.nan
        parts = dict(zip(open_order if found.order == "open" else "ymd", found[1:], strict=True))
        year = parts["y"] + (2000 if parts["y"] < 70 else 1900 if parts["y"] < 100 else 0)
        if found.order == "md":
            year = _LEAP_YEAR
        try:
            return date(year, parts["m"], parts["d"]).toordinal() if year < 9999 else np.nan
        except ValueError:
            return np.nan

    return np.array([ordinal(found) for found in dates], float)


def _likeliest_order(dates: list[Date | None], notes: list[str], sets_the_rate: bool) -> str:
    """Guess how to read dates like 01/02/03: `dmy`, `mdy` or `ymd`, whichever makes the most of them valid.

    A tie goes to the order that puts the dates closest together, and adds a notice to `notes`. That notice is
    a warning if `sets_the_rate`, which means that a wrong guess would change the sample rate.
    """
    open_dates: list[Date | None] = [found for found in dates if found and found.order == "open"]
    if not open_dates:
        return "ymd"

    def badness(order: str) -> tuple[int, float]:
        days = _day_numbers(open_dates, order)
        real = days[~np.isnan(days)]
        return len(days) - len(real), float(np.ptp(real)) if len(real) else 0

    year_is_last = any(found and found.third > 99 for found in open_dates)
    best, second, *_ = sorted(DATE_ORDERS[:2] if year_is_last else DATE_ORDERS, key=badness)
    if badness(best)[0] == badness(second)[0]:
        words = {"dmy": "day", "mdy": "month", "ymd": "year"}
        notes.append(
            f"{'WARNING: ' if sets_the_rate else ''}The dates could be {words[best]} first or "
            f"{words[second]} first, and are read {words[best]} first. Give --date-order {second} if that "
            "is wrong."
        )
    return best


def zone_in(name: str) -> timezone | None:
    """The zone that a column's name states, as in `Date Time, GMT+01:00` or `time_utc`."""
    found = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([-+])([01]?\d):?([0-5]\d)?)?", name.lower())
    if not found:
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)
