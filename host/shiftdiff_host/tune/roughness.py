"""Measures how rough a recording is from place to place, to tell its noise from its fast motion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..runs import true_runs

_QUIET_BLOCK = 64
_LOUD = 3
"""A block of samples is "loud", and left out of the estimate of the noise floor, if its RMS third difference
is over this many times the 25th percentile of that figure over all blocks.
"""
_WHITE = 1.35
"""A block of samples is taken as white noise if its RMS `roughness` (normalised third difference) grows by at
most this factor when samples are averaged in pairs. White noise gives a factor of 1, and smooth motion more.
"""


def roughness(levels: Floats, scale: int) -> Floats:
    """At each sample, the third difference of the means of blocks of `scale` samples.

    It is zero for constant acceleration. It is normalised so that, for white noise, its RMS at every scale is
    the noise's.
    """
    kernel = np.repeat([1, -3, 3, -1], scale) / np.sqrt(20 * scale)
    if len(levels) < len(kernel):
        return np.zeros(len(levels))
    sums = np.r_[0, np.cumsum(levels - levels[0])]
    for _ in range(4):
        sums = sums[scale:] - sums[:-scale]
    return np.pad(sums / np.sqrt(20 * scale), (2 * scale, 2 * scale - 1), mode="edge")


def quiet_parts(runs: Sequence[Floats], resolution: float) -> list[Floats] | None:
    """The parts of the runs that are left after cutting out each block whose RMS third difference is
    unusually high, as in fast motion. None if there is no such block.
    """
    blocks = [np.array_split(run, max(1, len(run) // _QUIET_BLOCK)) for run in runs]
    sizes = [np.array([np.sqrt(np.mean(np.diff(block, 3) ** 2) / 20) for block in run]) for run in blocks]
    # A block whose third difference is all zero, as when the reading never changes, says nothing about the
    # noise. So it is left out of the percentile that sets the limit.
    moving = np.extract(np.concatenate(sizes) > 0, np.concatenate(sizes))
    limit = _LOUD * max(float(np.quantile(moving, 0.25)) if len(moving) else 0, resolution / 3)
    if moving.max(initial=0) <= limit:
        return None
    return [
        np.concatenate(run[start:end])
        for run, size in zip(blocks, sizes, strict=True)
        for start, end in true_runs(size <= limit)
    ]


def white_variance(runs: Sequence[Floats]) -> float:
    """The variance of white noise, averaged over the whole recording. Blocks of fast motion add nothing to
    it.
    """
    total = 0.0
    for run in runs:
        starts = np.arange(max(1, len(run) // _QUIET_BLOCK)) * _QUIET_BLOCK
        fine, coarse = (np.add.reduceat(roughness(run, scale) ** 2, starts) for scale in (1, 2))
        total += fine[coarse <= _WHITE**2 * fine].sum()
    return total / sum(map(len, runs))
