"""In a log with no clock, tells a line that stands for a failed reading from a message between two rows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .recording import Floats, spread_sample

_REACH = 8
_CONVINCING = 9
"""How much less squared error, in variances of the noise, the failed readings must leave: three sigma."""


def lost_samples(values: Floats, lines: NDArray[np.int32]) -> NDArray[np.intp]:
    """The rows that follow a lost sample, once for each. `lines` are the numbers of the rows' lines.

    Extra lines between two rows stand for lost samples if the signal moves on across them, at the slope
    that it has nearby.
    """
    none, apart = np.zeros(0, np.intp), np.diff(lines)
    if len(apart) < _REACH or (usual := int(np.median(apart))) < 1 or apart.max() == usual:
        return none
    steps = np.pad(np.where(apart > usual, np.nan, np.diff(values)), _REACH, constant_values=np.nan)

    def slopes(at: NDArray[np.intp]) -> Floats:
        near = steps[at[:, None] + np.r_[:_REACH, _REACH + 1 : 2 * _REACH + 1]]
        return np.asarray(np.nansum(near, axis=1) / np.maximum(1, np.sum(~np.isnan(near), axis=1)))

    breaks = np.flatnonzero(apart > usual)
    lost = -((usual - apart[breaks]) // usual)
    judged = spread_sample(range(len(breaks)))
    at, slope = breaks[judged], slopes(breaks[judged])
    excess = values[at + 1] - values[at] - slope
    # The noise is judged beside the breaks, since the rest of the log may be at rest.
    beside = np.unique(np.clip(at[:, None] + np.arange(-_REACH, _REACH + 1), 0, len(apart) - 1))
    noise = steps[beside + _REACH] - slopes(beside)
    variance = np.nansum(noise**2) / max(1, np.sum(~np.isnan(noise)))
    as_messages, as_lost = np.nansum(excess**2), np.nansum((excess - lost[judged] * slope) ** 2)
    return (
        np.repeat(breaks + 1, lost)
        if as_messages - as_lost > _CONVINCING * variance and as_lost < as_messages * 0.9
        else none
    )
