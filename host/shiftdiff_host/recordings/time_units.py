"""The units of time that a file or an option may name."""

from __future__ import annotations

import re
import unicodedata

from shiftdiff import InputError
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
"""A pattern for every spelling, in lower case."""


def unit_named(text: str | None) -> str | None:
    """The key of `SECONDS_IN` that this word spells, if it spells one."""
    word = unicodedata.normalize("NFKC", text or "").casefold().strip(" .")
    return next((unit for unit, spellings in _SPELLINGS.items() if re.fullmatch(spellings, word)), None)


def checked_unit(text: str | None) -> str | None:
    if text is not None and not (isinstance(text, str) and unit_named(text)):
        raise InputError(f"--time-unit {text} is unknown: use {', '.join(SECONDS_IN)}.")
    return unit_named(text)
