"""The filters that `tune` compares. Their taps are floats, for speed; only the winners become integers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any

import numpy as np

from shiftdiff import InputError
from shiftdiff.options import MAX_TAPS
from shiftdiff.taps import Conditions, float_families

from ...recordings.recording import Floats
from .expected_error import ErrorModel, exactness

FITTED = "fitted"
_LENGTHS = (*range(2, 34), *(round(33 * 1.07**k) | 1 for k in range(1, 31)), MAX_TAPS)
_FLOAT_LENGTHS = (5, 9, 15, 23, 35, 53, 81, 121)
_MORE_DEGREES = 6
_HYBRID_ZEROS = (1, 2, 4, 8)
_LONGEST_CENTRAL = 11


@dataclass(frozen=True, eq=False)
class Shape:
    """One family at one length and degree, with its expected error at each lag."""

    family: str
    length: int
    degree: int
    lags: Floats
    errors: Floats
    extra: dict[str, Any]
    """The other options that make it."""


@dataclass(frozen=True)
class Search:
    model: ErrorModel
    families: tuple[str, ...]
    longest: int
    length: int | None
    degree: int | None
    max_lag: float
    fixed_lag: bool
    rate: float

    def shapes(self, progress: Callable[[int, int], None]) -> Iterator[Shape]:
        derivative = self.model.derivative
        lengths = [self.length] if self.length else sorted({*_LENGTHS, self.longest, self._centred_at_limit})
        lengths = [length for length in lengths if derivative < length <= self.longest]
        for done, length in enumerate(lengths):
            progress(done, len(lengths))
            for family, degree, lags, taps, extra in self._of_length(length):
                errors = self.model.errors(taps, lags)
                if family == FITTED:
                    errors *= self.optimism(length)
                yield Shape(family, length, degree, lags, errors, extra)

    def optimism(self, length: int) -> float:
        """How much larger the error of fitted taps will be on a new recording (Akaike's factor)."""
        share = length / self.model.spectra.samples
        return float(np.sqrt((1 + share) / (1 - share)))

    @property
    def _centred_at_limit(self) -> int:
        return int(2 * min(self.max_lag, self.longest)) + 1

    def _lags(self, length: int, degree: int) -> Floats:
        lags, centre = self.model.lags, (length - 1) / 2
        # When the degree equals the derivative, the taps are the same for every lag, and their true lag is
        # the centre. A lag past the centre has the same error as the lag equally far before it.
        if degree == self.model.derivative:
            return np.extract(lags == centre, lags)
        return lags if self.fixed_lag else lags[lags <= centre]

    def _of_length(self, length: int) -> Iterator[tuple[str, int, Floats, Floats, dict[str, Any]]]:
        derivative, wanted = self.model.derivative, self.families
        # A steady slope does not show in the spectra, so even a smoother is made exact on slopes.
        degrees = range(max(derivative, 1), derivative + _MORE_DEGREES)
        usual = min(derivative + 1, length - 1) if self.degree is None else self.degree
        if "central" in wanted and length <= _LONGEST_CENTRAL and self.degree in (None, length - 1):
            degrees = range(degrees.start, max(degrees.stop, length))
        for degree in degrees if self.degree is None else [self.degree]:
            if degree >= length or not len(lags := self._lags(length, degree)):
                continue
            moments, targets = exactness(length, derivative, degree, lags)
            free = length - degree - 1
            zeros = {"smooth": [free], "savgol": [0], "hybrid": [m for m in _HYBRID_ZEROS if m < free]}
            zeros["central"] = [] if free else [0]
            for family, counts in zeros.items():
                for count in counts if family in wanted else ():
                    taps = _least_noise(moments, count, free) @ targets
                    yield family, degree, lags, taps, {"zeros": count} if family == "hybrid" else {}
            if degree != usual:
                continue
            if FITTED in wanted and (length < 34 or length % 4 == 1 or length in self._special_lengths):
                yield FITTED, degree, lags, self.model.fitted(length, degree, lags), {}
            if free and length in (*_FLOAT_LENGTHS, self.length):
                yield from self._band_limited(length, degree, lags)

    @property
    def _special_lengths(self) -> tuple[int | None, ...]:
        return self.length, self.longest, self._centred_at_limit

    def _band_limited(
        self, length: int, degree: int, lags: Floats
    ) -> Iterator[tuple[str, int, Floats, Floats, dict[str, Any]]]:
        derivative, spectra = self.model.derivative, self.model.spectra
        lags = lags[lags <= self.max_lag][-1:]
        if not len(lags):
            return
        moments, targets = exactness(length, derivative, degree, lags)
        moments, targets = np.vstack([moments, (-1.0) ** np.arange(length)]), np.vstack([targets, [0]])
        conditions = Conditions(derivative, degree, Fraction(lags[0]), 1)
        for share in 0.3, 0.6, 1.0:
            passes = float(f"{min(0.4, max(share * spectra.bandwidth, 0.2 / length)) * self.rate:.2g}")
            high = passes / self.rate
            stop = min(high + float_families.transition_width(length), (high + 0.5) / 2)
            for family in (name for name in ("remez", "bandpass") if name in self.families):
                extra: dict[str, Any] = {"band": (0, passes)}
                if family == "bandpass":
                    rough = float_families.bandpass(conditions, length, 0, high)
                elif derivative == 1 and 2 * lags[0] == length - 1:
                    extra = {"passband": passes}
                    try:
                        rough = float_families.remez(length, high, stop)
                    except InputError:
                        continue
                else:
                    continue
                taps = np.array(rough)[:, None]
                yield family, degree, lags, taps + np.linalg.pinv(moments) @ (targets - moments @ taps), extra


def _least_noise(moments: Floats, zeros: int, free: int) -> Floats:
    """The matrix that turns wanted moments into taps: the generator's exact solver, in floats."""
    count, length = moments.shape
    if zeros and zeros == free:
        # Taps with the most zeros at Nyquist are binomial weights times a polynomial. Solving for that
        # polynomial is well conditioned, where solving for the taps is not.
        weights = np.sqrt([comb(length - 1, k) / 2 ** (length - 1) for k in range(length)])
        return np.asarray(weights[:, None] * np.linalg.pinv(moments * weights, 1e-15))
    nyquist = exactness(length, 0, max(zeros - 1, 0), np.zeros(1))[0][:zeros] * (-1.0) ** np.arange(length)
    return np.asarray(np.linalg.pinv(np.vstack([moments, nyquist]))[:, :count])
