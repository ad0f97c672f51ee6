"""Spikes: finding them with hindsight, and choosing the --reject that lets a board remove them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from ..recordings.recording import Floats

_LIMIT = 5  # times the median second difference: about 8 sigma of white noise
_END = 5
_THRESHOLDS_TRIED = 10
_LARGEST_THRESHOLD = 2**28


def tamed(levels: Floats, step: float) -> tuple[Floats, NDArray[np.bool_]]:
    """The levels with each spike moved to where its neighbours point, and which samples those were.

    `step` is the sensor's resolution. Medians keep a true step or corner, and remove up to 3 spikes in a row.
    """
    slope = median_filter(np.diff(levels), 11, mode="mirror")
    level = levels - np.r_[0, np.cumsum(slope)]
    excess = level - median_filter(level, 7, mode="mirror")
    bends = np.abs(np.diff(levels, 2))
    # This is the median for white noise, but stays above zero for a sensor that often stands still.
    overall = max(float(np.quantile(bends, 0.8)) / 1.9, step)
    usual = np.maximum(median_filter(bends, 31, mode="mirror"), overall)
    limit = _LIMIT * np.pad(usual, 1, mode="edge")
    # Near an end the medians see only one side, so a curving signal can look like a spike.
    limit[:_END] *= 4
    limit[-_END:] *= 4
    wild = np.abs(excess) > limit
    if wild.all() or not wild.any():
        return levels, np.zeros(len(levels), bool)
    mended = levels.copy()
    mended[wild] += np.interp(np.flatnonzero(wild), np.flatnonzero(~wild), level[~wild]) - level[wild]
    # Between good samples, a cubic follows a fast signal better than the medians do.
    good = np.flatnonzero(~wild)
    between = np.flatnonzero(wild[good[0] : good[-1]]) + good[0]
    mended[between] = CubicSpline(good, levels[good])(between)
    return mended, wild


def best_threshold(
    clean_runs: Sequence[Floats], step: float, faults_with: Callable[[int | None], Sequence[Floats]]
) -> int | None:
    """The --reject that does most good, or None if none does.

    `faults_with` runs the recording through a threshold, and gives how far each run is then from clean.
    """

    def harm_with(threshold: int | None) -> float:
        # Changes over a few samples, since --max-step leaves lasting offsets that do a derivative no harm.
        return float(np.mean(np.concatenate([run[8:] - run[:-8] for run in faults_with(threshold)]) ** 2))

    surprises = np.concatenate([_surprises(run) for run in clean_runs])
    lowest = max(float(np.quantile(surprises, 0.99)) / 2, 2 * step)
    # The highest leaves room for motion that is twice as abrupt as any that was recorded.
    highest = 2 * max(float(surprises.max()), lowest)
    thresholds = sorted({_rounded_up(size) for size in np.geomspace(lowest, highest, _THRESHOLDS_TRIED)})
    harms = [harm_with(threshold) for threshold in thresholds]
    if min(harms) > harm_with(None) / 2:
        return None
    # Of those that do about equally well, the highest is the least likely to touch true motion. But if it is
    # just under the size of the spikes, the next spike may slip through, so the one below it is taken.
    good = [threshold for threshold, harm in zip(thresholds, harms, strict=True) if harm <= 1.05 * min(harms)]
    return good[-2] if len(good) > 2 and good[-1] < thresholds[-1] else good[-1]


def _surprises(levels: Floats) -> Floats:
    """How far each sample would lie from a board's prediction, if the two before it had been replaced.

    A threshold below this would go on replacing good samples after a spike.
    """
    steps = np.diff(levels)
    trend = np.median([steps[:-5], steps[1:-4], steps[2:-3]], axis=0)
    return np.asarray(np.abs(levels[6:] - levels[3:-3] - 3 * trend))


def _rounded_up(size: float) -> int:
    """To two digits, since the user will read it and may type it."""
    unit = 10 ** max(len(str(int(size))) - 2, 0)
    return min(int(np.ceil(size / unit)) * unit, _LARGEST_THRESHOLD)
