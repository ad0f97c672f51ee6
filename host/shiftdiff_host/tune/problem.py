"""What a search works on: one recording's spectra, at one decimation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from shiftdiff import Options, Table
from shiftdiff.designer import DoesNotFitError, complete, fit
from shiftdiff.table import Coefficients

from ..recordings.recording import Floats
from .expected_error import ErrorModel, Weighing
from .spectra import Spectra

FITTED = "fitted"
_SPEEDS_ON_THE_WAY = (1.15, 1.3, 1.5, 1.75)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A filter whose taps are still floats. Only the most promising ones are made of integers."""

    family: str
    degree: int
    delay: float
    taps: Floats
    error: float
    operations: float
    """An estimate. Wide samples or large taps can make the true cost higher."""
    structure: object
    """The same for candidates that a board would run in the same way."""
    tables: Callable[[], Iterator[Table]]
    """Integer tables for these taps. The first is the closest, and later ones have smaller integers."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Lengths and delays are in steps of `decimate` samples. Errors are in counts and input samples."""

    spectra: Spectra
    options: Options
    """What the taps will run on: the range, the rate, the units and so on."""
    longest: int
    length: int | None = None
    degree: int | None = None
    delay: float | None = None
    """These three are None unless the user fixed them."""

    @property
    def derivative(self) -> int:
        return self.options.derivative_or_default

    @property
    def decimate(self) -> int:
        return self.options.decimate or 1

    @property
    def weighing(self) -> Weighing:
        return Weighing(self.spectra, self.derivative, self.decimate)

    @cached_property
    def model(self) -> ErrorModel:
        return self._model_at((1.0,))

    @cached_property
    def faster_models(self) -> tuple[ErrorModel, ErrorModel]:
        """The same motion at twice the speed, and at the speeds on the way there."""
        return self._model_at((2.0,)), self._model_at(_SPEEDS_ON_THE_WAY)

    def _model_at(self, speeds: tuple[float, ...]) -> ErrorModel:
        # Delays of half a sample keep the integers as small as those of centred filters.
        delays = np.arange(self.longest) / 2 if self.delay is None else np.array([self.delay])
        return ErrorModel(*self.weighing.signal_rows(self.longest, delays, speeds), self._noise, delays)

    @cached_property
    def _noise(self) -> Floats:
        """It is the same at every speed, so it is brought down to a row for each tap only once."""
        return np.asarray(np.linalg.qr(self.weighing.noise_rows(self.longest), mode="r"))

    def optimism(self, length: int) -> float:
        """How much larger the error of fitted taps will be on a new recording (Akaike's factor)."""
        share = length * self.decimate / self.spectra.samples
        return math.sqrt((1 + share) / (1 - share))

    def table(self, taps: Coefficients, options: Options, error: float) -> Table:
        """The proven table of these taps, with enough fraction bits to show an error of this size."""
        table = complete(taps, options)
        lacking = math.ceil(math.log2(2.0**table.shift / table.divisor / (error / 4)))
        for more in range(min(lacking, table.shift), 0, -1) if options.frac_bits is None else ():
            finer = replace(options, frac_bits=table.frac_bits + more)
            with suppress(DoesNotFitError):
                return replace(fit(taps, finer), flags=finer.flags())
        return table


def as_written(delay: float) -> Fraction:
    """7/3 again, and not the nearest float, whose exact taps would be enormous."""
    return Fraction(delay).limit_denominator(10**6)


def true_delay(taps: Floats, derivative: int) -> float:
    """How many steps the output trails a derivative that changes steadily."""
    weights = taps
    for _ in range(derivative):
        weights = np.cumsum(weights)
    return float(weights @ np.arange(len(weights)) / weights.sum() + derivative / 2)
