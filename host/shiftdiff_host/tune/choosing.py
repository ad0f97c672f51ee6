"""Step 4: of the textbook filters and the fitted ones, the cheapest whose error is near the least."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shiftdiff import InputError, Table
from shiftdiff.choosing import cost
from shiftdiff.options import FAMILIES

from ..recordings.recording import Floats
from .expected_error import Candidate, Problem, errors_of
from .fitted import Fitter, Guards, fitted_candidates
from .request import FITTED, Needs
from .textbook import Textbook

_NEAR_ENOUGH = 1.1
"""The cheapest filter within this of the least error wins."""
_LOOSER_OVERSHOOT = 1.3
_ALLOWED_WHEN_FASTER = 1.15
"""On faster motion, a fitted filter may have this many times the textbook one's error.

We aim for 1.25 on the real signal. This is lower, since the spectra are only estimates.
"""
_SAME_ERROR = 1.02
_TEXTBOOK_ALLOWANCE = 1.04
"""Textbook taps suit any signal, so at equal cost they win unless their error is larger by this much."""
_ENOUGH_TRIES, _MOST_TRIES, _MOST_REFUSALS = 10, 40, 6


@dataclass(frozen=True, eq=False)
class Finalist:
    """A candidate as a proven integer table. Errors are in counts and input samples."""

    table: Table
    distortion: float
    noise: float
    operations: int

    @property
    def error(self) -> float:
        return math.hypot(self.distortion, self.noise)

    @property
    def family(self) -> str:
        return self.table.family

    @property
    def taps(self) -> Floats:
        return np.array([tap / self.table.denominator for tap in self.table.taps])

    @property
    def delay(self) -> float:
        return float(self.table.delay)


@dataclass(frozen=True)
class Winners:
    best: Finalist
    textbook: Finalist | None
    safe_when_faster: bool


class Search:
    """The filters for one problem, under the user's needs or under others."""

    def __init__(self, problem: Problem, needs: Needs, families: tuple[str, ...], tight: bool) -> None:
        self.problem, self._tight = problem, tight
        self._fitted_wanted, self._only_fitted = FITTED in families, families == (FITTED,)
        # Fitted taps are judged against a textbook filter, even if the user wants none.
        named = FAMILIES if self._only_fitted else families
        self._textbook = Textbook(problem, named, needs.max_delay(problem.decimate))
        self._quickly_found: dict[Needs, list[Candidate]] = {}

    def winners(self, needs: Needs) -> Winners | None:
        """None if no filter meets the needs. Raises InputError if those that do are too wide for a board."""
        finals, named = _Finals(self.problem, needs), self._textbook.candidates(needs)
        # One who gives --max-ops is willing to spend that many.
        within = _NEAR_ENOUGH if needs.max_ops == math.inf else _SAME_ERROR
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
        return _Finals(self.problem, needs).winner(self._textbook.candidates(needs))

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
            own = [textbook] if textbook else []
            yield self._guards([*own, *self._likely_yardsticks(needs)[:1]])
            if own:
                yield self._guards(own)
        # A textbook filter that can win is better than a fitted one that is not safe.
        if self._tight or self._only_fitted or not textbook:
            yield ()

    def _likely_yardsticks(self, needs: Needs) -> list[Candidate]:
        """The textbook filters that would probably win, with a looser limit on overshoot and with this one.

        At lag 0 the good textbook filters overshoot by a little more than 40%. Those that are left are so
        noisy that any fitted filter would pass beside them, so the good ones are a yardstick too.
        """
        looser = replace(needs, max_overshoot=needs.max_overshoot * _LOOSER_OVERSHOOT)
        likely = (
            _Finals(self.problem, one).likely_winner(self._textbook.candidates(one))
            for one in (looser, needs)
        )
        return [candidate for candidate in likely if candidate]

    def _guards(self, yardsticks: Sequence[Candidate | Finalist]) -> Guards:
        """Limits on the error of fitted taps when the recorded motion is played up to twice as fast.

        The limit is a little above the least error that any of the `yardsticks` has at twice the speed.
        """
        if not yardsticks:
            return ()
        twice, on_the_way = self.problem.faster_models
        limit = _ALLOWED_WHEN_FASTER * min(
            float(twice.errors(one.taps[:, None], one.delay)[0]) for one in yardsticks
        )
        return (twice, limit), (on_the_way, limit)


