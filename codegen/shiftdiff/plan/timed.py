"""The range proof of firmware/shiftdiff_timed.py, and the constants that it runs on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..table import Table
from .builder import Builder
from .stream import Plan, general_plan


@dataclass(frozen=True)
class TimedPlan:
    steps: Plan
    """Finds the step between two samples, as for any other table."""
    digit_bits: int
    """Products with a time are made this many bits at once."""
    shift: int
    terms: tuple[tuple[int, int], ...]
    """From the middle outwards: the weight of a difference, and the most that it is believed to be."""
    bits: int
    largest_output: int


def timed_plan(table: Table) -> TimedPlan:
    build, length = Builder(), len(table.taps)
    steps = general_plan(replace(table, taps=(1, -1), denominator=1, shift=0, ticks=None))
    shift = table.shift + table.timed_guard_bits
    longest = (length - 1) * max(table.max_gap or 0, table.period_ticks)
    digit_bits = max(1, 29 - longest.bit_length())
    build.admit(longest << digit_bits + 1, 2 ** (steps.bits - 1) - 1)

    terms, output = [], 1
    for index in reversed(range(length // 2)):
        weight, limit = table.taps[index] << table.timed_guard_bits, table.timed_limit(length - 1 - 2 * index)
        terms.append((weight, limit))
        build.admit(2 * limit, (abs(weight) + 1 << shift) + abs(weight))
        output += (abs(weight) * (limit + 1) >> shift) + 1
    build.admit(output)
    return TimedPlan(steps, digit_bits, shift, tuple(terms), build.peak.bit_length() + 1, output)
