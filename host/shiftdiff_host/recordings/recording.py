"""One column of a recording, with its times."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

Floats = NDArray[np.float64]
_DIGITS = 13  # Any further significant digits in a file come from the rounding of floats.


@dataclass(frozen=True, eq=False)
class Recording:
    values: Floats
    """NaN where a cell is empty."""
    times: Floats | None = None
    """In seconds. Dates and times of day count from the first row."""
    name: str = "value"
    unit: str | None = None
    """The unit of the values, if the file states one."""
    notes: tuple[str, ...] = ()
    """What the reader skipped or had to choose, a line each."""

    @property
    def resolution(self) -> float:
        """The value of the last decimal place in use: 1 for whole numbers, 0.01 for 1013.25."""
        return float(f"1e{-decimals(self.values)}")

    def counts(self, resolution: float | None = None) -> NDArray[np.int64]:
        """The values as whole multiples of `resolution`, by default the file's own, less the empty cells."""
        counts = np.rint(self.values[~np.isnan(self.values)] / (resolution or self.resolution))
        if np.abs(counts).max(initial=0) >= 2**62:
            raise InputError(f"{self.name} holds numbers too large to be counts: scale them down first.")
        return counts.astype(np.int64)


def decimals(values: Floats) -> int:
    """How many decimal places the values need, however they were written."""
    left = np.abs(values[np.isfinite(values)])
    largest = float(left.max(initial=0))
    if not largest:
        return 0
    most = min(300, max(0, _DIGITS - math.ceil(math.log10(largest))))
    for places in range(most):
        scaled = left * 10.0**places
        left = left[np.abs(scaled - np.rint(scaled)) > largest * 10.0**places * 2e-15]
        if not len(left):
            return places
    return most


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value not in (None, *choices):
        raise InputError(f"{option} {value} is unknown: use {', '.join(choices)}.")
