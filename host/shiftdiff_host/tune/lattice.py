"""Small integer vectors that meet linear conditions exactly and lie near a target.

Rounding each term by itself would break the conditions. The vectors that keep them form a lattice, so the
job is to find a short basis for it, and then to round in that basis.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recordings.recording import Floats

Exact = NDArray[Any]
"""Python's own integers, which cannot overflow."""


def solutions(conditions: Exact) -> Exact:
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


def reduction(vectors: Floats) -> Exact:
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


def nearest(vectors: Floats, targets: Floats) -> Floats:
    """For each column of targets, the whole multiples of the vectors whose sum comes near it (Babai)."""
    q, r = np.linalg.qr(vectors)
    left = q.T @ targets
    multiples = np.zeros(left.shape)
    for k in reversed(range(len(r))):
        multiples[k] = np.rint(left[k] / r[k, k])
        left -= np.outer(r[:, k], multiples[k])
    return multiples
