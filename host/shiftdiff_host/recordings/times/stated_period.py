"""Finds the sample period in a file's preamble, from a line such as `Sample rate: 1 kHz`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from shiftdiff.options import SECONDS_IN

from .time_units import unit_named

_SAMPLE = r"sampl(?:e|ing) ?"
_OTHER_ACTS = r"(?:scan|log(?:ging)?|record(?:ing)?|acquisition|storage|data|frame|measurement) ?"
# Names that can only mean the sample rate, so a number after them with no unit is in Hz.
_SURE_RATE = rf"(?:{_SAMPLE}|scan ?)(?:rate|freq(?:uency)?)|abtastrate|(?-i:[fF]s)"
# Names that may mean something other than the sample rate, so they count only with a unit.
_POSSIBLE_RATE = (
    rf"{_OTHER_ACTS}(?:rate|freq(?:uency)?)|ablagerate|odr|(?<!\w )rate"
    rf"|(?:sampled|recorded|logged) at|{_SAMPLE}time"
)
_STEP = (
    rf"delta ?x|(?-i:[dD]elta ?t|dt)|(?:[xt] ?|time ?)?incr(?:ement)?|[xt]inc|time ?step|{_SAMPLE}period"
    rf"|(?:{_SAMPLE}|{_OTHER_ACTS}|time ?|(?<!\w ))interval|(?:mess|abtast)?intervall"
)
_FACT = re.compile(
    rf"(?<![^\W_])(?:(?P<sure_rate>{_SURE_RATE})|(?P<step>{_STEP})|{_POSSIBLE_RATE})(?![a-z])"
    r"(?: ?(?:in )?[(\[]?(?P<unit_before>[^\W\d]{1,12}(?:/s)?|hh:mm:ss)[)\]]?)?(?P<mark>[\s:=,;\"']+)"
    r"(?:(?P<clock>\d\d?:\d\d:\d\d)|(?P<number>(?:\d{1,12}(?:[.,]\d{1,20})?|\.\d{1,20})(?:e[-+]?\d{1,2})?))"
    r"(?:(?P<gap>[ \t,;\"(\[]*)(?P<unit_after>[^\W\d]+(?:/s)?)(?!\w*[:=]))?",
    re.IGNORECASE,
)
_FREQUENCY = re.compile(r"([kKMGm]?)(?i:hz|hertz|sps|s/s|sa/s|samples/s|fps)")
_PREFIX_EXPONENTS = {"": 0, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


@dataclass(frozen=True)
class Period:
    seconds: Fraction | None
    """The period in seconds, or None if the file gives a number with no unit."""
    quoted: str
    """The text of the file that states the period, for messages."""


def find_period(lines: Iterable[str], time_unit: str | None) -> Period | None:
    """Find a statement of the sample period or rate, such as `Sample rate: 1 kHz`, in a file's header lines.

    The first one with a known unit is preferred. `time_unit` (--time-unit) applies to a period with no unit.
    """
    facts = (fact for line in lines for fact in _FACT.finditer(line[:2000].replace("_", " ")))
    found = [period for fact in facts if (period := _period(fact, time_unit))]
    return next((period for period in found if period.seconds), found[0] if found else None)


def _period(fact: re.Match[str], time_unit: str | None) -> Period | None:
    units = [unit for unit in (fact["unit_before"], fact["unit_after"]) if unit]
    frequency = next(filter(None, map(_FREQUENCY.fullmatch, units)), None)
    unit = next(filter(None, map(unit_named, units)), None)
    quoted = " ".join(fact[0].split())
    if fact["clock"]:
        hours, minutes, seconds = map(int, fact["clock"].split(":"))
        number, unit = Fraction(hours * 3600 + minutes * 60 + seconds), "s"
    else:
        # If a comma separates the name from the number, as in the CSV line `Rate,100,5`, then the next comma
        # is a separator too. The number is 100, and not 100.5.
        digits = fact["number"].split(",")[0] if "," in fact["mark"] else fact["number"]
        number = Fraction(digits.replace(",", "."))
    if not number or (fact["clock"] and "time" in quoted.lower().partition(":")[0] and not fact["step"]):
        return None
    if frequency:
        return Period(1 / (number * Fraction(10) ** _PREFIX_EXPONENTS[frequency[1]]), quoted)
    if unit:
        return Period(number * SECONDS_IN[unit], quoted)
    # The number has a unit, but not one of time or frequency, as in `Increment: 5 mm`. It is no sample
    # period.
    if fact["unit_before"] or fact["gap"] in ("", " "):
        return None
    if fact["sure_rate"]:
        return Period(1 / number, quoted)
    # A time step with no unit, such as `dt: 5`, is in --time-unit if that was given. Otherwise it is in
    # seconds if it has a fraction or an exponent (0.01, 1e-6) or is named `Delta X`, since instruments write
    # seconds that way. In any other case its unit stays unknown.
    unit = time_unit or ("s" if not fact["number"].isdigit() or "delta x" in quoted.lower() else None)
    return Period(number * SECONDS_IN[unit] if unit else None, quoted) if fact["step"] else None
