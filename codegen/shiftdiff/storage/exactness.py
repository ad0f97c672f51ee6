"""Checks that stored taps are the filter that they claim to be."""

from __future__ import annotations

import cmath
from math import factorial, pi

from ..table import Table


def check_claims(table: Table) -> None:
    """Raises ValueError unless the taps give the stated derivative, at the stated lag and degree."""
    removes_slow_change = table.family == "bandpass" and table.degree == table.derivative - 1
    if table.degree < table.derivative and not removes_slow_change:
        raise ValueError(f"a degree of {table.degree} is too low for derivative {table.derivative}")
    for power in range(table.degree + 1):
        moment = sum(tap * (table.delay - age) ** power for age, tap in enumerate(table.taps))
        if moment != (table.denominator * factorial(power) if power == table.derivative else 0):
            raise ValueError(
                f"it claims to be exact up to degree {table.degree}, but its taps, denominator and delay "
                f"give the wrong result on a polynomial of degree {power}"
            )
    if removes_slow_change and _gain_over_ideal_at_peak(table).real <= 0:
        raise ValueError("its taps give the wrong sign inside their band")
    is_fed_by_update = not (table.bridge or table.reads_hardware_buffer)
    is_plain = table.decimate == 1 and not table.reject and is_fed_by_update
    if not table.has_kernels and not (is_plain and table.is_centred_first_derivative):
        raise ValueError("a timed or image filter must be a plain centred first derivative")
    if table.spacing and not (
        table.ticks
        and not table.frame
        and is_fed_by_update
        and 1 <= table.period_ticks <= (table.max_gap or 0)
    ):
        raise ValueError(
            "to interpolate takes ticks and a max_gap of a period or more, and no blocks or holes"
        )
    if table.across != table.across[::-1] or not len(table.across) % 2:
        raise ValueError("the taps across a gradient must be centred")


def _gain_over_ideal_at_peak(table: Table) -> complex:
    def gain(turn: complex) -> complex:
        return sum(tap * cmath.exp(turn * float(table.delay - age)) for age, tap in enumerate(table.taps))

    count = 2 * len(table.taps)
    peak = max((1j * pi * (step + 0.5) / count for step in range(count)), key=lambda turn: abs(gain(turn)))
    return gain(peak) / peak**table.derivative
