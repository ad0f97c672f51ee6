"""Step 3: the error that any taps would make on a recording's spectra."""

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

from ..recordings.recording import Floats
from .spectra import Spectra

_SPEEDS_ON_THE_WAY = (1.15, 1.3, 1.5, 1.75)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A filter whose taps are still floats. Only the most promising ones are made of integers."""

    family: str
    delay: float
    taps: Floats
    error: float
    operations: float
    """An estimate. Wide samples or large taps can make the true cost higher."""
    structure: object
    """The same for candidates that a board would run in the same way."""
    table: Callable[[], Table]
    """Makes the integer table, which is slow."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Lengths and delays are in steps of `decimate` samples. Errors are in counts and input samples."""

    spectra: Spectra
    options: Options
    """What the taps will run on: the range, the rate, the units and so on."""
    longest: int
    length: int | None = None
    degree: int | None = None
    delay: float | None = None
    """These three are None unless the user fixed them."""

    @property
    def derivative(self) -> int:
        return self.options.derivative_or_default

    @property
    def decimate(self) -> int:
        return self.options.decimate or 1

    @property
    def weighing(self) -> Weighing:
        return Weighing(self.spectra, self.derivative, self.decimate, held=bool(self.options.ticks))

    @cached_property
    def model(self) -> ErrorModel:
        return self._model_at((1.0,))

    @cached_property
    def faster_models(self) -> tuple[ErrorModel, ErrorModel]:
        """The same motion at twice the speed, and at the speeds on the way there."""
        return self._model_at((2.0,)), self._model_at(_SPEEDS_ON_THE_WAY)

    @property
    def delays(self) -> Floats:
        # Delays of half a sample keep the integers as small as those of centred filters.
        if self.delay is not None:
            return np.array([self.delay])
        # Taps behind an interpolator may predict by half a step, to make up for the held output.
        return np.arange(-1 if self.options.ticks else 0, self.longest) / 2

    def _model_at(self, speeds: tuple[float, ...]) -> ErrorModel:
        signal, ideal = self.weighing.signal_rows(self.longest, self.delays, speeds)
        return ErrorModel(signal, ideal, self._noise, self.delays)

    @cached_property
    def _noise(self) -> Floats:
        """The triangular QR factor of the noise rows, which the models at every speed share."""
        return np.asarray(np.linalg.qr(self.weighing.noise_rows(self.longest), mode="r"))

    def optimism(self, length: int) -> float:
        """How much larger the error of fitted taps will be on a new recording (Akaike's factor)."""
        share = length * self.decimate / self.spectra.samples
        return math.sqrt((1 + share) / (1 - share))


def errors_of(table: Table, spectra: Spectra) -> tuple[float, float]:
    """The RMS error from distorting the signal, and that from noise and the rounding of the output."""
    weighing = Weighing(spectra, table.derivative, table.decimate, held=table.takes_times)
    taps = np.array(table.taps, float) / table.denominator
    (distortion,), (noise,) = weighing.of_taps(taps[:, None], np.array([float(table.delay)]))
    rounding = 2.0**table.shift / table.divisor / np.sqrt(12) if table.shift > 0 else 0
    return float(distortion), float(np.hypot(noise, rounding))


