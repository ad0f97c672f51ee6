"""Finds and removes the spikes in a run of samples, and chooses the --reject threshold for a board."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import median_filter

from ..arrays import Floats, Mask

_SPIKE_LIMIT = 5
"""A sample is a spike if its distance from the running median is over this many times the local median of
|second difference|. For white noise, that is about 8 standard deviations.
"""
_END = 5
"""The threshold for detecting a spike is 4 times higher for this many samples at each end of a run."""
_THRESHOLDS_TRIED = 10
_LARGEST_THRESHOLD = 2**28


def despiked(levels: Floats, resolution: float) -> tuple[Floats, Mask]:
    """The samples with each spike replaced by interpolation, and a mask of the spikes.

    The local slope (a running median of the differences) is removed, and a Hampel filter then finds the
    outliers. This keeps a true step or corner, and removes up to 3 spikes in a row. `resolution` is the
    sensor's quantisation step, in counts.

    Even small spikes must be found, since each would distort the noise spectrum. The detector in
    `samples/outliers.py` is far cheaper on a long recording, but finds only spikes that dominate the output.
    """
    slope = median_filter(np.diff(levels), 11, mode="mirror")
    detrended = levels - np.r_[0, np.cumsum(slope)]
    excess = detrended - median_filter(detrended, 7, mode="mirror")
    second_differences = np.abs(np.diff(levels, 2))
    # `overall` estimates the median of |second difference| over the run: for Gaussian noise, the median is
    # the 80th percentile divided by 1.9. The median itself would be zero for a sensor whose reading often
    # repeats.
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
    """The threshold for a board's spike filter (--reject), in counts, that best recovers the spike-free
    samples. None if no threshold halves the mean square error that is left with no spike filter.

    `errors_with(threshold)` simulates the spike filter on the recording. For each run of samples it returns
    the result minus the spike-free samples.
    """

    def mean_square_with(threshold: int | None) -> float:
        # A constant offset, which the slew limit --max-step can leave, does not harm a derivative. So the
        # error is measured by its change over 8 samples.
        return float(np.mean(np.concatenate([run[8:] - run[:-8] for run in errors_with(threshold)]) ** 2))

    errors = np.concatenate([_prediction_errors(run) for run in clean_runs])
    lowest = max(float(np.quantile(errors, 0.99)) / 2, 2 * resolution)
    # `errors` holds how far the spike-free samples stray from the spike filter's predictions. Thresholds are
    # tried up to twice the largest of these, which leaves a wide margin against rejecting true motion.
    highest = 2 * max(float(errors.max()), lowest)
    thresholds = sorted({_rounded_up(size) for size in np.geomspace(lowest, highest, _THRESHOLDS_TRIED)})
    mean_squares = [mean_square_with(threshold) for threshold in thresholds]
    if min(mean_squares) > mean_square_with(None) / 2:
        return None
    # `good` lists the thresholds whose mean square error is within 5% of the least. The highest is preferred,
    # as the least likely to reject true motion. But if a still higher threshold was tried and failed, the
    # recorded spikes are only just above the highest good one, which would miss slightly smaller spikes. In
    # that case the second highest is taken, provided that `good` has at least three.
    good = [
        threshold
        for threshold, mean_square in zip(thresholds, mean_squares, strict=True)
        if mean_square <= 1.05 * min(mean_squares)
    ]
    return good[-2] if len(good) > 2 and good[-1] < thresholds[-1] else good[-1]


def _prediction_errors(levels: Floats) -> Floats:
    """|x[n] - (x[n-3] + 3 * slope)| for each n, where slope is the median of the three differences up to
    x[n-3].

    This is how far a good sample lies from the prediction of a board's spike filter that has just replaced
    two samples. With a threshold below it, the board would reject that good sample too.
    """
    steps = np.diff(levels)
    trend = np.median([steps[:-5], steps[1:-4], steps[2:-3]], axis=0)
    return np.asarray(np.abs(levels[6:] - levels[3:-3] - 3 * trend))


def _rounded_up(size: float) -> int:
    """The size rounded up to two significant digits, since the user will read it and may type it."""
    unit = 10 ** max(len(str(int(size))) - 2, 0)
    return min(int(np.ceil(size / unit)) * unit, _LARGEST_THRESHOLD)
