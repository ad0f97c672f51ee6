"""Writes C's `update` for a filter that resamples unevenly timed input by linear interpolation."""

from __future__ import annotations

from collections.abc import Iterator

from ...plan import Interpolator, Plan
from ...plan.steps import TICKS, X
from ...table import Table
from .printer import Printer, function
from .timed import timed_update


def functions(table: Table, plan: Plan, interpolator: Interpolator, name: str) -> Iterator[str]:
    printer = Printer(plan, name)
    yield from map(printer.ring_dot, printer.dots)
    printer.state = "s"
    volatile = [
        "/* Without volatile, a compiler would copy the whole state to the stack and back. */",
        f"volatile {name}_filter *s = f;",
    ]
    yield function(
        "The even filter, which update calls once for each period.",
        f"int32_t {name}_on_the_grid({name}_filter *f, int32_t x)",
        *volatile,
        printer.body(plan.steps),
        "return x;",
    )
    printer.narrow_variables = interpolator.narrow
    body = printer.body(interpolator.steps, given=(X, TICKS))
    yield timed_update(table, name, volatile[1], body, "return x;")
