"""`to_units` and `to_counts`."""

from __future__ import annotations

from collections.abc import Iterator

from ...plan.steps import Remark, Step, X, clamp
from ...plan.units import units_plan
from ...table import SMALL_INT_MAX, Table
from .feed import plus
from .printer import Printer, function


def functions(table: Table, largest_output: int, name: str) -> Iterator[str]:
    if table.resolution:
        limit: list[Step] = [
            Remark("No output of the filter is larger."),
            clamp(X, -largest_output, largest_output),
        ]
        yield function(
            "An output as a whole number of physical units.",
            f"int32_t {name}_to_units(int32_t x)",
            Printer().body([*limit, Remark("Scale."), *units_plan(table, largest_output)]),
            "return x;",
        )
    if table.has_scale:
        yield function(
            "The count nearest to a value in physical units. Test a reading for NaN first: it has no count.",
            f"int32_t {name}_to_counts(double value)",
            *_to_counts(table),
        )


def _to_counts(table: Table) -> Iterator[str]:
    # A counter's value may be many turns. Anything else stops at a count that update clamps.
    whole, most = ("int64_t", 2**62) if table.wrap else ("int32_t", SMALL_INT_MAX + 1)
    value = f"(value{plus(-table.offset)})" if table.offset else "value"
    yield f"const double most = {most}.0;"
    yield f"double exact = {value} / {float(table.count_scale)!r};"
    yield ""
    yield "exact = exact > most ? most : exact > -most ? exact : -most;"
    yield f"{whole} count = ({whole})exact & -2;  /* halves go to the even count, as on the host */"
    yield "double rest = exact - (double)count;"
    yield "count += (rest > 0.5) + (rest >= 1.5) - (rest < -0.5);"
    if wrap := table.wrap:
        start = table.turn_start
        yield f"return (int32_t)((count % {wrap} + {wrap + -start % wrap}) % {wrap}){plus(start)};"
    else:
        yield "return count;"
