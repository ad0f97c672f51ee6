"""The taps of least expected error in one space, within the needs: first as floats, then as integers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from shiftdiff import InputError, Table
from shiftdiff.table import SMALL_INT_MAX, Coefficients

from ..recordings.recording import Floats
from . import lattice
from .expected_error import ErrorModel, exactness
from .needs import Needs, step_curves, swing_and_settling
from .problem import FITTED, Candidate, Problem, as_written
from .spaces import Space

Guards = tuple[tuple[ErrorModel, float], ...]
"""Models of faster motion, each with the most error that a filter may have on it."""

_GUARD_WEIGHTS = 0.003 * 1.8 ** np.arange(24)
"""How much the guards count beside the recording itself. The least that keeps their limits is used."""
_STEP_MARGIN = 0.005
"""Float taps stay this far inside the limits on the step response, to leave room for rounding."""
_ROUNDING_LOSSES = (1.005, 1.02, 1.06)
_DENOMINATORS = 2 ** np.arange(0, 40, 1 / 8)


@dataclass(frozen=True, eq=False)
class Fitter:
    problem: Problem
    needs: Needs
    guards: Guards

    def fit(self, space: Space, degree: int, delay: float, to_beat: float = math.inf) -> Candidate | None:
        """None if no taps of this space meet the needs with less error than `to_beat`."""
        optimism = self.problem.optimism(space.length)
        if (exact := _exact_taps(space, degree, delay)) is None:
            return None
        start, free = exact
        r, c, rest = self.problem.model.least_squares(space.length, delay)
        q, triangle = np.linalg.qr(r @ free)
        # With these directions, the taps `best + directions @ u` have a squared error of least**2 + |u|**2.
        directions = free @ np.linalg.inv(triangle)
        best = start + directions @ (q.T @ (c - r @ start))
        least = math.sqrt(np.sum((r @ best - c) ** 2) + rest)
        if least * optimism >= to_beat:
            return None
        if (taps := self._constrained(best, directions * least, delay)) is None:
            return None
        error = math.sqrt(np.sum((r @ taps - c) ** 2) + rest)
        tables = partial(self._tables, space, degree, delay, taps, error)
        structure = FITTED, space.sums
        return Candidate(FITTED, degree, delay, taps, error * optimism, space.operations, structure, tables)

    def _constrained(self, best: Floats, directions: Floats, delay: float) -> Floats | None:
        """The taps `best + directions @ u` of least |u| that keep the needs and the guards."""
        if not self.guards:
            return self._with_allowed_step(best, directions)
        matrix, wanted = self._guard_rows(len(best), delay)
        # Along these axes the guards' errors are independent, so each weight has a solution in closed form.
        left, gains, axes = np.linalg.svd(matrix @ directions, full_matrices=False)
        directions, pulls = directions @ axes.T, gains * (left.T @ (wanted - matrix @ best))
        safe, low, high, at = None, 0, len(_GUARD_WEIGHTS), 0
        while low < high:
            weight = _GUARD_WEIGHTS[at]
            stiffness = 1 + weight * gains**2
            moved = best + directions @ (weight * pulls / stiffness)
            if (taps := self._with_allowed_step(moved, directions / np.sqrt(stiffness))) is None:
                break
            if self._guard_excess(taps[:, None], delay)[0] <= 1:
                safe, high = taps, at
            else:
                low = at + 1
            at = (low + high) // 2
        return safe

    def _guard_rows(self, length: int, delay: float) -> tuple[Floats, Floats]:
        """The guards as one least-squares problem, in which each one's limit is 1."""
        parts = [(model.least_squares(length, delay), limit) for model, limit in self.guards]
        return (
            np.vstack([r / limit for (r, _, _), limit in parts]),
            np.concatenate([c / limit for (_, c, _), limit in parts]),
        )

    def _guard_excess(self, taps: Floats, delay: float) -> Floats:
        """For each column of taps, the largest ratio of a guard's error to its limit."""
        ratios = [model.errors(taps, delay) / limit for model, limit in self.guards]
        return np.asarray(np.max([np.zeros(taps.shape[1]), *ratios], axis=0))

    def _with_allowed_step(self, taps: Floats, directions: Floats) -> Floats | None:
        """The taps `taps + directions @ u` of least |u| whose step response is within its limits."""
        derivative, length = self.problem.derivative, len(taps)
        low, high = self.needs.step_limits(length, self.problem.decimate)
        # A step response starts at 0 and ends at 1 exactly, so the margins vanish there.
        margin = _STEP_MARGIN * np.linspace(0, 1, length)
        curve = step_curves(taps, derivative)
        excess = np.r_[curve - high + margin[::-1], low + margin - curve]
        if excess.max() <= 1e-9:
            return taps
        moves = step_curves(directions, derivative)
        limited = np.isfinite(excess)
        move = _shortest_solution(np.vstack([-moves, moves])[limited], excess[limited] - 1e-9)
        return None if move is None else taps + directions @ move

    def _tables(self, space: Space, degree: int, delay: float, taps: Floats, error: float) -> Iterator[Table]:
        """Integer taps in the same space, each the smallest that lose no more than a certain share."""
        problem, derivative = self.problem, self.problem.derivative
        basis = space.taps_of(lattice.solutions(_conditions(space, degree, delay)))
        denominators = _moments(space.length, delay, derivative) @ basis
        denominators //= math.factorial(derivative) * as_written(delay).denominator ** derivative
        rows = [problem.model.least_squares(space.length, delay)[0] / error]
        rows += [self._guard_rows(space.length, delay)[0] / 2] if self.guards else []
        # The step response is a measure too, since it has limits and the error may not depend on it much.
        rows += [step_curves(np.eye(space.length), derivative) / math.sqrt(space.length)]
        metric = np.vstack(rows)

        def measured(basis: lattice.Exact, denominators: lattice.Exact) -> Floats:
            """A short vector has the shape of `taps`. The last row is its size, which may miss by more."""
            sizes = denominators.astype(float)
            return np.vstack([metric @ (basis.astype(float) - np.outer(taps, sizes)), 0.1 * sizes])

        shorter = lattice.reduction(measured(basis, denominators))
        basis, denominators = basis @ shorter, denominators @ shorter
        vectors = measured(basis, denominators)
        targets = np.zeros((len(vectors), len(_DENOMINATORS)))
        targets[-1] = 0.1 * _DENOMINATORS
        multiples = lattice.nearest(vectors, targets)
        multiples = multiples[:, denominators.astype(float) @ multiples > 0]
        whole = basis.astype(float) @ multiples
        trials = whole / (denominators.astype(float) @ multiples)
        usable = (
            (np.abs(np.r_[whole, np.cumsum(whole, axis=0)]).max(axis=0) <= SMALL_INT_MAX)
            & self.needs.allow_steps(*swing_and_settling(trials, derivative), problem.decimate)
            & (self._guard_excess(trials, delay) <= 1.03)
        )
        losses = np.where(usable, problem.model.errors(trials, delay) / error, np.inf)
        chosen = [int(np.argmax(losses <= most)) for most in _ROUNDING_LOSSES if (losses <= most).any()]
        if not chosen:
            raise InputError("Fitted taps would pass 31 bits. Give a lower --degree, or a simpler --lag.")
        for at in dict.fromkeys(chosen):
            counts = np.array([int(count) for count in multiples[:, at]], object)
            integers, denominator = (basis @ counts).tolist(), int(denominators @ counts)
            common = math.gcd(denominator, *integers)
            if problem.length is None:
                integers = np.trim_zeros(integers, "b") if sum(map(bool, integers)) > 1 else integers
            coefficients = Coefficients(
                taps=tuple(tap // common for tap in integers),
                denominator=denominator // common,
                derivative=derivative,
                degree=degree,
                delay=as_written(delay),
                family=FITTED,
            )
            # No options of `design` would make these taps again.
            yield replace(problem.table(coefficients, problem.options, error), flags="")


def _exact_taps(space: Space, degree: int, delay: float) -> tuple[Floats, Floats] | None:
    """Taps of this space that are exact to this degree, and the directions in which they may move."""
    basis = space.basis()
    moments, wanted = exactness(space.length, space.derivative, degree, np.array([delay]))
    # Every filter of the space already gives zero for the degrees below the derivative.
    conditions, wanted = moments[space.derivative :] @ basis, wanted[space.derivative :, 0]
    count = len(conditions)
    if count > basis.shape[1]:
        return None
    q, r = np.linalg.qr(conditions.T, mode="complete")
    return basis @ (q[:, :count] @ np.linalg.solve(r[:count].T, wanted)), basis @ q[:, count:]


def _shortest_solution(matrix: Floats, least: Floats) -> Floats | None:
    """The shortest u with matrix @ u >= least, by Lawson and Hanson's method. None if there is none."""
    stacked = np.vstack([matrix.T, least])
    sizes = np.linalg.norm(stacked, axis=0)
    stacked = stacked[:, sizes > 1e-8] / sizes[sizes > 1e-8]
    unit = np.eye(len(stacked))[-1]
    try:
        residual = stacked @ nnls(stacked, unit)[0] - unit
    except RuntimeError:
        return None
    if residual[-1] > -1e-12:
        return None
    solution = -residual[:-1] / residual[-1]
    return solution if (matrix @ solution >= least - 1e-5).all() else None


def _conditions(space: Space, degree: int, delay: float) -> lattice.Exact:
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


def _moments(length: int, delay: float, power: int) -> lattice.Exact:
    """(delay - k) ** power for each tap k, times the power of the delay's denominator that makes it whole."""
    exact = as_written(delay)
    return np.array([(exact.numerator - k * exact.denominator) ** power for k in range(length)], object)
