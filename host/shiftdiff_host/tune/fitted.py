"""Step 3: taps of `tune`'s own, with the least expected error at each cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from shiftdiff import InputError, Table
from shiftdiff.designer import complete
from shiftdiff.options import as_written
from shiftdiff.table import SMALL_INT_MAX, Coefficients

from ..recordings.recording import Floats
from .expected_error import Candidate, ErrorModel, Problem, exact_moments, polynomials, true_delay
from .request import FITTED, Needs, step_curves, swing_and_settling
from .terms import Space, mirrored, roundings, spread

Guards = tuple[tuple[ErrorModel, float], ...]
"""Models of faster motion, each with the most error that a filter may have on it."""

_TERMS = (32, 24, 18, 14, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2)
_MOST_TERMS_FOR_SUMS = {1: 6, 2: 32, 3: 32}
_LENGTHS = (4, 5, 6, 7, 8, *(round(255 / 1.13**k) | 1 for k in range(27, -1, -1)))
_BENDS = (1.0, 1.3, 1.6, 2.0, 2.5)
_LONGEST_WITHOUT_SUMS = 33
_HOPELESS = 1.3
"""Fewer terms are not tried once the error is this many times the least."""
_WORTH_AN_INEXACT_LAG = 1.1
_GUARD_WEIGHTS = 0.003 * 1.8 ** np.arange(24)
"""How much the guards count beside the recording itself. The least that keeps their limits is used."""
_STEP_MARGIN = 0.005
"""Float taps stay this far inside the limits on the step response, to leave room for rounding."""
_SMALL_LOSS, _MOST_LOSS = 1.01, 1.06
"""Rounding may raise the error by the first factor, or by the second if nothing else fits."""


class _Layout(NamedTuple):
    length: int
    bend: float
    abrupt: bool


def fitted_candidates(fitter: Fitter, thorough: bool = True) -> list[Candidate]:
    """Unless `thorough`, only the costliest spaces are searched, which is enough to find the least error."""
    problem = fitter.problem
    if problem.degree is not None:
        return _Walk(fitter, problem.degree).candidates(thorough)
    usual = min(problem.derivative + 1, problem.longest - 1)
    exact = _Walk(fitter, usual)
    # With one degree less, the lag is only the moment that the output estimates best, as it is for a low-pass
    # or a PLL. That is accepted only for a clear gain, and only if the derivative changes enough in the
    # recording to show what a wrong delay costs.
    off_centre = 2 * fitter.needs.max_delay(problem.decimate) < problem.longest - 1
    if usual > problem.derivative > 0 and problem.delay is None and off_centre:
        inexact = _Walk(fitter, problem.derivative)
        to_beat = min(
            _least(exact.candidates(False)) / _WORTH_AN_INEXACT_LAG, problem.spectra.derivative_spread / 2
        )
        if _least(inexact.candidates(False)) < to_beat:
            return inexact.candidates(thorough)
    return exact.candidates(thorough)


def _least(candidates: Sequence[Candidate]) -> float:
    return min((candidate.error for candidate in candidates), default=math.inf)


class _Walk:
    """Goes from many terms to few. At each count it walks downhill from the last count's best layout."""

    def __init__(self, fitter: Fitter, degree: int) -> None:
        self._fitter, self._degree, self._problem = fitter, degree, fitter.problem
        self._fits: dict[Space, Candidate | None] = {}
        longest, fixed = self._problem.longest, self._problem.length
        self._lengths = [fixed] if fixed else [*(length for length in _LENGTHS if length < longest), longest]

    def candidates(self, thorough: bool) -> list[Candidate]:
        # With as many terms as it likes, one kind of space and a coarse scan come close to the least error.
        coarse = not thorough and self._fitter.needs.max_ops == math.inf
        for sums in (3,) if coarse else (2, 3, 1):
            layout = None
            for terms in self._affordable_terms(sums):
                layout, error = self._downhill(sums, terms, layout, walk=not coarse)
                if not thorough or _HOPELESS * _least(self._found()) < error:
                    break
        self._without_sums(thorough)
        return self._found()

    def _found(self) -> list[Candidate]:
        return [candidate for candidate in self._fits.values() if candidate]

    def _affordable_terms(self, sums: int) -> list[int]:
        derivative, max_ops = self._problem.derivative, self._fitter.needs.max_ops
        return [
            terms
            for terms in _TERMS
            if sums < terms <= min(_MOST_TERMS_FOR_SUMS[sums], self._problem.longest)
            and Space(derivative, sums, tuple(range(terms))).operations <= max_ops
        ]

    def _without_sums(self, thorough: bool) -> None:
        derivative, fixed = self._problem.derivative, self._problem.length
        lengths = range(max(self._degree + 1, 2), min(self._problem.longest, _LONGEST_WITHOUT_SUMS) + 1)
        spaces = [Space(derivative, 0, tuple(range(n - derivative))) for n in lengths if fixed in (None, n)]
        spaces = [space for space in spaces if space.operations <= self._fitter.needs.max_ops]
        for space in reversed(spaces if thorough else spaces[-1:]):
            self._error(space, _least(self._found()) * _HOPELESS)

    def _downhill(
        self, sums: int, terms: int, start: _Layout | None, walk: bool
    ) -> tuple[_Layout | None, float]:
        best, least = None, math.inf
        # The first walk starts from the best of a coarse scan, as the error may have several valleys.
        scan = [_Layout(length, 1.6, True) for length in self._lengths[::-4]]
        layouts = [start, *self._neighbours(start)] if start else scan
        while layouts:
            improved = False
            for layout in layouts:
                error = self._error(self._space(sums, terms, layout), least)
                if error < least:
                    best, least, improved = layout, error, True
            layouts = list(self._neighbours(best)) if best and improved and walk else []
        return best, least

    def _neighbours(self, layout: _Layout) -> Iterator[_Layout]:
        at = self._lengths.index(layout.length)
        for length in self._lengths[max(at - 2, 0) : at + 3]:
            yield layout._replace(length=length)
        at = _BENDS.index(layout.bend)
        for bend in _BENDS[max(at - 1, 0) : at + 2]:
            yield layout._replace(bend=bend)
        yield layout._replace(abrupt=not layout.abrupt)

    def _space(self, sums: int, terms: int, layout: _Layout) -> Space | None:
        if layout.length <= self._degree:
            return None
        centred = 2 * self._delay(layout.length) == layout.length - 1
        bend = 1.0 if centred else layout.bend
        space = spread(self._problem.derivative, sums, terms, layout.length, bend, layout.abrupt)
        return mirrored(space) if centred else space

    def _delay(self, length: int) -> float:
        if self._problem.delay is not None:
            return self._problem.delay
        return math.floor(min(2 * self._fitter.needs.max_delay(self._problem.decimate), length - 1)) / 2

    def _error(self, space: Space | None, to_beat: float) -> float:
        if space is None or space.operations > self._fitter.needs.max_ops:
            return math.inf
        if space not in self._fits:
            found = self._fitter.fit(space, self._degree, self._delay(space.length), to_beat)
            self._fits[space] = found if found and not self._is_too_late(found) else None
        found = self._fits[space]
        return found.error if found else math.inf

    def _is_too_late(self, candidate: Candidate) -> bool:
        """A limit on the lag holds for the true delay too, but 0 asks for the best guess at now."""
        problem, needs = self._problem, self._fitter.needs
        if self._degree > problem.derivative or problem.delay is not None or not needs.max_lag:
            return False
        return true_delay(candidate.taps, problem.derivative) > needs.max_delay(problem.decimate) + 1e-6


