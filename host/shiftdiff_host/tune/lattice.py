"""Rounds fitted taps to integers by lattice reduction, so that the filter still gives the exact derivative of
low-degree polynomials.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff.options import as_written

from ..arrays import Floats
from .tap_spaces import TapSpace

Exact = NDArray[Any]
"""An array of Python integers, which cannot overflow."""
_DENOMINATORS = 2 ** np.arange(0, 40, 1 / 8)
"""Integer taps are sought with a common denominator near each of these values, which run from 1 to nearly
2**40 in steps of an eighth of an octave.
"""


def roundings(
    space: TapSpace, degree: int, delay: float, taps: Floats, metric: Floats
) -> tuple[Exact, Exact]:
    """Integer approximations of the float `taps`, from coarse to fine: a matrix with one set of integer taps
    in each column, and each column's denominator. `metric` weights the rounding error, which is |metric @
    (integers / denominator - taps)|.

    The filter is a sparse FIR followed by integrators. If each FIR coefficient were rounded separately, the
    integrators would not return to zero, and the derivative of polynomials up to `degree` would not be exact.
    The integer coefficients that keep both properties form a lattice, so this reduces the lattice's basis
    (LLL), and rounds in the reduced basis.
    """
    coefficients = _solutions(_conditions(space, degree, delay))
    basis = space.taps_of(coefficients)
    denominators = _moments(space.length, delay, space.derivative) @ basis
    denominators //= math.factorial(space.derivative) * as_written(delay).denominator ** space.derivative

    def measured(basis: Exact, denominators: Exact) -> Floats:
        """Maps each column of integer taps h, with denominator d, to the vector (metric @ (h - d * taps), 0.1
        * d). The first part is its rounding error. The last coordinate lets the search aim for a given d, and
        has a low weight since d need only be near that target.
        """
        sizes = denominators.astype(float)
        return np.vstack([metric @ (basis.astype(float) - np.outer(taps, sizes)), 0.1 * sizes])

    shorter = _reduction(measured(basis, denominators))
    basis, denominators = basis @ shorter, denominators @ shorter
    vectors = measured(basis, denominators)
    targets = np.zeros((len(vectors), len(_DENOMINATORS)))
    targets[-1] = 0.1 * _DENOMINATORS
    multiples = _nearest(vectors, targets)
    whole = np.vectorize(int, [object])(multiples[:, denominators.astype(float) @ multiples > 0])
    return space.taps_of(coefficients @ shorter @ whole), denominators @ whole


def _conditions(space: TapSpace, degree: int, delay: float) -> Exact:
    """For a sparse FIR followed by integrators, the linear constraints on its nonzero coefficients, as a
    matrix C with C @ coefficients = 0. They make the integrators return to zero, so that the impulse response
    is finite, and make the derivative exact for polynomials up to `degree`.
    """
    count = len(space.knots)
    coefficients = np.eye(count, dtype=int).astype(object)
    rows = [np.array(space.knots, object) ** power for power in range(space.integrators)]
    if space.is_symmetric and 2 * delay == space.length - 1:
        # If the delay is at the centre of the window, the taps are kept symmetric or antisymmetric.
        # Holoborodko's formula for unevenly spaced samples can be used only with such taps.
        rows += list((coefficients - (-1) ** space.integrators * coefficients[::-1])[: (count + 1) // 2])
    taps = space.taps_of(coefficients)
    rows += [_moments(space.length, delay, power) @ taps for power in range(space.derivative + 1, degree + 1)]
    return np.array(rows, object).reshape(-1, count)


def _moments(length: int, delay: float, power: int) -> Exact:
    """(delay - k) ** power for each tap k, scaled by the delay's denominator ** power so that all are
    integers.
    """
    exact = as_written(delay)
    return np.array([(exact.numerator - k * exact.denominator) ** power for k in range(length)], object)


def _solutions(conditions: Exact) -> Exact:
    """A basis of the integer null space: its columns' integer combinations are all the v with conditions @ v
    = 0.
    """
    basis = np.eye(conditions.shape[1], dtype=int).astype(object)
    for condition in conditions:
        residuals = (condition @ basis).tolist()
        # Brun's form of Euclid's algorithm: reduce the largest residual by the second largest until one is
        # left. This keeps the basis vectors short.
        while (
            len(
                nonzero := sorted(
                    (k for k, residual in enumerate(residuals) if residual), key=lambda k: abs(residuals[k])
                )
            )
            > 1
        ):
            second, largest = nonzero[-2:]
            times = (2 * residuals[largest] + residuals[second]) // (2 * residuals[second])
            residuals[largest] -= times * residuals[second]
            basis[:, largest] -= times * basis[:, second]
        basis = np.delete(basis, nonzero, axis=1)
    return basis


def _reduction(vectors: Floats) -> Exact:
    """The integer matrix that turns these columns into a short and nearly orthogonal basis (the LLL
    algorithm).
    """
    r = np.linalg.qr(vectors)[1]
    count = r.shape[1]
    combinations = np.eye(count, dtype=int).astype(object)
    k = 1
    while k < count:
        for j in range(k - 1, -1, -1):
            if times := round(r[j, k] / r[j, j]):
                r[:, k] -= times * r[:, j]
                combinations[:, k] -= times * combinations[:, j]
        above, below = r[k - 1, k], r[k, k]
        if above**2 + below**2 >= 0.75 * r[k - 1, k - 1] ** 2:
            k += 1
            continue
        for matrix in r, combinations:
            matrix[:, [k - 1, k]] = matrix[:, [k, k - 1]]
        rotation = np.array([[above, below], [-below, above]]) / math.hypot(above, below)
        r[k - 1 : k + 1] = rotation @ r[k - 1 : k + 1]
        k = max(k - 1, 1)
    return combinations


def _nearest(vectors: Floats, targets: Floats) -> Floats:
    """For each column of targets, integer multiples of the vectors whose sum lies near it (Babai's
    nearest-plane algorithm).
    """
    q, r = np.linalg.qr(vectors)
    left = q.T @ targets
    multiples = np.zeros(left.shape)
    for k in reversed(range(len(r))):
        multiples[k] = np.rint(left[k] / r[k, k])
        left -= np.outer(r[:, k], multiples[k])
    return multiples
