"""From candidates to a proven integer table: the cheapest whose error is near enough to the least."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from shiftdiff import InputError, Table
from shiftdiff.choosing import cost

from .needs import Needs
from .problem import FITTED, Candidate, Problem

SAME_ERROR = 1.02
_TEXTBOOK_ALLOWANCE = 1.04
"""Textbook taps suit any signal, so at equal cost they win unless their error is larger by this much."""
_ENOUGH_TRIES, _MOST_TRIES, _MOST_REFUSALS = 10, 40, 6


@dataclass(frozen=True, eq=False)
class Finalist:
    """Errors are in counts and input samples."""

    table: Table
    distortion: float
    noise: float
    operations: int

    @property
    def error(self) -> float:
        return float((self.distortion**2 + self.noise**2) ** 0.5)


@dataclass(frozen=True, eq=False)
class _Entry:
    error: float
    operations: float
    length: int
    family: str
    source: Candidate | Finalist


class Finals:
    """Making a table is slow, so a candidate is made into one only when it would win on its estimates."""

    def __init__(self, problem: Problem, needs: Needs) -> None:
        self._problem, self._needs = problem, needs
        self._made: dict[Candidate, list[Finalist]] = {}
        self._overruns: dict[object, list[tuple[int, float]]] = {}
        """For each structure, lengths that were made, and their true cost over the estimate."""
        self._refusals = 0
        self.refusal: InputError | None = None
        """Why the last table that could not be made was refused."""

    def winner(self, candidates: Sequence[Candidate], within: float = SAME_ERROR) -> Finalist | None:
        """The cheapest whose error is `within` this factor of the least."""
        self._refusals = 0
        for tries in range(_MOST_TRIES + 1):
            made = [finalist for candidate in candidates for finalist in self._made.get(candidate, ())]
            entries = [
                _Entry(one.error, one.operations, len(one.table.taps), one.table.family, one) for one in made
            ]
            if tries < (_ENOUGH_TRIES if made else _MOST_TRIES) and self._refusals < _MOST_REFUSALS:
                entries += [self._estimate(one) for one in candidates if one not in self._made]
            if not (best := self._cheapest(entries, within)):
                break
            if isinstance(best.source, Finalist):
                return best.source
            self._made[best.source] = self._make(best.source)
        return None

    def likely_winner(self, candidates: Sequence[Candidate]) -> Candidate | None:
        """The winner by the estimates alone."""
        best = self._cheapest([self._estimate(candidate) for candidate in candidates], SAME_ERROR)
        return best.source if best and isinstance(best.source, Candidate) else None

    def _estimate(self, candidate: Candidate) -> _Entry:
        # Longer taps are larger, so they overrun their estimate by at least as much as shorter ones did.
        length, known = len(candidate.taps), self._overruns.get(candidate.structure, ())
        overrun = max((ratio for shorter, ratio in known if shorter <= length), default=1)
        return _Entry(candidate.error, candidate.operations * overrun, length, candidate.family, candidate)

    def _cheapest(self, entries: list[_Entry], within: float) -> _Entry | None:
        if not (entries := [entry for entry in entries if entry.operations <= self._needs.max_ops]):
            return None
        limit = min(entry.error for entry in entries) * within
        near = [entry for entry in entries if entry.error <= limit]
        fewest = min(entry.operations for entry in near)
        near = [entry for entry in near if entry.operations == fewest]
        least = min(entry.error for entry in near)
        named = [
            entry for entry in near if entry.family != FITTED and entry.error <= least * _TEXTBOOK_ALLOWANCE
        ]
        near = named or [entry for entry in near if entry.error <= least * SAME_ERROR]
        # Rounded, so that of two names for the same taps the first is taken.
        return min(near, key=lambda entry: (entry.length, round(entry.error / limit, 6)))

    def _make(self, candidate: Candidate) -> list[Finalist]:
        made = []
        try:
            for table in candidate.tables():
                optimism = self._problem.optimism(len(table.taps)) if table.family == FITTED else 1
                distortion, noise = self._problem.weighing.of_table(table)
                made.append(Finalist(table, distortion * optimism, noise * optimism, cost(table).operations))
                if made[-1].operations <= candidate.operations:
                    break
        except InputError as error:
            self.refusal, self._refusals = error, self._refusals + 1
        if made:
            overrun = min(finalist.operations for finalist in made) / candidate.operations
            self._overruns.setdefault(candidate.structure, []).append((len(candidate.taps), max(overrun, 1)))
        return [finalist for finalist in made if self._needs.met_by(finalist.table)]
