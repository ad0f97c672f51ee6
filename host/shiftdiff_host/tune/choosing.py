"""Step 4: chooses the cheapest filter whose RMS error is near the least. The candidates are textbook filters,
such as Savitzky-Golay, and taps fitted to the recording by least squares.
"""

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
"""Guards against overfitting: if the recorded motion were twice as fast, taps fitted to the recording may
have at most this many times the RMS error of a textbook filter on that faster motion.

The goal is a true ratio of at most 1.25. The limit is lower, to allow for errors in the estimated spectra.
"""
_SAME_ERROR = 1.02
"""Errors within this factor count as equal."""
_TEXTBOOK_ALLOWANCE = 1.04
"""At equal cost, a textbook filter is preferred to taps fitted to the recording, since it depends less on
that one signal. The fitted taps win only if the textbook filter's RMS error is over this many times theirs.
"""
_ENOUGH_TRIES, _MOST_TRIES, _MOST_REFUSALS = 10, 40, 6
"""Limits on how many candidates are converted to integer taps, which is slow. The search stops after
`_ENOUGH_TRIES` if it has a usable filter, after `_MOST_TRIES` if it has none, or once `_MOST_REFUSALS`
conversions have failed, as by overflow.
"""


@dataclass(frozen=True, eq=False)
class ProvenFilter:
    """A filter with integer taps that is proven not to overflow. `distortion` and `noise` are the two parts
    of its RMS error, in counts / sample**derivative.
    """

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
    """Searches textbook filters and fitted taps for one recording's spectra. Results are cached, so the
    search can be repeated cheaply with other limits on lag, cost or step response.
    """

    def __init__(self, problem: Problem, limits: Limits, families: tuple[str, ...], tight: bool) -> None:
        self.problem, self._tight = problem, tight
        self._fitted_wanted, self._only_fitted = FITTED in families, families == (FITTED,)
        # Fitted taps must do nearly as well as a textbook filter on motion faster than the recording's. So
        # the textbook filters are evaluated for that comparison, even if the user asked only for fitted taps.
        named = FAMILIES if self._only_fitted else families
        self._textbook = Textbook(problem, named, limits.max_delay(problem.decimate))
        self._quickly_found: dict[Limits, list[Candidate]] = {}

    def selection(self, limits: Limits) -> Selection | None:
        """The best filter and the best textbook filter, or None if no filter meets the limits. Raises
        InputError if the filters that meet them would all overflow a board's integers.
        """
        selector, named = _Selector(self.problem, limits), self._textbook.candidates(limits)
        # Normally up to 10% more error is accepted for a filter with fewer operations. With --max-ops the
        # user has already said what cost is acceptable, so only 2% is.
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
        """The candidate with the fewest taps whose RMS error is at most `within` times the least. The search
        is quick, since the taps are not converted to integers.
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
        """Yields limits on the error that fitted taps may have on motion faster than the recording's. The
        strictest come first, and the caller stops at the first that can be met. An empty tuple means no
        limit.
        """
        if not self._tight:
            own = [textbook] if textbook else []
            yield self._robustness_limits([*own, *self._likely_baselines(limits)[:1]])
            if own:
                yield self._robustness_limits(own)
        # Taps with no limit on their error for faster motion are tried only with --tight or --family fitted,
        # or if no textbook filter meets the user's limits.
        if self._tight or self._only_fitted or not textbook:
            yield ()

    def _likely_baselines(self, limits: Limits) -> list[Candidate]:
        """Up to two textbook filters (such as Savitzky-Golay), whose error on sped-up motion fitted taps must
        nearly match. The first is the likely choice if 1.3 times as much step overshoot were allowed, and the
        second is the likely choice under `limits`.

        The first is needed at lag 0. There, the low-noise textbook filters overshoot by just over the default
        limit of 40%, and those within the limit are too noisy to be a demanding comparison.
        """
        looser = replace(limits, max_overshoot=limits.max_overshoot * _LOOSER_OVERSHOOT)
        likely = (
            _Selector(self.problem, one).estimated_choice(self._textbook.candidates(one))
            for one in (looser, limits)
        )
        return [candidate for candidate in likely if candidate]

    def _robustness_limits(self, baselines: Sequence[Candidate | ProvenFilter]) -> RobustnessLimits:
        """Limits on the RMS error of fitted taps when the recorded motion is sped up: one for twice the
        speed, and one for the average over speeds between 1 and 2.

        Both are `_ALLOWED_WHEN_FASTER` times the error, at twice the speed, of the best of the textbook
        filters in `baselines`.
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
    """Picks the cheapest of the candidates whose error is near the least.

    Candidates are ranked by estimates of their cost and error. Converting one to integer taps gives its true
    figures but is slow, so only the top-ranked one is converted, and then the ranking is repeated.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem, self._needs = problem, limits
        self._made: dict[Candidate, ProvenFilter | None] = {}
        """For each candidate whose float taps were converted to integers, the resulting filter. The value is
        None if the integers would overflow, or if the filter breaks a limit on lag, cost or step response.
        """
        self._overruns: dict[object, list[tuple[int, float]]] = {}
        """Records how far the estimates of cost were off. For each kind of filter (`Candidate.structure`), it
        has a pair for each candidate converted to integers: (number of taps, true operations / estimated
        operations).
        """
        self.refusal: InputError | None = None
        """The exception from the latest candidate that could not be converted to integer taps."""

    def select(self, candidates: Sequence[Candidate], within: float = _SAME_ERROR) -> ProvenFilter | None:
        """Of the candidates whose RMS error is at most `within` times the least, the one with the fewest
        operations, converted to integer taps. None if no candidate that was tried is usable.
        """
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
        # The estimated operation count can be too low, since large integer taps need multi-word arithmetic.
        # Longer filters have larger taps. So the estimate is multiplied by the worst ratio of true to
        # estimated count seen so far among filters that a board computes in the same way (equal `structure`)
        # and that have no more taps than this one.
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
