"""How a filter answers a step in the derivative, such as a wheel that suddenly turns at a new speed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..table import Table
from .analysis import Floats

SETTLED_WITHIN = 0.05
_MOST_POINTS_A_TAP = 64


@dataclass(frozen=True, eq=False)
class StepResponse:
    overshoot: float
    """How far the output passes the new value, as a fraction of the step."""
    settling: int | None
    """Samples from the step until the output stays within 5%. None if it never does, as with a bandpass."""
    curve: Floats
    """The output, where the step is from 0 to 1."""
    samples: Floats
    """For each point of the curve, how many input samples after the step it comes."""


def step_response(table: Table) -> StepResponse:
    return step_figures([tap / table.denominator for tap in table.taps], table.derivative, table.decimate)


def step_figures(taps: Sequence[float] | Floats, derivative: int = 1, decimate: int = 1) -> StepResponse:
    """For taps that are already divided by their denominator.

    A decimating filter holds each output until the next, so its settling time is for the unluckiest step.
    """
    # Past a few dozen points for each tap, more of them would not change the curve.
    points = min(decimate, _MOST_POINTS_A_TAP)
    weights = np.repeat(np.asarray(taps, float), points) / points ** (derivative + 1)
    since_step = np.arange(len(weights) + points, dtype=float)
    curve = np.convolve(since_step**derivative / math.factorial(derivative), weights)[: len(since_step)]
    unsettled = np.flatnonzero(np.abs(curve - 1) > SETTLED_WITHIN + 1e-12)
    settled_at = int(unsettled[-1]) + 1 if len(unsettled) else 0
    return StepResponse(
        overshoot=max(0.0, round(float(curve.max()) - 1, 6)),
        settling=math.ceil(settled_at * decimate / points) + decimate - 1
        if settled_at < len(curve)
        else None,
        curve=np.asarray(curve, dtype=np.float64),
        samples=since_step * decimate / points,
    )
