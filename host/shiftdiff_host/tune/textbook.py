"""Step 3: the expected error of the filters that `design` can make, in every family. Taps are floats here,
for speed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import accumulate, groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import binom

from shiftdiff import InputError, Table
from shiftdiff.designer import complete
from shiftdiff.options import MAX_TAPS, as_written
from shiftdiff.taps import Conditions, coefficients, float_families

from ..arrays import Floats
from .expected_error import Candidate, Problem, exact_moments, polynomials
from .limits import Limits, overshoot_and_settling

_LENGTHS = (*range(2, 34), *(round(33 * 1.07**k) | 1 for k in range(1, 31)), MAX_TAPS)
_DELAYS = (*(k / 2 for k in range(16)), *(round(8 * 2 ** (k / 4)) for k in range(16)))
_BAND_LIMITED_LENGTHS = (5, 9, 15, 23, 35, 53, 81, 121)
_MORE_DEGREES = 6
_HYBRID_ZEROS = (1, 2, 4, 8)
_LONG, _LONGEST_CENTRAL = 33, 11
_CLEARLY_BETTER = 1.02
_bandpass = lru_cache(maxsize=256)(float_families.bandpass)


@dataclass(frozen=True, eq=False)
class Shape:
    """The filters of one family (such as Savitzky-Golay), length and polynomial degree, which differ only in
    their delay. `taps` has a column for each of `delays`.
    """

    family: str
    derivative: int
    degree: int
    delays: Floats
    taps: Floats
    extra: dict[str, Any]
    """The further options of `design` that make these taps, such as `zeros`."""

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The overshoot and the settling time at each delay."""
        return overshoot_and_settling(self.taps, self.derivative)

    @cached_property
    def operations(self) -> int:
        """A lower bound on the additions and multiplications that a board needs for one output."""
        length = len(self.taps)
        if self.family == "smooth":
            return length  # a cascade of additions
        if self.family == "savgol":
            return min(length, 5 * self.degree + 4)  # running sums, with products at the window's ends
        return max(length - 1, 2 * length - 3 - int(self.extra.get("zeros", 1)))


