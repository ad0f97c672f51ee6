"""Rewrites times such as `2024 3 15 10` or `20240315100000` in a standard format that can be parsed."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .names import is_named_like_time


@dataclass(frozen=True)
class Rewriting:
    pattern: str
    """A regular expression for the text to rewrite: a whole cell, or its end."""
    rewrite: Callable[[re.Match[str]], str]
    is_time_of_day: bool = False
    places: int = 0
    """For a fraction of a second in its own column, how many digits it has."""

    def __call__(self, block: str) -> str:
        return re.sub(self.pattern, self.rewrite, block, flags=re.MULTILINE)


def _time_of_day(parts: Sequence[str]) -> str:
    return ":".join([*parts, "0", "0", "0"][:3])


def _calendar(found: re.Match[str]) -> str:
    year, month, day, *rest = re.sub(r"\.0+\b", "", found[0]).split()
    return f"{'20' if len(year) == 2 else ''}{year}-{month}-{day} {_time_of_day(rest)}"


def _fraction(places: int) -> Rewriting:
    return Rewriting(
        r"^ *(\d+) +(\d+) *$", lambda found: f"{found[1]}.{found[2].zfill(places)}", places=places
    )


CALENDAR = Rewriting(r"^ *\d[\d.]*(?: +\d[\d.]*){2,5} *$", _calendar)
DATE_AND_HOUR = Rewriting(
    r"(?<!\S)\d\d?(?: +\d\d?(?: +[\d.]+)?)? *$", lambda found: _time_of_day(found[0].split())
)
FRACTIONS = {"nanosecond": _fraction(9), "microsecond": _fraction(6)}

_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
_DATE_AND_TIME = Rewriting(
    rf"^ *{_DAY}(?:([01]\d|2[0-3])([0-5]\d)?([0-5]\d)?(?:\.?(\d+))?)? *$",
    lambda found: "{}-{}-{} {}:{}:{}.{}".format(*found.groups("0")),
)
_HHMMSS = Rewriting(
    r"(?<!\S)([01]?\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?) *$",
    lambda found: ":".join(found.groups()),
    is_time_of_day=True,
)


def run_together(cells: Sequence[str], name: str) -> Rewriting | None:
    """The rewriting for dates or times with no separators, such as 20240315100000 or 235959, or None."""
    # Dates have 8 digits (YYYYMMDD), or 10, 12, 14 or 17 with the time of day. An 8-digit number such as
    # 20240315 could also be a millisecond count, so it needs `dat` in the column's name, as in `date`.
    lengths = {len(cell.partition(".")[0]) for cell in cells}
    is_long_enough = lengths <= {10, 12, 14, 17} or (lengths == {8} and "dat" in name.lower())
    if cells and is_long_enough and all(re.fullmatch(_DATE_AND_TIME.pattern, cell) for cell in cells):
        return _DATE_AND_TIME
    is_plausible = len(cells) >= 3 and (is_named_like_time(name) or (lengths == {6} and len(cells) >= 20))
    if not is_plausible or not all(re.fullmatch(_HHMMSS.pattern, cell) for cell in cells):
        return None
    # As a plain number, HHMMSS jumps by 41 from 59 to 100 each minute. So it is a time of day if its steps
    # are far more even when it is read that way.
    numbers = np.array(cells, float)
    seconds = numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
    is_more_even = np.ptp(np.diff(seconds) % 86_400) < np.ptp(np.diff(numbers)) / 4
    return _HHMMSS if is_more_even else None
