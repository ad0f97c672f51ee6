"""Step 3: predicts the RMS error of any taps from the spectra of a recording's signal and noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from shiftdiff import Options, Table

from ..arrays import Floats
from .spectra import Spectra

_SPEEDS_ON_THE_WAY = (1.15, 1.3, 1.5, 1.75)
"""Factors between 1 and 2 by which the recorded motion is sped up, to check that fitted taps also work at the
speeds between the recorded one and double that.
"""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A filter whose taps are still floats. Only the most promising candidates are turned into integer
    tables.
    """

    family: str
    delay: float
    taps: Floats
    error: float
    operations: float
    """An estimate of the additions and multiplications for one output. The true count can be higher if the
    samples or the integer taps are so large that the sum needs more than one machine word.
    """
    structure: object
    """A key that is equal for candidates that a board would compute in the same way, and so at a like cost.
    """
    table: Callable[[], Table]
    """Makes the integer table and proves that it cannot overflow, which is slow."""


@dataclass(frozen=True, eq=False)
class Problem:
    """One filter design problem: the signal and noise spectra, and the constraints on the taps.

    Lengths and delays are in decimated samples, each of which is `decimate` input samples. RMS errors are in
    counts / (input sample)**derivative.
    """

    spectra: Spectra
    options: Options
    """The generated filter's options that are not searched, such as its input range, sample rate and unit."""
    longest: int
    length: int | None = None
    degree: int | None = None
    delay: float | None = None
    """`length` (--taps), the polynomial `degree` (--degree) and `delay` (--lag) hold the values that the user
    fixed. Each is None if it is to be searched.
    """

    @property
    def derivative(self) -> int:
        return self.options.derivative_or_default

    @property
    def decimate(self) -> int:
        return self.options.decimate or 1

    @property
    def spectral_error(self) -> SpectralError:
        return SpectralError(self.spectra, self.derivative, self.decimate, held=bool(self.options.ticks))

    @cached_property
    def model(self) -> ErrorModel:
        return self._model_at((1.0,))

    @cached_property
    def faster_models(self) -> tuple[ErrorModel, ErrorModel]:
        """Two predictors of a filter's RMS error if the recorded motion were faster. The first is for twice
        the speed. The second averages the mean square error over several speeds between 1 and 2 times.
        """
        return self._model_at((2.0,)), self._model_at(_SPEEDS_ON_THE_WAY)

    @property
    def delays(self) -> Floats:
        """The filter delays to try, in sample periods after any decimation."""
        # Unless the user fixed the delay, only multiples of half a sample are searched. A finer fraction
        # would make the integer taps much larger.
        if self.delay is not None:
            return np.array([self.delay])
        # With --ticks, the output that the caller reads is on average half a period old. So a delay of -0.5,
        # which predicts half a period ahead, is also searched.
        return np.arange(-1 if self.options.ticks else 0, self.longest) / 2

    def _model_at(self, speeds: tuple[float, ...]) -> ErrorModel:
        signal, ideal = self.spectral_error.signal_rows(self.longest, self.delays, speeds)
        return ErrorModel(signal, ideal, self._noise, self.delays)

    @cached_property
    def _noise(self) -> Floats:
        """A triangular matrix R such that |R @ taps| is the RMS noise in the output. Noise does not depend on
        the motion's speed, so the error models for all speeds share it.
        """
        return np.asarray(np.linalg.qr(self.spectral_error.noise_rows(self.longest), mode="r"))

    def overfit_factor(self, length: int) -> float:
        """The factor by which `length` taps that were fitted to this recording are expected to have more RMS
        error on a new one. It is Akaike's final prediction error: sqrt((N + length) / (N - length)) for N
        samples after decimation.
        """
        share = length * self.decimate / self.spectra.samples
        return math.sqrt((1 + share) / (1 - share))


def errors_of(table: Table, spectra: Spectra) -> tuple[float, float]:
    """The RMS error from distorting the signal, and that from noise and the rounding of the output."""
    spectral_error = SpectralError(spectra, table.derivative, table.decimate, held=table.takes_times)
    taps = np.array(table.taps, float) / table.denominator
    (distortion,), (noise,) = spectral_error.of_taps(taps[:, None], np.array([float(table.delay)]))
    rounding = 2.0**table.shift / table.divisor / np.sqrt(12) if table.shift > 0 else 0
    return float(distortion), float(np.hypot(noise, rounding))


