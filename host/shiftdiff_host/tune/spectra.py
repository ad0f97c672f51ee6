"""Step 2: splits a recording's spectrum into signal and noise. Frequencies are in cycles a sample.

The signal is what stands above the noise floor at low frequencies. All else is noise, whatever its colour.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from ..recordings.recording import Floats
from ..runs import true_runs
from .stretches import quiet_parts, white_variance

_SLOW, _FAST = 0.04, 0.125
"""A separate peak is signal below _SLOW and hum above _FAST. Between the two, its size decides."""
_TRANSFORM = 1 << 16
_TAPER = 0.1
_AVERAGED = 32
"""Independent estimates behind each point of the smoothed spectrum."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """`signal` and `noise` hold the variance, in counts squared, in a narrow band around each frequency."""

    frequencies: Floats
    widths: Floats
    signal: Floats
    noise: Floats
    bandwidth: float
    """Where the signal ends."""
    hum: float | None
    """The strongest peak that was taken for noise, though it could be signal."""
    wander: tuple[float, float] | None
    """The lowest frequency and the RMS of a random wander that was taken for noise, but could be signal."""
    sensor_noise: float
    """RMS, in the quiet stretches and without spikes."""
    derivative_rms: float
    derivative_spread: float
    """The RMS of the derivative about its mean."""
    samples: int


def estimate(
    runs: Sequence[Floats],
    step: float,
    derivative: int,
    bandwidth: float | None = None,
    faults: Sequence[Floats] = (),
    taper: bool = True,
    recording: Sequence[Floats] = (),
) -> Spectra:
    """`step` is the sensor's resolution, in counts. `bandwidth` overrules where the signal seems to end.

    `faults` holds, for each run, how far the samples that will reach the taps lie from it. They are noise.
    Without the `taper` the ends of a run count in full, but a strong signal leaks to other frequencies.
    If the runs are part of a longer `recording`, its quiet blocks show the sensor's own noise.
    """
    whole = _Spectrum(runs, taper)
    frequencies, widths = whole.frequencies, whole.widths
    # Differencing flattens the spectrum, so that a large slow signal cannot leak over the noise. It also
    # inflates the lowest bands. That adds no error to a filter that is exact on slopes, but it would
    # spoil a sum of the power, so sums use fewer differences.
    power = whole.through_differences(2)
    smooth = whole.smoothed(power)
    quiet_runs = quiet_parts(recording or runs, step)
    quiet = whole if quiet_runs is None else _Spectrum(quiet_runs)
    # Fast motion raises the whole spectrum, so the noise floor comes from the quiet blocks. It is higher only
    # if the loud blocks hold white noise. The one-sided density of that is twice its variance, and it is
    # doubled again for the noise that fast motion may hide.
    white = whole.floor()
    if quiet is not whole:
        white = max(quiet.floor(), min(white, 4 * white_variance(runs)))
    if wander := _wander(whole, white) if bandwidth is None else None:
        bandwidth = wander[0]
    level = white
    if bandwidth is not None:
        level = float(np.median((power / widths)[max(0, np.searchsorted(frequencies, bandwidth) - 1) :][:40]))
    # Rounding adds a variance of step**2 / 12, which gathers at low frequencies when the signal is slow.
    staircase = whole.smoothed(_band_power([_staircase_error(run, step) for run in runs]))
    floor = np.maximum(level + staircase, step**2 / 6)
    if bandwidth is None:
        is_signal, hum = _signal_bands(frequencies, smooth / floor, whole.through_differences(0))
    else:
        is_signal, hum = frequencies <= max(bandwidth, frequencies[0]), None
    share = (1 - floor / np.maximum(smooth, floor)) * is_signal
    signal = np.maximum(power - floor * widths, 0) * share
    if bandwidth is None:
        signal = np.maximum(signal, _tail(frequencies, (smooth - floor) * is_signal, floor) * widths)

    def noise_in(power: Floats, floor: Floats) -> Floats:
        # Smoothing spreads a strong signal to its sides, so the noise is smoothed by itself.
        density = whole.smoothed(np.where(is_signal, floor * widths, power))
        least = np.minimum(floor, np.maximum(white + staircase, step**2 / 6)) / 2
        return np.asarray(np.maximum(density, least) * widths)

    noise = noise_in(power, floor)
    variance = noise.sum()
    if quiet is not whole:
        quiet_floor = np.full(len(floor), max(quiet.floor(), step**2 / 6))
        in_quiet = np.where(is_signal, quiet_floor * widths, quiet.through_differences(2))
        variance = min(variance, max(in_quiet.sum(), step**2 / 12))
    if any(fault.any() for fault in faults):
        noise = noise + whole.smoothed(_Spectrum(faults).through_differences(min(derivative, 1))) * widths
    # A steady slope has no second difference, yet it is part of the derivative.
    own = whole.through_differences(min(derivative, 2))
    steady = (frequencies < (bandwidth or _SLOW)) & (whole.smoothed(own) > 10 * floor)
    weights = np.maximum(share, steady) * (2 * np.pi * frequencies) ** (2 * derivative)
    varying = _Spectrum([_detrended(run) for run in runs]).through_differences(1) if derivative == 1 else own
    return Spectra(
        frequencies,
        widths,
        signal,
        noise,
        bandwidth=float(frequencies[is_signal].max(initial=0)),
        hum=hum,
        wander=wander,
        sensor_noise=float(np.sqrt(variance)),
        derivative_rms=float(np.sqrt(own @ weights)),
        derivative_spread=float(np.sqrt(varying @ weights)),
        samples=whole.samples,
    )


def pooled(whole: Spectra, parts: Sequence[Spectra], weights: Sequence[float]) -> Spectra:
    """The `whole`, split so that any filter's mean square error on it is its mean over these parts."""
    return replace(
        whole,
        signal=np.average([part.signal for part in parts], axis=0, weights=weights),
        noise=np.average([part.noise for part in parts], axis=0, weights=weights),
        bandwidth=max(part.bandwidth for part in parts),
        hum=next((part.hum for part in parts if part.hum), None),
        wander=next((part.wander for part in parts if part.wander), None),
    )


