"""From the candidates of least expected error to proven integer tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from shiftdiff import InputError, Options, Table
from shiftdiff.designer import DoesNotFitError, complete, fit, unproven
from shiftdiff.table import Coefficients
from shiftdiff.taps import Conditions, TooLargeError, coefficients, from_floats

from .candidates import FITTED, Search, Shape

NEAR_ENOUGH = 1.02
"""A shorter filter wins if its error is within this of the least."""
_MOST_TRIES = 6


@dataclass(frozen=True)
class Choice:
    """A filter with its expected RMS error, in `table.output_unit`."""

    table: Table
    distortion: float
    """The part that comes from bending the signal."""
    noise: float

    @property
    def error(self) -> float:
        return math.hypot(self.distortion, self.noise)


class Candidate(NamedTuple):
    shape: Shape
    lag: float
    error: float


def ranked(shapes: Sequence[Shape], max_lag: float) -> Iterator[Candidate]:
    """Again and again, the shortest of those that are near enough to the best one left."""
    left = []
    for shape in shapes:
        if allowed := int(np.searchsorted(shape.lags, max_lag, "right")):
            at = int(np.argmin(shape.errors[:allowed]))
            left.append(Candidate(shape, float(shape.lags[at]), float(shape.errors[at])))
    while left:
        limit = min(one.error for one in left) * NEAR_ENOUGH
        near = (one for one in left if one.error <= limit)
        # Rounded, so that of two names for the same taps the first is taken.
        best = min(near, key=lambda one: (one.shape.length, round(one.error / limit, 6)))
        left.remove(best)
        yield best


def choose(search: Search, shapes: Sequence[Shape], options: Options) -> Choice | None:
    """The best of these shapes once it is made of integers. Raises the last refusal if none fits."""
    best, refusal = None, None
    per_second = abs(options.scale or 1) * search.rate**search.model.derivative
    for shape, lag, hoped in islice(ranked(shapes, search.max_lag), _MOST_TRIES):
        if best and best.error <= hoped * per_second * NEAR_ENOUGH:
            break
        try:
            table = _table(search, shape, lag, hoped, options)
        except InputError as error:
            refusal = error
            continue
        size = per_second * (search.optimism(shape.length) if shape.family == FITTED else 1)
        distortion, noise = search.model.of_table(table)
        made = Choice(table, distortion * size, noise * size)
        best = made if best is None or made.error * NEAR_ENOUGH < best.error else best
    if best is None and refusal:
        raise refusal
    return best


def _table(search: Search, shape: Shape, lag: float, hoped: float, options: Options) -> Table:
    if shape.family == FITTED:
        taps = _fitted(search, shape, lag, hoped / search.optimism(shape.length))
    else:
        off_centre = None if 2 * lag == shape.length - 1 else _as_written(lag)
        options = replace(
            options,
            family=shape.family,
            taps=shape.length,
            degree=shape.degree,
            lag=off_centre,
            **shape.extra,
        )
        taps = coefficients(options)
    table = complete(taps, options)
    # A good filter's error can be far under the usual eight fraction bits.
    lacking = math.ceil(math.log2(2.0**table.shift / table.divisor / (hoped / 4)))
    for more in range(min(lacking, table.shift), 0, -1) if options.frac_bits is None else ():
        finer = replace(options, frac_bits=table.frac_bits + more)
        with suppress(DoesNotFitError):
            table = replace(fit(taps, finer), flags=finer.flags())
            break
    return replace(table, flags="") if shape.family == FITTED else table


def _as_written(lag: float) -> Fraction:
    """7/3 again, and not the nearest float, whose exact taps would be enormous."""
    return Fraction(lag).limit_denominator(10**6)


def _fitted(search: Search, shape: Shape, lag: float, hoped: float) -> Coefficients:
    """The smallest integers that keep the error. A strong signal needs its response kept closely."""
    model = search.model
    floats = model.fitted(shape.length, shape.degree, np.array([lag]))[:, 0]
    if 2 * lag == shape.length - 1:
        floats = (floats + (-1) ** model.derivative * floats[::-1]) / 2
    conditions = Conditions(model.derivative, shape.degree, _as_written(lag), 0)
    for tolerance in 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7:
        try:
            taps = from_floats(floats.tolist(), conditions, FITTED, tolerance)
        except TooLargeError as error:
            raise InputError(f"Fitted taps do not fit: {error}. Lower --degree, or simplify --lag.") from None
        if math.hypot(*model.of_table(unproven(taps, Options()))) <= 1.005 * hoped:
            break
    return taps
