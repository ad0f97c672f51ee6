"""The units of time that a file or an option may name."""

from __future__ import annotations

import re
import unicodedata

from shiftdiff import InputError
from shiftdiff.choosing import time_in_words
from shiftdiff.options import SECONDS_IN

_SPELLINGS = {
    "s": "s|se[ck]s?|seconds?|sekunden",
    "ms": "ms|msecs?|millis|milli ?sec(?:ond)?s?",
    "us": "[uμ]s|[uμ]secs?|micros|micro ?sec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nano ?sec(?:ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "days": "d|days?",
}
ANY_UNIT = "|".join(_SPELLINGS.values())
"""A regular expression that matches any spelling of a unit of time, in lower case."""


def unit_named(text: str | None) -> str | None:
    """The standard name of the unit of time that `text` spells, such as `ms` for `millis`, or None."""
    word = unicodedata.normalize("NFKC", text or "").casefold().strip(" .")
    return next((unit for unit, spellings in _SPELLINGS.items() if re.fullmatch(spellings, word)), None)


def duration_in_words(seconds: float) -> str:
    """Such as `12.35 ms`: to four significant digits, in a unit that suits its size."""
    return time_in_words(float(f"{seconds:.4g}"))


def checked_unit(text: str | None) -> str | None:
    if text is not None and not (isinstance(text, str) and unit_named(text)):
        raise InputError(f"--time-unit {text} is unknown: use {', '.join(SECONDS_IN)}.")
    return unit_named(text)
