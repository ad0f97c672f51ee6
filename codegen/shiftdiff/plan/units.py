"""The steps of `to_units`: whole physical units from an output, by multiply and shift."""

from __future__ import annotations

from fractions import Fraction
from functools import partial, reduce
from math import floor

from ..errors import InputError
from ..table import SMALL_INT_MAX, Table
from .bounds import Signal
from .builder import Builder
from .steps import Expression, Op, Step, X, plus, rounded, shifted, times

_QUARTER = Fraction(1, 4)
_DIGIT_BITS = 10
_FRACTION_BITS = 18  # three digits times such fractions sum to less than 2**30


def units_per_output(table: Table) -> Fraction:
    return table.exact_scale / Fraction(repr(table.resolution))


def units_plan(table: Table, largest_output: int) -> list[Step]:
    """The cheapest steps that keep X within one unit of the truth."""
    factor, build = units_per_output(table), Builder()
    start = table.output_offset / Fraction(repr(table.resolution))
    build.know(X, Signal.within(-largest_output, largest_output))
    # Rounding costs half a unit. That leaves a quarter for the multiplier, and a quarter for the offset.
    for shift in range(30) if abs(start - round(start)) < _QUARTER else ():
        multiplier = round(factor * 2**shift)
        if abs(Fraction(multiplier, 2**shift) - factor) * largest_output <= _QUARTER:
            if build.fits(partial(build.assign, X, plus(_scaled(multiplier, shift), round(start)))):
                return build.steps
            break
    if build.fits(partial(_by_digits, build, factor, start, largest_output)):
        return build.steps
    most = abs(factor) * (largest_output + 2**_DIGIT_BITS) + abs(start)
    coarser = 10 ** len(str(floor(most * 2 / SMALL_INT_MAX)))
    reach = abs(table.scale) * largest_output + abs(table.output_offset)
    raise InputError(
        f"The output can reach {reach:.3g} {table.output_unit}, which does not "
        f"fit 31 bits in steps of {table.resolution:g}. It would with --resolution "
        f"{(table.resolution or 1) * coarser:g}, or with a smaller --range or --max-step."
    )


def _scaled(multiplier: int, shift: int) -> Expression:
    if multiplier > 0 and not multiplier & (multiplier - 1):
        shift -= multiplier.bit_length() - 1
        return rounded(X, X, shift) if shift > 0 else shifted(X, -shift)
    sign = X if multiplier > 0 else times(X, -1)
    return rounded(times(X, multiplier), sign, shift) if shift else times(X, multiplier)


def _by_digits(build: Builder, factor: Fraction, start: Fraction, largest_output: int) -> None:
    """X * factor + start, for when that product is too wide for one word.

    The output is cut into digits of 10 bits. Each is worth some whole units and a fraction of one, and the
    two are summed apart. A digit's fraction is off by 0.002 of a unit at most.
    """
    wholes: list[Expression] = []
    parts: list[Expression] = []
    positions = range(0, largest_output.bit_length(), _DIGIT_BITS)
    for position in positions:
        digit = X
        if position != positions[-1]:
            digit = f"digit{position // _DIGIT_BITS}"
            build.assign(digit, Op(X, "&", 2**_DIGIT_BITS - 1))
            build.assign(X, Op(X, ">>", _DIGIT_BITS))
        whole, part = divmod(round(factor * 2 ** (position + _FRACTION_BITS)), 2**_FRACTION_BITS)
        if whole:
            wholes.append(times(digit, whole))
        if part:
            parts.append(times(digit, part))
    if parts:
        half_and_rest = round((Fraction(1, 2) + start - round(start)) * 2**_FRACTION_BITS)
        wholes.append(Op(plus(_sum(parts), half_and_rest), ">>", _FRACTION_BITS))
    build.assign(X, plus(_sum(wholes or [0]), round(start)))


def _sum(terms: list[Expression]) -> Expression:
    return reduce(lambda left, right: Op(left, "+", right), terms)
