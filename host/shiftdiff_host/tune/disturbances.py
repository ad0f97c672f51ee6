"""Finds disturbances: short bursts, such as the ringing after a knock, that are not the motion to measure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..arrays import Floats, Mask
from ..runs import true_runs
from .roughness import roughness

_LEAST_CALM_SAMPLES = 64
_SCALES = (1, 2, 4)
"""Bursts are sought in the third difference of the signal (its `roughness`), after averaging over blocks of
each of these numbers of samples.
"""
_STARTS_AT, _LASTS_WHILE = 8, 2.5
"""Hysteresis thresholds for detecting a burst, as multiples of the recording's usual RMS third difference. A
burst is an interval that stays above `_LASTS_WHILE` and somewhere exceeds `_STARTS_AT`.
"""
_PADDING = 3
_LONGEST_SHARE, _MOST_SHARE = 0.1, 0.2
"""Fractions of the recording's length. A burst longer than `_LONGEST_SHARE` is signal and not a disturbance.
If the disturbances together exceed `_MOST_SHARE`, all of them are taken as signal.
"""
_RINGING_REVERSALS = 4
"""A burst with at least this many alternating rises and falls is taken as ringing, and not as real motion."""
_LARGE_MOVE = 0.1
"""A fraction used in two tests of whether a short burst of activity is real motion and not a knock. With R
the signal's peak-to-peak range outside all bursts, one test needs the burst to leave the level shifted by
over `_LARGE_MOVE` * R. The other needs R to be under `_LARGE_MOVE` times the burst's own range.
"""
_STILL = 5
"""A sensor is at rest if its 10th and 90th percentiles differ by under this many times the noise's RMS."""


def find_disturbances(runs: Sequence[Floats], resolution: float) -> list[Mask]:
    """For each run, a mask of the samples that lie in a disturbance."""
    total, bursts = sum(map(len, runs)), _bursts(runs, resolution)
    calm = np.concatenate([run[~burst] for run, burst in zip(runs, bursts, strict=True)])
    calm_range = float(np.ptp(calm)) if len(calm) else 0.0
    at_rest = _rests_between(runs, bursts, resolution)
    found = [np.zeros(len(run), bool) for run in runs]
    for run, burst, flags in zip(runs, bursts, found, strict=True):
        for start, end in true_runs(burst):
            # If the sensor is at rest between bursts, the bursts are the only signal, so they count as motion
            # even if they oscillate. A cluster of spikes does not: it is recognised by its sample-to-sample
            # differences having a larger standard deviation than its values.
            is_smooth = np.std(np.diff(run[start:end])) < np.std(run[start:end])
            is_motion = (at_rest and is_smooth) or _is_motion(run, start, end, calm_range)
            flags[start:end] = end - start <= _LONGEST_SHARE * total and not is_motion
    too_many = sum(map(np.count_nonzero, found)) > _MOST_SHARE * total
    return [flags & (not too_many) for flags in found]


def _rests_between(runs: Sequence[Floats], bursts: Sequence[Mask], resolution: float) -> bool:
    """Whether the sensor is at rest in every long part between the bursts."""
    calm = [
        run[start:end]
        for run, burst in zip(runs, bursts, strict=True)
        for start, end in true_runs(~burst, _LEAST_CALM_SAMPLES)
    ]
    return all(
        np.ptp(np.quantile(part, [0.1, 0.9]))
        < _STILL * max(float(np.std(roughness(part, 2))), resolution / 2)
        for part in calm
    )


def _bursts(runs: Sequence[Floats], resolution: float) -> list[Mask]:
    """For each run of samples, a mask of its bursts: the intervals where the local RMS of the third
    difference is far above its 75th percentile over the recording.
    """
    bursts = [np.zeros(len(run), bool) for run in runs]
    for scale in _SCALES:
        squares = [uniform_filter1d(roughness(run, scale) ** 2, 4 * scale + 1) for run in runs]
        usual = max(float(np.quantile(np.concatenate(squares), 0.75)), resolution**2 / 4)
        for burst, square in zip(bursts, squares, strict=True):
            for start, end in true_runs(square > _LASTS_WHILE**2 * usual):
                if square[start:end].max() > _STARTS_AT**2 * usual:
                    # The third-difference filter is 4 * scale samples long, so it makes a burst look about 2
                    # * scale samples wider on each side. That much is trimmed off.
                    smear = min(2 * scale, (end - start) // 4)
                    burst[start + smear if start else 0 : end - smear if end < len(burst) else end] = True
    return [maximum_filter1d(burst, 2 * _PADDING + 1) for burst in bursts]


def _is_motion(run: Floats, start: int, end: int, calm_range: float) -> bool:
    """Whether the burst `run[start:end]` is real motion, and not a disturbance.

    It is motion if it does not ring, and it changes the slope, or leaves the level far from where it was, or
    is much larger than `calm_range`, the range of all the samples outside the bursts.
    """
    burst, width = run[start:end], end - start
    sides = [side for side in (run[max(start - width, 0) : start], run[end : end + width]) if len(side) > 3]
    slopes = [np.polyfit(np.arange(len(side)), side, 1)[0] for side in sides] or [0.0]
    path = burst - burst[0] - np.mean(slopes) * np.arange(width)
    size = float(np.ptp(path))
    if _reversals(path, size / 6) >= _RINGING_REVERSALS:
        return False
    depth_of_corner = abs(slopes[-1] - slopes[0]) * width / 4
    changes_speed = depth_of_corner > size / 2
    moves_far = abs(path[-1]) > max(size / 4, _LARGE_MOVE * calm_range)
    is_the_only_motion = calm_range < _LARGE_MOVE * size
    return bool(changes_speed or moves_far or is_the_only_motion)


def _reversals(path: Floats, least: float) -> int:
    """How many alternating rises and falls of over `least` the path makes."""
    reversals, direction, low, high = 0, 0, path[0], path[0]
    for level in path.tolist():
        low, high = min(low, level), max(high, level)
        if direction <= 0 and level - low > least:
            reversals, direction, high = reversals + 1, 1, level
        elif direction >= 0 and high - level > least:
            reversals, direction, low = reversals + 1, -1, level
    return reversals
