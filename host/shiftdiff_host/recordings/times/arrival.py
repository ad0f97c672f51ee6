"""Tests whether uneven timestamps are arrival times, which a computer added to evenly sampled readings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, subsample
from ..motion import busiest_stretch, in_motion

_MOST_ROWS, _LEAST_ROWS = 100_000, 20
_HARMLESS_JITTER = 0.02
"""Jitter with a standard deviation under this fraction of the period does too little harm to test."""


class Residuals(NamedTuple):
    """The 90th percentile of each sample's distance from the line through its two neighbours.

    `by_row` takes the samples as evenly spaced, and `by_stamp` places them at their timestamps.
    """

    by_row: float
    by_stamp: float
    counts_events: bool
    """Whether the value steps by the same amount on every row, as in a log of encoder pulses."""


def residuals_of(times: Floats, values: Floats) -> Residuals | None:
    """Measure how smooth the signal is by row number and by timestamp, over the rows where it is changing.

    Returns None if the two cannot be compared: there are under 20 usable rows, a timestamp goes backwards,
    the timestamps have hardly any jitter, or no usable row is changing.
    """
    rows = busiest_stretch(values, _MOST_ROWS)
    times, values, is_read = times[rows], values[rows], ~np.isnan(values[rows])
    steps, moves = np.diff(times), np.diff(values)
    whole = is_read[:-2] & is_read[1:-1] & is_read[2:] & (steps[:-1] + steps[1:] > 0)
    if whole.sum() < _LEAST_ROWS or (steps < 0).any() or steps.std() < _HARMLESS_JITTER * steps.mean():
        return None
    before, after = moves[:-1][whole], moves[1:][whole]
    share = steps[:-1][whole] / (steps[:-1] + steps[1:])[whole]
    # Add this tiny amount to both residuals. On a noiseless ramp both are only floating-point error, and a
    # caller that compares them could otherwise find a large ratio by chance.
    floor = 1e-12 * float(np.nanmax(np.abs(values)))
    if not (moving := in_motion(values)[1:-1][whole]).any():
        return None
    by_row, by_stamp = (
        float(np.quantile(np.abs(before - part * (before + after))[moving], 0.9)) + floor
        for part in (0.5, share)
    )
    counts_events = np.mean((np.abs(np.abs(after) - np.abs(before)) <= floor) & (after != 0)) > 0.9
    return Residuals(by_row, by_stamp, bool(counts_events))


def only_jitter(times: Floats) -> bool:
    """Whether the timestamps are t0 + n * period plus bounded jitter, with no drift of rate and no pause."""
    period, quarter = (times[-1] - times[0]) / (len(times) - 1), len(times) // 4
    rows, steps = subsample(range(len(times))), np.diff(times[:_MOST_ROWS])
    off_the_grid = times[rows] - times[0] - rows * period
    # Detect a pause in the log by comparing two estimates of the sample period. A pause raises the overall
    # mean `period`, but not the median over windows of a quarter of the log, most of which miss the pause.
    starts = rows[rows < len(times) - quarter]
    usual_period = np.median(times[starts + quarter] - times[starts]) / quarter
    lost_time = abs(period - usual_period) * len(times)
    return bool(off_the_grid.std() < 3 * steps.std() and lost_time < 4 * np.quantile(steps, 0.95))
