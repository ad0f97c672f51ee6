"""Step 3: fits taps to the recording's spectra by constrained least squares, at each of several costs."""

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

from ..arrays import Floats
from .expected_error import Candidate, ErrorModel, Problem, exact_moments, polynomials, true_delay
from .lattice import roundings
from .limits import Limits, overshoot_and_settling, step_curves
from .request import FITTED
from .tap_spaces import TapSpace, mirrored, with_warped_knots

RobustnessLimits = tuple[tuple[ErrorModel, float], ...]
"""Pairs of an error model for sped-up motion, and the most RMS error that fitted taps may have under it."""

_KNOT_COUNTS = (32, 24, 18, 14, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2)
_MOST_KNOTS_FOR_INTEGRATORS = {1: 6, 2: 32, 3: 32}
_LENGTHS = (4, 5, 6, 7, 8, *(round(255 / 1.13**k) | 1 for k in range(27, -1, -1)))
_WARPS = (1.0, 1.3, 1.6, 2.0, 2.5)
_LONGEST_DIRECT_FORM = 33
_PRUNING_FACTOR = 1.3
"""The search for cheap filters reduces the number of nonzero coefficients step by step. It stops once the RMS
error is over this many times the least found so far.
"""
_WORTH_AN_INEXACT_LAG = 1.1
"""Taps are normally exact on polynomials up to degree derivative + 1, which makes their group delay at 0 Hz
equal their stated lag. That constraint is dropped only if doing so divides the RMS error by this factor.
"""
_PENALTY_WEIGHTS = 0.003 * 1.8 ** np.arange(24)
"""The values of w that are tried when taps are fitted to minimise (error on the recording)**2 + w * (error on
sped-up motion)**2, with both errors normalised. The smallest w that keeps the second error within its limit
is used.
"""
_STEP_MARGIN = 0.005
"""Float taps stay this far inside the limits on the step response, so that rounding them does not break a
limit.
"""
_SMALL_LOSS, _MOST_LOSS = 1.01, 1.06
"""Limits on the RMS error with integer taps divided by that with float taps. The smallest integers within
`_SMALL_LOSS` are taken. If there are none, the most accurate are taken, provided that they are within
`_MOST_LOSS`.
"""


class _Layout(NamedTuple):
    """A sparse filter's length in taps, and the placing of its nonzero coefficients. A `warp` of 1 spaces
    them evenly, and a larger one packs them towards the newest sample. `abrupt` puts the first few at
    consecutive delays, so that the newest samples can have full weight.
    """

    length: int
    warp: float
    abrupt: bool


def fitted_candidates(fitter: Fitter, thorough: bool = True) -> list[Candidate]:
    """Filters fitted to the recording, from cheap to costly. If not `thorough`, only those with the most
    knots (nonzero coefficients) are fitted, which is enough to find the least error.
    """
    problem = fitter.problem
    if problem.degree is not None:
        return _LayoutSearch(fitter, problem.degree).candidates(thorough)
    usual = min(problem.derivative + 1, problem.longest - 1)
    exact = _LayoutSearch(fitter, usual)
    # Fitted taps normally give the exact derivative of polynomials up to degree `derivative` + 1. Dropping
    # that by one degree lowers the noise, but lets the group delay differ from the stated lag. The lower
    # degree is used only if it cuts the RMS error by `_WORTH_AN_INEXACT_LAG`, and the error is under half the
    # derivative's standard deviation. The second test rejects recordings whose derivative is nearly constant:
    # a wrong delay would cause no error on them, and so would go unnoticed.
    off_centre = 2 * fitter.limits.max_delay(problem.decimate) < problem.longest - 1
    if usual > problem.derivative > 0 and problem.delay is None and off_centre:
        inexact = _LayoutSearch(fitter, problem.derivative)
        to_beat = min(
            _least(exact.candidates(False)) / _WORTH_AN_INEXACT_LAG, problem.spectra.derivative_spread / 2
        )
        if _least(inexact.candidates(False)) < to_beat:
            return inexact.candidates(thorough)
    return exact.candidates(thorough)


def _least(candidates: Sequence[Candidate]) -> float:
    return min((candidate.error for candidate in candidates), default=math.inf)


