"""Which columns hold the time, and in what unit."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np

from shiftdiff import InputError

from .layout import Layout, bare, plain
from .recording import Floats
from .stamps import stamp_parts

_UNITS = {
    "s": (Fraction(1), "s|secs?|seconds?"),
    "ms": (Fraction(1, 10**3), "ms|msecs?|millis|milliseconds?"),
    "us": (Fraction(1, 10**6), "[uμ]s|[uμ]secs?|micros|microseconds?"),
    "ns": (Fraction(1, 10**9), "ns|nsecs?|nanos|nanoseconds?"),
    "min": (Fraction(60), "mins?|minutes?"),
    "h": (Fraction(3600), "h|hrs?|hours?"),
    "days": (Fraction(86_400), "d|days?"),
}
_TIME_NAME = re.compile(
    r"(elapsed )?(t|ts|time|time ?stamp|date ?time|elapsed|uptime|epoch|zeit|temps|tiempo|ticks(?= [mu]s))"
    rf"( ?({'|'.join(words for _, words in _UNITS.values())}))?|millis|micros|seconds|secs|ms"
)


def unit_named(text: str | None) -> str | None:
    return next((unit for unit, (_, words) in _UNITS.items() if re.fullmatch(words, plain(text or ""))), None)


def check_unit(text: str | None) -> str | None:
    if text is not None and not unit_named(text):
        raise InputError(f"--time-unit {text} is unknown: use {', '.join(_UNITS)}.")
    return unit_named(text)


def time_columns(layout: Layout, wanted: str | None, signal: int | None) -> list[int]:
    """The columns that --time names, or else those that plainly hold the time. A date comes first."""
    if wanted is not None:
        if layout.matches(wanted) or "," not in wanted:
            none = plain(wanted) == "none" and not layout.matches(wanted)
            return [] if none else [layout.find(wanted, "--time")]
        found = [layout.find(part, "--time") for part in wanted.split(",")]
        found.sort(key=lambda at: not stamp_parts(layout.examples[at])[0])
        if [stamp_parts(layout.examples[at]) for at in found] != [(True, False), (False, True)]:
            raise InputError(f"--time {wanted}: two columns must be a date and a time of day. Name just one.")
        return found
    others = [at for at, example in enumerate(layout.examples) if example and at != signal]
    both, dates, clocks, numbers = (
        [at for at in others if stamp_parts(layout.examples[at]) == parts]
        for parts in ((True, True), (True, False), (False, True), (False, False))
    )
    named = [at for at in numbers if _TIME_NAME.fullmatch(bare(layout.names[at]).replace("_", " "))]
    # A capital T is as likely a temperature, unless its unit says otherwise.
    named = [
        at
        for at in named
        if layout.names[at][:2].strip(" ([") != "T" or unit_named(layout.units[at]) or at == 0
    ]
    named = [
        at
        for at in named
        if not layout.units[at] or unit_named(layout.units[at]) or len(bare(layout.names[at])) > 1
    ]
    # A board's own clock is finer than that of the computer that logged it.
    return named[:1] or both[:1] or (dates[:1] + clocks[:1])


def in_seconds(times: Floats, name: str, units: list[str | None]) -> tuple[Floats, list[str]]:
    """`units` holds what may state the unit, the most trusted first. The column's name comes after them."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    last = re.sub(r"^(time|timestamp|t(?=[mu]s))(?=.)", "", plain(words[-1])) if words else None
    unit, notes = next(filter(None, map(unit_named, [*units, last])), None), []
    if not unit:
        typical = float(np.nanmedian(times[:1000])) if not np.isnan(times[:1000]).all() else 0.0
        since_1970 = [name for name in ("ms", "us", "ns") if 1e9 < typical * _UNITS[name][0] < 4e9]
        unit = since_1970[0] if since_1970 else "s"
        other = "days, as in a spreadsheet" if 36_000 < typical < 60_000 and typical % 1 else "ms or us"
        notes.append(
            f"{name} states no unit, so it is read as {unit} since 1970 (--time-unit)."
            if since_1970
            else f"{name} states no unit, so it is read as seconds: give --time-unit if it is {other}."
        )
    size = _UNITS[unit][0]
    if unit == "days":  # a spreadsheet's date: its float is good to a microsecond or so
        return np.round((times - times[np.argmax(~np.isnan(times))]) * size.numerator, 4), notes
    return times * size.numerator / size.denominator, notes
