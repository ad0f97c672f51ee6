"""Step 4: of the textbook filters and the fitted ones, chooses the cheapest whose error is near the least."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shiftdiff import InputError, Table
from shiftdiff.choosing import cost
from shiftdiff.options import FAMILIES

from ..arrays import Floats
from .expected_error import Candidate, Problem, errors_of
from .fitted import Fitter, RobustnessLimits, fitted_candidates
from .limits import Limits
from .request import FITTED
from .textbook import Textbook

_NEAR_ENOUGH = 1.1
"""The cheapest filter whose error is within this factor of the least is chosen."""
_LOOSER_OVERSHOOT = 1.3
_ALLOWED_WHEN_FASTER = 1.15
"""On motion twice as fast as recorded, fitted taps may have this many times a textbook filter's error.

The aim is 1.25 on the real signal. This is lower, since the spectra are only estimates.
"""
_SAME_ERROR = 1.02
"""Errors within this factor count as equal."""
_TEXTBOOK_ALLOWANCE = 1.04
"""A textbook filter suits any signal, so it beats fitted taps of equal cost unless its error is larger by
this factor.
"""
_ENOUGH_TRIES, _MOST_TRIES, _MOST_REFUSALS = 10, 40, 6
"""Limits on how many tables are made: once one is usable, while none is, and of those that overflow."""


@dataclass(frozen=True, eq=False)
class ProvenFilter:
    """A candidate that has been made into an integer table. Its errors are in counts and input samples."""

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
class Selection:
    """The best filter of all, and the best textbook filter, which may be the same."""

    best: ProvenFilter
    textbook: ProvenFilter | None
    is_robust: bool
    """False if the best filter has fitted taps that were not constrained to cope with faster motion."""


class FilterSearch:
    """Searches the filters for one problem. It can be asked again with other limits, and keeps what it has
    worked out.
    """

    def __init__(self, problem: Problem, limits: Limits, families: tuple[str, ...], tight: bool) -> None:
        self.problem, self._tight = problem, tight
        self._fitted_wanted, self._only_fitted = FITTED in families, families == (FITTED,)
        # A textbook filter is the baseline for the robustness of fitted taps, so one is found even if the
        # user asked only for fitted taps.
        named = FAMILIES if self._only_fitted else families
        self._textbook = Textbook(problem, named, limits.max_delay(problem.decimate))
        self._quickly_found: dict[Limits, list[Candidate]] = {}

    def selection(self, limits: Limits) -> Selection | None:
        """The chosen filters, or None if none meets the limits. Raises InputError if all that do would
        overflow.
        """
        selector, named = _Selector(self.problem, limits), self._textbook.candidates(limits)
        # A user who gives --max-ops has accepted that cost, so accuracy is not traded for a lower one.
        within = _NEAR_ENOUGH if limits.max_ops == math.inf else _SAME_ERROR
        textbook = selector.select(named)
        best = None if self._fitted_wanted else selector.select(named, within)
        rivals = [] if self._only_fitted else named
        robustness: RobustnessLimits = ()
        for robustness in self._robustness_choices(limits, textbook) if self._fitted_wanted else ():
            fitted = fitted_candidates(Fitter(self.problem, limits, robustness))
            best = selector.select([*rivals, *fitted], within)
            if fitted and best:
                break
        if best is None:
            if selector.refusal:
                raise selector.refusal
            return None
        if best.table.family != FITTED:
            return Selection(best, best, is_robust=True)
        return Selection(best, textbook, is_robust=bool(robustness))

    def best_textbook(self, limits: Limits) -> ProvenFilter | None:
        return _Selector(self.problem, limits).select(self._textbook.candidates(limits))

    def least(self, limits: Limits, within: float = 1.01) -> Candidate | None:
        """The shortest candidate whose error is `within` this factor of the least. It is quick, since it
        makes no integer table.
        """
        if limits not in self._quickly_found:
            self._quickly_found[limits] = self._quick_candidates(limits)
        return _shortest_of_the_best(self._quickly_found[limits], within)

    def least_textbook(self, limits: Limits) -> Candidate | None:
        return _shortest_of_the_best(self._textbook.candidates(limits), 1.01)

    def _quick_candidates(self, limits: Limits) -> list[Candidate]:
        named = self._textbook.candidates(limits)
        if not self._fitted_wanted:
            return named
        robustness = () if self._tight else self._robustness_limits(self._likely_baselines(limits))
        fitted = fitted_candidates(Fitter(self.problem, limits, robustness), thorough=False)
        return fitted if self._only_fitted else [*named, *fitted]

    def _robustness_choices(
        self, limits: Limits, textbook: ProvenFilter | None
    ) -> Iterator[RobustnessLimits]:
        """The robustness limits to try for fitted taps, from the strictest to none at all."""
        if not self._tight:
            own = [textbook] if textbook else []
            yield self._robustness_limits([*own, *self._likely_baselines(limits)[:1]])
            if own:
                yield self._robustness_limits(own)
        # Taps with no robustness limits are tried only if the user asked for them, or no textbook filter can
        # serve.
        if self._tight or self._only_fitted or not textbook:
            yield ()

    def _likely_baselines(self, limits: Limits) -> list[Candidate]:
        """The textbook filters that would probably be chosen under a looser limit on overshoot, and under the
        given one.

        At lag 0, the good textbook filters overshoot by a little more than 40%. The rest are so noisy that
        any fitted taps would look robust beside them, so the looser limit gives the stricter baseline.
        """
        looser = replace(limits, max_overshoot=limits.max_overshoot * _LOOSER_OVERSHOOT)
        likely = (
            _Selector(self.problem, one).estimated_choice(self._textbook.candidates(one))
            for one in (looser, limits)
        )
        return [candidate for candidate in likely if candidate]

    def _robustness_limits(self, baselines: Sequence[Candidate | ProvenFilter]) -> RobustnessLimits:
        """Limits on the error of fitted taps when the recorded motion is sped up by as much as a factor of
        two.

        The limit is `_ALLOWED_WHEN_FASTER` times the least error of any of the `baselines` at twice the
        speed.
        """
        if not baselines:
            return ()
        twice, on_the_way = self.problem.faster_models
        limit = _ALLOWED_WHEN_FASTER * min(
            float(twice.errors(one.taps[:, None], one.delay)[0]) for one in baselines
        )
        return (twice, limit), (on_the_way, limit)


def _shortest_of_the_best(candidates: list[Candidate], within: float) -> Candidate | None:
    limit = min((candidate.error for candidate in candidates), default=0) * within
    near = (candidate for candidate in candidates if candidate.error <= limit)
    return min(near, key=lambda candidate: len(candidate.taps), default=None)


class _Selector:
    """Selects among candidates. Making an integer table is slow, so it is done only for a candidate that
    leads on its estimates.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem, self._needs = problem, limits
        self._made: dict[Candidate, ProvenFilter | None] = {}
        """The table of each candidate that was tried. It is None if the table overflowed, or missed the
        limits.
        """
        self._overruns: dict[object, list[tuple[int, float]]] = {}
        """For each `Candidate.structure`, the lengths that were made into tables, each with its true cost
        over its estimated cost.
        """
        self.refusal: InputError | None = None
        """The error from the last table that could not be made."""

    def select(self, candidates: Sequence[Candidate], within: float = _SAME_ERROR) -> ProvenFilter | None:
        """The cheapest filter whose error is `within` this factor of the least, as an integer table."""
        refusals = 0
        for tries in range(_MOST_TRIES + 1):
            made = [proven for candidate in candidates if (proven := self._made.get(candidate))]
            goes_on = tries < (_ENOUGH_TRIES if made else _MOST_TRIES) and refusals < _MOST_REFUSALS
            waiting = [candidate for candidate in candidates if goes_on and candidate not in self._made]
            if not isinstance(best := self._cheapest([*made, *waiting], within), Candidate):
                return best
            try:
                self._made[best] = self._make(best)
            except InputError as error:
                self._made[best], self.refusal, refusals = None, error, refusals + 1
        return None

    def estimated_choice(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The candidate that `select` would take if the estimates of cost and error were exact."""
        best = self._cheapest(candidates, _SAME_ERROR)
        return best if isinstance(best, Candidate) else None

    def _cheapest(
        self, entries: Sequence[Candidate | ProvenFilter], within: float
    ) -> Candidate | ProvenFilter | None:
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
        # Two families can give the same taps. The error is rounded so that they tie, and the first is taken.
        return min(near, key=lambda entry: (len(entry.taps), round(entry.error / limit, 6)))

    def _cost(self, entry: Candidate | ProvenFilter) -> float:
        if isinstance(entry, ProvenFilter) or entry.structure not in self._overruns:
            return entry.operations
        # Longer filters have larger integer taps, so their cost passes its estimate by at least the factor
        # that a shorter filter's did.
        known = [ratio for shorter, ratio in self._overruns[entry.structure] if shorter <= len(entry.taps)]
        return entry.operations * max([1, *known])

    def _make(self, candidate: Candidate) -> ProvenFilter | None:
        table = candidate.table()
        overfit_factor = self._problem.overfit_factor(len(table.taps)) if table.family == FITTED else 1
        distortion, noise = errors_of(table, self._problem.spectra)
        made = ProvenFilter(
            table, distortion * overfit_factor, noise * overfit_factor, cost(table).operations
        )
        overrun = len(candidate.taps), made.operations / candidate.operations
        self._overruns.setdefault(candidate.structure, []).append(overrun)
        return made if self._needs.met_by(table) else None
