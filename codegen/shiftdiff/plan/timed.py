"""The range proof of a timed filter, and the constants that firmware/shiftdiff_timed.py and C run on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..table import Table
from .builder import Builder
from .stream import Plan, best_plan, general_plan


@dataclass(frozen=True)
class TimedPlan:
    steps: Plan
    """Finds the step between two samples, as for any other table."""
    digit_bits: int
    """The firmware scales a difference of samples by a ratio of times, using long multiplication so that no
    partial product overflows. This is the number of bits in each digit of that multiplication."""
    shift: int
    terms: tuple[tuple[int, int], ...]
    """A (weight, limit) pair for each central difference x[+k] - x[-k], from the innermost pair of samples to
    the outermost. The difference is rescaled to even spacing, clamped to +/-limit, and then weighted."""
    bits: int
    largest_output: int
    product_bits: int
    """The signed width, in bits, of the largest product tap weight * difference of samples * time in ticks.
    If a C integer type holds it, the C code needs just that product and one division by the measured time."""


def step_plan(table: Table) -> Plan:
    """The cheapest way to a timed filter's step between two samples, for C."""
    return best_plan(_stepper(table))


def _stepper(table: Table) -> Table:
    return replace(table, taps=(1, -1), denominator=1, shift=0, ticks=None)


def timed_plan(table: Table) -> TimedPlan:
    build, length = Builder(), len(table.taps)
    steps = general_plan(_stepper(table))
    shift = table.shift + table.timed_guard_bits
    longest = (length - 1) * max(table.max_gap or 0, table.period_ticks)
    digit_bits = max(1, 29 - longest.bit_length())
    build.admit(longest << digit_bits + 1, 2 ** (steps.bits - 1) - 1)

    # A difference, a time, a weight and the output each fit 31 bits, so a product of two fits 64.
    terms, output, product = [], 1, 0
    for index in reversed(range(length // 2)):
        weight, limit = table.taps[index] << table.timed_guard_bits, table.timed_limit(length - 1 - 2 * index)
        terms.append((weight, limit))
        build.admit(2 * limit, (abs(weight) + 1 << shift) + abs(weight))
        output += (abs(weight) * (limit + 1) >> shift) + 1
        product = max(product, max(1, abs(weight)) * (limit + 1) * longest)
    build.admit(output)
    bits = build.peak.bit_length() + 1
    return TimedPlan(steps, digit_bits, shift, tuple(terms), bits, output, product.bit_length() + 1)
