"""The reference for `--image`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.storage import as_table

from .arithmetic import Integers, integers, round_shift


def gradients(table: Table, frame: ArrayLike) -> tuple[Integers, Integers]:
    """The horizontal and vertical gradients of a 2-D frame. Its edges are padded with the nearest pixel."""
    table, pixels = as_table(table), integers(frame)
    if not table.range or pixels.ndim != 2 or not pixels.size:
        raise InputError("gradients needs a table that was designed with --image, and a 2-D frame.")
    pixels = np.clip(pixels, *table.range)
    operator = np.outer(table.across, table.taps)

    def convolve(weights: Integers) -> Integers:
        padded = np.pad(pixels, [(size // 2, size // 2) for size in weights.shape], mode="edge")
        windows = np.lib.stride_tricks.sliding_window_view(padded, weights.shape)
        return round_shift((windows * weights[::-1, ::-1]).sum(axis=(2, 3)), table.shift)

    return convolve(operator), convolve(operator.T)
