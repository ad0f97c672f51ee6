"""The limits on a filter's lag, cost and step response, and how taps are checked against them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table
from shiftdiff.choosing import SETTLED_WITHIN, cost, step_figures, step_response
from shiftdiff.options import MAX_TAPS

from ..arrays import Floats


@dataclass(frozen=True)
class Limits:
    """The user's upper limits on a filter. `max_lag` and the step response's `max_settling` are in input
    samples, `max_ops` is in arithmetic operations per output, and `max_overshoot` is a fraction of the step.
    """

    max_lag: float = math.inf
    max_ops: float = math.inf
    max_overshoot: float = math.inf
    max_settling: float = math.inf
    hold: float = 0
    """The mean age of an output when the caller reads it, in output periods, which counts towards the lag. It
    is 0.5 with --ticks, where outputs are computed at even times but read at uneven ones, and otherwise 0.
    """

    def met_by(self, table: Table) -> bool:
        step = step_response(table)
        return (
            table.lag <= self.max_lag
            and step.overshoot <= self.max_overshoot
            and (math.inf if step.settling is None else step.settling) <= self.max_settling
            and cost(table).operations <= self.max_ops
        )

    def max_delay(self, decimate: int) -> float:
        """The most delay that the FIR taps may have, in output periods (`decimate` input samples each). It is
        `max_lag`, less the (decimate - 1) / 2 samples that averaging each block of `decimate` samples adds,
        and less the mean time that an output waits to be read (`hold`).
        """
        return (self.max_lag - (decimate - 1) / 2) / decimate - self.hold

    def allow_decimation(self, decimate: int) -> bool:
        """Whether `max_lag` covers the (decimate - 1) / 2 samples of delay that come from summing each block
        of `decimate` samples, before any delay of the FIR taps.
        """
        return (decimate - 1) / 2 <= self.max_lag

    def with_max_delay(self, delay: float, decimate: int) -> Limits:
        """A copy of these limits whose `max_lag` leaves the taps a delay of `delay` output periods. It is the
        inverse of `max_delay`.
        """
        return replace(self, max_lag=(delay + self.hold) * decimate + (decimate - 1) / 2)

    def step_limits(self, length: int, decimate: int) -> tuple[Floats, Floats]:
        """The lower and upper bounds on the step response, at each of its first `length` outputs."""
        # Undershoot gets the same limit as overshoot, since it is as bad in a control loop.
        low, high = np.full(length, -self.max_overshoot), np.full(length, 1 + self.max_overshoot)
        settled = np.arange(length) + 1 > self._steps_to_settle(decimate)
        low[settled] = 1 - SETTLED_WITHIN
        high[settled] = 1 + min(SETTLED_WITHIN, self.max_overshoot)
        return low, high

    def allow_steps(self, excursion: Floats, settling: Floats, decimate: int) -> NDArray[np.bool_]:
        """A mask of the step responses that meet the limits, given their `overshoot_and_settling`."""
        return (excursion <= self.max_overshoot + 1e-7) & (settling <= self._steps_to_settle(decimate))

    def _steps_to_settle(self, decimate: int) -> float:
        # The number of outputs that the FIR taps may take to settle after a step. `max_settling` is in input
        # samples, and each output needs a block of `decimate` of them. Part of that time is lost before the
        # taps see a whole block after the step: up to decimate - 1 samples until the next block starts, and
        # decimate - 1 more until its last sample arrives. For example, 30 samples at a ratio of 4 leave (30 -
        # 3 - 3) / 4 = 6 outputs.
        return max(self.max_settling - 2 * (decimate - 1), 0) / decimate


def overshoot_and_settling(taps: Floats, derivative: int) -> tuple[Floats, Floats]:
    """For each column of taps: how far its step response goes outside 0 to 1, and how many outputs it takes
    to settle.
    """
    curves = step_curves(taps, derivative)
    unsettled = np.abs(curves - 1) > SETTLED_WITHIN + 1e-7
    steps = np.arange(1.0, len(taps) + 1)[:, None]
    return np.abs(curves - 0.5).max(axis=0) - 0.5, (steps * unsettled).max(axis=0)


def step_curves(taps: Floats, derivative: int) -> Floats:
    """For each column of taps, its response to a unit step in the derivative."""
    return _step_matrix(derivative)[: len(taps), : len(taps)] @ taps


@cache
def _step_matrix(derivative: int) -> Floats:
    """The matrix that turns taps into their step response. Column k is the response of tap k alone."""
    alone = step_figures(np.eye(MAX_TAPS)[0], derivative).curve[:MAX_TAPS]
    since = np.subtract.outer(np.arange(MAX_TAPS), np.arange(MAX_TAPS))
    return np.where(since >= 0, alone[since], 0.0)