class Weighing:
    """The error of taps as a sum over frequency: signal * |H - ideal|^2 + noise * |H|^2.

    It is against the true derivative some delay ago, in counts and input samples. Taps and delays are in
    steps of `decimate` samples. Each frequency gives two rows of a matrix: a real and an imaginary part.
    A `held` output is read at random times between two outputs, as it is behind an interpolator.
    """

    def __init__(self, spectra: Spectra, derivative: int, decimate: int, held: bool = False) -> None:
        self._spectra, self._derivative, self._decimate, self._held = spectra, derivative, decimate, held

    def of_taps(self, taps: Floats, delays: Floats) -> tuple[Floats, Floats]:
        """For each column of taps at its own delay, the RMS error from bending the signal, and from noise."""
        signal, ideal = self.signal_rows(len(taps), delays, (1.0,))
        noise = self.noise_rows(len(taps))
        return np.linalg.norm(signal @ taps - ideal, axis=0), np.linalg.norm(noise @ taps, axis=0)

    def power_through(self, taps: Floats) -> float:
        """The mean square of what these taps make of the signal and the noise together."""
        signal, _ = self.signal_rows(len(taps), np.zeros(0), (1.0,))
        return float(np.sum((signal @ taps) ** 2) + np.sum((self.noise_rows(len(taps)) @ taps) ** 2))

    def signal_rows(self, length: int, delays: Floats, speeds: Sequence[float]) -> tuple[Floats, Floats]:
        """What each tap makes of the signal, and what an ideal filter does at each delay.

        With several `speeds`, the signal is played at each of them, and the error is the mean.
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
        # A held output's age is uniform over one step, so its delay jitters by 1/sqrt(12) of a step. That
        # times the RMS of the next derivative is an error that no taps can change, so it is a row of its own.
        jitter = np.linalg.norm(ideal * 2 * np.pi * frequencies) * self._decimate / np.sqrt(12)
        return np.vstack([of_taps, np.zeros(length)]), np.vstack([of_ideal, np.full(len(delays), jitter)])

    def noise_rows(self, length: int) -> Floats:
        """What each tap makes of the noise."""
        spectra, decimate = self._spectra, self._decimate
        # Summing folds the noise from `decimate` frequencies onto each frequency of the sums.
        frequencies = spectra.frequencies / decimate
        aliases = frequencies + np.arange(decimate)[:, None] / decimate
        density = np.interp(
            np.minimum(aliases, 1 - aliases), spectra.frequencies, spectra.noise / spectra.widths
        )
        folded = (density * self._gain_of_mean(aliases) ** 2).sum(axis=0) * spectra.widths / decimate
        return self._waves(frequencies, np.sqrt(folded) / decimate**self._derivative, np.arange(length))

    def _gain_of_mean(self, frequencies: Floats) -> Floats:
        return np.asarray(np.sinc(frequencies * self._decimate) / np.sinc(frequencies))

    def _waves(self, frequencies: Floats, sizes: Floats, delays: NDArray[Any], lead: float = 0.0) -> Floats:
        # exp(a + b) = exp(a) exp(b), so two small tables stand in for a slow sine and cosine at every delay.
        turns, waves = -2j * np.pi * self._decimate * frequencies, sizes * np.exp(1j * lead)
        for part in delays - delays % 16, delays % 16:
            distinct, at = np.unique(part, return_inverse=True)
            waves = waves * np.exp(np.outer(distinct, turns))[at]
        return np.vstack([waves.real.T, waves.imag.T])


class ErrorModel:
    """The rows of a `Weighing`, factored so that many taps can be weighed quickly.

    One QR factoring turns the mean square error into |R h - c|^2 + rest for every length and delay, with
    none of the cancellation of normal equations.
    """

    def __init__(self, signal: Floats, ideal: Floats, noise: Floats, delays: Floats) -> None:
        self._delays, longest = delays, signal.shape[1]
        silence = np.zeros((len(noise), len(delays)))
        factor = np.asarray(np.linalg.qr(np.block([[signal, ideal], [noise, silence]]), mode="r"))
        self._r, self._c = factor[:longest, :longest], factor[:, longest:]
        # For n taps, the residual of the least-squares fit is the sum of squares of c from row n down.
        self._rest = np.vstack([np.cumsum(self._c[::-1] ** 2, axis=0)[::-1], silence[0]])

    def least_squares(self, length: int, delay: float) -> tuple[Floats, Floats, float]:
        """R, c and rest for taps of this length. The delay is one of the model's."""
        at = int(np.searchsorted(self._delays, delay))
        return self._r[:length, :length], self._c[:length, at], float(self._rest[length, at])

    def errors(self, taps: Floats, delays: Floats | float) -> Floats:
        """The RMS error of each column of taps, at one delay for all or at one for each."""
        length, at = len(taps), np.searchsorted(self._delays, np.atleast_1d(delays))
        miss = self._r[:length, :length] @ taps - self._c[:length, at]
        return np.asarray(np.sqrt((miss**2).sum(axis=0) + self._rest[length, at]))


def true_delay(taps: Floats, derivative: int) -> float:
    """How many steps the output trails a derivative that changes steadily."""
    weights = taps
    for _ in range(derivative):
        weights = np.cumsum(weights)
    return float(weights @ np.arange(len(weights)) / weights.sum() + derivative / 2)


@cache
def polynomials(length: int, degree: int) -> Floats:
    """A row for each degree, with a polynomial's values at the taps. Times the taps, it gives a moment."""
    # Legendre polynomials keep long filters well conditioned. Tap 0 is the newest, so its time is +1.
    return np.asarray(legendre.legvander(np.linspace(1, -1, length), degree).T, float)


def exact_moments(length: int, derivative: int, degree: int, delays: Floats) -> Floats:
    """The moments of taps that are exact on `polynomials`, with a column for each delay."""
    half = (length - 1) / 2
    slopes = _slopes(derivative, degree) / half**derivative
    return slopes @ legendre.legvander(1 - delays / half, slopes.shape[1] - 1).T


@cache
def _slopes(derivative: int, degree: int) -> Floats:
    """A row for each of the polynomials, with the coefficients of its derivative."""
    return np.asarray(legendre.legder(np.eye(degree + 1), derivative).T)
