"""Measures how rough a recording is from place to place, to tell its noise from its fast motion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..runs import true_runs

_QUIET_BLOCK = 64
_LOUD = 3
"""A block is loud if its roughness is this many times the 25th percentile of all blocks'."""
_WHITE = 1.35
"""A block is taken as white noise if its roughness at scale 2 is at most this many times that at scale 1."""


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
    """The parts of the runs that are left when their loud blocks are cut out. None if no block is loud."""
    blocks = [np.array_split(run, max(1, len(run) // _QUIET_BLOCK)) for run in runs]
    sizes = [np.array([np.sqrt(np.mean(np.diff(block, 3) ** 2) / 20) for block in run]) for run in blocks]
    # A block of identical readings says nothing about the noise, so it is left out of the percentile.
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
