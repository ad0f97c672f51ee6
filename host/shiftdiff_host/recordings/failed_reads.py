"""Finds lost samples in a log with no timestamps, where a line such as `read failed` replaces a reading."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, subsample

_REACH = 8
"""The signal's slope at a skipped line is the mean of this many first differences on each side of it."""
_CONVINCING = 3**2  # the log-likelihood threshold, in variances: three standard deviations


def lost_samples(values: Floats, lines: NDArray[np.int32]) -> NDArray[np.intp]:
    """Find where samples were lost in a log with no timestamps. `lines` is each value's line number.

    A *break* is a place where two successive values are more lines apart than usual. The extra lines may be
    failed readings, such as `read failed`, or mere messages. They are taken as lost samples if the signal's
    steps across the breaks then fit its local slope clearly better. If each record spans several lines, a
    whole record with no value for the signal counts as a lost sample unless the slope clearly contradicts it.

    Returns the index of the value after each loss, repeated once for each sample lost there.
    """
    apart, none = np.diff(lines), np.zeros(0, np.intp)
    if len(apart) < _REACH:
        return none
    sizes, counts = np.unique(subsample(apart), return_counts=True)
    usual, is_regular = int(sizes[np.argmax(counts)]), counts.max() >= 0.8 * counts.sum()
    if not usual or not len(breaks := np.flatnonzero(apart > usual)):
        return none
    lost, judged = (apart[breaks] - 1) // usual, subsample(range(len(breaks)))
    steps = np.where(apart > usual, np.nan, np.diff(values))
    at = breaks[judged]
    gains = _gains(steps, at, values[at + 1] - values[at], lost[judged])
    if gains.sum() > _CONVINCING:
        return np.repeat(breaks + 1, lost)
    is_whole = (apart[breaks] >= 2 * usual) & (usual > 1 and is_regular)
    # A record is the group of lines that the logger prints for one sample. One that lacks the signal's value
    # counts as a lost sample, unless the scores (`gains`) clearly favour no loss. Only scores for one or two
    # records in a row are used, since the local slope predicts the signal no further than that.
    short = gains[(is_whole & (lost <= 2))[judged]]
    is_refuted = len(short) and np.median(short) < -_CONVINCING
    return none if is_refuted else np.repeat(breaks[is_whole] + 1, lost[is_whole])


def _gains(steps: Floats, breaks: NDArray[np.intp], across: Floats, lost: NDArray[np.int32]) -> Floats:
    """Score each break (skipped lines between two values): positive if `lost` samples seem to be missing.

    `across` is the signal's step over the break. The score is ((across - slope)² - (across - (1 + lost) *
    slope)²) / variance. The slope is the mean of the first differences `steps` near the break, and the
    variance is their scatter about it, pooled over all breaks.
    """
    near = np.pad(steps, _REACH, constant_values=np.nan)[breaks[:, None] + np.arange(2 * _REACH + 1)]
    known = np.sum(~np.isnan(near), axis=1)
    slopes = np.nansum(near, axis=1) / np.maximum(known, 1)
    variance = np.nansum((near - slopes[:, None]) ** 2) / max(known.sum(), 1) + 1e-100
    return np.asarray(np.nan_to_num((across - slopes) ** 2 - (across - (1 + lost) * slopes) ** 2) / variance)