def _wander(spectrum: _Spectrum, white: float) -> tuple[float, float] | None:
    """The frequency at which a random wander takes over from the motion, and the wander's RMS.

    A barometer in moving air has such noise. Its spectrum is a shelf: level for three octaves, with no
    peaks. It is a few times the size of the white noise, and tiny beside the motion that it rides on.
    """
    frequencies, widths = spectrum.frequencies, spectrum.widths
    power = _Spectrum([_detrended(run) for run in spectrum.runs]).through_differences(1)
    travel = max(float(np.ptp(run)) for run in spectrum.runs)
    start = 3 / spectrum.samples
    while 8 * start < _SLOW:
        octaves = [(frequencies >= low) & (frequencies < 2 * low) for low in start * np.array([1, 2, 4])]
        if all(octave.any() for octave in octaves):
            means = np.array([power[octave].sum() / widths[octave].sum() for octave in octaves])
            medians = np.array([np.median((power / widths)[octave]) for octave in octaves])
            size = float(np.sqrt(power[frequencies >= start].sum()))
            level = means.max() < 4 * means.min() and (means < 3 * medians).all()
            if level and means.min() > 10 * white and size < min(8 * np.sqrt(white / 2), travel / 100):
                return start, size
        start *= np.sqrt(2)
    return None


def _detrended(run: Floats) -> Floats:
    return np.asarray(run - np.linspace(run[0], run[-1], len(run)))


