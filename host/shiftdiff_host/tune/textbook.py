"""Every filter of the named families, with its expected error. The taps are floats, for speed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Table
from shiftdiff.options import MAX_TAPS
from shiftdiff.taps import Conditions, coefficients, float_families

from ..recordings.recording import Floats
from .expected_error import exactness
from .needs import Needs
from .problem import Candidate, Problem, as_written

_LENGTHS = (*range(2, 34), *(round(33 * 1.07**k) | 1 for k in range(1, 31)), MAX_TAPS)
_DELAYS = (*(k / 2 for k in range(16)), *(round(8 * 2 ** (k / 4)) for k in range(16)))
_BAND_LIMITED_LENGTHS = (5, 9, 15, 23, 35, 53, 81, 121)
_MORE_DEGREES = 6
_HYBRID_ZEROS = (1, 2, 4, 8)
_LONGEST_CENTRAL = 11


@dataclass(frozen=True, eq=False)
class Shape:
    """One family at one length and degree. `taps` has a column for each delay."""

    family: str
    degree: int
    delays: Floats
    taps: Floats
    extra: dict[str, Any]
    """The other options that make it."""


class Textbook:
    """`max_delay` is the limit that matters most, so lengths and delays that just meet it are included."""

    def __init__(self, problem: Problem, families: Sequence[str], max_delay: float) -> None:
        self._problem, self._families = problem, families
        self._max_delay = int(2 * min(max_delay, problem.longest)) / 2
        lengths = sorted({*_LENGTHS, problem.longest, int(2 * self._max_delay) + 1})
        self.shapes = [
            shape
            for length in ([problem.length] if problem.length else lengths)
            if problem.derivative < length <= problem.longest
            for shape in self._of_length(length)
        ]
        # A row for each shape, and a column for each of its delays.
        self._delays_of = _padded([shape.delays for shape in self.shapes])
        self._errors = _padded([problem.model.errors(shape.taps, shape.delays) for shape in self.shapes])
        self._step_allowed: dict[Needs, NDArray[np.bool_]] = {}

    def candidates(self, needs: Needs) -> list[Candidate]:
        """Each shape that can meet the needs, at its best delay, unless a shorter one like it is as good."""
        allowed = self._step_is_allowed(needs) & (self._delays_of <= needs.max_delay(self._problem.decimate))
        errors = np.where(allowed, self._errors, np.inf)
        found: list[Candidate] = []
        least: dict[object, float] = {}
        best = zip(self.shapes, errors.argmin(axis=1).tolist(), errors.min(axis=1).tolist(), strict=True)
        for shape, at, error in best:
            structure = shape.family, shape.degree, shape.extra.get("zeros")
            if error < least.get(structure, np.inf) and (operations := _operations(shape)) <= needs.max_ops:
                least[structure], delay, taps = error, float(shape.delays[at]), shape.taps[:, at]
                tables = partial(self._tables, shape, delay, error)
                found.append(
                    Candidate(shape.family, shape.degree, delay, taps, error, operations, structure, tables)
                )
        return found

    def _step_is_allowed(self, needs: Needs) -> NDArray[np.bool_]:
        needs, problem = replace(needs, max_lag=np.inf), self._problem
        if needs not in self._step_allowed:
            rows = [
                needs.step_is_allowed(shape.taps, problem.derivative, problem.decimate)
                for shape in self.shapes
            ]
            self._step_allowed[needs] = _padded(rows) == 1
        return self._step_allowed[needs]

    def _tables(self, shape: Shape, delay: float, error: float) -> Iterator[Table]:
        length = len(shape.taps)
        options = replace(
            self._problem.options,
            family=shape.family,
            taps=length,
            degree=shape.degree,
            lag=None if 2 * delay == length - 1 else as_written(delay),
            **shape.extra,
        )
        yield self._problem.table(coefficients(options), options, error)

    def _delays(self, length: int, degree: int) -> Floats:
        problem, centre = self._problem, (length - 1) / 2
        if problem.delay is None:
            # A delay past the centre has the same error as the delay equally far before it.
            delays = np.unique(np.minimum([*_DELAYS, self._max_delay, centre], centre))
        else:
            delays = np.array([problem.delay])
        # When the degree equals the derivative, the taps are the same for every delay, and their true delay
        # is the centre.
        return np.extract(delays == centre, delays) if degree == problem.derivative else delays

    def _of_length(self, length: int) -> Iterator[Shape]:
        derivative, fixed, wanted = self._problem.derivative, self._problem.degree, self._families
        # A steady slope does not show in the spectra, so even a smoother is made exact on slopes.
        degrees = range(max(derivative, 1), derivative + _MORE_DEGREES)
        usual = min(derivative + 1, length - 1) if fixed is None else fixed
        if "central" in wanted and length <= _LONGEST_CENTRAL and fixed in (None, length - 1):
            degrees = range(degrees.start, max(degrees.stop, length))
        for degree in degrees if fixed is None else [fixed]:
            if degree >= length or not len(delays := self._delays(length, degree)):
                continue
            targets = exactness(length, derivative, degree, delays)[1]
            free = length - degree - 1
            zeros = {"smooth": [free], "savgol": [0], "hybrid": [m for m in _HYBRID_ZEROS if m < free]}
            zeros["central"] = [] if free else [0]
            for family, counts in zeros.items():
                for count in counts if family in wanted else ():
                    taps = _least_noise(length, degree, count) @ targets
                    yield Shape(family, degree, delays, taps, {"zeros": count} if family == "hybrid" else {})
            if degree == usual and free and length in (*_BAND_LIMITED_LENGTHS, self._problem.length):
                allowed = delays[delays <= self._max_delay] if self._problem.delay is None else delays
                if len(allowed):
                    yield from self._band_limited(length, degree, allowed[-1:])

    def _band_limited(self, length: int, degree: int, delays: Floats) -> Iterator[Shape]:
        problem = self._problem
        derivative, rate = problem.derivative, (problem.options.rate or 1) / problem.decimate
        moments, targets = exactness(length, derivative, degree, delays)
        moments, targets = np.vstack([moments, (-1.0) ** np.arange(length)]), np.vstack([targets, [0]])
        conditions = Conditions(derivative, degree, as_written(delays[0]), 1)
        for share in 0.3, 0.6, 1.0:
            band = share * problem.spectra.bandwidth * problem.decimate
            passes = float(f"{min(0.4, max(band, 0.2 / length)) * rate:.2g}")
            high = passes / rate
            stop = min(high + float_families.transition_width(length), (high + 0.5) / 2)
            for family in (name for name in ("remez", "bandpass") if name in self._families):
                extra: dict[str, Any] = {"band": (0, passes)}
                if family == "bandpass":
                    rough = float_families.bandpass(conditions, length, 0, high)
                elif derivative == 1 and 2 * delays[0] == length - 1:
                    extra = {"passband": passes}
                    try:
                        rough = float_families.remez(length, high, stop)
                    except InputError:
                        continue
                else:
                    continue
                taps = np.array(rough)[:, None]
                exact = taps + np.linalg.pinv(moments) @ (targets - moments @ taps)
                yield Shape(family, degree, delays, exact, extra)


def _padded(rows: Sequence[NDArray[Any]]) -> Floats:
    """Rows of different lengths as one matrix, filled out with infinity."""
    matrix = np.full((len(rows), max(map(len, rows), default=1)), np.inf)
    for place, row in zip(matrix, rows, strict=True):
        place[: len(row)] = row
    return matrix


def _operations(shape: Shape) -> int:
    """The least that these taps could cost on a board."""
    length = len(shape.taps)
    if shape.family == "smooth":
        return length  # a cascade of additions
    if shape.family == "savgol":
        return min(length, 5 * shape.degree + 4)  # running sums, with products at the window's ends
    return max(length - 1, 2 * length - 3 - int(shape.extra.get("zeros", 1)))


@cache
def _least_noise(length: int, degree: int, zeros: int) -> Floats:
    """The matrix that turns wanted moments into taps: the generator's exact solver, in floats."""
    moments = exactness(length, 0, degree, np.zeros(1))[0]
    if zeros and zeros == length - degree - 1:
        # Taps with the most zeros at Nyquist are binomial weights times a polynomial. Solving for that
        # polynomial is well conditioned, where solving for the taps is not.
        weights = np.sqrt([comb(length - 1, k) / 2 ** (length - 1) for k in range(length)])
        return np.asarray(weights[:, None] * np.linalg.pinv(moments * weights, 1e-15))
    nyquist = exactness(length, 0, max(zeros - 1, 0), np.zeros(1))[0][:zeros] * (-1.0) ** np.arange(length)
    return np.asarray(np.linalg.pinv(np.vstack([moments, nyquist]))[:, : degree + 1])
