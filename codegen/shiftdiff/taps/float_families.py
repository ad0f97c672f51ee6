"""The families that are designed in floating point. Frequencies are in cycles per step of the taps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .solver import Conditions


def transition_width(length: int) -> float:
    """About the sharpest edge that this many taps make with little ripple."""
    return min(0.2, 3 / length)


def remez(length: int, passband: float, stopband: float) -> list[float]:
    """The equiripple first derivative of Parks and McClellan."""
    from scipy import signal

    # SciPy weighs the passband's error relative to frequency. This makes 1% there worth -40 dB beyond it.
    weights = [1.0, 1 / passband]
    try:
        taps = signal.remez(
            length,
            [0, passband, stopband, 0.5],
            [2 * np.pi, 0],
            weight=weights,
            type="differentiator",
            maxiter=100,
        )
    except ValueError:
        taps = np.full(length, np.nan)
    if not np.abs(taps).max() < 4:  # an ideal differentiator's largest tap is 4/pi; NaN fails here too
        raise InputError(
            f"The remez design of {length} taps does not converge for these bands: "
            "use fewer --taps, or bring --stopband closer to --passband."
        )
    return [float(tap) for tap in taps]


def bandpass(conditions: Conditions, length: int, low: float, high: float) -> list[float]:
    """The least-squares derivative inside low..high, with raised-cosine edges outside it."""
    frequencies = np.union1d(np.linspace(0, 0.5, 8 * length + 200), np.linspace(low, high, 50))
    width = transition_width(length)
    lower_width = min(width, low * 0.6) or 1  # always leave a stopband below a band that starts above 0
    beyond = np.maximum((low - frequencies) / lower_width, (frequencies - high) / width).clip(0, 1)
    ideal = (2j * np.pi * frequencies) ** conditions.derivative
    wanted = ideal * (1 + np.cos(np.pi * beyond)) / 2
    # Errors count against the ideal, which is small at low frequencies: else slow change would leak through.
    size = np.clip(frequencies, (low or high) / 8, high) ** conditions.derivative
    weight = np.where((beyond > 0) & (beyond < 1), 0.05, 1.0) * high**conditions.derivative / size
    basis = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(length) - float(conditions.delay)))
    basis, wanted = basis * weight[:, None], wanted * weight
    taps, *_ = np.linalg.lstsq(np.r_[basis.real, basis.imag], np.r_[wanted.real, wanted.imag], rcond=None)
    if 2 * conditions.delay == length - 1:
        taps = (taps + (-1) ** conditions.derivative * taps[::-1]) / 2  # exactly, so that the phase is linear
    return [float(tap) for tap in taps]


def band_error(taps: Sequence[float], derivative: int, low: float, high: float) -> float:
    """The largest relative error of the gain inside low..high."""
    frequencies = np.linspace(max(low, high / 200), high, 200)
    gain = np.abs(np.polyval(list(taps), np.exp(2j * np.pi * frequencies)))
    return float(np.abs(gain / (2 * np.pi * frequencies) ** derivative - 1).max())
