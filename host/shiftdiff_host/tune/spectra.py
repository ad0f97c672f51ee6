"""Step 2: splits a recording's power spectrum into signal and noise. Frequencies are in cycles a sample.

The signal is what stands above the noise floor at low frequencies. All else is noise, white or not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..runs import true_runs
from .roughness import quiet_parts, white_variance

_SLOW, _FAST = 0.04, 0.125
"""Frequencies in cycles a sample, for classifying a spectral peak. Below `_SLOW` it is signal. Above `_FAST`
it is noise, such as mains hum, unless it holds most of the power and is below 2 * `_FAST`. In between, it is
signal if it holds over 0.3% of the power, or starts within an octave of a lower band of signal.
"""
_TRANSFORM = 1 << 16
"""The length of the zero-padded FFT."""
_TAPER = 0.1
"""The fraction of the samples over which the FFT window tapers, at each end."""
_AVERAGED = 32
"""How many independent periodogram values are averaged for each point of the smoothed spectrum."""


@dataclass(frozen=True, eq=False)
class Spectra:
    """`signal` and `noise` hold the variance, in counts squared, in a narrow band around each frequency."""

    frequencies: Floats
    widths: Floats
    signal: Floats
    noise: Floats
    bandwidth: float
    """The highest frequency that is taken as signal."""
    hum: float | None
    """The frequency of the strongest peak that was taken as noise but could be signal, if there is one."""
    wander: tuple[float, float] | None
    """Slow random variation, such as a barometer's in moving air, that was taken as noise but could be
    signal: (its lowest frequency in cycles a sample, its RMS in counts). None if there is none.
    """
    sensor_noise: float
    """The RMS of the sensor's noise in counts, from the quiet parts of the recording and without spikes."""
    derivative_rms: float
    derivative_spread: float
    """The RMS of the derivative about its mean."""
    samples: int


