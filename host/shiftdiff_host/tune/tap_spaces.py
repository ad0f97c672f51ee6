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
    """All the filters with this many integrators and with coefficients at these knots. They form a linear
    space.
    """

    derivative: int
    integrators: int
    knots: tuple[int, ...]
    """The delay of each nonzero coefficient, in samples."""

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
        """The taps for each column of coefficients. The coefficients must bring every integrator back to zero
        after the last knot.
        """
        taps = np.zeros((self.knots[-1] + 1 + self.derivative, coefficients.shape[1]), coefficients.dtype)
        taps[list(self.knots)] = coefficients
        for _ in range(self.integrators - self.derivative):
            taps = np.cumsum(taps, axis=0)
        for _ in range(self.derivative - self.integrators):
            taps[1:] = taps[1:] - taps[:-1]
        return taps[: self.length]

    def basis(self) -> Floats:
        """Columns of taps that span the space. Their weights are B-splines, which are well conditioned."""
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
    # Adding each knot's index keeps the knots distinct, however closely the warp packs them.
    slack = last - leading - (count - 1)
    spaced = np.rint(slack * np.linspace(0, 1, count) ** warp).astype(int) + np.arange(count) + leading
    return TapSpace(derivative, integrators, (*range(leading), *spaced.tolist()))


def mirrored(space: TapSpace) -> TapSpace:
    """A version of `space` for a filter whose delay is at its centre. It keeps the half of the knots nearest
    the newest sample, and reflects them about the centre.
    """
    last = space.knots[-1]
    newer = space.knots[: (len(space.knots) + 1) // 2]
    newer = tuple(min(knot, last // 2) for knot in newer)
    return TapSpace(
        space.derivative, space.integrators, tuple(sorted({*newer, *(last - knot for knot in newer)}))
    )
