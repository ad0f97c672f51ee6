"""Estimates the error of a board's linear interpolation across a stall: a long gap between samples, as when
the main loop is blocked. The true signal curves during the gap, and the interpolated line does not.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shiftdiff import Table

from ..arrays import Floats
from .validation import ready_outputs

_STALL_PERIODS = 2
"""A gap between samples counts as a stall if it is longer than this many periods of the resampled signal. In
a shorter gap, an estimate of the interpolation error would be mostly sensor noise.
"""


class StallErrors:
    """The error of linear interpolation across long gaps (stalls), for samples at uneven `times` that a board
    resamples at the even times of `grid`.
    """

    def __init__(self, times: Floats, levels: Floats, grid: Floats) -> None:
        self.errors = _curve_minus_chord(times, levels, grid)
        self.values_fed = np.searchsorted(grid, times, "right")
        """For each input sample, how many resampled values have entered the filter once the board has
        processed that sample.
        """


def stall_variances(table: Table, runs: Sequence[StallErrors]) -> tuple[float, float]:
    """The mean square output error that is caused by interpolating across long gaps (stalls), as a pair: over
    all the outputs that a board computes, and over only those that its `update` function returns.

    The second is usually smaller. After a gap, `update` computes an output for each resampled value in the
    gap, but returns only the last.
    """
    computed, returned = [], []
    for run in runs:
        latest = run.values_fed // table.decimate - len(table.taps)
        computed.append(outputs := ready_outputs(table, [run.errors]))
        returned.append(outputs[latest[latest >= 0]])
    first, second = (np.concatenate([[], *parts]) for parts in (computed, returned))
    return (float(np.mean(first**2)), float(np.mean(second**2))) if len(second) else (0.0, 0.0)


def _curve_minus_chord(times: Floats, levels: Floats, grid: Floats) -> Floats:
    """At each time of the even `grid`, an estimate of the true signal minus the straight line across a stall.

    For a stall from a to b = a + L, the estimate is the cubic through the levels at a - L, a, b and b + L
    (Everett's formula). Points so far apart keep the sensor's noise from being amplified.
    """
    before = np.searchsorted(times, grid, "right").clip(1, len(times) - 1) - 1
    start, length = times[before], np.diff(times)[before]
    fits = (start - length >= times[0]) & (start + 2 * length <= times[-1])
    stalled = fits & (length > _STALL_PERIODS * (grid[1] - grid[0]))
    start, length = start[stalled], length[stalled]
    points = [np.interp(start + lengths * length, times, levels) for lengths in (-1, 0, 1, 2)]
    at_start, at_end = np.diff(points, 2, axis=0)
    u, errors = (grid[stalled] - start) / length, np.zeros(len(grid))
    errors[stalled] = -u * (1 - u) / 6 * ((2 - u) * at_start + (1 + u) * at_end)
    return errors