@dataclass(frozen=True, eq=False)
class Fitter:
    """Finds the taps of least error in one space, within the needs: first as floats, then as integers."""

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
        table = partial(self._table, space, degree, delay, taps, error)
        structure = FITTED, space.sums
        return Candidate(FITTED, delay, taps, error * optimism, space.operations, structure, table)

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

    def _table(self, space: Space, degree: int, delay: float, taps: Floats, error: float) -> Table:
        """The smallest integer taps in the same space that are nearly as good as these."""
        problem, derivative = self.problem, self.problem.derivative
        metric = [problem.model.least_squares(space.length, delay)[0] / error]
        metric += [self._guard_rows(space.length, delay)[0] / 2] if self.guards else []
        # The step response is a measure too, since it has limits and the error may not depend on it much.
        metric += [step_curves(np.eye(space.length), derivative) / math.sqrt(space.length)]
        exact, denominators = roundings(space, degree, delay, taps, np.vstack(metric))
        whole = exact.astype(float)
        trials = whole / denominators.astype(float)
        usable = (
            (np.abs(np.r_[whole, np.cumsum(whole, axis=0)]).max(axis=0) <= SMALL_INT_MAX)
            & self.needs.allow_steps(*swing_and_settling(trials, derivative), problem.decimate)
            & (self._guard_excess(trials, delay) <= 1.03)
        )
        losses = np.where(usable, problem.model.errors(trials, delay) / error, np.inf)
        if (least := losses.min(initial=np.inf)) > _MOST_LOSS:
            raise InputError("Fitted taps would pass 31 bits. Give a lower --degree, or a simpler --lag.")
        at = np.argmax(losses <= max(_SMALL_LOSS, least))
        integers, denominator = exact[:, at].tolist(), int(denominators[at])
        common = math.gcd(denominator, *integers)
        if problem.length is None and sum(map(bool, integers)) > 1:
            integers = np.trim_zeros(integers, "b")
        coefficients = Coefficients(
            taps=tuple(tap // common for tap in integers),
            denominator=denominator // common,
            derivative=derivative,
            degree=degree,
            delay=as_written(delay),
            family=FITTED,
        )
        # No options of `design` would make these taps again.
        return replace(complete(coefficients, problem.options), flags="")


@lru_cache(maxsize=512)
def _exact_taps(space: Space, degree: int, delay: float) -> tuple[Floats, Floats] | None:
    """Taps of this space that are exact to this degree, and the directions in which they may move."""
    basis = space.basis()
    moments = polynomials(space.length, degree)
    wanted = exact_moments(space.length, space.derivative, degree, np.array([delay]))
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
