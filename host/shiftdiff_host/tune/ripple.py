"""Detects ripple that repeats with each turn of an angle sensor, as from a magnet that is off its axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

_SECTORS, _LEAST_TURNS, _MOST_TURNS = 16, 6, 2000
_TIMES_A_TURN = np.array([1, 2])
_CERTAIN = 5
"""A ripple is taken as real if its amplitude is this many times its standard error."""


class Ripple(NamedTuple):
    times_a_turn: int
    size: float
    """The RMS that the ripple adds to the derivative, in counts / sample**derivative."""
    slowest: float
    """The 10th percentile of the shaft's speed, in turns a sample."""


def ripple(runs: Sequence[Floats], wrap: float, derivative: int) -> Ripple | None:
    """The larger of the ripples at once and twice a turn, or None if neither is significant.

    Each turn is divided into equal sectors. A ripple shows as the same sectors taking longer on every turn.
    """
    timed = [_sector_times(direction * run / wrap) for run in runs for direction in (1, -1)]
    shares, periods = (np.concatenate(parts) for parts in zip(*timed, strict=True))
    if len(shares) < _LEAST_TURNS:
        return None
    waves = np.fft.rfft(shares)[:, _TIMES_A_TURN] * 2 / _SECTORS
    # The median over turns is used, since a turn in which the shaft stops or starts is an outlier.
    usual = np.median(waves.real, axis=0) + 1j * np.median(waves.imag, axis=0)
    uncertainty = np.median(np.abs(waves - usual), axis=0) / np.sqrt(len(waves))
    heights = np.abs(usual) * (np.abs(usual) > _CERTAIN * uncertainty) * wrap / (2 * np.pi * _TIMES_A_TURN)
    gains = (2 * np.pi * _TIMES_A_TURN / np.median(periods)) ** derivative
    sizes = heights * gains / np.sqrt(2)
    if not sizes.any():
        return None
    return Ripple(int(_TIMES_A_TURN[sizes.argmax()]), float(sizes.max()), 1 / np.quantile(periods, 0.9))


def _sector_times(turns: Floats) -> tuple[Floats, Floats]:
    """Times a shaft's passage through equal sectors of each whole forward turn. `turns` is its angle in
    turns.

    Returns two arrays with a row for each turn: each sector's time divided by the mean sector time over one
    turn centred on it, and the turn's duration in samples.
    """
    start = int(np.argmin(turns))
    reached = np.maximum.accumulate(turns[start:])
    first = np.ceil(reached[0])
    count = min(int(np.floor(reached[-1]) - first), _MOST_TURNS)
    if count < 3:
        return np.zeros((0, _SECTORS)), np.zeros(0)
    edges = first + np.arange(count * _SECTORS + 1) / _SECTORS
    times = np.diff(np.interp(edges, reached, np.arange(len(reached))))
    # A moving mean over exactly one turn has no ripple, so dividing by it removes true changes of speed and
    # keeps the ripple.
    means = np.convolve(times, np.r_[0.5, np.ones(_SECTORS - 1), 0.5] / _SECTORS, "same")
    return (times / means).reshape(count, -1)[1:-1], times.reshape(count, -1).sum(axis=1)[1:-1]
