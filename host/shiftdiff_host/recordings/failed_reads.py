"""In a log with no clock, tells a line that stands for a failed reading from a message between two rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .recording import Floats, spread_sample

_REACH = 8
_CONVINCING = 3**2  # Three standard deviations.


def lost_samples(values: Floats, lines: NDArray[np.int32]) -> NDArray[np.intp]:
    """The rows that follow a lost sample, once for each. `lines` are the numbers of the rows' lines.

    Extra lines between two rows stand for lost samples if the signal moves on across them. Where each record
    has several lines, whole records without the signal do too, unless the signal shows that they do not.
    """
    apart, none = np.diff(lines), np.zeros(0, np.intp)
    if len(apart) < _REACH:
        return none
    sizes, counts = np.unique(spread_sample(apart), return_counts=True)
    usual, is_regular = int(sizes[np.argmax(counts)]), counts.max() >= 0.8 * counts.sum()
    if not usual or not len(breaks := np.flatnonzero(apart > usual)):
        return none
    lost, judged = (apart[breaks] - 1) // usual, spread_sample(range(len(breaks)))
    steps = np.where(apart > usual, np.nan, np.diff(values))
    at = breaks[judged]
    gains = _gains(steps, at, values[at + 1] - values[at], lost[judged])
    if gains.sum() > _CONVINCING:
        return np.repeat(breaks + 1, lost)
    is_whole = (apart[breaks] >= 2 * usual) & (usual > 1 and is_regular)
    # Only a short break can refute it, since a slope says little about a long one.
    short = gains[(is_whole & (lost <= 2))[judged]]
    is_refuted = len(short) and np.median(short) < -_CONVINCING
    return none if is_refuted else np.repeat(breaks[is_whole] + 1, lost[is_whole])


def _gains(steps: Floats, breaks: NDArray[np.intp], across: Floats, lost: NDArray[np.int32]) -> Floats:
    """How much better the step `across` each break fits the slope nearby if `lost` samples are missing.

    That is the fall in its squared error, in variances of the neighbouring steps.
    """
    near = np.pad(steps, _REACH, constant_values=np.nan)[breaks[:, None] + np.arange(2 * _REACH + 1)]
    known = np.sum(~np.isnan(near), axis=1)
    slopes = np.nansum(near, axis=1) / np.maximum(known, 1)
    variance = np.nansum((near - slopes[:, None]) ** 2) / max(known.sum(), 1) + 1e-100
    return np.asarray(np.nan_to_num((across - slopes) ** 2 - (across - (1 + lost) * slopes) ** 2) / variance)
