"""The expected error of any taps on a recording's spectra."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from shiftdiff import Table

from ..recordings.recording import Floats
from .spectra import Spectra


class ErrorModel:
    """Mean square error against the true derivative some delay ago, in counts and input samples.

    It is the sum over frequency of signal * |H - ideal|^2 + noise * |H|^2. One QR factoring turns that into
    |R h - c|^2 + rest for every length and delay, with none of the cancellation of normal equations.

    Taps and delays are in steps of `decimate` samples. With several `speeds`, the signal is played at each
    of them, and the error is the mean.
    """

    def __init__(
        self,
        spectra: Spectra,
        derivative: int,
        longest: int,
        delays: Sequence[float],
        decimate: int = 1,
        speeds: Sequence[float] = (1.0,),
    ) -> None:
        self.delays = np.array(delays, float)
        self._sum = _Response(spectra, derivative, decimate, speeds)
        basis = np.vstack([self._sum.signal_basis(longest), self._sum.noise_basis(longest)])
        wanted = np.zeros((len(basis), len(self.delays)))
        ideal = self._sum.ideal(self.delays)
        wanted[: len(ideal)] = ideal
        q, self._r = np.linalg.qr(basis)
        self._c = q.T @ wanted
        out_of_reach = ((wanted - q @ self._c) ** 2).sum(axis=0)
        tails = np.cumsum(self._c[::-1] ** 2, axis=0)[::-1]
        self._rest = out_of_reach + np.vstack([tails, np.zeros(len(self.delays))])

    def least_squares(self, length: int, delay: float) -> tuple[Floats, Floats, float]:
        """R, c and rest for taps of this length. The delay is one of `self.delays`."""
        at = int(np.searchsorted(self.delays, delay))
        return self._r[:length, :length], self._c[:length, at], float(self._rest[length, at])

    def errors(self, taps: Floats, delays: Floats | float) -> Floats:
        """The RMS error of each column of taps, at one delay for all or at one for each."""
        length, at = len(taps), np.searchsorted(self.delays, np.atleast_1d(delays))
        miss = self._r[:length, :length] @ taps - self._c[:length, at]
        return np.asarray(np.sqrt((miss**2).sum(axis=0) + self._rest[length, at]))

    def of_table(self, table: Table) -> tuple[float, float]:
        return self._sum.of_table(table)


def table_error(spectra: Spectra, table: Table, speed: float = 1.0) -> float:
    """The expected RMS error of one table, in counts and input samples."""
    return float(np.hypot(*_Response(spectra, table.derivative, table.decimate, [speed]).of_table(table)))


class _Response:
    """The terms of the sum over frequency. Each frequency has two rows: a real and an imaginary part."""

    def __init__(self, spectra: Spectra, derivative: int, decimate: int, speeds: Sequence[float]) -> None:
        self._derivative, self._decimate = derivative, decimate
        frequencies = np.outer(speeds, spectra.frequencies).ravel()
        power = np.tile(spectra.signal, len(speeds)) / len(speeds)
        present = (power > 0) & (frequencies <= 0.5)
        self._signal_at, self._signal_size = frequencies[present], np.sqrt(power[present])
        # Summing folds the noise from `decimate` frequencies onto each frequency of the sums.
        self._noise_at = spectra.frequencies / decimate
        aliases = self._noise_at + np.arange(decimate)[:, None] / decimate
        density = np.interp(
            np.minimum(aliases, 1 - aliases), spectra.frequencies, spectra.noise / spectra.widths
        )
        folded = (density * self._gain_of_mean(aliases) ** 2).sum(axis=0) * spectra.widths / decimate
        self._noise_size = np.sqrt(folded)

    def signal_basis(self, length: int) -> Floats:
        size = self._signal_size * self._gain_of_mean(self._signal_at) / self._decimate**self._derivative
        return self._waves(self._signal_at, size, np.arange(length, dtype=float))

    def noise_basis(self, length: int) -> Floats:
        size = self._noise_size / self._decimate**self._derivative
        return self._waves(self._noise_at, size, np.arange(length, dtype=float))

    def ideal(self, delays: Floats) -> Floats:
        size = self._signal_size * (2 * np.pi * self._signal_at) ** self._derivative
        return self._waves(self._signal_at, size, delays, lead=self._derivative * np.pi / 2)

    def of_table(self, table: Table) -> tuple[float, float]:
        """The RMS error from bending the signal, and that from noise and the rounding of the output."""
        taps = np.array(table.taps, float) / table.denominator
        bent = self.signal_basis(len(taps)) @ taps - self.ideal(np.array([float(table.delay)]))[:, 0]
        rounding = 2.0**table.shift / table.divisor / np.sqrt(12) * (table.shift > 0)
        noise = np.linalg.norm(self.noise_basis(len(taps)) @ taps)
        return float(np.linalg.norm(bent)), float(np.hypot(noise, rounding))

    def _gain_of_mean(self, frequencies: Floats) -> Floats:
        return np.asarray(np.sinc(frequencies * self._decimate) / np.sinc(frequencies))

    def _waves(self, frequencies: Floats, sizes: Floats, delays: Floats, lead: float = 0.0) -> Floats:
        phases = lead - 2 * np.pi * self._decimate * np.outer(frequencies, delays)
        return np.vstack([sizes[:, None] * np.cos(phases), sizes[:, None] * np.sin(phases)])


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