def estimate(
    runs: Sequence[Floats],
    resolution: float,
    derivative: int,
    bandwidth: float | None = None,
    input_errors: Sequence[Floats] = (),
    taper: bool = True,
    recording: Sequence[Floats] = (),
) -> Spectra:
    """Estimates the power spectra of the signal and of the noise in these unbroken runs of samples.

    `resolution` is the sensor's quantisation step, in counts. `bandwidth`, if given, is the highest frequency
    of the signal, in cycles a sample. `input_errors` has, for each run, the errors in the filter's input on a
    board, such as spikes that get through; their spectrum is added to the noise.

    With `taper=False` the FFT window is rectangular: the ends of a run count in full, but a strong signal
    leaks to other frequencies. If the runs are part of a longer `recording`, the noise floor is taken from
    the quiet parts of that whole recording.
    """
    whole = _Spectrum(runs, taper)
    frequencies, widths = whole.frequencies, whole.widths
    # The spectrum is computed from second differences and then divided by their gain (prewhitening), so that
    # leakage from a large slow signal does not bury the noise. This overestimates the power near 0 Hz. That
    # does not affect a filter's predicted error, since every filter is exact on a ramp. It would inflate the
    # derivative's RMS, which is therefore computed separately below.
    power = whole.prewhitened_power(2)
    smooth = whole.smoothed(power)
    quiet_runs = quiet_parts(recording or runs, resolution)
    quiet = whole if quiet_runs is None else _Spectrum(quiet_runs)
    # `white` is the spectral density of the noise floor. Fast motion inflates the floor of the whole
    # recording, while the floor of its quiet parts is too low if the sensor is noisier elsewhere. So the
    # whole recording's floor is used, but capped at twice the density of the white noise measured in the time
    # domain, and never below the quiet parts' floor. That density is 2 * variance (one-sided), hence the 4.
    # The cap is doubled to allow for noise that could not be measured during fast motion.
    white = whole.floor()
    if quiet is not whole:
        white = max(quiet.floor(), min(white, 4 * white_variance(runs)))
    if wander := _wander(whole, white) if bandwidth is None else None:
        bandwidth = wander[0]
    level = white
    if bandwidth is not None:
        level = float(np.median((power / widths)[max(0, np.searchsorted(frequencies, bandwidth) - 1) :][:40]))
    # Quantisation noise has a variance of resolution**2 / 12. For a slow signal it is not white but gathers
    # at low frequencies, so its spectrum is estimated from the readings.
    staircase = whole.smoothed(_band_power([_staircase_error(run, resolution) for run in runs]))
    floor = np.maximum(level + staircase, resolution**2 / 6)
    if bandwidth is None:
        is_signal, hum = _signal_bands(frequencies, smooth / floor, whole.prewhitened_power(0))
    else:
        is_signal, hum = frequencies <= max(bandwidth, frequencies[0]), None
    share = (1 - floor / np.maximum(smooth, floor)) * is_signal
    signal = np.maximum(power - floor * widths, 0) * share
    if bandwidth is None:
        signal = np.maximum(
            signal, _extrapolated_tail(frequencies, (smooth - floor) * is_signal, floor) * widths
        )

    def noise_in(power: Floats, floor: Floats) -> Floats:
        # Estimates the noise variance in each band. Bands that hold signal are set to the noise floor before
        # the spectrum is smoothed, or the signal's power would spread into the neighbouring bands of noise.
        density = whole.smoothed(np.where(is_signal, floor * widths, power))
        least = np.minimum(floor, np.maximum(white + staircase, resolution**2 / 6)) / 2
        return np.asarray(np.maximum(density, least) * widths)

    noise = noise_in(power, floor)
    variance = float(noise.sum())
    if quiet is not whole:
        quiet_floor = np.full(len(floor), max(quiet.floor(), resolution**2 / 6))
        in_quiet = np.where(is_signal, quiet_floor * widths, quiet.prewhitened_power(2))
        variance = min(variance, max(in_quiet.sum(), resolution**2 / 12))
    if any(input_error.any() for input_error in input_errors):
        noise = noise + whole.smoothed(_Spectrum(input_errors).prewhitened_power(min(derivative, 1))) * widths
    # `power` was computed from second differences, which remove a constant slope. That slope is part of the
    # first derivative, so the derivative's RMS comes from a spectrum that is differenced at most `derivative`
    # times.
    own = whole.prewhitened_power(min(derivative, 2))
    steady = (frequencies < (bandwidth or _SLOW)) & (whole.smoothed(own) > 10 * floor)
    weights = np.maximum(share, steady) * (2 * np.pi * frequencies) ** (2 * derivative)
    varying = _Spectrum([_detrended(run) for run in runs]).prewhitened_power(1) if derivative == 1 else own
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
    """`whole`, with its signal and noise replaced by the weighted means of the parts'.

    A filter's mean square error on the result is then the weighted mean of its errors on the parts.
    """
    return replace(
        whole,
        signal=np.average([part.signal for part in parts], axis=0, weights=weights),
        noise=np.average([part.noise for part in parts], axis=0, weights=weights),
        bandwidth=max(part.bandwidth for part in parts),
        hum=next((part.hum for part in parts if part.hum), None),
        wander=next((part.wander for part in parts if part.wander), None),
    )


def _wander(spectrum: _Spectrum, white: float) -> tuple[float, float] | None:
    """Finds slow random noise, as a barometer has in moving air. Returns its lowest frequency and its RMS.

    Its spectrum is a plateau: flat for three octaves, with no peaks, and well above the `white` noise
    density. Its RMS is a few times the white noise's, and under 1% of the recording's range.
    """
    frequencies, widths = spectrum.frequencies, spectrum.widths
    power = _Spectrum([_detrended(run) for run in spectrum.runs]).prewhitened_power(1)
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
    """Classifies the narrow frequency bands of a spectrum. Returns a mask of those that hold signal, and the
    frequency of the strongest peak that was classed as noise but could be signal (or None).

    For each band, `height` is the smoothed spectral density divided by the noise floor, and `power` is the
    variance.
    """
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


