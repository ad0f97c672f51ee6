"""The options that say how a file is read and how its rows become samples. Each is declared only here.

The command line is made from these fields, so this module stays quick to import.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from shiftdiff.options import option

Conditions = str | Sequence[str] | Mapping[str, object]
Span = str | Sequence[float | None]

_option = partial(option, "Recording", str)
_repeated = partial(option, "Recording", list[str])


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """Which cells of a file are the signal and its times, and how they are written."""

    column: Sequence[str | int] | None = _repeated(
        "NAME", "The signal: a name, or a number from 1. apply and tune take several."
    )
    where: Conditions | None = _repeated(
        "NAME=VALUE", "Take one series of several, such as sensor=a or sheet=Run2."
    )
    time: str | int | None = _option(
        "NAME", "The times: one column, two (Date,Time), or none. Default: found in the file."
    )
    time_unit: str | None = _option(
        "UNIT", "s, ms, us, ns, min, h or days. Default: found in the file, or s."
    )
    date_order: str | None = _option("dmy|mdy|ymd", "How to read a date like 01/02/03.")
    line: str | None = _option(
        "TEMPLATE",
        "Read lines like this one, where {name} is a column and {} is passed over: 'T={time} {level} cm'.",
    )
    separator: str | None = _option("SEP", "comma, semicolon, tab, space, or one character.")
    decimal: str | None = _option("point|comma", "The decimal mark.")
    missing: Sequence[str | float] | None = _repeated(
        "VALUE", "A number that stands for a failed reading, such as 0 or -127."
    )
    encoding: str | None = _option("NAME", "Such as cp1251. Default: UTF-8, UTF-16 or cp1252.")


@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    """How the rows that were read become a filter's samples."""

    span: Span | None = _option("A:B", "Use only these seconds: 10:25, 10: or 2min:1h.")
    spacing: str | None = _option("HOW", "even, uneven or interpolate. Default: as the times suggest.")
    gap: float | str | None = _option(
        "T", "A longer step restarts the window: periods (10) or a time (2s, 15min)."
    )
    empty: str | None = _option("restart|skip", "What an empty cell does to the window. Default restart.")
    values: str | None = _option(
        "counts|units",
        "With a --scale: counts are multiplied by it, and units are rounded to it. Default: counts, unless "
        "the column has decimals.",
    )
