"""What users would pick instead of `tune`'s filter, each at its best and in floating point."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, signal
from tune_cases import LONGEST, Case, Floats, Series

HIGHEST_DEGREE = 8


@cache
def trackers() -> dict[str, list[tuple[Floats, Floats]]]:
    """Each kind of rival at 60 settings, as recursive filters of the steps between samples."""
    speeds = np.geomspace(0.003, 2.5, 60)  # the bandwidth, in radians a sample
    poles = np.exp(-speeds)
    return {
        "first-order low-pass": [(np.array([1 - pole]), np.array([1, -pole])) for pole in poles],
        "Butterworth low-pass": [signal.butter(2, speed / np.pi) for speed in speeds],
        "PLL": [_tracker(np.array([1 - pole**2, (1 - pole) ** 2])) for pole in poles],
        "Kalman, second order": [_tracker(_kalman_gains(2, speed)) for speed in speeds],
        "Kalman, third order": [_tracker(_kalman_gains(3, speed)) for speed in speeds],
    }


def _motion(order: int) -> Floats:
    """One sample's change of position, speed and, at third order, acceleration."""
    return np.asarray(linalg.expm(np.eye(order, k=1)))


def _kalman_gains(order: int, speed: float) -> Floats:
    """In the steady state, where a random kick drives the highest derivative."""
    kick, seen = _motion(order + 1)[:-1, -1:] * speed**order, np.eye(order)[:, :1]
    doubt = linalg.solve_discrete_are(_motion(order).T, seen, kick @ kick.T, 1)
    return np.asarray(doubt[:, 0] / (doubt[0, 0] + 1))


def _tracker(gains: Floats) -> tuple[Floats, Floats]:
    """The speed of a tracker that predicts, and then corrects its state by these gains times the miss."""
    order = len(gains)
    update = (np.eye(order) - np.outer(gains, np.eye(order)[0])) @ _motion(order)
    above, below = signal.ss2tf(update, gains[:, None], update[1:2], gains[1])
    return np.cumsum(above[0])[:-1], below


def best_tracker(case: Case) -> tuple[float, str]:
    """The least error on the unseen half among the kinds, each set by the truth of the first half."""
    steps = np.diff(np.r_[case.seen.counts, case.unseen.counts], prepend=case.seen.counts[0])
    half, errors = len(case.seen.counts), []
    for kind, settings in trackers().items():
        best = min(settings, key=lambda setting: case.seen.error(signal.lfilter(*setting, steps[:half])))
        errors.append((case.unseen.error(signal.lfilter(*best, steps)[half:]), kind))
    return min(errors)


def savgol_with_hindsight(series: Series, limits: list[float]) -> list[float]:
    """For each limit, the least RMS error over every length, degree and half-sample lag within it."""
    lags = np.arange(int(2 * min(max(limits), LONGEST // 2)) + 1) / 2
    truths = np.array([series.truth(lag) for lag in lags])
    windows = np.lib.stride_tricks.sliding_window_view(series.counts, LONGEST)[1:, ::-1].copy()
    least, power = np.full(len(lags), np.inf), (truths**2).sum(axis=1)
    for length in range(2, LONGEST + 1):
        half, highest = (length - 1) / 2, min(HIGHEST_DEGREE, length - 1)
        q, r = np.linalg.qr(legendre.legvander(1 - np.arange(length) / half, highest))
        # In an orthogonal basis, each degree adds one term to the fit of the degree below.
        parts = windows[:, :length] @ q[:, 1:]
        slopes = legendre.legval(1 - lags / half, legendre.legder(np.linalg.inv(r), 1, 1 / half))[1:]
        gram, cross = parts.T @ parts, parts.T @ truths.T
        for degree in range(1, highest + 1):
            weights = slopes[:degree]
            squares = (weights * (gram[:degree, :degree] @ weights - 2 * cross[:degree])).sum(axis=0) + power
            # The slope of a fitted line belongs to the centre, whatever lag is asked of it.
            real = lags == half if degree == 1 else lags <= length - 1
            least = np.where(real, np.minimum(least, squares), least)
    return [float(np.sqrt(least[lags <= limit].min() / truths.shape[1])) for limit in limits]
