"""Finds and removes the spikes in a run of samples, and chooses the --reject threshold for a board."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Floats, Mask

_SPIKE_LIMIT = 5
"""An outlier passes this many times the local median |second difference|: about 8 sigma of white noise."""
_END = 5
"""This many samples at each end of a run have a looser limit."""
_THRESHOLDS_TRIED = 10
_LARGEST_THRESHOLD = 2**28


def despiked(levels: Floats, resolution: float) -> tuple[Floats, Mask]:
    """The levels with each spike replaced by interpolation, and a mask of the spikes.

    This is a Hampel filter on the levels less their running median slope. So it keeps a true step or corner,
    and removes up to 3 spikes in a row. `resolution` is the sensor's step, in counts.

    It must find even small spikes, since each would distort the noise spectrum. The detector in
    `samples/outliers.py` finds only those that dominate the output, but is far cheaper on a long recording.
    """
    slope = median_filter(np.diff(levels), 11, mode="mirror")
    detrended = levels - np.r_[0, np.cumsum(slope)]
    excess = detrended - median_filter(detrended, 7, mode="mirror")
    second_differences = np.abs(np.diff(levels, 2))
    # For white noise, the 80th percentile over 1.9 equals the median. Unlike the median, it stays above zero
    # for a sensor whose reading often stands still.
    overall = max(float(np.quantile(second_differences, 0.8)) / 1.9, resolution)
    usual = np.maximum(median_filter(second_differences, 31, mode="mirror"), overall)
    limit = _SPIKE_LIMIT * np.pad(usual, 1, mode="edge")
    # Near either end of the run the median filters see only one side, so a curve could pass for a spike.
    limit[:_END] *= 4
    limit[-_END:] *= 4
    is_spike = np.abs(excess) > limit
    if is_spike.all() or not is_spike.any():
        return levels, np.zeros(len(levels), bool)
    from scipy.interpolate import CubicSpline  # slow to load, and most recordings have no spikes

    repaired = levels.copy()
    repaired[is_spike] += (
        np.interp(np.flatnonzero(is_spike), np.flatnonzero(~is_spike), detrended[~is_spike])
        - detrended[is_spike]
    )
    # Between two good samples, a cubic spline follows a fast signal better than the median filters do.
    good = np.flatnonzero(~is_spike)
    between = np.flatnonzero(is_spike[good[0] : good[-1]]) + good[0]
    repaired[between] = CubicSpline(good, levels[good])(between)
    return repaired, is_spike


def best_threshold(
    clean_runs: Sequence[Floats], resolution: float, errors_with: Callable[[int | None], Sequence[Floats]]
) -> int | None:
    """The --reject threshold that leaves the least error, or None if no threshold halves the error.

    `errors_with(threshold)` runs the recording through a board's --reject, and returns for each run its
    difference from the despiked run.
    """

    def mean_square_with(threshold: int | None) -> float:
        # The error's change over 8 samples is used, since --max-step can leave a constant offset, which does
        # not harm a derivative.
        return float(np.mean(np.concatenate([run[8:] - run[:-8] for run in errors_with(threshold)]) ** 2))

    errors = np.concatenate([_prediction_errors(run) for run in clean_runs])
    lowest = max(float(np.quantile(errors, 0.99)) / 2, 2 * resolution)
    # The highest threshold that is tried would pass motion twice as abrupt as any in the recording.
    highest = 2 * max(float(errors.max()), lowest)
    thresholds = sorted({_rounded_up(size) for size in np.geomspace(lowest, highest, _THRESHOLDS_TRIED)})
    mean_squares = [mean_square_with(threshold) for threshold in thresholds]
    if min(mean_squares) > mean_square_with(None) / 2:
        return None
    # Of the thresholds within 5% of the least error, the highest is the least likely to reject true motion.
    # But if a still higher one let spikes through, this one is barely under their size, so the next lower is
    # taken as a margin against smaller spikes.
    good = [
        threshold
        for threshold, mean_square in zip(thresholds, mean_squares, strict=True)
        if mean_square <= 1.05 * min(mean_squares)
    ]
    return good[-2] if len(good) > 2 and good[-1] < thresholds[-1] else good[-1]


def _prediction_errors(levels: Floats) -> Floats:
    """|x[n] - (x[n-3] + 3 * trend)|: how far a good sample lies from a board's prediction after two replaced
    samples.

    With a threshold below this, a board would go on rejecting good samples after a spike.
    """
    steps = np.diff(levels)
    trend = np.median([steps[:-5], steps[1:-4], steps[2:-3]], axis=0)
    return np.asarray(np.abs(levels[6:] - levels[3:-3] - 3 * trend))


def _rounded_up(size: float) -> int:
    """The size rounded up to two significant digits, since the user will read it and may type it."""
    unit = 10 ** max(len(str(int(size))) - 2, 0)
    return min(int(np.ceil(size / unit)) * unit, _LARGEST_THRESHOLD)
