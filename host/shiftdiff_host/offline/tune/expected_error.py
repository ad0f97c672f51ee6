"""The expected error of any taps on a recording's spectra, and the taps whose error is least."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from shiftdiff import Table

from ...recordings.recording import Floats
from .spectra import Spectra


class ErrorModel:
    """Mean square error, per sample, against the true derivative some lag ago.

    It is the sum of signal * |H - ideal|^2 + noise * |H|^2. One QR factoring turns that into
    |R h - c|^2 + rest for every length and lag, with none of the cancellation of normal equations.
    """

    def __init__(self, spectra: Spectra, derivative: int, longest: int, lags: Sequence[float]) -> None:
        self.spectra, self.derivative, self.lags = spectra, derivative, np.array(lags, float)
        self._turns = 2j * np.pi * spectra.frequencies[:, None]
        both = spectra.signal + spectra.noise
        weight = np.sqrt(both)[:, None]
        basis = weight * np.exp(-self._turns * np.arange(longest))
        ideal = self._turns**derivative * np.exp(-self._turns * self.lags)
        wanted = spectra.signal[:, None] / weight * ideal
        wanted = np.vstack([wanted.real, wanted.imag])
        q, self._r = np.linalg.qr(np.vstack([basis.real, basis.imag]))
        self._c = q.T @ wanted
        hidden = (spectra.signal * spectra.noise / both) @ np.abs(ideal) ** 2
        out_of_reach = hidden + ((wanted - q @ self._c) ** 2).sum(axis=0)
        tails = np.cumsum(self._c[::-1] ** 2, axis=0)[::-1]
        self._rest = out_of_reach + np.vstack([tails, np.zeros(len(self.lags))])

    def errors(self, taps: Floats, lags: Floats) -> Floats:
        """RMS error of each column of taps at its own lag, which is one of `self.lags`."""
        length, at = len(taps), np.searchsorted(self.lags, lags)
        miss = self._r[:length, :length] @ taps - self._c[:length, at]
        return np.asarray(np.sqrt((miss**2).sum(axis=0) + self._rest[length, at]))

    def fitted(self, length: int, degree: int, lags: Floats) -> Floats:
        """For each lag, a column of the taps of least error that are exact to this degree."""
        moments, wanted = exactness(length, self.derivative, degree, lags)
        exact = np.linalg.pinv(moments) @ wanted
        free = np.linalg.svd(moments)[2][degree + 1 :].T
        r, c = self._r[:length, :length], self._c[:length, np.searchsorted(self.lags, lags)]
        return np.asarray(exact + free @ np.linalg.lstsq(r @ free, c - r @ exact, rcond=1e-15)[0])

    def of_table(self, table: Table) -> tuple[float, float]:
        """RMS error from bending the signal, and from noise with the rounding of the output."""
        taps = np.array(table.taps, float) / table.denominator
        gain = np.exp(-self._turns * np.arange(len(taps))) @ taps
        ideal = (self._turns**self.derivative * np.exp(-self._turns * table.lag))[:, 0]
        noise = self.spectra.noise @ np.abs(gain) ** 2
        rounding = (2.0**table.shift / table.divisor) ** 2 / 12 * (table.shift > 0)
        return float(np.sqrt(self.spectra.signal @ np.abs(gain - ideal) ** 2)), float(
            np.sqrt(noise + rounding)
        )


def exactness(length: int, derivative: int, degree: int, lags: Floats) -> tuple[Floats, Floats]:
    """Taps are exact on polynomials when moments @ taps = wanted, which has a column for each lag."""
    half = (length - 1) / 2
    # Legendre polynomials keep long filters well conditioned. Tap 0 is the newest, so its time is +1.
    moments = legendre.legvander(1 - np.arange(length) / half, degree).T
    slopes = legendre.legder(np.eye(degree + 1), derivative, 1 / half)
    return np.asarray(moments, float), np.asarray(legendre.legval(1 - lags / half, slopes))
