"""The expected error of any taps on a recording's spectra."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from shiftdiff import Table

from ..recordings.recording import Floats
from .spectra import Spectra


class Weighing:
    """The error of taps as a sum over frequency: signal * |H - ideal|^2 + noise * |H|^2.

    It is against the true derivative some delay ago, in counts and input samples. Taps and delays are in
    steps of `decimate` samples. Each frequency gives two rows of a matrix: a real and an imaginary part.
    """

    def __init__(self, spectra: Spectra, derivative: int, decimate: int) -> None:
        self._spectra, self._derivative, self._decimate = spectra, derivative, decimate

    def of_table(self, table: Table) -> tuple[float, float]:
        """The RMS error from bending the signal, and that from noise and the rounding of the output."""
        taps = np.array(table.taps, float) / table.denominator
        signal, ideal = self.signal_rows(len(taps), np.array([float(table.delay)]), (1.0,))
        rounding = 2.0**table.shift / table.divisor / np.sqrt(12) * (table.shift > 0)
        noise = np.linalg.norm(self.noise_rows(len(taps)) @ taps)
        return float(np.linalg.norm(signal @ taps - ideal[:, 0])), float(np.hypot(noise, rounding))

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
        return (
            self._waves(frequencies, summed, np.arange(length)),
            self._waves(frequencies, ideal, delays, lead=self._derivative * np.pi / 2),
        )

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

    def _waves(self, frequencies: Floats, sizes: Floats, delays: ArrayLike, lead: float = 0.0) -> Floats:
        phases = lead - 2 * np.pi * self._decimate * np.outer(frequencies, np.asarray(delays))
        return np.vstack([sizes[:, None] * np.cos(phases), sizes[:, None] * np.sin(phases)])


class ErrorModel:
    """The rows of a `Weighing`, factored so that many taps can be weighed quickly.

    One QR factoring turns the mean square error into |R h - c|^2 + rest for every length and delay, with
    none of the cancellation of normal equations.
    """

    def __init__(self, signal: Floats, ideal: Floats, noise: Floats, delays: Floats) -> None:
        self.delays, longest = delays, signal.shape[1]
        silence = np.zeros((len(noise), len(delays)))
        factor = np.linalg.qr(np.block([[signal, ideal], [noise, silence]]), mode="r")
        self._r, self._c = factor[:longest, :longest], factor[:, longest:]
        # What taps of each length cannot reach is in the rows below theirs.
        self._rest = np.vstack([np.cumsum(self._c[::-1] ** 2, axis=0)[::-1], silence[0]])

    def least_squares(self, length: int, delay: float) -> tuple[Floats, Floats, float]:
        """R, c and rest for taps of this length. The delay is one of the model's."""
        at = int(np.searchsorted(self.delays, delay))
        return self._r[:length, :length], self._c[:length, at], float(self._rest[length, at])

    def errors(self, taps: Floats, delays: Floats | float) -> Floats:
        """The RMS error of each column of taps, at one delay for all or at one for each."""
        length, at = len(taps), np.searchsorted(self.delays, np.atleast_1d(delays))
        miss = self._r[:length, :length] @ taps - self._c[:length, at]
        return np.asarray(np.sqrt((miss**2).sum(axis=0) + self._rest[length, at]))


def table_error(spectra: Spectra, table: Table) -> float:
    """The expected RMS error of one table, in counts and input samples."""
    return float(np.hypot(*Weighing(spectra, table.derivative, table.decimate).of_table(table)))


def exactness(length: int, derivative: int, degree: int, delays: Floats) -> tuple[Floats, Floats]:
    """Taps are exact on polynomials when moments @ taps = wanted, which has a column for each delay."""
    moments, slopes = _polynomials(length, derivative, degree)
    return moments, slopes @ legendre.legvander(1 - delays / ((length - 1) / 2), slopes.shape[1] - 1).T


@cache
def _polynomials(length: int, derivative: int, degree: int) -> tuple[Floats, Floats]:
    """A row for each polynomial: its values at the taps, and the coefficients of its derivative."""
    half = (length - 1) / 2
    # Legendre polynomials keep long filters well conditioned. Tap 0 is the newest, so its time is +1.
    values = legendre.legvander(1 - np.arange(length) / half, degree).T
    return np.asarray(values, float), np.asarray(legendre.legder(np.eye(degree + 1), derivative, 1 / half).T)
