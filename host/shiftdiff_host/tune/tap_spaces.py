"""Families of taps that a board can compute in a few operations, however long the filter is.

A filter for the d-th derivative is a set of weights on the input's d-th differences. Here those weights form
a spline: they are a sparse FIR, with nonzero coefficients only at a few knots, followed by integrators. One
integrator makes the weights constant between knots, two make them linear, and three quadratic. With no
integrators, every weight is a coefficient, as in a direct-form FIR.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats


@dataclass(frozen=True)
class TapSpace:
    """A set of cheap FIR filters that share one structure and differ only in their coefficients.

    Each filter differences its input `derivative` times, applies a sparse FIR whose nonzero coefficients are
    at the delays listed in `knots`, and passes the result through `integrators` running sums. For example,
    knots (0, 8) with coefficients (1, -1) and one integrator give a moving sum of 8 differences. The
    equivalent direct-form taps are linear in the coefficients, so they can be fitted by least squares.
    """

    derivative: int
    integrators: int
    knots: tuple[int, ...]
    """The delays, in samples, at which the sparse FIR has a nonzero coefficient, in ascending order."""

    @property
    def length(self) -> int:
        return self.knots[-1] + 1 - self.integrators + self.derivative

    @property
    def operations(self) -> int:
        """The arithmetic operations for one output: a multiplication and an addition for each nonzero
        coefficient (knot), plus one. It assumes that the sum fits one machine word.
        """
        return 2 * len(self.knots) + 1

    @property
    def is_symmetric(self) -> bool:
        return self.knots == tuple(self.knots[-1] - knot for knot in reversed(self.knots))

    def taps_of(self, coefficients: NDArray[Any]) -> NDArray[Any]:
        """Converts each column of sparse FIR coefficients to the direct-form taps of the whole filter, with
        its differences and integrators. The coefficients must bring every integrator back to zero after the
        last of them, so that the impulse response is finite.
        """
        taps = np.zeros((self.knots[-1] + 1 + self.derivative, coefficients.shape[1]), coefficients.dtype)
        taps[list(self.knots)] = coefficients
        for _ in range(self.integrators - self.derivative):
            taps = np.cumsum(taps, axis=0)
        for _ in range(self.derivative - self.integrators):
            taps[1:] = taps[1:] - taps[:-1]
        return taps[: self.length]

    def basis(self) -> Floats:
        """A basis for these filters: the taps of each are a linear combination of the returned columns. Each
        column weights the input's differences by one B-spline, which keeps a least-squares fit well
        conditioned.
        """
        knots = np.array(self.knots, float)
        coefficients = np.eye(len(knots))
        for order in range(1, self.integrators + 1):
            coefficients = np.diff(coefficients, axis=1) / (knots[order:] - knots[:-order])
        return self.taps_of(coefficients)


@cache
def with_warped_knots(
    derivative: int, integrators: int, knot_count: int, length: int, warp: float, abrupt: bool
) -> TapSpace:
    """The filters of this length with `knot_count` knots (nonzero coefficients), where knot i of n is at a
    delay of about length * (i / n) ** warp. A `warp` above 1 packs the knots towards the newest sample.

    With `abrupt`, the first knots are at consecutive delays. That lets the filter give full weight to the
    newest samples, as a short lag needs. Otherwise the weights ramp up from zero.
    """
    last = length - 1 + integrators - derivative
    leading = max(integrators - 1, 0) if abrupt else 0
    count = min(knot_count, last + 1) - leading
    # Two coefficients must not round to the same delay. So each gap between neighbours gets one sample (the
    # `arange` term), and only the remaining `slack` samples are shared out by the power law.
    slack = last - leading - (count - 1)
    spaced = np.rint(slack * np.linspace(0, 1, count) ** warp).astype(int) + np.arange(count) + leading
    return TapSpace(derivative, integrators, (*range(leading), *spaced.tolist()))


def mirrored(space: TapSpace) -> TapSpace:
    """A copy of `space` whose nonzero coefficients are placed symmetrically, as a linear-phase filter needs.
    The half of them nearest the newest sample keep their delays, up to the centre of the window, and are
    reflected about that centre.
    """
    last = space.knots[-1]
    newer = space.knots[: (len(space.knots) + 1) // 2]
    newer = tuple(min(knot, last // 2) for knot in newer)
    return TapSpace(
        space.derivative, space.integrators, tuple(sorted({*newer, *(last - knot for knot in newer)}))
    )
