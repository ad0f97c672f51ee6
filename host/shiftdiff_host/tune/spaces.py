"""The spaces in which taps are fitted: long filters that cost a board only a few operations.

A filter for the d-th derivative is a set of weights on the input's d-th differences. Here the weights are
running sums of a few nonzero terms. One sum makes them level between the terms, two make them straight
lines, and three make them parabolas. With no sums, every weight is a term of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recordings.recording import Floats


@dataclass(frozen=True)
class Space:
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
