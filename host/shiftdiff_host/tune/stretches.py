"""How a recording changes along its length: its quiet parts, and its long stretches that differ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ..recordings.recording import Floats
from ..runs import true_runs

_QUIET_BLOCK = 64
_LOUD = 3
"""A block is loud if it is this many times as rough as the quietest quarter of the recording."""
_WHITE = 1.35
"""A block holds white noise if means of two samples are at most this many times as rough as the samples."""
_BLOCKS, _LEAST_BLOCK = 40, 48
_LEAST_BLOCKS_A_STRETCH, _MOST_STRETCHES = 4, 4
_SCALES = (1, 2, 4, 8, 16, 32, 64)
_DIFFERENT = np.log(4)


def roughness(levels: Floats, scale: int) -> Floats:
    """At each sample, the third difference of means of `scale` samples. It is zero on steady acceleration.

    For white noise its RMS is that of the noise, at every scale.
    """
    kernel = np.repeat([1, -3, 3, -1], scale) / np.sqrt(20 * scale)
    if len(levels) < len(kernel):
        return np.zeros(len(levels))
    sums = np.r_[0, np.cumsum(levels - levels[0])]
    for _ in range(4):
        sums = sums[scale:] - sums[:-scale]
    return np.pad(sums / np.sqrt(20 * scale), (2 * scale, 2 * scale - 1), mode="edge")


def quiet_parts(runs: Sequence[Floats], step: float) -> list[Floats] | None:
    """The runs without their loud blocks. None if there are no such blocks."""
    blocks = [np.array_split(run, max(1, len(run) // _QUIET_BLOCK)) for run in runs]
    sizes = [np.array([np.sqrt(np.mean(np.diff(block, 3) ** 2) / 20) for block in run]) for run in blocks]
    # A sensor that stands quite still shows no noise, so its blocks say nothing about it.
    moving = np.extract(np.concatenate(sizes) > 0, np.concatenate(sizes))
    limit = _LOUD * max(float(np.quantile(moving, 0.25)) if len(moving) else 0, step / 3)
    if moving.max(initial=0) <= limit:
        return None
    return [
        np.concatenate(run[start:end])
        for run, size in zip(blocks, sizes, strict=True)
        for start, end in true_runs(size <= limit)
    ]


def white_variance(runs: Sequence[Floats]) -> float:
    """The mean variance of white noise that comes and goes. A block of fast motion counts as having none."""
    total = 0.0
    for run in runs:
        starts = np.arange(max(1, len(run) // _QUIET_BLOCK)) * _QUIET_BLOCK
        fine, coarse = (np.add.reduceat(roughness(run, scale) ** 2, starts) for scale in (1, 2))
        total += fine[coarse <= _WHITE**2 * fine].sum()
    return total / sum(map(len, runs))


def long_stretches(runs: Sequence[Floats], times: Sequence[Floats], step: float) -> list[tuple[float, float]]:
    """The first and last time of each stretch, if the roughness at some scale changes a lot between them."""
    when = np.concatenate(times)
    block = max(len(when) // _BLOCKS, _LEAST_BLOCK)
    starts = np.arange(len(when) // block) * block
    if len(starts) < 2 * _LEAST_BLOCKS_A_STRETCH or (np.diff(when) < 0).any():
        return []
    counts, features = np.diff(starts, append=len(when)), []
    for scale in (scale for scale in _SCALES if 4 * scale <= block):
        squares = np.concatenate([roughness(run, scale) for run in runs]) ** 2
        features.append(np.log(np.add.reduceat(squares, starts) / counts + step**2 / 12) / 2)
    cuts = _cuts(np.array(features).T)
    edges = [*starts[cuts[:-1]], len(when)]
    return (
        [(float(when[start]), float(when[end - 1])) for start, end in pairwise(edges)]
        if len(cuts) > 2
        else []
    )


def _cuts(features: Floats) -> list[int]:
    """The division into stretches that fits the features best, of those whose neighbours all differ a lot.

    The first cut is 0, and the last is the number of rows.
    """
    count = len(features)

    @cache
    def misfit(start: int, end: int) -> float:
        return float(features[start:end].var(axis=0).sum() * (end - start))

    # For each end, the best division of the rows before it. Each round allows one stretch more.
    best = {end: (misfit(0, end), [0, end]) for end in range(_LEAST_BLOCKS_A_STRETCH, count + 1)}
    chosen = best[count][1]
    for _ in range(_MOST_STRETCHES - 1):
        best = {
            end: min(longer)
            for end in best
            if (
                longer := [
                    (total + misfit(start, end), [*cuts, end])
                    for start, (total, cuts) in best.items()
                    if end - start >= _LEAST_BLOCKS_A_STRETCH
                ]
            )
        }
        if count in best:
            usual = [np.median(features[start:end], axis=0) for start, end in pairwise(best[count][1])]
            if np.abs(np.diff(usual, axis=0)).max(axis=1).min() > _DIFFERENT:
                chosen = best[count][1]
    return chosen
