"""Splits a series into runs. Each is given by its start and its end, as for a slice."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def run_starts(breaks: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Where each run starts, given a flag for each step between two items."""
    return np.flatnonzero(np.r_[True, breaks])


def runs_from(starts: ArrayLike, length: int, least: int = 1) -> list[tuple[int, int]]:
    """The runs of at least `least` items, in a series that is cut before each of the rising `starts`."""
    edges = np.r_[0, starts, length]
    kept = np.diff(edges) >= least
    return list(zip(edges[:-1][kept].tolist(), edges[1:][kept].tolist(), strict=True))


def true_runs(flags: NDArray[np.bool_], least: int = 1) -> list[tuple[int, int]]:
    """The runs of at least `least` true flags."""
    runs = runs_from(run_starts(flags[1:] != flags[:-1]), len(flags), least)
    return [(start, end) for start, end in runs if flags[start]]
