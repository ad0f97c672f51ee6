"""Recognises dates and times of day in their many formats.

The *shape* of a text is that text with every digit replaced by 0. A long log's timestamps have few distinct
shapes, so each shape is analysed once and cached.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

TO_SHAPE = str.maketrans("123456789", "0" * 9)
_LONGEST = 100

# English first, then German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan january januar janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr février febrero febbraio fev fevereiro februari",
    "mar march mär märz mrz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTH_WORDS = frozenset(" ".join(_MONTHS).split())
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0),
    **{"west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"ist": 5.5, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_SHARED_ZONE_NAMES = ("cst", "ist")  # These abbreviations are ambiguous: each names several time zones.

_GAP = "[ \u202f\xa0]?"
_ZONE = (
    rf"(?:{_GAP}(?P<zone>{'|'.join(_ZONE_HOURS)})(?![a-z]))?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?(?: (?-i:[A-Z]{3,4}))?)?"
)
_FRACTION = r"(?:[.,:](?P<fraction>\d{1,9})\d{0,9}(?:,\d{3})?)?"
_TAIL = rf"{_FRACTION}(?:{_GAP}(?P<half>[ap])\.? ?m\b\.?)?{_ZONE}"
_FLAGS = re.IGNORECASE | re.ASCII
_CLOCK = re.compile(rf"(?P<hour>\d{{1,4}}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?{_TAIL}", _FLAGS)
# Without colons, as in 10-00-00 or 100000, digits are a time of day only if a date comes first.
_CLOCK_AFTER_A_DATE = re.compile(
    rf"(?<=[T_ -])(?P<hour>\d\d)([-._h]?)(?P<minute>\d\d)(?:\2|m)(?P<second>\d\d)s?{_TAIL}", _FLAGS
)
_PADDING = re.compile(
    rf"\([^()\d]*\)|\[[a-z_]+/[a-z_/]+\]|\b(?:{WEEKDAY}|at|of|de)\b|(?<=\d)(?:st|nd|rd|th|t)\b", re.IGNORECASE
)
_IN_NUMBERS = re.compile(
    r"(\d{4}|\d\d?)([-/.]|\. )(\d\d?)\2(\d{4}|\d\d?)|(\d{4})[:年년] ?(\d\d?)[:月월] ?(\d\d?)[日일]?", re.ASCII
)
_RUN_TOGETHER = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) ?(?:d|days?)", _FLAGS)


@dataclass(frozen=True)
class StampFormat:
    clock: re.Match[str] | None
    """A match whose groups locate the hour, minute, second and zone, or None if there is no time of day."""
    dated: bool
    """Whether the timestamp includes a date."""

    @property
    def zone_seconds(self) -> int:
        """The offset from UTC that a name such as CET stands for."""
        name = self.clock and self.clock["zone"]
        return round(_ZONE_HOURS[name.lower()] * 3600) if name else 0

    @property
    def states_zone(self) -> bool:
        clock = self.clock
        return bool(clock and (clock["sign"] or (clock["zone"] or "cst").lower() not in _SHARED_ZONE_NAMES))


class Date(NamedTuple):
    """A parsed date as three numbers. `order` says what they mean."""

    order: str
    """One of:

    - `ymd`: year, month and day.
    - `md`: the same, but the file gives no year, so the year is a placeholder.
    - `elapsed`: `third` is a count of elapsed days, as in `3 days 10:00:00`.
    - `open`: the numbers are in the file's order, whose meaning is not yet known, as in 01/02/03.
    """
    first: int
    second: int
    third: int


class _ManyLanguages(parser.parserinfo):
    MONTHS = [tuple(names.split()) for names in _MONTHS]  # type: ignore[misc]  # noqa: RUF012


_WORDED_DATES = parser.parser(_ManyLanguages(dayfirst=True))


def is_stamp(cell: str) -> bool:
    return any(stamp_parts(cell))


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """(has a date, has a time of day) for a cell's text. Both are False if it is not a timestamp."""
    found = format_of(cell.translate(TO_SHAPE)) if len(cell) <= _LONGEST else None
    return (found.dated, bool(found.clock)) if found else (False, False)


