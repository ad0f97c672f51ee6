"""Step 5: measures a filter's error on the recording itself. The true derivative is unknown, so the filter is
compared with a reference: a Savitzky-Golay derivative that also uses later samples.

The signal and noise spectra predict the mean square difference between the two. If the measured difference is
much larger, the recording holds something that the spectra missed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from shiftdiff import Table

from ..arrays import Floats
from .expected_error import SpectralError, errors_of, exact_moments, polynomials
from .spectra import Spectra

_MORE_DEGREES = 3
"""Filters are checked against a non-causal Savitzky-Golay derivative. Its polynomial degree is the order of
the derivative plus this number.
"""
_LENGTHS = (5, 7, 9, 13, 17, 23, 31, 43, 59, 81, 111, 151)
_EDGE_SIGMAS = 3
"""Near the ends of a run of samples, the Savitzky-Golay reference has an off-centre window, and so an extra
RMS error e. To avoid blaming the filter for that, (this number * e)**2 is subtracted from each squared
difference between the filter and the reference.
"""


def error_ratio(table: Table, spectra: Spectra, runs: Sequence[Floats]) -> float:
    """The table's error measured on these runs, over the error that the spectra predict. It is at least 1."""
    derivative, decimate = table.derivative, table.decimate
    spectral_error = SpectralError(spectra, derivative, decimate)
    taps, error = np.array(table.taps, float) / table.denominator, math.hypot(*errors_of(table, spectra))
    means = _decimated(runs, decimate)
    whole_steps = math.ceil(table.delay)
    fits, edge_variances = _polynomial_fits(
        spectral_error, derivative, float(whole_steps - table.delay), error, max(map(len, means))
    )
    length, half = len(fits), len(fits) // 2

    squares = []
    for run in (run - run[0] for run in means if len(run) >= max(length, len(taps))):
        outputs = np.convolve(run, taps, "valid")
        first, last = run[:length][::-1] @ fits[:, :half], run[-length:][::-1] @ fits[:, half + 1 :]
        estimates = np.r_[first, np.convolve(run, fits[:, half], "valid"), last]
        edge_variance = np.r_[
            edge_variances[:half], np.zeros(len(run) - 2 * half), edge_variances[half + 1 :]
        ]
        instants = np.arange(len(taps) - 1, len(run)) - whole_steps
        recorded = (instants >= 0) & (instants < len(run))
        gap = (outputs[recorded] - estimates[instants[recorded]]) / decimate**derivative
        squares += np.maximum(gap**2 - _EDGE_SIGMAS**2 * edge_variance[instants[recorded]], 0).tolist()
    if not squares:
        return 1.0

    # Away from the ends of a run, the filter's output minus the Savitzky-Golay reference is itself an FIR
    # filter of the input. Its taps are built here, so that the spectra can predict its mean square output.
    ahead = half - whole_steps
    difference = np.zeros(len(taps) + length + abs(ahead))
    difference[max(ahead, 0) :][: len(taps)] += taps
    difference[max(-ahead, 0) :][:length] -= fits[:, half]
    expected = spectral_error.power_through(np.trim_zeros(difference))
    # `squares` holds the squared differences between the filter and the Savitzky-Golay reference, and
    # `expected` is their mean as the spectra predict it. Any excess is normally blamed on the filter, so
    # measured / predicted error = sqrt(1 + excess / error**2). If `expected` is above error**2, much of the
    # difference is the reference's own error, so the excess is divided by `expected` instead.
    return math.sqrt(1 + max(float(np.mean(squares)) - expected, 0) / max(expected, error**2))


def output_rms(table: Table, runs: Sequence[Floats]) -> float:
    """The filter's RMS output on these runs once its window is full, in counts / sample**derivative."""
    outputs = ready_outputs(table, runs)
    return float(np.sqrt(np.mean(outputs**2))) if len(outputs) else 0.0


def ready_outputs(table: Table, runs: Sequence[Floats]) -> Floats:
    """The table's outputs on these runs once its window is full, computed in floats."""
    taps = np.array(table.taps, float) / table.denominator / table.decimate**table.derivative
    long_enough = (run for run in _decimated(runs, table.decimate) if len(run) >= len(taps))
    return np.concatenate([[], *(np.convolve(run, taps, "valid") for run in long_enough)])


def _decimated(runs: Sequence[Floats], decimate: int) -> list[Floats]:
    return [run[: len(run) // decimate * decimate].reshape(-1, decimate).mean(axis=1) for run in runs]


def _polynomial_fits(
    spectral_error: SpectralError, derivative: int, fraction: float, error: float, longest: int
) -> tuple[Floats, Floats]:
    """Designs the Savitzky-Golay reference against which a filter is checked.

    Returns a matrix whose column k holds the taps for the derivative at `fraction` of a sample after the k-th
    oldest sample in the window. Also returns how much each column's mean square error exceeds the centre
    column's.

    The window is kept short, to follow fast motion that the checked filter may miss. It is lengthened only
    until its RMS noise is under `error`, the checked filter's RMS error, and only while its distortion stays
    under half of `error`.
    """
    degree = derivative + _MORE_DEGREES
    lengths = [length for length in _LENGTHS if degree < length <= longest] or [degree // 2 * 2 + 3]
    chosen = None
    for length in lengths:
        delays = np.asarray(np.arange(length)[::-1] - fraction, float)
        fits = np.linalg.pinv(polynomials(length, degree)) @ exact_moments(length, derivative, degree, delays)
        distortion, noise = spectral_error.of_taps(fits, delays)
        centre, squares = length // 2, distortion**2 + noise**2
        if chosen and distortion[centre] > error / 2:
            break
        chosen = fits, np.maximum(squares - squares[centre], 0)
        if noise[centre] < error:
            break
    assert chosen
    return chosen