def _signal_bands(
    frequencies: Floats, height: Floats, power: Floats
) -> tuple[NDArray[np.bool_], float | None]:
    """Which bands hold signal, and the frequency of the largest peak that was doubtfully left as noise."""
    is_signal = np.zeros(len(height), bool)
    reached, doubtful = 0.0, []
    for start, end in true_runs(height > 1.15):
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
    steadily into the noise floor, it is continued below the floor. That hardly changes the choice of
    filter, but without it the expected error on real motion is far too low.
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


class _Spectrum:
    """The power spectrum of some runs of samples, in narrow bands."""

    def __init__(self, runs: Sequence[Floats], taper: bool = True) -> None:
        edges, self._taper = _band_edges(), taper
        self.runs, self.samples = runs, sum(map(len, runs))
        self.widths: Floats = np.diff(edges) / _TRANSFORM
        self.frequencies: Floats = (edges[:-1] + edges[1:] - 1) / 2 / _TRANSFORM
        self._powers: dict[int, Floats] = {}

    def through_differences(self, order: int) -> Floats:
        """The variance in each band, measured on differences of this order and then divided by their gain."""
        if order not in self._powers:
            differences = [np.diff(run - run.mean(), order) for run in self.runs]
            gains = (2 * np.sin(np.pi * self.frequencies)) ** (2 * order)
            self._powers[order] = _band_power(differences, self._taper) / gains
        return self._powers[order]

    def smoothed(self, power: Floats) -> Floats:
        """The density of this power, averaged over neighbouring bands."""
        return np.asarray(self._near @ power / (self._near @ self.widths))

    def level(self, low: float, high: float) -> float:
        """The usual density between two frequencies."""
        return float(np.median(self._density[(self.frequencies >= low) & (self.frequencies <= high)]))

    def floor(self) -> float:
        """The density of the quietest octave."""
        least_width = 2 * _AVERAGED / self.samples
        floor = min(self.level(low, low + max(low, least_width)) for low in 0.125 / 1.25 ** np.arange(20))
        # Many sensors smooth their own noise, so the highest frequencies set the floor only if far quieter.
        for top in self.level(0.25, 0.5), self.level(0.4, 0.5):
            floor = top if 10 * top < floor else floor
        return floor

    @cached_property
    def _density(self) -> Floats:
        return self.smoothed(self.through_differences(2))

    @cached_property
    def _near(self) -> Floats:
        frequencies, samples = self.frequencies, self.samples
        # Average over few bands at low frequencies, where the much stronger bands below would swamp the rest.
        reach = np.maximum(np.clip(frequencies / 4, 2 / samples, _AVERAGED / 2 / samples), 0.05 * frequencies)
        return np.asarray(np.abs(frequencies[:, None] - frequencies) <= reach[:, None], float)


def _band_power(runs: Sequence[Floats], taper: bool = True) -> Floats:
    """The power in each band. The taper is short, so that a run's ends count nearly as much as its middle."""
    total, weight = np.zeros(_TRANSFORM // 2), 0.0
    for run in runs:
        for piece in np.array_split(run, 1 + len(run) // (_TRANSFORM // 2)):
            from_end = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1]) + 0.5
            rise = np.minimum(from_end / min(max(_TAPER * len(piece), 64), len(piece) / 2), 1)
            window = rise - np.sin(2 * np.pi * rise) / (2 * np.pi) if taper else np.ones(len(piece))
            total += np.abs(np.fft.rfft(piece * window, _TRANSFORM)[:-1]) ** 2
            weight += float(window @ window)
    return np.asarray(np.add.reduceat(total, _band_edges()[:-1]) * 2 / (_TRANSFORM * weight))


@cache
def _band_edges() -> NDArray[np.intp]:
    """Bands are 2% of their frequency wide, but never so wide that 255 taps could resolve one."""
    edges = [0]
    while edges[-1] < _TRANSFORM // 2:
        edges.append(edges[-1] + min(max(4, edges[-1] // 50), 64))
    return np.minimum(edges, _TRANSFORM // 2)
