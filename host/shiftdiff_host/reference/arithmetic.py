"""Samples as exact integers, and the arithmetic that every reference shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError, Table

from ..arrays import Mask as Mask

Integers = NDArray[np.int64]


def integers(samples: ArrayLike) -> Integers:
    """Samples as int64, since NumPy would let int16 overflow and floats lose bits silently."""
    try:
        given = np.asarray(samples)
        if given.dtype.kind == "O" and all(int(sample) == sample for sample in given.flat):
            given = given.astype(np.int64)  # such as Fraction(6, 2)
    except (TypeError, ValueError, OverflowError):
        given = np.asarray(None)
    if given.dtype.kind not in "iubf" or not np.all(np.abs(given.astype(float)) < 2**62):
        raise InputError("Samples must be integers of at most 62 bits: scale them to counts first.")
    whole = given.astype(np.int64)
    if np.any(whole != given):
        raise InputError("Samples must be whole numbers: scale them to counts first.")
    return whole


def series(samples: ArrayLike) -> Integers:
    given = integers(samples)
    if given.ndim != 1:
        raise InputError(f"Give the samples as one flat list or array, not in {given.ndim} dimensions.")
    return given


def with_holes(samples: ArrayLike, missing: ArrayLike | None) -> tuple[Integers, Mask]:
    """The samples as int64, and the mask `missing` as an array. A missing sample, even NaN, becomes 0."""
    if missing is None:
        given = series(samples)
        return given, np.zeros(len(given), bool)
    values, holes = np.asarray(samples), np.asarray(missing)
    if holes.ndim != 1 or holes.shape != values.shape or (holes.size and holes.dtype != bool):
        raise InputError("Give `missing` as one True or False for each sample, in a flat list or array.")
    holes = holes.astype(bool)
    given = np.zeros(len(holes), np.int64)
    given[~holes] = series(values[~holes])
    return given, holes


def holes_in(samples: ArrayLike) -> tuple[Integers, Mask]:
    """Split samples that may be None or NaN into flat int64 values and a mask of those missing ones."""
    values = np.array(samples, dtype=object).ravel()
    return with_holes(values, [value is None or value != value for value in values.tolist()])


def round_shift(sums: NDArray[Any], shift: int) -> Integers:
    """sums / 2**shift, rounded to the nearest integer, with ties away from zero."""
    if shift <= 0:
        return np.asarray(sums * 2**-shift, dtype=np.int64)
    return np.asarray(np.sign(sums) * ((np.abs(sums) + 2 ** (shift - 1)) // 2**shift), dtype=np.int64)


def widened(values: NDArray[Any], gain: int) -> NDArray[Any]:
    """The values as arbitrary-precision integers, if multiplying by `gain` could overflow int64."""
    return values.astype(object) if int(np.abs(values).max(initial=0)) * gain >= 2**62 else values


def short_way_round(steps: NDArray[Any], wrap: float) -> NDArray[Any]:
    """Reduce a counter's differences modulo `wrap` to the interval [-wrap/2, wrap/2)."""
    half = wrap // 2 if isinstance(wrap, int) else wrap / 2
    return np.asarray((steps + half) % wrap - half)


def difference(start: int, end: int, wrap: int | None) -> int:
    """end - start. For a counter it is reduced as by `short_way_round`, which is too slow for one number."""
    return (end - start + wrap // 2) % wrap - wrap // 2 if wrap else end - start


def unwrapped(counts: NDArray[Any], wrap: float | None) -> NDArray[Any]:
    """Unwrap a counter that counts modulo `wrap`, as in phase unwrapping. Without `wrap`, change nothing."""
    if not wrap:
        return counts
    return np.asarray(counts[0] + np.cumsum(short_way_round(np.diff(counts, prepend=counts[0]), wrap)))


def in_one_turn(table: Table, counts: Integers) -> Integers:
    """Reduce counts modulo `table.wrap` to [turn_start, turn_start + wrap), such as -180..179 for degrees.

    If the input does not wrap, they are returned unchanged.
    """
    return (counts - table.turn_start) % table.wrap + table.turn_start if table.wrap else counts


def in_range(table: Table, given: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """The samples clamped to the table's input range, and a mask of those that the clamp changed."""
    samples = np.clip(given, *table.range) if table.range else given
    clamped = samples != given
    if table.wrap and table.wrap >= 2**30:
        samples = samples % 2**32  # a board reads a counter of 30 bits or more as unsigned 32-bit
    return samples, clamped
