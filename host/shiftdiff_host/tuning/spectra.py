"""Splits a recording's spectrum into signal and noise. Frequencies are in cycles a sample.

The signal is what stands above the noise floor at low frequencies. All else is noise, whatever its colour.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..recordings.recording import Floats

_TRANSFORM = 1 << 16
_TAPER = 0.1
_AVERAGED = 32
"""Independent estimates behind each point of the smoothed spectrum."""
_FAST = 0.125
"""A lone feature above this is a vibration or a hum, unless it is most of the recording."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """The variance, in counts squared, in a narrow band around each frequency."""

    frequencies: Floats
    signal: Floats
    noise: Floats
    bandwidth: float
    """Where the signal ends."""
    samples: int

    def derivative_rms(self, order: int) -> float:
        return float(np.sqrt(self.signal @ (2 * np.pi * self.frequencies) ** (2 * order)))


def estimate(runs: Sequence[Floats], step: float, bandwidth: float | None = None) -> Spectra:
    """`step` is the sensor's resolution, in counts. `bandwidth` overrules where the signal seems to end."""
    edges = _band_edges()
    widths = np.diff(edges) / _TRANSFORM
    frequencies = (edges[:-1] + edges[1:] - 1) / 2 / _TRANSFORM
    power = _second_difference_power(runs, edges) / (2 * np.sin(np.pi * frequencies)) ** 4
    samples = sum(map(len, runs))
    density = power / widths
    reach = np.maximum(_AVERAGED / 2 / samples, 0.05 * frequencies)
    near = np.abs(frequencies[:, None] - frequencies) <= reach[:, None]
    smooth = near @ power / (near @ widths)

    rounding = step**2 / 6  # the density of a variance of step**2 / 12
    if bandwidth is None:
        floor = max(_floor(frequencies, smooth, 2 * _AVERAGED / samples), rounding)
        is_signal = _signal_bands(frequencies, smooth / floor, power)
    else:
        is_signal = frequencies <= max(bandwidth, frequencies[0])
        above = smooth[np.count_nonzero(is_signal) - 1 :][:40]
        floor = max(float(np.median(above)), rounding)
    share = np.clip(1 - floor / np.maximum(smooth, floor), 0, 1) * is_signal
    signal = np.maximum(density - floor, 0) * share * widths
    end = float(frequencies[is_signal].max(initial=0))
    # Smoothing spreads a strong signal to its sides, so the noise is smoothed by itself.
    rest = np.where(is_signal, floor * widths, power)
    noise = np.maximum(near @ rest / (near @ widths), floor / 2) * widths
    return Spectra(frequencies, signal, noise, end, samples)


def _band_edges() -> NDArray[np.intp]:
    """Bands 2% wide, yet narrow enough that 255 taps cannot tell one from a line."""
    edges = [0]
    while edges[-1] < _TRANSFORM // 2:
        edges.append(edges[-1] + min(max(4, edges[-1] // 50), 64))
    return np.minimum(edges, _TRANSFORM // 2)


def _second_difference_power(runs: Sequence[Floats], edges: NDArray[np.intp]) -> Floats:
    """Differencing flattens the spectrum, so that a large slow signal cannot leak over the noise.

    That allows a short taper, which weighs the ends of a recording nearly as much as its middle.
    """
    total, weight = np.zeros(_TRANSFORM // 2), 0.0
    for run in runs:
        for piece in np.array_split(np.diff(run, 2), 1 + len(run) // (_TRANSFORM // 2)):
            from_end = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1]) + 0.5
            rise = np.minimum(from_end / min(max(_TAPER * len(piece), 64), len(piece) / 2), 1)
            window = rise - np.sin(2 * np.pi * rise) / (2 * np.pi)
            total += np.abs(np.fft.rfft(piece * window, _TRANSFORM)[:-1]) ** 2
            weight += float(window @ window)
    return np.add.reduceat(total, edges[:-1]) * 2 / (_TRANSFORM * weight)


def _floor(frequencies: Floats, smooth: Floats, least_width: float) -> float:
    """The level of the quietest octave."""

    def level(low: float, high: float) -> float:
        return float(np.median(smooth[(frequencies >= low) & (frequencies <= high)]))

    floor = min(level(low, low + max(low, least_width)) for low in _FAST / 1.25 ** np.arange(20))
    # Many sensors smooth their own noise, so the top counts only if it is far quieter.
    for top in level(0.25, 0.5), level(0.4, 0.5):
        floor = top if 10 * top < floor else floor
    return floor


def _signal_bands(frequencies: Floats, height: Floats, power: Floats) -> NDArray[np.bool_]:
    """Which of the stretches that stand above the floor belong to the signal."""
    ends = np.flatnonzero(np.diff(np.r_[False, height > 1.15, False])).reshape(-1, 2)
    is_signal = np.zeros(len(height), bool)
    # The lowest bands hold the taper's own mark on any drift, which is no measure of the signal.
    change = power * np.minimum(frequencies / frequencies[8], 1) ** 4
    reached = 0.0
    for start, end in ends:
        if height[start:end].max() < 2.5:
            continue
        share = change[start:end].sum() / change.sum()
        centre = np.average(frequencies[start:end], weights=power[start:end])
        follows = not start or frequencies[start] < 2 * reached
        if (centre < _FAST and (follows or share > 0.01)) or (centre < 2 * _FAST and share > 0.5):
            is_signal[start:end], reached = True, frequencies[end - 1]
    return is_signal