class Textbook:
    """The standard filters, such as Savitzky-Golay, over a grid of lengths, degrees and delays, with the
    predicted RMS error of each. The grid includes `max_delay`, rounded down to a half sample, and the length
    whose centre is at that delay.
    """

    def __init__(self, problem: Problem, families: tuple[str, ...], max_delay: float) -> None:
        self._problem, self._families = problem, families
        self._max_delay = math.floor(2 * min(max_delay, problem.longest)) / 2
        lengths = sorted({*_LENGTHS, problem.longest, int(2 * self._max_delay) + 1})
        self.shapes = [
            shape
            for length in ([problem.length] if problem.length else lengths)
            if problem.derivative < length <= problem.longest
            for shape in self._of_length(length)
        ]
        # Each matrix below has a row for each entry of `self.shapes` (one family, length and degree), and a
        # column for each delay at which that entry is evaluated.
        self._delays_of = _padded([shape.delays for shape in self.shapes])
        self._errors = _padded(list(self._shape_errors()))
        self._overshoots = _padded([shape.steps[0] for shape in self.shapes])
        self._settlings = _padded([shape.steps[1] for shape in self.shapes])
        self.candidates = cache(self._candidates)

    def _shape_errors(self) -> Iterator[Floats]:
        """For each entry of `self.shapes` (one family, length and degree), the RMS error at each of its
        delays. Filters of equal length are evaluated in one matrix product, which is much quicker.
        """
        for _, group in groupby(self.shapes, lambda shape: len(shape.taps)):
            taps, delays = zip(*((shape.taps, shape.delays) for shape in group), strict=True)
            errors = self._problem.model.errors(np.hstack(taps), np.concatenate(delays))
            ends = list(accumulate(map(len, delays), initial=0))
            yield from (errors[start:end] for start, end in pairwise(ends))

    def _candidates(self, limits: Limits) -> list[Candidate]:
        """For each family, length and degree, the filter at the delay that gives the least error within the
        limits. A filter is dropped if a shorter one of the same family and degree is as good.
        """
        decimate = self._problem.decimate
        in_time = self._delays_of <= limits.max_delay(decimate)
        errors = np.where(
            in_time & limits.allow_steps(self._overshoots, self._settlings, decimate), self._errors, np.inf
        )
        found: list[Candidate] = []
        least: dict[object, float] = {}
        best = zip(self.shapes, errors.argmin(axis=1).tolist(), errors.min(axis=1).tolist(), strict=True)
        for shape, at, error in best:
            structure = shape.family, shape.degree, shape.extra.get("zeros")
            to_beat = least.get(structure, np.inf)
            if shape.family == "hybrid" and len(shape.taps) > _LONG:
                # A hybrid filter is a Savitzky-Golay filter with added zeros at Nyquist. When long, it is
                # nearly the same and no cheaper, so it is kept only if its error is at least 2% lower.
                to_beat = min(to_beat, least.get(("savgol", shape.degree, None), np.inf) / _CLEARLY_BETTER)
            if error < to_beat and shape.operations <= limits.max_ops:
                least[structure], delay, taps = error, float(shape.delays[at]), shape.taps[:, at]
                table = partial(self._table, shape, delay)
                found.append(Candidate(shape.family, delay, taps, error, shape.operations, structure, table))
        return found

    def _table(self, shape: Shape, delay: float) -> Table:
        length = len(shape.taps)
        options = replace(
            self._problem.options,
            family=shape.family,
            taps=length,
            degree=shape.degree,
            lag=None if 2 * delay == length - 1 else as_written(delay),
            **shape.extra,
        )
        return complete(coefficients(options), options)

    def _of_length(self, length: int) -> Iterator[Shape]:
        problem, centre = self._problem, (length - 1) / 2
        derivative, fixed = problem.derivative, problem.degree
        # By symmetry, a delay past the centre has the same error as one equally far before it, so it is not
        # tried.
        searched = sorted({min(delay, centre) for delay in (*_DELAYS, self._max_delay, centre)})
        delays = searched if problem.delay is None else [problem.delay]
        # The polynomial degree is at least 1, even for a smoothing filter (derivative 0). A filter of degree
        # 0 can be wrong on a ramp, and its predicted error would not show that, since any constant slope is
        # removed from the signal before its spectrum is computed.
        degrees = range(max(derivative, 1), derivative + _MORE_DEGREES)
        usual = min(derivative + 1, length - 1) if fixed is None else fixed
        if "central" in self._families and length <= _LONGEST_CENTRAL and fixed in (None, length - 1):
            degrees = range(degrees.start, max(degrees.stop, length))
        for degree in degrees if fixed is None else [fixed]:
            # If `degree` equals the order of the derivative, the fitted polynomial's derivative is constant
            # across the window, like the slope of a straight line. The taps are then the same for any
            # requested delay, and their true delay is the centre of the window. So only that delay is
            # offered.
            attainable = tuple(delay for delay in delays if degree > derivative or delay == centre)
            if degree >= length or not attainable:
                continue
            yield from _exact_shapes(self._families, derivative, length, degree, attainable)
            if degree == usual < length - 1 and length in (*_BAND_LIMITED_LENGTHS, problem.length):
                allowed = [
                    delay for delay in attainable if delay <= self._max_delay or problem.delay is not None
                ]
                if allowed:
                    yield from self._band_limited(length, degree, np.array(allowed[-1:], float))

    def _band_limited(self, length: int, degree: int, delays: Floats) -> Iterator[Shape]:
        """Bandpass or remez filters, with passbands at three fractions of the signal's bandwidth."""
        problem = self._problem
        derivative, rate = problem.derivative, (problem.options.rate or 1) / problem.decimate
        # As in `design`, the taps are then corrected to be exact on polynomials, and to have a zero at the
        # Nyquist frequency.
        moments = np.vstack([polynomials(length, degree), (-1.0) ** np.arange(length)])
        targets = np.vstack([exact_moments(length, derivative, degree, delays), [0]])
        conditions = Conditions(derivative, degree, as_written(float(delays[0])), 1)
        for share in 0.3, 0.6, 1.0:
            band = share * problem.spectra.bandwidth * problem.decimate
            passes = float(f"{min(0.4, max(band, 0.2 / length)) * rate:.2g}")
            high = passes / rate
            stop = min(high + float_families.transition_width(length), (high + 0.5) / 2)
            extra: dict[str, Any]
            # A least-squares (bandpass) design has less RMS error than an equiripple one, so remez is tried
            # only if bandpass is excluded.
            if "bandpass" in self._families:
                family, extra = "bandpass", {"band": (0, passes)}
                rough = _bandpass(conditions, length, 0, high)
            elif "remez" in self._families and derivative == 1 and 2 * delays[0] == length - 1:
                family, extra = "remez", {"passband": passes}
                try:
                    rough = float_families.remez(length, high, stop)
                except InputError:
                    continue
            else:
                return
            taps = np.array(rough)[:, None]
            exact = taps + np.linalg.pinv(moments) @ (targets - moments @ taps)
            yield Shape(family, derivative, degree, delays, exact, extra)


