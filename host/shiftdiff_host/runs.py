"""Splits a sequence into runs of consecutive items. A run is a (start, end) pair, as for a slice."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def run_starts(breaks: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The index at which each run starts, where `breaks[i]` says that a new run starts at item i + 1."""
    return np.flatnonzero(np.r_[True, breaks])


def runs_from(starts: ArrayLike, length: int, least: int = 1) -> list[tuple[int, int]]:
    """The runs of at least `least` items, when `length` items are cut before each index in `starts`."""
    edges = np.r_[0, starts, length]
    kept = np.diff(edges) >= least
    return list(zip(edges[:-1][kept].tolist(), edges[1:][kept].tolist(), strict=True))


def true_runs(flags: NDArray[np.bool_], least: int = 1) -> list[tuple[int, int]]:
    """The runs of at least `least` consecutive true flags."""
    runs = runs_from(run_starts(flags[1:] != flags[:-1]), len(flags), least)
    return [(start, end) for start, end in runs if flags[start]]
