"""Splits a recording's spectrum into signal and noise. Frequencies are in cycles a sample.

The signal is what stands above the noise floor at low frequencies. All else is noise, whatever its colour.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...recordings.recording import Floats

_TRANSFORM = 1 << 16
_TAPER = 0.1
_AVERAGED = 32
"""Independent estimates behind each point of the smoothed spectrum."""
_SLOW, _FAST = 0.04, 0.125
"""A separate peak is signal below _SLOW and hum above _FAST. Between the two, its size decides."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """`signal` and `noise` hold the variance, in counts squared, in a narrow band around each frequency."""

    frequencies: Floats
    signal: Floats
    noise: Floats
    bandwidth: float
    """Where the signal ends."""
    hum: float | None
    """The strongest peak that was taken for noise, though it could be signal."""
    derivative_rms: float
    samples: int


def estimate(runs: Sequence[Floats], step: float, derivative: int, bandwidth: float | None = None) -> Spectra:
    """`step` is the sensor's resolution, in counts. `bandwidth` overrules where the signal seems to end."""
    edges = _band_edges()
    widths = np.diff(edges) / _TRANSFORM
    frequencies = (edges[:-1] + edges[1:] - 1) / 2 / _TRANSFORM
    samples = sum(map(len, runs))
    # Average over few bands at low frequencies, where the much stronger bands below would swamp the rest.
    reach = np.maximum(np.clip(frequencies / 4, 2 / samples, _AVERAGED / 2 / samples), 0.05 * frequencies)
    near = np.abs(frequencies[:, None] - frequencies) <= reach[:, None]

    def smoothed(power: Floats) -> Floats:
        return np.asarray(near @ power / (near @ widths))

    def through_differences(order: int) -> Floats:
        differences = [np.diff(run - run.mean(), order) for run in runs]
        return np.asarray(_power(differences, edges) / (2 * np.sin(np.pi * frequencies)) ** (2 * order))

    # Differencing flattens the spectrum, so that a large slow signal cannot leak over the noise. It also
    # inflates the lowest bands. That adds no error to a filter that is exact on slopes, but it would
    # spoil a sum of the power, so sums use fewer differences.
    power = through_differences(2)
    smooth = smoothed(power)
    if bandwidth is None:
        level = _floor(frequencies, smooth, 2 * _AVERAGED / samples)
    else:
        level = float(np.median((power / widths)[max(0, np.searchsorted(frequencies, bandwidth) - 1) :][:40]))
    # Rounding adds a variance of step**2 / 12, which gathers at low frequencies when the signal is slow.
    staircase = smoothed(_power([_staircase_error(run, step) for run in runs], edges))
    floor = np.maximum(level + staircase, step**2 / 6)
    if bandwidth is None:
        is_signal, hum = _signal_bands(frequencies, smooth / floor, through_differences(0))
    else:
        is_signal, hum = frequencies <= max(bandwidth, frequencies[0]), None
    share = (1 - floor / np.maximum(smooth, floor)) * is_signal
    signal = np.maximum(power - floor * widths, 0) * share
    if bandwidth is None:
        signal = np.maximum(signal, _tail(frequencies, (smooth - floor) * is_signal, floor) * widths)
    # Smoothing spreads a strong signal to its sides, so the noise is smoothed by itself.
    noise = np.maximum(smoothed(np.where(is_signal, floor * widths, power)), floor / 2) * widths
    # A steady slope has no second difference, yet it is part of the derivative.
    own = through_differences(min(derivative, 2))
    steady = (frequencies < (bandwidth or _SLOW)) & (smoothed(own) > 10 * floor)
    size = (own * np.maximum(share, steady)) @ (2 * np.pi * frequencies) ** (2 * derivative)
    end = float(frequencies[is_signal].max(initial=0))
    return Spectra(frequencies, signal, noise, end, hum, float(np.sqrt(size)), samples)


