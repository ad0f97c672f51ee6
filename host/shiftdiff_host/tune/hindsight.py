"""Step 5: runs a filter over the whole recording, beside an estimate that may look ahead.

The spectra say how far apart the two should be. If they are much further apart, the recording holds
something that the spectra missed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from shiftdiff import Table

from ..recordings.recording import Floats
from .expected_error import Weighing, errors_of, exact_moments, polynomials
from .spectra import Spectra

_MORE_DEGREES = 3
"""The estimate is a polynomial fitted around each instant. Its degree is this far above the derivative."""
_LENGTHS = (5, 7, 9, 13, 17, 23, 31, 43, 59, 81, 111, 151)
_BY_CHANCE = 3
"""Near an end the estimate sees only one side. This many times its added RMS error proves nothing."""


def understatement(table: Table, spectra: Spectra, runs: Sequence[Floats]) -> float:
    """The table's error on these runs over the error that the spectra predict, or 1 if it is no larger."""
    derivative, decimate = table.derivative, table.decimate
    weighing = Weighing(spectra, derivative, decimate)
    taps, error = np.array(table.taps, float) / table.denominator, math.hypot(*errors_of(table, spectra))
    means = _decimated(runs, decimate)
    whole_steps = math.ceil(table.delay)
    fits, doubts = _fits(weighing, derivative, float(whole_steps - table.delay), error, max(map(len, means)))
    length, half = len(fits), len(fits) // 2

    squares = []
    for run in (run - run[0] for run in means if len(run) >= max(length, len(taps))):
        outputs = np.convolve(run, taps, "valid")
        first, last = run[:length][::-1] @ fits[:, :half], run[-length:][::-1] @ fits[:, half + 1 :]
        estimates = np.r_[first, np.convolve(run, fits[:, half], "valid"), last]
        doubt = np.r_[doubts[:half], np.zeros(len(run) - 2 * half), doubts[half + 1 :]]
        instants = np.arange(len(taps) - 1, len(run)) - whole_steps
        recorded = (instants >= 0) & (instants < len(run))
        apart = (outputs[recorded] - estimates[instants[recorded]]) / decimate**derivative
        squares += np.maximum(apart**2 - _BY_CHANCE**2 * doubt[instants[recorded]], 0).tolist()
    if not squares:
        return 1.0

    # Away from the ends, the difference of the two is itself a filter.
    ahead = half - whole_steps
    difference = np.zeros(len(taps) + length + abs(ahead))
    difference[max(ahead, 0) :][: len(taps)] += taps
    difference[max(-ahead, 0) :][:length] -= fits[:, half]
    expected = weighing.power_through(np.trim_zeros(difference))
    # If the estimate is the noisier of the two, then most of a surplus is its own.
    return math.sqrt(1 + max(float(np.mean(squares)) - expected, 0) / max(expected, error**2))


def output_rms(table: Table, runs: Sequence[Floats]) -> float:
    """The RMS of the table's ready outputs on these runs, in counts and input samples."""
    outputs = ready_outputs(table, runs)
    return float(np.sqrt(np.mean(outputs**2))) if len(outputs) else 0.0


def ready_outputs(table: Table, runs: Sequence[Floats]) -> Floats:
    taps = np.array(table.taps, float) / table.denominator / table.decimate**table.derivative
    long_enough = (run for run in _decimated(runs, table.decimate) if len(run) >= len(taps))
    return np.concatenate([[], *(np.convolve(run, taps, "valid") for run in long_enough)])


def _decimated(runs: Sequence[Floats], decimate: int) -> list[Floats]:
    return [run[: len(run) // decimate * decimate].reshape(-1, decimate).mean(axis=1) for run in runs]


def _fits(
    weighing: Weighing, derivative: int, fraction: float, error: float, longest: int
) -> tuple[Floats, Floats]:
    """Taps that estimate the derivative a `fraction` of a step after each place in their window.

    There is a column for each place, oldest first, with how much its mean square error exceeds the centre's.
    The window is kept short, so that the estimate follows what the filter may have missed. It grows only
    until its noise is under the filter's `error`, and only while it hardly bends the signal.
    """
    degree = derivative + _MORE_DEGREES
    lengths = [length for length in _LENGTHS if degree < length <= longest] or [degree // 2 * 2 + 3]
    chosen = None
    for length in lengths:
        delays = np.asarray(np.arange(length)[::-1] - fraction, float)
        fits = np.linalg.pinv(polynomials(length, degree)) @ exact_moments(length, derivative, degree, delays)
        distortion, noise = weighing.of_taps(fits, delays)
        centre, squares = length // 2, distortion**2 + noise**2
        if chosen and distortion[centre] > error / 2:
            break
        chosen = fits, np.maximum(squares - squares[centre], 0)
        if noise[centre] < error:
            break
    assert chosen
    return chosen