class SpectralError:
    """A filter's mean square error, as the sum over frequency of signal * |H - ideal|^2 + noise * |H|^2.

    H is the frequency response of the taps, and `ideal` is that of the true derivative at the filter's delay.
    The sum is written as a linear least-squares problem in the taps, with a real and an imaginary row for
    each frequency. Taps and delays are in steps of `decimate` input samples. RMS errors are in counts /
    (input sample)**derivative.

    `held` means that the latest output is read at a random time before the next is computed (a zero-order
    hold), as happens with --ticks.
    """

    def __init__(self, spectra: Spectra, derivative: int, decimate: int, held: bool = False) -> None:
        self._spectra, self._derivative, self._decimate, self._held = spectra, derivative, decimate, held

    def of_taps(self, taps: Floats, delays: Floats) -> tuple[Floats, Floats]:
        """For each column of taps at its own delay, the RMS error from distorting the signal, and that from
        noise.
        """
        signal, ideal = self.signal_rows(len(taps), delays, (1.0,))
        noise = self.noise_rows(len(taps))
        return np.linalg.norm(signal @ taps - ideal, axis=0), np.linalg.norm(noise @ taps, axis=0)

    def power_through(self, taps: Floats) -> float:
        """The mean square output of these taps, for the signal and the noise together."""
        signal, _ = self.signal_rows(len(taps), np.zeros(0), (1.0,))
        return float(np.sum((signal @ taps) ** 2) + np.sum((self.noise_rows(len(taps)) @ taps) ** 2))

    def signal_rows(self, length: int, delays: Floats, speeds: Sequence[float]) -> tuple[Floats, Floats]:
        """Matrices A and B such that |A @ taps - B[:, k]| is the RMS distortion of the signal at `delays[k]`.

        The signal is sped up by each factor in `speeds`, and the mean square error is averaged over them.
        """
        frequencies = np.outer(speeds, self._spectra.frequencies).ravel()
        power = np.tile(self._spectra.signal, len(speeds)) / len(speeds)
        present = (power > 0) & (frequencies <= 0.5)
        frequencies, sizes = frequencies[present], np.sqrt(power[present])
        summed = sizes * self._gain_of_mean(frequencies) / self._decimate**self._derivative
        ideal = sizes * (2 * np.pi * frequencies) ** self._derivative
        of_taps = self._waves(frequencies, summed, np.arange(length))
        of_ideal = self._waves(frequencies, ideal, delays, lead=self._derivative * np.pi / 2)
        if not self._held:
            return of_taps, of_ideal
        # The output is read at a random time within one output period, so its delay has an RMS jitter of
        # 1/sqrt(12) of a period. That jitter times the RMS rate of change of the true derivative is an error
        # that no taps can reduce. It is added as a least-squares row whose coefficients are all zero.
        jitter = np.linalg.norm(ideal * 2 * np.pi * frequencies) * self._decimate / np.sqrt(12)
        return np.vstack([of_taps, np.zeros(length)]), np.vstack([of_ideal, np.full(len(delays), jitter)])

    def noise_rows(self, length: int) -> Floats:
        """A matrix N such that |N @ taps| is the RMS of the noise in the output."""
        spectra, decimate = self._spectra, self._decimate
        # Decimation aliases the noise of `decimate` input frequencies onto each frequency of its output.
        frequencies = spectra.frequencies / decimate
        aliases = frequencies + np.arange(decimate)[:, None] / decimate
        density = np.interp(
            np.minimum(aliases, 1 - aliases), spectra.frequencies, spectra.noise / spectra.widths
        )
        folded = (density * self._gain_of_mean(aliases) ** 2).sum(axis=0) * spectra.widths / decimate
        return self._waves(frequencies, np.sqrt(folded) / decimate**self._derivative, np.arange(length))

    def _gain_of_mean(self, frequencies: Floats) -> Floats:
        """The frequency response of the mean of `decimate` samples."""
        return np.asarray(np.sinc(frequencies * self._decimate) / np.sinc(frequencies))

    def _waves(self, frequencies: Floats, sizes: Floats, delays: NDArray[Any], lead: float = 0.0) -> Floats:
        """Frequency responses of pure delays, weighted by the amplitudes `sizes` and advanced by `lead`
        radians: sizes * exp(i * (lead - 2 pi f * decimate * delay)). There is a column for each delay, with
        the real parts at all frequencies f stacked above the imaginary parts.
        """
        # Complex exponentials are slow. So each delay is split as 16a + b, and exp(k * delay) is computed as
        # exp(k * 16a) * exp(k * b), which needs exponentials only for the few distinct values of a and b.
        turns, waves = -2j * np.pi * self._decimate * frequencies, sizes * np.exp(1j * lead)
        for part in delays - delays % 16, delays % 16:
            distinct, at = np.unique(part, return_inverse=True)
            waves = waves * np.exp(np.outer(distinct, turns))[at]
        return np.vstack([waves.real.T, waves.imag.T])


