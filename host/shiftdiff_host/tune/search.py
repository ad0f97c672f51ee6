"""One search: the textbook filters and the fitted ones, weighed against each other."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shiftdiff import Table
from shiftdiff.options import FAMILIES

from ..recordings.recording import Floats
from .finalists import SAME_ERROR, Finalist, Finals
from .fitted import fitted_candidates
from .fitting import Fitter, Guards
from .needs import Needs
from .problem import FITTED, Candidate, Problem
from .textbook import Textbook

_NEAR_ENOUGH = 1.1
"""The cheapest filter within this of the least error wins."""
_LOOSER_OVERSHOOT = 1.3
_ALLOWED_WHEN_FASTER = 1.15
"""A fitted filter's error over the textbook one's. The promise is 1.25, and the spectra are estimates."""


@dataclass(frozen=True)
class Winners:
    best: Finalist
    textbook: Finalist | None
    safe_when_faster: bool


class _Yardstick(NamedTuple):
    """A textbook filter, against which fitted ones are measured in faster motion."""

    taps: Floats
    delay: float

    @classmethod
    def of(cls, table: Table) -> _Yardstick:
        return cls(np.array(table.taps) / table.denominator, float(table.delay))


class Search:
    def __init__(self, problem: Problem, needs: Needs, families: tuple[str, ...], tight: bool) -> None:
        self.problem, self.needs, self._tight = problem, needs, tight
        self._fitted_wanted, self._only_fitted = FITTED in families, families == (FITTED,)
        # Fitted taps are judged against a textbook filter, even if the user wants none.
        named = FAMILIES if self._only_fitted else families
        self._textbook = Textbook(problem, named, needs.max_delay(problem.decimate))
        self._quickly_found: dict[Needs, list[Candidate]] = {}

    def winners(self, needs: Needs) -> Winners | None:
        """None if no filter meets the needs. Raises InputError if those that do are too wide for a board."""
        finals, named = Finals(self.problem, needs), self._textbook.candidates(needs)
        # One who gives --max-ops is willing to spend that many.
        within = _NEAR_ENOUGH if needs.max_ops == math.inf else SAME_ERROR
        textbook = finals.winner(named)
        best = None if self._fitted_wanted else finals.winner(named, within)
        rivals = [] if self._only_fitted else named
        guards: Guards = ()
        for guards in self._guard_choices(needs, textbook) if self._fitted_wanted else ():
            fitted = fitted_candidates(Fitter(self.problem, needs, guards))
            best = finals.winner([*rivals, *fitted], within)
            if fitted and best:
                break
        if best is None:
            if finals.refusal:
                raise finals.refusal
            return None
        if best.table.family != FITTED:
            return Winners(best, best, safe_when_faster=True)
        return Winners(best, textbook, safe_when_faster=bool(guards))

    def best_textbook(self, needs: Needs) -> Finalist | None:
        return Finals(self.problem, needs).winner(self._textbook.candidates(needs))

    def least(self, needs: Needs, within: float = 1.01) -> Candidate | None:
        """The shortest filter whose error is `within` this of the least. This is quick: no table is made."""
        if needs not in self._quickly_found:
            self._quickly_found[needs] = self._quick_candidates(needs)
        return _shortest_of_the_best(self._quickly_found[needs], within)

    def least_textbook(self, needs: Needs) -> Candidate | None:
        return _shortest_of_the_best(self._textbook.candidates(needs), 1.01)

    def _quick_candidates(self, needs: Needs) -> list[Candidate]:
        named = self._textbook.candidates(needs)
        if not self._fitted_wanted:
            return named
        guards = () if self._tight else self._guards(self._likely_yardsticks(needs))
        fitted = fitted_candidates(Fitter(self.problem, needs, guards), thorough=False)
        return fitted if self._only_fitted else [*named, *fitted]

    def _guard_choices(self, needs: Needs, textbook: Finalist | None) -> Iterator[Guards]:
        """Limits on the error in faster motion, strictest first, to be tried in turn."""
        if not self._tight:
            own = [_Yardstick.of(textbook.table)] if textbook else []
            yield self._guards([*own, *self._likely_yardsticks(needs)[:1]])
            if own:
                yield self._guards(own)
        # A textbook filter that can win is better than a fitted one that is not safe.
        if self._tight or self._only_fitted or not textbook:
            yield ()

    def _likely_yardsticks(self, needs: Needs) -> list[_Yardstick]:
        """The textbook filters that would probably win, with a looser limit on overshoot and with this one.

        At lag 0 the good textbook filters overshoot by a little more than 40%. Those that are left are so
        noisy that any fitted filter would pass beside them, so the good ones are a yardstick too.
        """
        looser = replace(needs, max_overshoot=needs.max_overshoot * _LOOSER_OVERSHOOT)
        likely = (
            Finals(self.problem, one).likely_winner(self._textbook.candidates(one)) for one in (looser, needs)
        )
        return [_Yardstick(candidate.taps, candidate.delay) for candidate in likely if candidate]

    def _guards(self, yardsticks: list[_Yardstick]) -> Guards:
        """The error that is allowed at twice the speed is also the limit on the way there."""
        if not yardsticks:
            return ()
        twice, on_the_way = self.problem.faster_models
        limit = _ALLOWED_WHEN_FASTER * min(
            float(twice.errors(taps[:, None], delay)[0]) for taps, delay in yardsticks
        )
        return (twice, limit), (on_the_way, limit)


def _shortest_of_the_best(candidates: list[Candidate], within: float) -> Candidate | None:
    limit = min((candidate.error for candidate in candidates), default=0) * within
    near = (candidate for candidate in candidates if candidate.error <= limit)
    return min(near, key=lambda candidate: len(candidate.taps), default=None)
