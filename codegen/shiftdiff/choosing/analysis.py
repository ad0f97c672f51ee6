"""What a table does to a signal: its frequency response and its error on smooth input."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import comb, factorial

import numpy as np
from numpy.typing import NDArray

from ..storage import as_table
from ..table import Table

Floats = NDArray[np.float64]
Band = tuple[float, float]


@dataclass(frozen=True)
class Analysis:
    """Gains are per input sample. Bands are in Hz, or None if the gain never comes that close."""

    peak_gain: float
    top_half_gain: float
    """The most in the upper half of the spectrum, where there is usually only noise."""
    band_1_percent: Band | None
    band_3_db: Band | None
    exact_degree: int | None
    """The highest degree of polynomial that it is exact on. None if it is exact on all."""
    error_coefficient: Fraction
    """The leading error is this * h^(p - derivative) * f^(p), where p = exact_degree + 1."""


def frequency_grid(table: Table, points: int = 4096) -> Floats:
    """In cycles per input sample, up to Nyquist, and as fine below the decimated Nyquist as without it."""
    grid = np.arange(1, points + 1) / (2 * points)
    return np.asarray(np.union1d(grid / table.decimate, grid), dtype=np.float64)


def response(table: Table, frequencies: Floats) -> NDArray[np.complex128]:
    """The gain at frequencies in cycles per input sample, with the phase of the stated lag taken out."""
    turn = 2j * np.pi * frequencies * table.decimate
    taps = np.polyval(np.array(table.taps[::-1], float), np.exp(-turn)) * np.exp(turn * float(table.delay))
    summing = table.decimate * np.sinc(frequencies * table.decimate) / np.sinc(frequencies)
    return np.asarray(taps * summing * sum(table.across) / table.divisor, dtype=np.complex128)


def ideal_gain(table: Table, frequencies: Floats) -> Floats:
    return (2 * np.pi * frequencies) ** table.derivative


def group_delay(table: Table, frequencies: Floats) -> Floats:
    """In input samples. NaN where the gain is too near zero to have a phase."""
    taps, z = np.array(table.taps, float), np.exp(-2j * np.pi * frequencies * table.decimate)
    gain = np.polyval(taps[::-1], z)
    gain[np.abs(gain) < 1e-7 * np.abs(gain).max()] = np.nan
    with np.errstate(invalid="ignore"):
        steps = (np.polyval((taps * np.arange(len(taps)))[::-1], z) / gain).real
    return np.asarray(steps * table.decimate + (table.decimate - 1) / 2, dtype=np.float64)


def analyse(table: Table) -> Analysis:
    """The figures that `shiftdiff design` prints."""
    table = as_table(table)
    frequencies = frequency_grid(table)
    gain = np.abs(response(table, frequencies))
    ideal = ideal_gain(table, frequencies)
    # Next to 0 Hz, rounding in the float sum outweighs the gain of a high derivative.
    usable = ideal > 1e-11 * sum(map(abs, table.taps)) / table.denominator / table.decimate**table.derivative
    frequencies, ratio = frequencies[usable], (gain / ideal)[usable]

    def band(close: NDArray[np.bool_]) -> Band | None:
        edges = np.flatnonzero(np.diff(np.r_[False, close, False])).reshape(-1, 2)
        from_zero = table.degree >= table.derivative
        if not len(edges) or (from_zero and edges[0, 0]):
            return None
        first, end = edges[0 if from_zero else np.argmax(np.diff(edges))]
        return float(frequencies[first] * table.rate if first else 0), float(
            frequencies[end - 1] * table.rate
        )

    power, coefficient = _leading_error(table)
    return Analysis(
        peak_gain=float(gain.max()),
        top_half_gain=float(gain[frequency_grid(table) >= 0.25].max()),
        band_1_percent=band(np.abs(ratio - 1) <= 0.01),
        band_3_db=band((ratio >= 0.5**0.5) & (ratio <= 2**0.5)),
        exact_degree=power - 1 if coefficient else None,
        error_coefficient=coefficient,
    )


def _leading_error(table: Table) -> tuple[int, Fraction]:
    """The first Taylor term that the filter gets wrong, and by how much."""
    width = table.decimate
    of_taps: list[Fraction] = []
    of_sum: list[Fraction] = []
    for power in range(len(table.taps) + table.derivative + 2):
        of_taps.append(
            Fraction(sum(t * ((table.delay - k) * width) ** power for k, t in enumerate(table.taps)))
        )
        of_sum.append(Fraction(sum((width - 1 - 2 * k) ** power for k in range(width)), 2**power))
        moment = sum(comb(power, k) * of_taps[k] * of_sum[power - k] for k in range(power + 1))
        error = Fraction(moment) * sum(table.across) / table.divisor / factorial(power)
        error -= power == table.derivative
        if error:
            return power, error
    return 0, Fraction(0)