def _staircase_error(run: Floats, resolution: float) -> Floats:
    """An estimate of a slow signal's quantisation error: the readings minus straight lines between the
    moments at which they change.
    """
    changed = np.diff(run) != 0
    at = np.flatnonzero(changed)
    if not len(at):
        return np.zeros(len(run))
    line = np.interp(np.arange(len(run)), at + 0.5, (run[at] + run[at + 1]) / 2)
    held = ~(np.r_[True, changed] & np.r_[changed, True])
    return np.asarray(np.clip(run - line, -resolution / 2, resolution / 2) * held)


def _extrapolated_tail(frequencies: Floats, excess: Floats, floor: Floats) -> Floats:
    """The signal's spectral density above the frequency at which it sinks into the noise floor.

    Motion with sudden changes has a spectrum that falls as a power of frequency. If the last visible octave
    falls in that way, it is extrapolated. That hardly changes the choice of filter, but without it the
    expected error on real motion is far too low.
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

    def prewhitened_power(self, order: int) -> Floats:
        """The variance in each band, from the spectrum of differences of this order, divided by their gain |2
        sin(pi f)|**(2 * order).
        """
        if order not in self._powers:
            differences = [np.diff(run - run.mean(), order) for run in self.runs]
            gains = (2 * np.sin(np.pi * self.frequencies)) ** (2 * order)
            self._powers[order] = _band_power(differences, self._taper) / gains
        return self._powers[order]

    def smoothed(self, power: Floats) -> Floats:
        """Turns a variance in each band into a spectral density, averaged over neighbouring bands."""
        return np.asarray(self._neighbours @ power / (self._neighbours @ self.widths))

    def level(self, low: float, high: float) -> float:
        """The median spectral density between two frequencies."""
        return float(np.median(self._density[(self.frequencies >= low) & (self.frequencies <= high)]))

    def floor(self) -> float:
        """The noise floor: the median spectral density of the quietest octave."""
        least_width = 2 * _AVERAGED / self.samples
        floor = min(self.level(low, low + max(low, least_width)) for low in 0.125 / 1.25 ** np.arange(20))
        # Many sensors low-pass their own noise, so the spectrum may dip near Nyquist, below the noise floor
        # that matters at lower frequencies. The density near Nyquist is therefore used as the floor only if
        # it is under a tenth of the floor found above.
        for top in self.level(0.25, 0.5), self.level(0.4, 0.5):
            floor = top if 10 * top < floor else floor
        return floor

    @cached_property
    def _density(self) -> Floats:
        return self.smoothed(self.prewhitened_power(2))

    @cached_property
    def _neighbours(self) -> Floats:
        """The matrix for smoothing the spectrum: entry (i, j) is 1 if frequency band j is included in the
        moving average around band i, and otherwise 0.
        """
        frequencies, samples = self.frequencies, self.samples
        # `reach` is the half-width of the average, in cycles a sample. It shrinks at low frequencies, where
        # the spectrum falls so steeply that a wide average would be dominated by its lowest bands.
        reach = np.maximum(np.clip(frequencies / 4, 2 / samples, _AVERAGED / 2 / samples), 0.05 * frequencies)
        return np.asarray(np.abs(frequencies[:, None] - frequencies) <= reach[:, None], float)


def _band_power(runs: Sequence[Floats], taper: bool = True) -> Floats:
    """The periodogram of the runs, summed within each band. The window tapers only the ends of a run, as
    Tukey's does.
    """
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
    """The FFT bins at which bands start. A band is 2% of its frequency wide, up to 64 bins, which is still
    finer than 255 taps can resolve.
    """
    edges = [0]
    while edges[-1] < _TRANSFORM // 2:
        edges.append(edges[-1] + min(max(4, edges[-1] // 50), 64))
    return np.minimum(edges, _TRANSFORM // 2)
