"""What the name of a column says about time."""

from __future__ import annotations

import re

from ..columns import base_name, normalised, words
from ..sheet import Column
from .time_units import ANY_UNIT, unit_named

_PLAIN_NAME = re.compile(
    r"(elapsed )?(t|ts|time|time ?stamp|date ?time|elapsed|uptime|epoch|zeit|temps|tiempo|ticks(?= [mu]s))"
    rf"( ?({ANY_UNIT}))?|millis|micros|seconds|secs|ms"
)
_TIME_WORD = re.compile(
    r"time\w*|\w*(time|stamp|zeit)|date\w*|datum|fecha|ts|elapsed|epoch|clock|clk|tick|doy|millis|micros|nanos|utc|unix"
    r"|temps|tiempo|tempo|tijd|tid|aika|czas|čas|hora|heure|время|时间\w*|時間|時刻|시간"
)
_STEP_NAME = re.compile(rf"(dt|delta ?t|delta ?time|time ?(delta|step|diff)|interval)( ?({ANY_UNIT}))?")
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr",
    "month": "month|mon?|monat",
    "day": "day|dd|dy|tag",
    "hour": "hours?|hr|hh|stunde",
    "minute": "minutes?|min|mn|mi",
    "second": "seconds?|secs?|ss|sekunde",
    "nanosecond": "nsecs?|nanosecs?|nanos|nanoseconds?",
    "microsecond": "usecs?|microsecs?|microseconds?",
}


def is_plainly_time(column: Column, index: int) -> bool:
    """Whether the name alone is enough to take a column of numbers as the time."""
    name = base_name(column.name.rpartition(".")[2] or column.name).replace("_", " ")
    if not _PLAIN_NAME.fullmatch(name) or re.search(r"\[\d+\]$", column.name):
        return False
    if name != "t" or unit_named(column.unit):
        return True
    # A capital T may well be a temperature, so it counts as the time only in the first column.
    return not column.unit and (index == 0 or not column.name.startswith("T"))


def is_named_like_time(name: str) -> bool:
    """Whether a column's name suggests a time. This is weak evidence, which its values must confirm."""
    parts = words(name)
    has_unit = len(parts) > 0 and parts[-1] not in ("min", "h", "d") and unit_named(parts[-1])
    return bool(has_unit) or parts in (["t"], ["x", "value"]) or has_time_word(name)


def has_time_word(name: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, words(name)))


def is_named_like_time_step(name: str) -> bool:
    # With a capital T, as in `dT`, the name is a difference of temperatures.
    return bool(_STEP_NAME.fullmatch(base_name(name).replace("_", " "))) and not re.search(r"T\b", name)


def unit_in_name(name: str) -> str | None:
    """The unit of time that a name ends in, as in `time_ms`, `TimeUS` or `timesec`, or has in brackets."""
    if bracketed := next(filter(None, map(unit_named, re.findall(r"[(\[](\w+)[)\]]", name))), None):
        return bracketed
    if (parts := words(name)) == ["doy"]:  # `doy` is the day of the year.
        return "days"
    # A single last letter is a unit only if it is a capital, as in `TimeS`. In `times` or `timed` it is not.
    least = "." if re.search(r"[a-z][A-Z]$", name) else ".."
    return unit_named(re.sub(rf"^(timestamp|time|t(?=[mu]s))(?={least})", "", parts[-1])) if parts else None


def is_only_a_part(name: str) -> bool:
    """Whether a column's name can only mean the hour, minute or second of a time of day.

    `hour` and `ss` pass. `pump hours`, a duration, and `min`, perhaps a minimum, do not.
    """
    return base_name(name) in ("hour", "hh", "stunde", "minute", "mm", "second", "ss", "sekunde")


def part_named(name: str) -> str | None:
    """Which part of a date or a time a column holds, in a file that gives each part a column."""
    if name in ("MM", "mm"):
        return "month" if name == "MM" else "minute"
    last = words(base_name(name))[-1:] or [normalised(name)]
    return next((part for part, spellings in _PARTS.items() if re.fullmatch(spellings, last[0])), None)
