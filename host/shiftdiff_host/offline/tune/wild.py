"""Wild samples, which would pass for white noise in a spectrum."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from ...recordings.recording import Floats

_LIMIT = 5  # times the median second difference: about 8 sigma of white noise


def tamed(levels: Floats, step: float) -> tuple[Floats, int]:
    """The levels with wild samples moved to where their neighbours point, and how many those were.

    `step` is the sensor's resolution. Medians keep a true step or corner, and bursts of up to 3 go.
    """
    slope = median_filter(np.diff(levels), 11, mode="mirror")
    level = levels - np.r_[0, np.cumsum(slope)]
    excess = level - median_filter(level, 7, mode="mirror")
    bends = np.abs(np.diff(levels, 2))
    # The median as white noise would have it, but above zero for a sensor that mostly stands still.
    overall = max(float(np.quantile(bends, 0.9)) / 2.44, step)
    usual = np.maximum(median_filter(bends, 31, mode="mirror"), overall)
    wild = np.abs(excess) > _LIMIT * np.pad(usual, 1, mode="edge")
    if wild.all() or not wild.any():
        return levels, 0
    mended = levels.copy()
    mended[wild] += np.interp(np.flatnonzero(wild), np.flatnonzero(~wild), level[~wild]) - level[wild]
    return mended, int(wild.sum())
