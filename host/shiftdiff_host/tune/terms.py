"""Fitted taps as running sums of a few terms, so that a long filter costs a board only a few operations.

A filter for the d-th derivative is a set of weights on the input's d-th differences. Here the weights are
running sums of a few nonzero terms. One sum makes them level between the terms, two make them straight
lines, and three make them parabolas. With no sums, every weight is a term of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff.options import as_written

from ..recordings.recording import Floats

Exact = NDArray[Any]
"""Python's own integers, which cannot overflow."""
_DENOMINATORS = 2 ** np.arange(0, 40, 1 / 8)


@dataclass(frozen=True)
class Space:
    """All the filters whose terms are at the same places."""

    derivative: int
    sums: int
    places: tuple[int, ...]
    """Where the terms are, in samples ago."""

    @property
    def length(self) -> int:
        return self.places[-1] + 1 - self.sums + self.derivative

    @property
    def operations(self) -> int:
        """In one word: a product and an addition for each term."""
        return 2 * len(self.places) + 1

    @property
    def is_symmetric(self) -> bool:
        return self.places == tuple(self.places[-1] - place for place in reversed(self.places))

    def taps_of(self, terms: NDArray[Any]) -> NDArray[Any]:
        """The taps for each column of terms. The terms' running sums must end at zero."""
        taps = np.zeros((self.places[-1] + 1 + self.derivative, terms.shape[1]), terms.dtype)
        taps[list(self.places)] = terms
        for _ in range(self.sums - self.derivative):
            taps = np.cumsum(taps, axis=0)
        for _ in range(self.derivative - self.sums):
            taps[1:] = taps[1:] - taps[:-1]
        return taps[: self.length]

    def basis(self) -> Floats:
        """Columns of taps that span the space. Their weights are B-splines, which are well conditioned."""
        places = np.array(self.places, float)
        terms = np.eye(len(places))
        for order in range(1, self.sums + 1):
            terms = np.diff(terms, axis=1) / (places[order:] - places[:-order])
        return self.taps_of(terms)


@cache
def spread(derivative: int, sums: int, terms: int, length: int, bend: float, abrupt: bool) -> Space:
    """A space with its terms at (i / terms) ** bend of the way along, so closer together at the new end.

    The weights of an `abrupt` space may start at full size, as a short lag needs. Others rise from zero.
    """
    last = length - 1 + sums - derivative
    leading = max(sums - 1, 0) if abrupt else 0
    count = min(terms, last + 1) - leading
    # Adding the index keeps the places apart however much they are bent together.
    slack = last - leading - (count - 1)
    spaced = np.rint(slack * np.linspace(0, 1, count) ** bend).astype(int) + np.arange(count) + leading
    return Space(derivative, sums, (*range(leading), *spaced.tolist()))


def mirrored(space: Space) -> Space:
    """The space whose older half is the mirror image of this one's newer half."""
    last = space.places[-1]
    newer = space.places[: (len(space.places) + 1) // 2]
    newer = tuple(min(place, last // 2) for place in newer)
    return Space(space.derivative, space.sums, tuple(sorted({*newer, *(last - place for place in newer)})))


def roundings(space: Space, degree: int, delay: float, taps: Floats, metric: Floats) -> tuple[Exact, Exact]:
    """Columns of integer taps near `taps` by this metric, from small to large, and their denominators.

    Rounding each term by itself would leave the taps neither finite nor exact on polynomials. The integers
    that keep them so form a lattice, so the job is to find a short basis for it, and to round in that basis.
    """
    terms = _solutions(_conditions(space, degree, delay))
    basis = space.taps_of(terms)
    denominators = _moments(space.length, delay, space.derivative) @ basis
    denominators //= math.factorial(space.derivative) * as_written(delay).denominator ** space.derivative

    def measured(basis: Exact, denominators: Exact) -> Floats:
        """A short vector has the shape of `taps`. The last row is its size, which may miss by more."""
        sizes = denominators.astype(float)
        return np.vstack([metric @ (basis.astype(float) - np.outer(taps, sizes)), 0.1 * sizes])

    shorter = _reduction(measured(basis, denominators))
    basis, denominators = basis @ shorter, denominators @ shorter
    vectors = measured(basis, denominators)
    targets = np.zeros((len(vectors), len(_DENOMINATORS)))
    targets[-1] = 0.1 * _DENOMINATORS
    multiples = _nearest(vectors, targets)
    whole = np.vectorize(int, [object])(multiples[:, denominators.astype(float) @ multiples > 0])
    return space.taps_of(terms @ shorter @ whole), denominators @ whole


def _conditions(space: Space, degree: int, delay: float) -> Exact:
    """Rows that give zero for exactly those terms whose taps are finite and exact to this degree."""
    count = len(space.places)
    terms = np.eye(count, dtype=int).astype(object)
    rows = [np.array(space.places, object) ** power for power in range(space.sums)]
    if space.is_symmetric and 2 * delay == space.length - 1:
        # A centred filter stays symmetric, which --ticks needs.
        rows += list((terms - (-1) ** space.sums * terms[::-1])[: (count + 1) // 2])
    taps = space.taps_of(terms)
    rows += [_moments(space.length, delay, power) @ taps for power in range(space.derivative + 1, degree + 1)]
    return np.array(rows, object).reshape(-1, count)


def _moments(length: int, delay: float, power: int) -> Exact:
    """(delay - k) ** power for each tap k, times the power of the delay's denominator that makes it whole."""
    exact = as_written(delay)
    return np.array([(exact.numerator - k * exact.denominator) ** power for k in range(length)], object)


def _solutions(conditions: Exact) -> Exact:
    """Columns whose integer combinations are all the integer vectors v with conditions @ v = 0."""
    basis = np.eye(conditions.shape[1], dtype=int).astype(object)
    for condition in conditions:
        misses = (condition @ basis).tolist()
        # Euclid's algorithm, always on the two largest misses, which keeps the columns short (Brun).
        while (
            len(missing := sorted((k for k, miss in enumerate(misses) if miss), key=lambda k: abs(misses[k])))
            > 1
        ):
            second, largest = missing[-2:]
            times = (2 * misses[largest] + misses[second]) // (2 * misses[second])
            misses[largest] -= times * misses[second]
            basis[:, largest] -= times * basis[:, second]
        basis = np.delete(basis, missing, axis=1)
    return basis


def _reduction(vectors: Floats) -> Exact:
    """The integer combinations of these columns that are short and nearly orthogonal (the LLL algorithm)."""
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
    """For each column of targets, the whole multiples of the vectors whose sum comes near it (Babai)."""
    q, r = np.linalg.qr(vectors)
    left = q.T @ targets
    multiples = np.zeros(left.shape)
    for k in reversed(range(len(r))):
        multiples[k] = np.rint(left[k] / r[k, k])
        left -= np.outer(r[:, k], multiples[k])
    return multiples
