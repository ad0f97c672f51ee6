"""The one exact problem behind every family.

Find the taps of least white-noise gain that are exact on polynomials up to `degree` and have `zeros` zeros
at the Nyquist frequency. Taps are integers over one denominator, newest sample first.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from math import comb, gcd, lcm

from .polynomials import binomial, dot, multiply, reduced

Ratio = tuple[list[int], int]


@dataclass(frozen=True)
class Conditions:
    derivative: int
    degree: int
    delay: Fraction
    zeros: int

    @property
    def count(self) -> int:
        return self.degree + 1 + self.zeros

    @property
    def null_filter(self) -> list[int]:
        """Two filters meet the conditions alike exactly when they differ by a multiple of this."""
        return multiply(binomial(-1, self.degree + 1), binomial(1, self.zeros))


def shortest(conditions: Conditions) -> Ratio:
    """The only filter of `conditions.count` taps that meets the conditions.

    With u = 1 - z, the ideal filter is (1-u)^delay * (-ln(1-u))^derivative. Exactness is agreeing with it
    up to u^degree, so divide out the zeros (2-u)^zeros and cut the series there.
    """
    terms = conditions.degree + 1
    if not terms:
        return [0] * conditions.zeros, 1
    delayed, unzeroed = [Fraction(1)], [Fraction(1, 2**conditions.zeros)]
    for k in range(1, terms):
        delayed.append(delayed[-1] * (k - 1 - conditions.delay) / k)
        unzeroed.append(unzeroed[-1] * (conditions.zeros + k - 1) / (2 * k))
    logarithm = [Fraction(1, k) if k else Fraction(0) for k in range(terms)]
    series, denominator = [1], 1
    for factor in [delayed, unzeroed] + [logarithm] * conditions.derivative:
        numerators, below = over_one_denominator(factor)
        series, denominator = reduced(multiply(series, numerators)[:terms], denominator * below)
    in_z = [(-1) ** k * sum(series[j] * comb(j, k) for j in range(k, terms)) for k in range(terms)]
    return reduced(multiply(in_z, binomial(1, conditions.zeros)), denominator)


def solve(conditions: Conditions, length: int, near: Sequence[float] = ()) -> Ratio:
    """The filter of `length` taps that meets the conditions and lies closest to `near` (or to zero)."""
    taps, denominator = shortest(conditions)
    target, below = over_one_denominator([Fraction(tap) for tap in near])
    for direction in _free_directions(conditions.null_filter, length):
        wanted = Fraction(dot(target, direction), below) - Fraction(dot(taps, direction), denominator)
        move = wanted * denominator / dot(direction, direction)
        pairs = zip_longest(taps, direction, fillvalue=0)
        moved = [tap * move.denominator + along * move.numerator for tap, along in pairs]
        taps, denominator = reduced(moved, denominator * move.denominator)
    return taps, denominator


def over_one_denominator(values: Sequence[Fraction]) -> Ratio:
    denominator = lcm(*(value.denominator for value in values))
    return [int(value * denominator) for value in values], denominator


def _free_directions(null_filter: list[int], length: int) -> Iterator[list[int]]:
    """Orthogonal multiples of the null filter, each one tap longer (Levinson's recursion).

    This keeps the integers small where elimination would not, and so keeps 255 taps quick.
    """
    direction = null_filter
    while len(direction) <= length:
        yield direction
        delayed, mirrored = [0, *direction], [*reversed(direction), 0]
        overlap = Fraction(dot(delayed, mirrored), dot(direction, direction))
        pairs = zip(delayed, mirrored, strict=True)
        direction = [a * overlap.denominator - b * overlap.numerator for a, b in pairs]
        common = gcd(*direction)
        direction = [value // common for value in direction]
