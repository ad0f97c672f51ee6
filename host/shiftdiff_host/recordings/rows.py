"""Containers for samples and their derivatives, which the CSV writer and the plots take as input."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError, Table

from ..arrays import Floats, floats


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal and its derivative. NaN stands for a value that is not known."""

    name: str
    table: Table
    values: ArrayLike
    """The input samples: integer counts from a board, or the numbers as a file has them."""
    derivatives: ArrayLike
    """The filter's outputs, in `table.output_unit`."""
    physical: ArrayLike | None = None
    """The input samples in the physical unit `table.unit`. If None, `values` are taken as integer counts, and
    are converted with the table's scale and offset."""

    def physical_values(self, rows: slice = slice(None)) -> Floats:
        if self.physical is not None:
            return floats(self.physical)[rows]
        return values_in_units(self.table, np.asarray(self.values)[rows])


@dataclass(frozen=True, eq=False)
class Rows:
    """Channels that were sampled at the same times."""

    times: ArrayLike
    """The time of each row, in seconds."""
    channels: Sequence[Channel]
    utc_offsets_s: ArrayLike | None = None
    """The time zone of each row, for a recording in which it changes."""

    def __post_init__(self) -> None:
        columns = [column for channel in self.channels for column in (channel.values, channel.derivatives)]
        if any(np.shape(column) != np.shape(self.times) for column in columns):
            raise ValueError("times, values and derivatives must be of one length")


def dates_at(times: Floats, origin: datetime) -> NDArray[np.datetime64]:
    """The dates `times` seconds after `origin`, in its time zone, to the microsecond."""
    start = origin.replace(tzinfo=None)
    earliest, latest = ((limit - start).total_seconds() for limit in (datetime.min, datetime.max))
    if np.any((times < earliest) | (times > latest)):
        raise InputError("The times lie outside the years 1 to 9999. Check their unit, or leave out --dates.")
    return np.asarray(np.datetime64(start, "us") + np.rint(times * 1e6).astype("timedelta64[us]"))


def values_in_units(table: Table, counts: ArrayLike) -> Floats:
    """Convert input counts to the table's physical unit."""
    return _scaled(counts, Fraction(repr(table.count_scale)), Fraction(repr(table.offset)))


def outputs_in_units(table: Table, outputs: ArrayLike) -> Floats:
    """A filter's integer outputs in `table.output_unit`."""
    return _scaled(outputs, table.exact_scale, table.output_offset)


def _scaled(integers: ArrayLike, scale: Fraction, offset: Fraction) -> Floats:
    """`integers * scale + offset` as floats, with a single rounding where possible.

    It multiplies by whole numbers and then divides once: 3 * 1 / 10 gives 0.3, while 3 * 0.1 gives
    0.30000000000000004.
    """
    denominator = math.lcm(scale.denominator, offset.denominator)
    factor, addend = int(scale * denominator), int(offset * denominator)
    if max(denominator, abs(factor), abs(addend)) >= 2**53:
        return floats(integers) * float(scale) + float(offset)
    return (floats(integers) * factor + addend) / denominator
