"""Type aliases for NumPy arrays, and helpers for working on long arrays in little memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
_DIGITS = 13  # Significant digits past the 13th are taken as floating-point rounding error.
_CHUNK = 1 << 16


def chunks(length: int) -> Iterator[slice]:
    """Slices that cover an array in chunks. Working on one chunk at a time keeps temporary arrays small."""
    return (slice(start, min(start + _CHUNK, length)) for start in range(0, length, _CHUNK))


def subsample(items: Floats | range) -> NDArray[Any]:
    """An evenly strided subsample of at most 20,000 items, which is enough for statistics."""
    # The stride is odd, so that a signal which alternates between two levels is not aliased to one of them.
    return np.asarray(items[:: len(items) // 10_000 | 1], None if len(items) else int)


def decimal_places(values: Floats) -> int:
    """The fewest decimal places that represent all the values, ignoring floating-point rounding error."""
    largest = max(
        (float(np.fmax.reduce(np.abs(values[chunk]), initial=0)) for chunk in chunks(len(values))), default=0
    )
    if not largest:
        return 0
    most = min(300, max(0, _DIGITS - math.ceil(math.log10(largest))))
    places = 0
    for chunk in chunks(len(values)):
        while places < most:
            scaled = values[chunk] * 10.0**places
            if not (np.abs(scaled - np.rint(scaled)) > largest * 10.0**places * 2e-15).any():
                break
            places += 1
    return places


def floats(numbers: ArrayLike) -> Floats:
    return np.asarray(numbers, dtype=float)