class ErrorModel:
    """The least-squares problem of a `SpectralError`, factored once so that many sets of taps can be
    evaluated quickly.

    After one QR factorisation, the mean square error of taps h is |R h - c|^2 + rest, for every length and
    delay. This avoids the loss of precision that normal equations would have.
    """

    def __init__(self, signal: Floats, ideal: Floats, noise: Floats, delays: Floats) -> None:
        self._delays, longest = delays, signal.shape[1]
        silence = np.zeros((len(noise), len(delays)))
        factor = np.asarray(np.linalg.qr(np.block([[signal, ideal], [noise, silence]]), mode="r"))
        self._r, self._c = factor[:longest, :longest], factor[:, longest:]
        # R is upper triangular, so n taps can affect only the first n rows of R h - c. The other rows add a
        # fixed error: `_rest[n]`, the sum of the squares of c from row n on.
        self._rest = np.vstack([np.cumsum(self._c[::-1] ** 2, axis=0)[::-1], silence[0]])

    def least_squares(self, length: int, delay: float) -> tuple[Floats, Floats, float]:
        """R, c and rest, such that taps h of this length have a mean square error of |R h - c|^2 + rest at
        this delay.
        """
        at = int(np.searchsorted(self._delays, delay))
        return self._r[:length, :length], self._c[:length, at], float(self._rest[length, at])

    def errors(self, taps: Floats, delays: Floats | float) -> Floats:
        """The RMS error of each column of taps, at one delay for all or at one for each."""
        length, at = len(taps), np.searchsorted(self._delays, np.atleast_1d(delays))
        miss = self._r[:length, :length] @ taps - self._c[:length, at]
        return np.asarray(np.sqrt((miss**2).sum(axis=0) + self._rest[length, at]))


def true_delay(taps: Floats, derivative: int) -> float:
    """The taps' group delay at 0 Hz: how many steps the output trails a derivative that changes at a constant
    rate.
    """
    weights = taps
    for _ in range(derivative):
        weights = np.cumsum(weights)
    return float(weights @ np.arange(len(weights)) / weights.sum() + derivative / 2)


@cache
def polynomials(length: int, degree: int) -> Floats:
    """The Legendre polynomials up to `degree`, one in each row, sampled at the taps. Multiplied by taps, this
    gives their moments.
    """
    # Unlike plain powers, these stay well conditioned for long filters. Tap 0 is the newest, so it lies at
    # +1.
    return np.asarray(legendre.legvander(np.linspace(1, -1, length), degree).T, float)


def exact_moments(length: int, derivative: int, degree: int, delays: Floats) -> Floats:
    """The moments that taps must have to give the exact derivative of every polynomial up to `degree`, with a
    column for each delay.
    """
    half = (length - 1) / 2
    slopes = _slopes(derivative, degree) / half**derivative
    return slopes @ legendre.legvander(1 - delays / half, slopes.shape[1] - 1).T


@cache
def _slopes(derivative: int, degree: int) -> Floats:
    """For each Legendre polynomial up to `degree`, a row with the Legendre coefficients of its derivative."""
    return np.asarray(legendre.legder(np.eye(degree + 1), derivative).T)