@lru_cache(maxsize=4096)
def format_of(shape: str) -> StampFormat | None:
    if "0" not in shape or len(shape) > _LONGEST:
        return None
    starts = [found.start() for found in re.finditer("0+", shape)]
    for pattern in _CLOCK, _CLOCK_AFTER_A_DATE:
        for clock in filter(None, (pattern.match(shape, start) for start in starts)):
            before, after = shape[: clock.start()], shape[clock.end() :]
            if after.startswith("0"):
                continue
            if pattern is _CLOCK and not (before + after).strip(" \t[]"):
                return StampFormat(clock, dated=False)
            if len(clock["hour"]) > 2:  # This "hour" is really the year, as in 15/Mar/2024:10:00:00.
                continue
            rest = _trimmed(f"{before} {after}")
            with_clock_only = _RUN_TOGETHER.fullmatch(rest) or _ELAPSED_DAYS.fullmatch(rest)
            # Reject the match if the only number after the time of day has one or two digits. In
            # `Mar 15 10:00:00 24`, the 24 is more likely a reading than the year.
            if (_is_date(rest) or with_clock_only) and re.findall("0+", after) not in (["0"], ["00"]):
                return StampFormat(clock, dated=True)
    return StampFormat(None, dated=True) if _is_date(_trimmed(shape)) else None


def _trimmed(text: str) -> str:
    return " ".join(_PADDING.sub(" ", text).split()).strip(" []_,:./-@")


def _is_date(text: str) -> bool:
    if _IN_NUMBERS.fullmatch(text):
        return True
    names, sizes = re.findall(r"[^\W\d]+", text), sorted(map(len, re.findall("0+", text)))
    return (
        len(names) == 1
        and names[0].lower() in _MONTH_WORDS
        and not re.search(r"[^\w ./,-]|0[.,]0", text)
        and sizes in ([1], [2], [4], [1, 2], [2, 2], [1, 4], [2, 4])
    )


def date_in(text: str) -> Date | None:
    """Parse the date in a timestamp from which the time of day has been removed."""
    text = _trimmed(text)
    if found := _IN_NUMBERS.fullmatch(text) or _RUN_TOGETHER.fullmatch(text):
        parts = [part for part in found.groups() if part and part.isdigit()]
        return Date("ymd" if len(parts[0]) == 4 else "open", *map(int, parts))
    if found := _ELAPSED_DAYS.fullmatch(text):
        return Date("elapsed", 0, 0, int(found[1]))
    no_year = 1904  # A placeholder for a missing year. It is a leap year, so that 29 February parses.
    if len(sizes := re.findall(r"\d+", text)) == 1 and len(sizes[0]) < 4:
        text += f" {no_year}"
    try:
        day = _WORDED_DATES.parse(re.sub(r"[./,-]", " ", text), default=datetime(no_year, 1, 1))
    except (ValueError, OverflowError):
        return None
    return Date("md" if day.year == no_year else "ymd", day.year, day.month, day.day)


@lru_cache(maxsize=4096)
def stamp_in_line(shape: str) -> tuple[int, int] | None:
    """The start and end index of the first timestamp in a line of text, or None if there is none.

    `shape` is the line with every digit replaced by 0, so that similar lines share one cached result.
    """
    clock = re.search(r"(?<![0:.])00?:00?:00?|(?<=00[ T_])00:00(?![0.])|(?<=\[)00:00\.0", shape)
    if not clock:
        first_word = re.match(r"\s*\[?[0./-]*", shape)
        return first_word.span() if first_word and format_of(first_word[0]) else None
    starts = [found.start() for found in re.finditer(r"(?<![\w.])\w", shape[: clock.start() + 1])]
    edges = re.finditer(r"[\w)\]](?=$|[\s,;|>\]]|[:-](?!0))", shape[clock.end() - 1 :])
    ends = [clock.end() - 1 + found.end() for found in edges][:8]
    spans = sorted(((start, end) for start in starts[-6:] for end in ends), key=lambda at: at[0] - at[1])
    # A short signed number after a space is more likely a reading than a time zone.
    spans = [(start, end) for start, end in spans if not re.search(r" [-+]00?$", shape[start:end])]
    return next(((start, end) for start, end in spans if format_of(shape[start:end])), None)
