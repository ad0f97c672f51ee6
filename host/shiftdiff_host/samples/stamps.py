"""Checks uneven time stamps against the samples. They may say when a row arrived, not when it was read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..recordings.motion import busiest_stretch, in_motion
from ..recordings.recording import Floats, spread_sample

_MOST_ROWS, _LEAST_ROWS = 100_000, 20
_HARMLESS_JITTER = 0.02


class Evidence(NamedTuple):
    """How far samples usually lie from the straight line through their two neighbours."""

    by_row: float
    by_stamp: float
    counts_events: bool
    """Whether each row is one equal step from the last, so that all the information is in the stamps."""


def weigh_stamps(times: Floats, values: Floats) -> Evidence | None:
    """Judged where the signal moves. None for too few rows, or if the times go back or are nearly even."""
    rows = busiest_stretch(values, _MOST_ROWS)
    times, values, is_read = times[rows], values[rows], ~np.isnan(values[rows])
    steps, moves = np.diff(times), np.diff(values)
    whole = is_read[:-2] & is_read[1:-1] & is_read[2:] & (steps[:-1] + steps[1:] > 0)
    if whole.sum() < _LEAST_ROWS or (steps < 0).any() or steps.std() < _HARMLESS_JITTER * steps.mean():
        return None
    before, after = moves[:-1][whole], moves[1:][whole]
    share = steps[:-1][whole] / (steps[:-1] + steps[1:])[whole]
    # The rounding of floats is no evidence.
    floor = 1e-12 * float(np.nanmax(np.abs(values)))
    if not (moving := in_motion(values)[1:-1][whole]).any():
        return None
    by_row, by_stamp = (
        float(np.quantile(np.abs(before - part * (before + after))[moving], 0.9)) + floor
        for part in (0.5, share)
    )
    counts_events = np.mean((np.abs(np.abs(after) - np.abs(before)) <= floor) & (after != 0)) > 0.9
    return Evidence(by_row, by_stamp, bool(counts_events))


def only_jitter(times: Floats) -> bool:
    """Whether the stamps keep coming back to one even grid, as when only a computer's delays move them."""
    period, quarter = (times[-1] - times[0]) / (len(times) - 1), len(times) // 4
    rows, steps = spread_sample(range(len(times))), np.diff(times[:_MOST_ROWS])
    off_the_grid = times[rows] - times[0] - rows * period
    # A true pause stretches the whole log's period, but not that of most of its quarters.
    starts = rows[rows < len(times) - quarter]
    usual_period = np.median(times[starts + quarter] - times[starts]) / quarter
    lost_time = abs(period - usual_period) * len(times)
    return bool(off_the_grid.std() < 3 * steps.std() and lost_time < 4 * np.quantile(steps, 0.95))