def _band_edges() -> NDArray[np.intp]:
    """Bands are 2% of their frequency wide, but never so wide that 255 taps could resolve one."""
    edges = [0]
    while edges[-1] < _TRANSFORM // 2:
        edges.append(edges[-1] + min(max(4, edges[-1] // 50), 64))
    return np.minimum(edges, _TRANSFORM // 2)


def _power(runs: Sequence[Floats], edges: NDArray[np.intp]) -> Floats:
    """The power in each band. The taper is short, so that a run's ends count nearly as much as its middle."""
    total, weight = np.zeros(_TRANSFORM // 2), 0.0
    for run in runs:
        for piece in np.array_split(run, 1 + len(run) // (_TRANSFORM // 2)):
            from_end = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1]) + 0.5
            rise = np.minimum(from_end / min(max(_TAPER * len(piece), 64), len(piece) / 2), 1)
            window = rise - np.sin(2 * np.pi * rise) / (2 * np.pi)
            total += np.abs(np.fft.rfft(piece * window, _TRANSFORM)[:-1]) ** 2
            weight += float(window @ window)
    return np.asarray(np.add.reduceat(total, edges[:-1]) * 2 / (_TRANSFORM * weight))


def _floor(frequencies: Floats, smooth: Floats, least_width: float) -> float:
    """The level of the quietest octave."""

    def level(low: float, high: float) -> float:
        return float(np.median(smooth[(frequencies >= low) & (frequencies <= high)]))

    floor = min(level(low, low + max(low, least_width)) for low in _FAST / 1.25 ** np.arange(20))
    # Many sensors smooth their own noise, so the highest frequencies set the floor only if far quieter.
    for top in level(0.25, 0.5), level(0.4, 0.5):
        floor = top if 10 * top < floor else floor
    return floor


def _signal_bands(
    frequencies: Floats, height: Floats, power: Floats
) -> tuple[NDArray[np.bool_], float | None]:
    """Which bands hold signal, and the frequency of the largest peak that was doubtfully left as noise."""
    is_signal = np.zeros(len(height), bool)
    reached, doubtful = 0.0, []
    for start, end in np.flatnonzero(np.diff(np.r_[False, height > 1.15, False])).reshape(-1, 2):
        if height[start:end].max() < 2.5:
            continue
        share = power[start:end].sum() / power.sum()
        peak = float(frequencies[start + np.argmax(height[start:end])])
        follows = frequencies[start] < 2 * reached
        if (
            peak < _SLOW
            or (peak < _FAST and (follows or share > 0.003))
            or (peak < 2 * _FAST and share > 0.5)
        ):
            is_signal[start:end], reached = True, frequencies[end - 1]
        elif peak < 2 * _FAST and height[start:end].max() > 10:
            doubtful.append((share, peak))
    return is_signal, max(doubtful)[1] if doubtful else None


def _staircase_error(run: Floats, step: float) -> Floats:
    """The rounding error of a slow signal, taken to move in a line from one change of count to the next."""
    changed = np.diff(run) != 0
    at = np.flatnonzero(changed)
    if not len(at):
        return np.zeros(len(run))
    line = np.interp(np.arange(len(run)), at + 0.5, (run[at] + run[at + 1]) / 2)
    held = ~(np.r_[True, changed] & np.r_[changed, True])
    return np.asarray(np.clip(run - line, -step / 2, step / 2) * held)


def _tail(frequencies: Floats, excess: Floats, floor: Floats) -> Floats:
    """The signal's density where the noise hides it.

    A motion with corners has a spectrum that falls as a power of frequency. When the visible part falls
    steadily into the noise floor, it is continued below the floor.
    """
    clear = np.flatnonzero(excess > 2 * floor)
    if len(clear):
        edge = clear[-1]
        octave = excess[np.searchsorted(frequencies, frequencies[edge] / 2) : edge + 1]
        power = np.log2(max(octave[0] / octave[-1], 1))
        if 2 < power < 10 and octave.min() > floor[edge] and octave.max() < 4 * octave[0]:
            falling = excess[edge] * (frequencies / frequencies[edge]) ** -max(power, 6)
            return np.where(frequencies > frequencies[edge], falling, 0)
    return np.zeros(len(frequencies))
