"""Design from needs: the search for the cheapest filter that meets them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from ..errors import InputError
from ..options import INTERPOLATE, MAX_TAPS, NEEDS, SHAPE, Options
from ..plan.fitting import unproven
from ..table import HOLD_DELAY, Coefficients, Table
from ..taps.families import coefficients
from .cost import cost
from .needs import Needs
from .summary import step_in_words

# Every short length is tried, but only some long ones. After a success, those just below it are tried too.
_LENGTHS = (*range(2, 34), *(round(33 * 1.16**k) | 1 for k in range(1, 14)), MAX_TAPS)


@dataclass(frozen=True)
class _Trial:
    options: Options
    table: Table
    misses: dict[str, float]
    """What each broken need came to, and the ratio by which it is broken."""

    @property
    def distance(self) -> float:
        return sum(math.log(ratio) for ratio in self.misses.values())

    @property
    def rank(self) -> tuple[int, float]:
        return cost(self.table).operations, self.table.noise_gain


def cheapest(options: Options, complete: Callable[[Coefficients], Table]) -> Table:
    """Search the families, lengths, degrees and lags that `options` leaves open.

    `complete` makes a table of some taps. Cost is the plan's operations for one output.
    """
    search = _Search(options, complete)
    search.run()
    found = search.best or search.nearest
    if found is None:
        raise search.refusals[-1]
    misses = list(found.misses)
    if not misses and options.max_ops and found.rank[0] > options.max_ops:
        misses = [f"--max-ops (it takes {found.rank[0]})"]
    if misses:
        raise InputError(
            f"No filter meets these needs. The nearest miss is {_shape_flags(found.options)}, "
            f"which breaks {' and '.join(misses)}. Relax that need, or take that filter."
        )
    note = f"The cheapest filter that meets the needs is {_shape_flags(found.options)}."
    return replace(
        found.table, notes=(*search.needs.notes, note, *search.noise_notes(found.table), *found.table.notes)
    )


class _Search:
    def __init__(self, options: Options, complete: Callable[[Coefficients], Table]) -> None:
        self.options = options
        self.needs = Needs(options)
        self.best: _Trial | None = None
        self.nearest: _Trial | None = None
        self.refusals: list[InputError] = []
        self._complete = complete

    def run(self) -> None:
        shorter = 1
        # Running sums make a long savgol filter as cheap as a short one, so each degree of it is followed
        # until more taps cannot help. Any other filter costs at least an operation a tap.
        finished_savgol_degrees: set[int | None] = set()
        for length in [self.options.taps] if self.options.taps else _LENGTHS:
            too_dear = self.best is not None and shorter - 1 > self.best.rank[0]
            for shape in self._shapes(length):
                is_savgol = shape.family == "savgol"
                if shape.degree in finished_savgol_degrees if is_savgol else too_dear:
                    continue
                trial = self._attempt(shape)
                if trial and trial.misses:
                    self.nearest = min(self.nearest or trial, trial, key=lambda miss: miss.distance)
                elif trial:
                    trial = self._shortest(trial, shorter + 1)
                    self.best = min(self.best or trial, trial, key=lambda success: success.rank)
                past_its_best = too_dear and (not trial or Needs.wants_fewer_taps(trial.misses))
                if is_savgol and (past_its_best or (trial and not trial.misses)):
                    finished_savgol_degrees.add(shape.degree)
            shorter = length

    def noise_notes(self, found: Table) -> list[str]:
        """Cheap filters are noisy, so the user must hear it if no need stood in the way of that."""
        options = self.options
        if options.max_noise or options.stopband or options.taps:
            return []
        what = "the plain difference, which is" if len(found.taps) == found.derivative + 1 else "among"
        notes = [
            f"No need limits the noise, so this is {what} the noisiest of all filters. "
            "Give --max-noise for a quieter one."
        ]
        if options.given(NEEDS).keys() == {"max_lag"} and (savgol := self._savgol(MAX_TAPS)):
            notes.append(f"The quietest within that lag is {_described(savgol)}.")
            longest_centred = int(2 * savgol.table.delay) + 1
            centred = self._savgol(longest_centred) if 2 < longest_centred < MAX_TAPS else None
            if centred and centred.options.lag is None:
                notes.append(f"The quietest centred one is {_described(centred)}.")
        return notes

    def _savgol(self, length: int) -> _Trial | None:
        lag = self._lag(length)
        trial = self._attempt(replace(self.options, family="savgol", taps=length, zeros=None, lag=lag))
        return trial if trial and not trial.misses else None

    def _shortest(self, success: _Trial, least_taps: int) -> _Trial:
        for length in () if self.options.taps else range(least_taps, success.options.taps or 0):
            trial = self._attempt(replace(success.options, taps=length))
            if trial and not trial.misses:
                return trial
        return success

    def _attempt(self, shape: Options) -> _Trial | None:
        try:
            taps = coefficients(shape, self.needs.tolerance)
            table = unproven(taps, self.options)  # a proof takes longer than finding a miss
            if not (misses := self.needs.misses(table)):
                table = self._complete(taps)
                misses = self.needs.misses(table)
        except InputError as refusal:
            self.refusals.append(refusal)
            return None
        return _Trial(shape, table, misses)

    def _lag(self, length: int) -> float | Fraction | str | None:
        """The user's --lag, or as much as --max-lag allows. None is the centre."""
        if self.options.lag is not None or self.needs.max_lag is None:
            return self.options.lag
        width = self.options.decimate or 1
        # Half samples keep the integers as small as those of centred filters.
        allowed = Fraction(int((2 * self.needs.max_lag - (width - 1)) // width), 2)
        if self.options.spacing == INTERPOLATE:
            allowed -= HOLD_DELAY
        return allowed if 2 * allowed < length - 1 else None

    def _shapes(self, length: int) -> Iterator[Options]:
        options, lag = self.options, self._lag(length)
        derivative = options.derivative_or_default
        families = ["smooth", "savgol", "hybrid", *(["remez"] if options.stopband else [])]
        implied = "hybrid" if options.zeros is not None else "bandpass" if options.band else None
        for family in [options.family or implied] if options.family or implied else families:
            degrees: list[int | None] = [options.degree]
            if options.degree is None and options.passband and family in ("smooth", "savgol", "hybrid"):
                degrees += [derivative + more for more in ((3, 5, 7) if family == "smooth" else (3, 5))]
            zeros: list[int | None] = [options.zeros]
            if options.zeros is None and family == "hybrid":
                zeros = [*sorted({2, *(length // share for share in (2, 4) if 2 < length // share < 20)})]
            for degree in degrees:
                for count in zeros:
                    yield replace(options, family=family, taps=length, degree=degree, zeros=count, lag=lag)


def _shape_flags(options: Options) -> str:
    edges = {name: getattr(options, name) for name in ("passband", "stopband") if options.family == "remez"}
    return Options(**options.given(SHAPE), **edges).flags()


def _described(trial: _Trial) -> str:
    table = trial.table
    return f"{_shape_flags(trial.options)}: noise gain {table.noise_gain:.3g}, {step_in_words(table)}"
