"""From dates and times of day to seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from .recording import Floats

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
DATE = rf"(?P<a>\d{{4}}|\d\d?|{_MONTH})[-/. ]+(?P<b>\d\d?|{_MONTH})[-/., ]+(?P<c>\d{{4}}|\d\d?)"
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,:](?P<fraction>\d{1,9})\d{0,9})?"
    r"\s?(?P<half>[ap]m)?\s?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_STAMP = re.compile(
    rf"\s*\[?(?=\w)(?:{DATE}(?!\d))?(?:[T_, ]{{0,3}}{_CLOCK})?\]?\s*", re.IGNORECASE | re.ASCII
)
_LONGEST = 64
_SHAPE = str.maketrans("123456789", "0" * 9)
_NANO, _DAY = 10**9, 86_400
_NO_DATE, _YEAR_FIRST, _DAY_FIRST, _MONTH_FIRST, _OPEN = range(5)


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether the cell is a stamp with a date, and whether it is one with a time of day."""
    found = _match(cell)
    return (bool(found["a"]), bool(found["hour"])) if found else (False, False)


def _match(cell: str) -> re.Match[str] | None:
    found = _STAMP.fullmatch(cell) if len(cell) <= _LONGEST else None
    if not found or not (found["a"] or found["hour"]):
        return None
    # Three plain numbers are a date only if one mark joins them.
    date = cell[found.start("a") : found.end("c")]
    return None if re.fullmatch(r"[\d ., ]*[ ,][\d ., ]*", date) and ". " not in date else found


def parse_stamps(blocks: Sequence[str], order: str | None, unit: str | None) -> tuple[Floats, list[str]]:
    """Seconds from the first stamp, NaN for a cell that is none, and notes on what was ambiguous."""
    notes: list[str] = []
    parts = [_fields(block, unit) for block in blocks]
    dates, seconds, nanos, turns = (np.concatenate(column) for column in zip(*parts, strict=True))
    valid = turns > 0
    dated = valid & (dates > 0)
    if 2 * dated.sum() > valid.sum():
        distinct, places = np.unique(dates[dated], return_inverse=True)
        days = np.full(len(dates), np.nan)
        days[dated] = _days(distinct, order, notes)[places]
        whole = seconds + days * _DAY
    else:
        valid &= ~dated
        whole = np.where(valid, seconds, np.nan)
        # A clock with no date starts again at midnight, or on the hour.
        back = np.diff(whole[valid], prepend=whole[valid][:1]) < -0.9 * turns[valid]
        whole[valid] += np.cumsum(back * turns[valid])
        if back.any():
            notes.append("The clock passes zero and has no date, so it is taken to run on.")
        short = re.search(r"^ *(\d+:\d\d) *$", blocks[0], re.MULTILINE)
        if short and not unit:
            notes.append(f"{short[1]} is read as minutes and seconds: for hours, give --time-unit h.")
    first = int(np.argmax(~np.isnan(whole)))
    # One division, so that the result is the float nearest to the true time.
    return ((whole - whole[first]) * _NANO + (nanos - nanos[first])) / _NANO, notes


def _fields(block: str, unit: str | None) -> tuple[NDArray[Any], ...]:
    """Of each cell: its packed date, seconds, nanoseconds, and the seconds in a turn of its clock (or 0).

    Cells that differ only in their digits are cut up together, which is what makes a long log quick.
    """
    cells, shapes = block.split("\n"), block.translate(_SHAPE).split("\n")
    rows_of: dict[str, list[int]] = {}
    for row, shape in enumerate(shapes):
        rows_of.setdefault(shape, []).append(row)
    dates, seconds = np.zeros((2, len(cells)), np.int64)
    nanos, turns = np.zeros((2, len(cells)), np.int32)
    for shape, rows in rows_of.items():
        if found := _match(shape):
            text = "".join([cells[row] for row in rows]).encode("ascii")
            digits = np.frombuffer(text, np.uint8).reshape(len(rows), -1) - ord("0")
            dates[rows], seconds[rows], nanos[rows], turns[rows] = _cut(found, digits, unit)
    return dates, seconds, nanos, turns


