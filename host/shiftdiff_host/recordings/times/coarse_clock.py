"""Times for rows whose stamps repeat, because the clock ticks more slowly than the sensor is read."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ...arrays import Floats, chunks

_SAME_RATE = 0.04
"""The sample rate counts as constant if, in each segment of a piecewise-linear fit of time against row
number, the sample period is within this fraction of the mean period."""
_MOST_RUNS_STUDIED = 1000


def spread_between_ticks(times: Floats, starts: NDArray[np.intp], tick: float) -> tuple[float, Floats, bool]:
    """Estimate the sample times. Returns the mean rate, a time for each row, and whether the rate changes.

    Only a row at which the timestamp has just changed has a known time, so the others are spaced evenly
    between those. `starts` is the first row of each unbroken run, and `tick` is the clock's resolution in
    seconds.
    """
    ticked = np.flatnonzero(times[1:] > times[:-1]) + 1
    ticked = ticked[~np.isin(ticked, starts)]
    bounds = np.searchsorted(ticked, np.append(starts, len(times)))
    has_ticks = np.flatnonzero(np.diff(bounds))
    first, last = ticked[bounds[has_ticks]], ticked[bounds[has_ticks + 1] - 1]
    count, took = int((last - first).sum()), float((times[last] - times[first]).sum())
    if not count:
        raise InputError(
            f"The clock ticks every {tick:g} s, too seldom to give a rate: give --time none and --rate."
        )
    rate = simplest(count / took, min(1e-4, 1 / count))

    anchors, spread = starts.copy(), np.empty(len(times))
    anchors[has_ticks] = first
    for chunk in chunks(len(times)):
        rows = np.arange(chunk.start, chunk.stop)
        anchor = anchors[np.searchsorted(starts, rows, "right") - 1]
        spread[chunk] = times[anchor] + (rows - anchor) / rate

    changes, ends = False, np.r_[starts[1:], len(times)]
    for run in np.flatnonzero(np.diff(bounds) >= 4)[:_MOST_RUNS_STUDIED]:
        knots = _knots(ticked[bounds[run] : bounds[run + 1]], times)
        periods = np.diff(times[knots]) / np.diff(knots)
        if np.abs(periods * rate - 1).max() > _SAME_RATE + 2 / np.diff(knots).min():
            changes = True
            # `knots` are the rows at the breakpoints of a piecewise-linear fit of time against row number.
            # Extend its first and last segments to the ends of this unbroken stretch of rows.
            before = times[knots[0]] - (knots[0] - starts[run]) * periods[0]
            after = times[knots[-1]] + (ends[run] - knots[-1]) * periods[-1]
            rows, known = np.r_[starts[run], knots, ends[run]], np.r_[before, times[knots], after]
            spread[starts[run] : ends[run]] = np.interp(np.arange(starts[run], ends[run]), rows, known)
    return rate, np.round(spread, 9, out=spread), changes


def _knots(ticked: NDArray[np.intp], times: Floats) -> NDArray[np.intp]:
    """The breakpoints of a piecewise-linear fit of time against row number, by the Douglas-Peucker method.

    `ticked` are the rows at which the timestamp changes. The result includes the first and the last of them.
    """
    at = times[ticked]
    # A segment is split if a point lies further from it than 1.5 sample periods plus 6 times `jitter`. The
    # first term allows for a clock tick showing only at the next row, up to one period late. `jitter` is the
    # 60th percentile of each timestamp's distance from the line through its two neighbours.
    share = (ticked[1:-1] - ticked[:-2]) / (ticked[2:] - ticked[:-2])
    jitter = float(np.quantile(np.abs(at[1:-1] - at[:-2] - share * (at[2:] - at[:-2])), 0.6))
    knots, pending = {0, len(ticked) - 1}, [(0, len(ticked) - 1)]
    while pending:
        low, high = pending.pop()
        period = (at[high] - at[low]) / (ticked[high] - ticked[low])
        stray = np.abs(at[low:high] - at[low] - (ticked[low:high] - ticked[low]) * period)
        bend = low + int(np.argmax(stray))
        if stray.max() > 1.5 * period + 6 * jitter:
            knots.add(bend)
            pending += pairwise((low, bend, high))
    return ticked[sorted(knots)]


def simplest(number: float, uncertainty: float) -> float:
    """Round to the fewest digits within the relative error `uncertainty`: 100, not 99.99999999997."""
    shortened = (float(f"{number:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short / number - 1) <= uncertainty)