def _shortest_of_the_best(candidates: list[Candidate], within: float) -> Candidate | None:
    limit = min((candidate.error for candidate in candidates), default=0) * within
    near = (candidate for candidate in candidates if candidate.error <= limit)
    return min(near, key=lambda candidate: len(candidate.taps), default=None)


class _Finals:
    """Making a table is slow, so a candidate is made into one only when it would win on its estimates."""

    def __init__(self, problem: Problem, needs: Needs) -> None:
        self._problem, self._needs = problem, needs
        self._made: dict[Candidate, Finalist | None] = {}
        """None for a table that was refused, or that turned out to miss the needs."""
        self._overruns: dict[object, list[tuple[int, float]]] = {}
        """For each structure, lengths that were made, and their true cost over the estimate."""
        self.refusal: InputError | None = None
        """Why the last table that could not be made was refused."""

    def winner(self, candidates: Sequence[Candidate], within: float = _SAME_ERROR) -> Finalist | None:
        """The cheapest whose error is `within` this factor of the least."""
        refusals = 0
        for tries in range(_MOST_TRIES + 1):
            made = [finalist for candidate in candidates if (finalist := self._made.get(candidate))]
            goes_on = tries < (_ENOUGH_TRIES if made else _MOST_TRIES) and refusals < _MOST_REFUSALS
            waiting = [candidate for candidate in candidates if goes_on and candidate not in self._made]
            if not isinstance(best := self._cheapest([*made, *waiting], within), Candidate):
                return best
            try:
                self._made[best] = self._make(best)
            except InputError as error:
                self._made[best], self.refusal, refusals = None, error, refusals + 1
        return None

    def likely_winner(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The winner by the estimates alone."""
        best = self._cheapest(candidates, _SAME_ERROR)
        return best if isinstance(best, Candidate) else None

    def _cheapest(
        self, entries: Sequence[Candidate | Finalist], within: float
    ) -> Candidate | Finalist | None:
        if not (entries := [entry for entry in entries if self._cost(entry) <= self._needs.max_ops]):
            return None
        limit = min(entry.error for entry in entries) * within
        near = [entry for entry in entries if entry.error <= limit]
        fewest = min(map(self._cost, near))
        near = [entry for entry in near if self._cost(entry) == fewest]
        least = min(entry.error for entry in near)
        named = [
            entry for entry in near if entry.family != FITTED and entry.error <= least * _TEXTBOOK_ALLOWANCE
        ]
        near = named or [entry for entry in near if entry.error <= least * _SAME_ERROR]
        # Rounded, so that of two names for the same taps the first is taken.
        return min(near, key=lambda entry: (len(entry.taps), round(entry.error / limit, 6)))

    def _cost(self, entry: Candidate | Finalist) -> float:
        if isinstance(entry, Finalist) or entry.structure not in self._overruns:
            return entry.operations
        # Longer taps are larger, so they overrun their estimate by at least as much as shorter ones did.
        known = [ratio for shorter, ratio in self._overruns[entry.structure] if shorter <= len(entry.taps)]
        return entry.operations * max([1, *known])

    def _make(self, candidate: Candidate) -> Finalist | None:
        table = candidate.table()
        optimism = self._problem.optimism(len(table.taps)) if table.family == FITTED else 1
        distortion, noise = errors_of(table, self._problem.spectra)
        made = Finalist(table, distortion * optimism, noise * optimism, cost(table).operations)
        overrun = len(candidate.taps), made.operations / candidate.operations
        self._overruns.setdefault(candidate.structure, []).append(overrun)
        return made if self._needs.met_by(table) else None
