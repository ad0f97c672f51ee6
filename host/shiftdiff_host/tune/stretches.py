"""Change-point detection: divides a recording into long stretches whose noise or motion differs greatly."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from .roughness import roughness

_BLOCKS, _LEAST_BLOCK = 40, 48
_LEAST_BLOCKS_A_STRETCH, _MOST_STRETCHES = 4, 4
_SCALES = (1, 2, 4, 8, 16, 32, 64)
_DIFFERENT = np.log(4)
"""Two parts of a recording count as different if their RMS third difference (`roughness`) differs by over a
factor of 4, at any of the block sizes in `_SCALES`. The comparison is made on logarithms.
"""


def long_stretches(
    runs: Sequence[Floats], times: Sequence[Floats], resolution: float
) -> list[tuple[float, float]]:
    """The start and end time of each stretch. The list is empty if the whole recording is alike.

    The recording is cut into about 40 blocks, and each is described by its log RMS roughness at several
    scales.
    """
    when = np.concatenate(times)
    block = max(len(when) // _BLOCKS, _LEAST_BLOCK)
    starts = np.arange(len(when) // block) * block
    if len(starts) < 2 * _LEAST_BLOCKS_A_STRETCH or (np.diff(when) < 0).any():
        return []
    counts, features = np.diff(starts, append=len(when)), []
    for scale in (scale for scale in _SCALES if 4 * scale <= block):
        squares = np.concatenate([roughness(run, scale) for run in runs]) ** 2
        features.append(np.log(np.add.reduceat(squares, starts) / counts + resolution**2 / 12) / 2)
    cuts = _cuts(np.array(features).T)
    edges = [*starts[cuts[:-1]], len(when)]
    return (
        [(float(when[start]), float(when[end - 1])) for start, end in pairwise(edges)]
        if len(cuts) > 2
        else []
    )


def _cuts(features: Floats) -> list[int]:
    """Change-point detection on `features`, which has a row for each block of the recording, holding the log
    RMS of its third difference at several scales. Returns the row numbers at which segments start, followed
    by the number of rows.

    Dynamic programming finds the best piecewise-constant fit for each number of segments. The result has the
    most segments for which each two adjacent ones differ by over `_DIFFERENT` in some column's median.
    """
    count = len(features)

    @cache
    def misfit(start: int, end: int) -> float:
        return float(features[start:end].var(axis=0).sum() * (end - start))

    # `best[end]` is the least squared error for the rows before `end`, with its cuts. Each pass of the loop
    # allows one more stretch.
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
