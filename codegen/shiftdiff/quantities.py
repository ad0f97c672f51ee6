"""Numbers and times as people give them: NumPy scalars, fractions, `2pi`, `15min`."""

from __future__ import annotations

import math
import numbers
import re
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from .errors import InputError

SECONDS_IN = {
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
    "min": Fraction(60),
    "h": Fraction(3600),
    "days": Fraction(86_400),
}
_OTHER_SPELLINGS = {"µs": "us", "μs": "us", "d": "days", "day": "days"}
SECONDS_PER = {unit: int(SECONDS_IN[_OTHER_SPELLINGS.get(unit, unit)]) for unit in ("s", "min", "h", "day")}
"""The units that a derivative may be per."""
_DECIMAL = r"(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[-+]?\d\d?)?"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def plain(value: Any) -> Any:
    """A NumPy scalar or a Decimal as Python's own number, a list or array as a tuple, a duration as text."""
    if getattr(value, "ndim", None) == 1 or isinstance(value, list | tuple):
        return tuple(map(plain, value))
    if getattr(value, "ndim", None) == 0:
        if value.dtype.kind == "f":
            return float(str(value))  # so that a float32 of 0.1 stays 0.1
        value = (value.astype("timedelta64[us]") if value.dtype.kind == "m" else value).item()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, Fraction) and value.denominator == 1:
        return int(value)
    return float(value) if isinstance(value, Decimal) and value.is_finite() else value


def parse_number(name: str, value: object) -> float:
    """The option `name` as a finite number, an int if it was given as one. Text may be `1/60` or `2pi`."""
    value, number = plain(value), math.nan
    try:
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = float(value)
        elif isinstance(value, str):
            above, slash, below = value.lower().partition("/")
            number = _one_number(above) / (_one_number(below) if slash else 1)
    except (ValueError, ArithmeticError):
        pass
    if not math.isfinite(number):
        raise InputError(f"{flag(name)} {value!r:.60}: give a number, such as 50, 0.25, 1/60 or 2pi.")
    return int(number) if re.fullmatch(r" *[-+]?\d{1,15} *", str(value)) else number


class InUnits(float):
    """An option's value in physical units, and not in counts. It prints as the user typed it, such as 2pi."""

    text: str

    def __str__(self) -> str:
        return self.text


def parse_amount(name: str, value: object) -> float:
    """Parse a number. Text with a decimal point or a fractional value (2pi) is marked as physical units."""
    if isinstance(value, InUnits):
        return value
    number = parse_number(name, value)
    if isinstance(value, str) and ("." in value or number % 1):
        number = InUnits(number)
        number.text = "".join(value.split()).replace("π", "pi")
    return number


def _one_number(text: str) -> float:
    if found := re.fullmatch(r"(.*?)\*? *(?:pi|π)", text.strip()):
        return float(found[1] + "1" if found[1] in ("", "+", "-") else found[1]) * math.pi
    return float(text)


def as_written(number: float) -> Fraction:
    """The fraction that a float stands for: 0.1 is one tenth, and 0.016666666666666666 is 1/60."""
    simple = Fraction(number).limit_denominator(10**8)
    # Any float is close to some fraction, so only one with few digits is taken to be what was meant.
    if float(simple) == number and abs(simple.numerator) * simple.denominator < 10**10:
        return simple
    return Fraction(repr(number))


def parse_seconds(name: str, value: object) -> Fraction:
    """The option `name` as an exact number of seconds, from a time such as `2ms` or `15min`."""
    found = re.fullmatch(rf"({_DECIMAL}) *(\D+)", str(plain(value)).strip())
    if not found or (unit := _OTHER_SPELLINGS.get(found[2], found[2])) not in SECONDS_IN:
        raise InputError(f"{flag(name)} {value}: give a time with its unit, such as 2ms, 60s, 15min or 1h.")
    return Fraction(found[1]) * SECONDS_IN[unit]


def parse_samples(name: str, value: object, rate: float | None) -> float:
    """The option `name` as a number of samples, from `5` or from a time such as `20ms`."""
    value = plain(value)
    text = str(float(value) if isinstance(value, Fraction) else value).strip()
    if re.fullmatch(_DECIMAL, text):
        return float(text)
    try:
        seconds = parse_seconds(name, text)
    except InputError:
        raise InputError(f"{flag(name)} {value}: give samples (5) or a time (20ms, 0.5s, 15min).") from None
    if rate is None:
        raise InputError(f"{flag(name)} {value} is a time, so it needs --rate or --period.")
    return float(seconds * as_written(rate))


def time_in_words(seconds: float) -> str:
    """In ms below a second, and otherwise in the largest unit of which there are at least two."""
    if abs(seconds) < 1:
        return f"{seconds * 1000:.6g} ms"
    for unit in "days", "h", "min":
        if abs(seconds) >= 2 * SECONDS_IN[unit]:
            return f"{seconds / float(SECONDS_IN[unit]):.4g} {unit}"
    return f"{seconds:.6g} s"