def _cut(shape: re.Match[str], digits: NDArray[Any], unit: str | None) -> tuple[Any, Any, Any, Any]:
    def field(name: str) -> Any:
        if not shape[name]:
            return 0
        if shape[name].isalpha():
            return _MONTHS.index(shape[name][:3].lower()) + 1
        start, end = shape.span(name)
        return digits[:, start:end] @ 10 ** np.arange(end - start - 1, -1, -1, dtype=np.int64)

    hour, minute, second, turn = field("hour"), field("minute"), field("second"), _DAY
    if not (shape["a"] or shape["second"] or shape["half"] or unit == "h"):
        hour, minute, second, turn = 0, hour, minute, 3600
    if shape["half"]:
        hour = hour % 12 + 12 * (shape["half"].lower() == "pm")
    zone = (field("zone_hour") * 60 + field("zone_minute")) * (-60 if shape["sign"] == "-" else 60)
    date = 0
    if shape["a"]:
        kind = _YEAR_FIRST if shape["a"] == "0000" else _MONTH_FIRST if shape["a"].isalpha() else _OPEN
        kind = _DAY_FIRST if kind == _OPEN and shape["b"].isalpha() else kind
        date = ((kind * 10_000 + field("a")) * 10_000 + field("b")) * 10_000 + field("c")
    nanos = field("fraction") * 10 ** (9 - len(shape["fraction"] or ""))
    possible = (second <= 60) & ((minute < 60) | (turn == 3600))
    return date, hour * 3600 + minute * 60 + second - zone, nanos, turn * possible


def _days(dates: NDArray[Any], order: str | None, notes: list[str]) -> Floats:
    """The day number of each packed date, or NaN if there is no such day."""
    kinds, a, b, c = (dates // 10_000**power % 10_000 for power in (3, 2, 1, 0))

    def read(open_order: str) -> Floats:
        open_kind = {"ymd": _YEAR_FIRST, "dmy": _DAY_FIRST, "mdy": _MONTH_FIRST}[open_order]
        kind = np.where(kinds == _OPEN, open_kind, kinds)
        year, month = np.where(kind == _YEAR_FIRST, a, c), np.where(kind == _MONTH_FIRST, a, b)
        day = np.select([kind == _YEAR_FIRST, kind == _DAY_FIRST], [c, a], b)
        months = ((np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1).astype("datetime64[M]")
        edges = months, months + np.timedelta64(1, "M")
        start, end = (edge.astype("datetime64[D]").astype(np.int64) for edge in edges)
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
        return np.where(real, start + day - 1, np.nan)

    def badness(name: str) -> tuple[int, float]:
        days = read(name)
        return int(np.isnan(days).sum()), float(np.ptp(days[~np.isnan(days)])) if any(days == days) else 0

    if order or not (kinds == _OPEN).any():
        if order and (wrong := np.flatnonzero(np.isnan(read(order)) & (kinds == _OPEN))).size:
            shown = "/".join(f"{part[wrong[0]]:02}" for part in (a, b, c))
            raise InputError(f"{shown} is no date with --date-order {order}: give another order.")
        return read(order or "dmy")
    ranked = sorted(DATE_ORDERS if c.max() < 100 else DATE_ORDERS[:2], key=badness)
    if badness(ranked[0])[0] == badness(ranked[1])[0]:
        words = {"dmy": "day", "mdy": "month", "ymd": "year"}
        notes.append(
            f"The dates could be {words[ranked[0]]} first or {words[ranked[1]]} first. They are read "
            f"{words[ranked[0]]} first, which spans no more time: --date-order {ranked[1]} overrules that."
        )
    return read(ranked[0])
