"""Polynomials in the one-sample delay z, as integer coefficients with z^0 first."""

from __future__ import annotations

from collections.abc import Sequence
from math import comb, gcd


def multiply(left: Sequence[int], right: Sequence[int]) -> list[int]:
    product = [0] * (len(left) + len(right) - 1)
    for i, a in enumerate(left):
        for j, b in enumerate(right):
            product[i + j] += a * b
    return product


def binomial(sign: int, power: int) -> list[int]:
    """(1 + sign*z) ** power."""
    return [comb(power, k) * sign**k for k in range(power + 1)]


def divide(dividend: Sequence[int], sign: int) -> list[int] | None:
    """dividend / (1 + sign*z), or None if that leaves a remainder."""
    quotient, carried = [], 0
    for coefficient in dividend:
        carried = coefficient - sign * carried
        quotient.append(carried)
    return quotient[:-1] if carried == 0 and len(quotient) > 1 else None


def factor_out(taps: Sequence[int], sign: int) -> tuple[list[int], int]:
    """The rest and the power in taps = rest * (1 + sign*z) ** power."""
    rest, power = list(taps), 0
    while (quotient := divide(rest, sign)) is not None:
        rest, power = quotient, power + 1
    return rest, power


def dot(left: Sequence[int], right: Sequence[int]) -> int:
    """The inner product, with the shorter one padded by zeros."""
    return sum(a * b for a, b in zip(left, right, strict=False))


def reduced(numerators: Sequence[int], denominator: int) -> tuple[list[int], int]:
    common = gcd(denominator, *numerators)
    return [numerator // common for numerator in numerators], denominator // common
