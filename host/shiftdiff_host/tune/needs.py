"""The limits that a filter must keep, for a finished table and for taps that are still floats."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table
from shiftdiff.choosing import cost, step_figures, step_response
from shiftdiff.choosing.step import SETTLED_WITHIN
from shiftdiff.options import MAX_TAPS

from ..recordings.recording import Floats

USUAL_OVERSHOOT = 0.4


@dataclass(frozen=True)
class Needs:
    """Times are in input samples, and the overshoot is a fraction of the step."""

    max_lag: float = math.inf
    max_ops: float = math.inf
    max_overshoot: float = math.inf
    max_settling: float = math.inf

    def met_by(self, table: Table) -> bool:
        step = step_response(table)
        return (
            table.lag <= self.max_lag
            and step.overshoot <= self.max_overshoot
            and (math.inf if step.settling is None else step.settling) <= self.max_settling
            and cost(table).operations <= self.max_ops
        )

    def max_delay(self, decimate: int) -> float:
        """In steps of the taps. A sum of `decimate` samples is itself late."""
        return (self.max_lag - (decimate - 1) / 2) / decimate

    def step_limits(self, length: int, decimate: int) -> tuple[Floats, Floats]:
        """The least and the most that the step response may be, at each step of the taps."""
        # A filter that first swings the wrong way is as bad in a control loop as one that swings too far.
        low, high = np.full(length, -self.max_overshoot), np.full(length, 1 + self.max_overshoot)
        settled = np.arange(length) + 1 > self._steps_to_settle(decimate)
        low[settled] = 1 - SETTLED_WITHIN
        high[settled] = 1 + min(SETTLED_WITHIN, self.max_overshoot)
        return low, high

    def allow_steps(self, swing: Floats, settling: Floats, decimate: int) -> NDArray[np.bool_]:
        """Which of some step responses are within `step_limits`, from their `swing_and_settling`."""
        return (swing <= self.max_overshoot + 1e-7) & (settling <= self._steps_to_settle(decimate))

    def _steps_to_settle(self, decimate: int) -> float:
        # A step may come anywhere within a sum, and the output then waits for the end of the next.
        return max(self.max_settling - 2 * (decimate - 1), 0) / decimate


def swing_and_settling(taps: Floats, derivative: int) -> tuple[Floats, Floats]:
    """For each column of taps, how far its step response leaves 0 to 1, and the steps until it settles."""
    curves = step_curves(taps, derivative)
    unsettled = np.abs(curves - 1) > SETTLED_WITHIN + 1e-7
    steps = np.arange(1.0, len(taps) + 1)[:, None]
    return np.abs(curves - 0.5).max(axis=0) - 0.5, (steps * unsettled).max(axis=0)


def step_curves(taps: Floats, derivative: int) -> Floats:
    """The step response of each column of taps."""
    return _step_matrix(derivative)[: len(taps), : len(taps)] @ taps


@cache
def _step_matrix(derivative: int) -> Floats:
    """Column k is the step response of tap k alone."""
    alone = step_figures(np.eye(MAX_TAPS)[0], derivative).curve[:MAX_TAPS]
    since = np.subtract.outer(np.arange(MAX_TAPS), np.arange(MAX_TAPS))
    return np.where(since >= 0, alone[since], 0.0)
