"""The search among the spaces of fitted taps: the best length and layout at each cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .fitting import Fitter
from .problem import Candidate, true_delay
from .spaces import Space, mirrored, spread

_TERMS = (32, 24, 18, 14, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2)
_MOST_TERMS_FOR_SUMS = {1: 6, 2: 32, 3: 32}
_LENGTHS = (4, 5, 6, 7, 8, *(round(255 / 1.13**k) | 1 for k in range(27, -1, -1)))
_BENDS = (1.0, 1.3, 1.6, 2.0, 2.5)
_LONGEST_WITHOUT_SUMS = 33
_HOPELESS = 1.3
"""Fewer terms are not tried once the error is this many times the least."""
_WORTH_AN_INEXACT_LAG = 1.1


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
        return int(min(2 * self._fitter.needs.max_delay(self._problem.decimate), length - 1)) / 2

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