def _padded(rows: Sequence[NDArray[Any]]) -> Floats:
    """Rows of different lengths as one matrix, padded with infinity."""
    matrix = np.full((len(rows), max(map(len, rows), default=1)), np.inf)
    for place, row in zip(matrix, rows, strict=True):
        place[: len(row)] = row
    return matrix


@lru_cache(maxsize=512)
def _exact_shapes(
    families: tuple[str, ...], derivative: int, length: int, degree: int, delays: tuple[float, ...]
) -> list[Shape]:
    """The smooth, savgol, hybrid and central filters of one length and degree. They do not depend on the
    recording, so they are cached.
    """
    free = length - degree - 1
    # A few zeros at Nyquist hardly change a long filter, so for long filters only the largest number is
    # tried.
    hybrid = _HYBRID_ZEROS if length <= _LONG else _HYBRID_ZEROS[-1:]
    zeros = {
        "smooth": [free],
        "savgol": [0],
        "hybrid": [count for count in hybrid if count < free],
        "central": [] if free else [0],
    }
    columns = np.array(delays, float)
    targets = exact_moments(length, derivative, degree, columns)
    shapes = []
    for family, counts in zeros.items():
        for count in counts if family in families else ():
            taps = _least_noise(length, degree, count) @ targets
            extra = {"zeros": count} if family == "hybrid" else {}
            shapes.append(Shape(family, derivative, degree, columns, taps, extra))
    return shapes


@cache
def _least_noise(length: int, degree: int, zeros: int) -> Floats:
    """A matrix M such that M @ moments gives the taps of least white-noise gain with `zeros` zeros at
    Nyquist. `moments` holds the output that the taps must give for each Legendre polynomial up to `degree`.

    It is the float counterpart of `shiftdiff.taps.solver`.
    """
    moments = polynomials(length, degree)
    if zeros and zeros == length - degree - 1:
        # Taps with the most zeros at Nyquist are binomial weights times a polynomial. Solving for that
        # polynomial is well conditioned, where solving for the taps is not.
        weights = np.sqrt(binom(length - 1, np.arange(length)) / 2.0 ** (length - 1))
        return np.asarray(weights[:, None] * np.linalg.pinv(moments * weights, 1e-15))
    nyquist = polynomials(length, max(zeros - 1, 0))[:zeros] * (-1.0) ** np.arange(length)
    return np.asarray(np.linalg.pinv(np.vstack([moments, nyquist]))[:, : degree + 1])
