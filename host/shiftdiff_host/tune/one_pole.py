"""The filter that people write by hand, for comparison: a plain difference, then a one-pole low-pass."""

from __future__ import annotations

import numpy as np

from .spectra import Spectra

_SETTINGS = 100
_SHORTEST = 0.02


def best_one_pole(spectra: Spectra, derivative: int, max_lag: float) -> tuple[float, float]:
    """The best time constant T, in samples, for the low-pass `y += (difference - y) / (1 + T)`, and its RMS
    error in counts / sample**derivative.

    The filter's group delay at 0 Hz is T + derivative / 2. That must be within `max_lag`, and the error is
    against the true derivative at that delay. If even the plain difference is later than `max_lag`, any T is
    allowed, and the error is against the derivative at `max_lag`.
    """
    room = max_lag - derivative / 2
    longest = min(room if room >= 0 else np.inf, spectra.samples / 8)
    constants = np.r_[0, longest * np.geomspace(_SHORTEST / max(longest, 1), 1, _SETTINGS)][:, None]
    lags = np.minimum(constants + derivative / 2, max_lag)
    s = 2j * np.pi * spectra.frequencies
    difference = 1 - np.exp(-s)
    response = difference**derivative / (1 + constants * difference)
    ideal = s**derivative * np.exp(-s * lags)
    errors = np.sqrt(np.abs(response - ideal) ** 2 @ spectra.signal + np.abs(response) ** 2 @ spectra.noise)
    return float(constants[errors.argmin(), 0]), float(errors.min())
