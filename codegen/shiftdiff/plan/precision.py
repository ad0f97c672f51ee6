"""How many fraction bits a table's output needs, and how many it could have."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace

from ..table import Table
from . import MAX_SHIFT, DoesNotFitError, prove

DEFAULT_FRAC_BITS = 8
_LITTLE = 1 / 4
"""A second error of a quarter the size raises the RMS by only 3%."""


def with_frac_bits(table: Table, frac_bits: int) -> Table:
    return replace(table, shift=table.shift + table.frac_bits - frac_bits)


def rounding_ratio(table: Table) -> float:
    """The error from rounding the output, over what the filter lets through from rounding its input."""
    return 2.0**table.shift / (table.noise_gain * table.divisor) if table.shift > 0 else 0.0


def enough_frac_bits(table: Table) -> int:
    """What `--frac-bits auto` asks for, whether or not so many fit."""
    while True:
        meets_resolution = abs(table.scale) <= (table.resolution or math.inf)
        if (rounding_ratio(table) <= _LITTLE and meets_resolution) or table.shift <= -MAX_SHIFT:
            return table.frac_bits
        table = replace(table, shift=table.shift - 1)


def most_frac_bits(table: Table) -> int:
    """The most that fit, for a table that itself fits."""
    more = range(table.frac_bits + 1, table.frac_bits + table.shift + MAX_SHIFT + 1)
    return table.frac_bits + bisect_left(more, True, key=lambda bits: not fits_with(table, bits))


def fits_with(table: Table, frac_bits: int) -> bool:
    try:
        prove(with_frac_bits(table, frac_bits))
    except DoesNotFitError:
        return False
    return True
