"""Short disturbances, such as a knock on a scale, which must not decide the filter for all the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..recordings.recording import Floats
from .stretches import roughness, true_spans

_SCALES = (1, 2, 4)
_STARTS_AT, _LASTS_WHILE = 8, 2.5
"""A burst reaches the first of these times the usual roughness, and lasts while it is above the second."""
_PADDING = 3
_LONGEST_SHARE, _MOST_SHARE = 0.1, 0.2
"""Of the recording, for one disturbance and for all of them. What takes up more is the signal's nature."""
_RINGING_SWINGS = 4
_LARGE_MOVE = 0.1
"""Of the range of the whole recording."""


def disturbed(runs: Sequence[Floats], step: float) -> list[NDArray[np.bool_]]:
    """For each run, which of its samples lie in a disturbance."""
    total, bursts = sum(map(len, runs)), _bursts(runs, step)
    calm = np.concatenate([run[~burst] for run, burst in zip(runs, bursts, strict=True)])
    travel = float(np.ptp(calm)) if len(calm) else 0.0
    found = [np.zeros(len(run), bool) for run in runs]
    for run, burst, flags in zip(runs, bursts, found, strict=True):
        for start, end in true_spans(burst):
            flags[start:end] = end - start <= _LONGEST_SHARE * total and not _is_motion(
                run, start, end, travel
            )
    too_many = sum(map(np.count_nonzero, found)) > _MOST_SHARE * total
    return [flags & (not too_many) for flags in found]


def _bursts(runs: Sequence[Floats], step: float) -> list[NDArray[np.bool_]]:
    """For each run, where it is far rougher than three quarters of the recording."""
    bursts = [np.zeros(len(run), bool) for run in runs]
    for scale in _SCALES:
        squares = [uniform_filter1d(roughness(run, scale) ** 2, 4 * scale + 1) for run in runs]
        usual = max(float(np.quantile(np.concatenate(squares), 0.75)), step**2 / 4)
        for burst, square in zip(bursts, squares, strict=True):
            for start, end in true_spans(square > _LASTS_WHILE**2 * usual):
                if square[start:end].max() > _STARTS_AT**2 * usual:
                    # Measuring at this scale smears a burst to both sides, which is undone here.
                    smear = min(2 * scale, (end - start) // 4)
                    burst[start + smear * (start > 0) : end - smear * (end < len(burst))] = True
    return [maximum_filter1d(burst, 2 * _PADDING + 1) for burst in bursts]


def _is_motion(run: Floats, start: int, end: int, travel: float) -> bool:
    """Whether a burst is what the sensor is there to measure. `travel` is the range of all the rest."""
    burst, width = run[start:end], end - start
    sides = [side for side in (run[max(start - width, 0) : start], run[end : end + width]) if len(side) > 3]
    slopes = [np.polyfit(np.arange(len(side)), side, 1)[0] for side in sides] or [0.0]
    path = burst - burst[0] - np.mean(slopes) * np.arange(width)
    size = float(np.ptp(path))
    if _swings(path, size / 6) >= _RINGING_SWINGS:
        return False
    depth_of_corner = abs(slopes[-1] - slopes[0]) * width / 4
    changes_speed = depth_of_corner > size / 2
    moves_far = abs(path[-1]) > max(size / 4, _LARGE_MOVE * travel)
    is_the_only_motion = travel < _LARGE_MOVE * size
    return bool(changes_speed or moves_far or is_the_only_motion)


def _swings(path: Floats, least: float) -> int:
    """How often the path travels at least this far, each time in the other direction."""
    swings, direction, low, high = 0, 0, path[0], path[0]
    for level in path.tolist():
        low, high = min(low, level), max(high, level)
        if direction <= 0 and level - low > least:
            swings, direction, high = swings + 1, 1, level
        elif direction >= 0 and high - level > least:
            swings, direction, low = swings + 1, -1, level
    return swings