class _LayoutSearch:
    """Searches for the best filter length and knot positions (a `_Layout`) for each number of knots, which
    are the filter's nonzero coefficients.

    It goes from many knots to few. Each local search starts from the best layout for the previous number.
    """

    def __init__(self, fitter: Fitter, degree: int) -> None:
        self._fitter, self._degree, self._problem = fitter, degree, fitter.problem
        self._fits: dict[TapSpace, Candidate | None] = {}
        longest, fixed = self._problem.longest, self._problem.length
        self._lengths = [fixed] if fixed else [*(length for length in _LENGTHS if length < longest), longest]

    def candidates(self, thorough: bool) -> list[Candidate]:
        # If the caller wants only the least error and cost is not limited (no --max-ops), a coarse search is
        # close enough. It tries only impulse responses built from quadratic splines (a sparse FIR followed by
        # three integrators), at every fourth length in `_lengths`.
        coarse = not thorough and self._fitter.limits.max_ops == math.inf
        for integrators in (3,) if coarse else (2, 3, 1):
            layout = None
            for knot_count in self._affordable_knot_counts(integrators):
                layout, error = self._descend(integrators, knot_count, layout, walk=not coarse)
                if not thorough or _PRUNING_FACTOR * _least(self._found()) < error:
                    break
        self._try_direct_forms(thorough)
        return self._found()

    def _found(self) -> list[Candidate]:
        return [candidate for candidate in self._fits.values() if candidate]

    def _affordable_knot_counts(self, integrators: int) -> list[int]:
        derivative, max_ops = self._problem.derivative, self._fitter.limits.max_ops
        return [
            knot_count
            for knot_count in _KNOT_COUNTS
            if integrators
            < knot_count
            <= min(_MOST_KNOTS_FOR_INTEGRATORS[integrators], self._problem.longest)
            and TapSpace(derivative, integrators, tuple(range(knot_count))).operations <= max_ops
        ]

    def _try_direct_forms(self, thorough: bool) -> None:
        derivative, fixed = self._problem.derivative, self._problem.length
        lengths = range(max(self._degree + 1, 2), min(self._problem.longest, _LONGEST_DIRECT_FORM) + 1)
        spaces = [
            TapSpace(derivative, 0, tuple(range(n - derivative))) for n in lengths if fixed in (None, n)
        ]
        spaces = [space for space in spaces if space.operations <= self._fitter.limits.max_ops]
        for space in reversed(spaces if thorough else spaces[-1:]):
            self._error(space, _least(self._found()) * _PRUNING_FACTOR)

    def _descend(
        self, integrators: int, knot_count: int, start: _Layout | None, walk: bool
    ) -> tuple[_Layout | None, float]:
        """A greedy local search over the filter's length and the placing of its `knot_count` nonzero
        coefficients. Returns the best such layout and its RMS error.

        The first round tries `start` and its neighbours, or a scan of lengths if `start` is None. With
        `walk`, further rounds try the neighbours of the best layout, until none is better.
        """
        best, least = None, math.inf
        # The error can have several local minima, so the first search starts from a coarse scan of all
        # lengths.
        scan = [_Layout(length, 1.6, True) for length in self._lengths[::-4]]
        layouts = [start, *self._neighbours(start)] if start else scan
        while layouts:
            improved = False
            for layout in layouts:
                error = self._error(self._space(integrators, knot_count, layout), least)
                if error < least:
                    best, least, improved = layout, error, True
            layouts = list(self._neighbours(best)) if best and improved and walk else []
        return best, least

    def _neighbours(self, layout: _Layout) -> Iterator[_Layout]:
        at = self._lengths.index(layout.length)
        for length in self._lengths[max(at - 2, 0) : at + 3]:
            yield layout._replace(length=length)
        at = _WARPS.index(layout.warp)
        for warp in _WARPS[max(at - 1, 0) : at + 2]:
            yield layout._replace(warp=warp)
        yield layout._replace(abrupt=not layout.abrupt)

    def _space(self, integrators: int, knot_count: int, layout: _Layout) -> TapSpace | None:
        if layout.length <= self._degree:
            return None
        centred = 2 * self._delay(layout.length) == layout.length - 1
        warp = 1.0 if centred else layout.warp
        space = with_warped_knots(
            self._problem.derivative, integrators, knot_count, layout.length, warp, layout.abrupt
        )
        return mirrored(space) if centred else space

    def _delay(self, length: int) -> float:
        if self._problem.delay is not None:
            return self._problem.delay
        return math.floor(min(2 * self._fitter.limits.max_delay(self._problem.decimate), length - 1)) / 2

    def _error(self, space: TapSpace | None, to_beat: float) -> float:
        if space is None or space.operations > self._fitter.limits.max_ops:
            return math.inf
        if space not in self._fits:
            found = self._fitter.fit(space, self._degree, self._delay(space.length), to_beat)
            self._fits[space] = found if found and not self._is_too_late(found) else None
        found = self._fits[space]
        return found.error if found else math.inf

    def _is_too_late(self, candidate: Candidate) -> bool:
        """Whether the taps' group delay at 0 Hz exceeds what --max-lag allows, although the delay that they
        were fitted for does not.

        --max-lag 0 is exempt: it asks for the best estimate of the derivative now, whatever its group delay.
        """
        problem, limits = self._problem, self._fitter.limits
        if self._degree > problem.derivative or problem.delay is not None or not limits.max_lag:
            return False
        return true_delay(candidate.taps, problem.derivative) > limits.max_delay(problem.decimate) + 1e-6


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits taps by constrained least squares: the least RMS error within the limits on lag, step response and
    error on faster motion. The taps are found as floats, and later rounded to integers.
    """

    problem: Problem
    limits: Limits
    robustness: RobustnessLimits

    def fit(self, space: TapSpace, degree: int, delay: float, to_beat: float = math.inf) -> Candidate | None:
        """The taps of least RMS error among the filters in `space` that give the exact derivative, `delay`
        samples ago, of polynomials up to `degree`. None if no taps meet the limits, or if even the optimum
        without those limits has an RMS error of `to_beat` or more.
        """
        overfit_factor = self.problem.overfit_factor(space.length)
        if (exact := _exact_taps(space, degree, delay)) is None:
            return None
        start, free = exact
        r, c, rest = self.problem.model.least_squares(space.length, delay)
        q, triangle = np.linalg.qr(r @ free)
        # `free` spans the changes to the taps that keep them exact on polynomials. Its columns are recombined
        # so that the taps `best + directions @ u` have a mean square error of least**2 + |u|**2 for any u,
        # where `best` is the optimum and `least` its RMS error.
        directions = free @ np.linalg.inv(triangle)
        best = start + directions @ (q.T @ (c - r @ start))
        least = math.sqrt(np.sum((r @ best - c) ** 2) + rest)
        if least * overfit_factor >= to_beat:
            return None
        if (taps := self._constrained(best, directions * least, delay)) is None:
            return None
        error = math.sqrt(np.sum((r @ taps - c) ** 2) + rest)
        table = partial(self._table, space, degree, delay, taps, error)
        structure = FITTED, space.integrators
        return Candidate(FITTED, delay, taps, error * overfit_factor, space.operations, structure, table)

    def _constrained(self, best: Floats, directions: Floats, delay: float) -> Floats | None:
        """The taps `best + directions @ u` of least |u| (least added error) that meet the limits on the step
        response and on the error for sped-up motion. None if there are none.

        The error for sped-up motion is added to the objective as a penalty. Bisection finds the smallest
        weight of that penalty that brings this error within its limit.
        """
        if not self.robustness:
            return self._with_allowed_step(best, directions)
        matrix, wanted = self._robustness_rows(len(best), delay)
        # The cost to minimise is |u|**2 + weight * |matrix @ taps - wanted|**2, where taps = best +
        # directions @ u. Rotating u by the SVD splits that cost into one quadratic for each component of u,
        # so each weight's optimum takes only a division.
        left, gains, axes = np.linalg.svd(matrix @ directions, full_matrices=False)
        directions, gradient = directions @ axes.T, gains * (left.T @ (wanted - matrix @ best))
        safe, low, high, at = None, 0, len(_PENALTY_WEIGHTS), 0
        while low < high:
            weight = _PENALTY_WEIGHTS[at]
            curvature = 1 + weight * gains**2
            moved = best + directions @ (weight * gradient / curvature)
            if (taps := self._with_allowed_step(moved, directions / np.sqrt(curvature))) is None:
                break
            if self._robustness_excess(taps[:, None], delay)[0] <= 1:
                safe, high = taps, at
            else:
                low = at + 1
            at = (low + high) // 2
        return safe

    def _robustness_rows(self, length: int, delay: float) -> tuple[Floats, Floats]:
        """The errors on faster motion as one least-squares problem (matrix, target), with each error divided
        by its limit.
        """
        parts = [(model.least_squares(length, delay), limit) for model, limit in self.robustness]
        return (
            np.vstack([r / limit for (r, _, _), limit in parts]),
            np.concatenate([c / limit for (_, c, _), limit in parts]),
        )

    def _robustness_excess(self, taps: Floats, delay: float) -> Floats:
        """For each column of taps, the largest ratio of an error on faster motion to its limit."""
        ratios = [model.errors(taps, delay) / limit for model, limit in self.robustness]
        return np.asarray(np.max([np.zeros(taps.shape[1]), *ratios], axis=0))

    def _with_allowed_step(self, taps: Floats, directions: Floats) -> Floats | None:
        """The taps `taps + directions @ u` of least |u| whose step response is within its limits."""
        derivative, length = self.problem.derivative, len(taps)
        low, high = self.limits.step_limits(length, self.problem.decimate)
        # The step response is kept a margin inside its bounds, to leave room for rounding the taps. But it
        # ends at exactly 1 and may start at 0, and with no overshoot allowed those values are the bounds
        # themselves. So the upper margin tapers to zero at the last output, and the lower margin at the
        # first.
        margin = _STEP_MARGIN * np.linspace(0, 1, length)
        curve = step_curves(taps, derivative)
        excess = np.r_[curve - high + margin[::-1], low + margin - curve]
        if excess.max() <= 1e-9:
            return taps
        moves = step_curves(directions, derivative)
        limited = np.isfinite(excess)
        move = _shortest_solution(np.vstack([-moves, moves])[limited], excess[limited] - 1e-9)
        return None if move is None else taps + directions @ move

    def _table(self, space: TapSpace, degree: int, delay: float, taps: Floats, error: float) -> Table:
        """Rounds the float `taps`, whose RMS error is `error`, to integers over a common denominator. It
        takes the smallest integers that hardly raise that error, and keeps the sparse structure of `space`.
        """
        problem, derivative = self.problem, self.problem.derivative
        metric = [problem.model.least_squares(space.length, delay)[0] / error]
        metric += [self._robustness_rows(space.length, delay)[0] / 2] if self.robustness else []
        # `metric` measures how much harm a rounding of the taps does. The change in the step response is
        # included, since rounding could break the limit on overshoot or settling while hardly changing the
        # RMS error.
        metric += [step_curves(np.eye(space.length), derivative) / math.sqrt(space.length)]
        exact, denominators = roundings(space, degree, delay, taps, np.vstack(metric))
        whole = exact.astype(float)
        trials = whole / denominators.astype(float)
        usable = (
            (np.abs(np.r_[whole, np.cumsum(whole, axis=0)]).max(axis=0) <= SMALL_INT_MAX)
            & self.limits.allow_steps(*overshoot_and_settling(trials, derivative), problem.decimate)
            & (self._robustness_excess(trials, delay) <= 1.03)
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
        # `flags` normally holds the command-line options with which `design` would make the table again. No
        # options can reproduce taps fitted to a recording, so it is left empty.
        return replace(complete(coefficients, problem.options), flags="")


@lru_cache(maxsize=512)
def _exact_taps(space: TapSpace, degree: int, delay: float) -> tuple[Floats, Floats] | None:
    """One set of taps in this space that is exact on polynomials to this degree, and a basis of the changes
    that keep it exact. None if there are no such taps.
    """
    basis = space.basis()
    moments = polynomials(space.length, degree)
    wanted = exact_moments(space.length, space.derivative, degree, np.array([delay]))
    # Every filter in the space differences its input `derivative` times, so it already gives zero for
    # polynomials of a lower degree. Those need no constraint.
    conditions, wanted = moments[space.derivative :] @ basis, wanted[space.derivative :, 0]
    count = len(conditions)
    if count > basis.shape[1]:
        return None
    q, r = np.linalg.qr(conditions.T, mode="complete")
    return basis @ (q[:, :count] @ np.linalg.solve(r[:count].T, wanted)), basis @ q[:, count:]


def _shortest_solution(matrix: Floats, least: Floats) -> Floats | None:
    """The u of least norm with matrix @ u >= least, or None if there is none (Lawson and Hanson's
    least-distance programming).
    """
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
