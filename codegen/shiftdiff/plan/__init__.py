"""The one place that decides the arithmetic, and proves that it stays within MicroPython's small integers."""

from __future__ import annotations

from ..table import Kind, Table
from .bounds import DoesNotFitError
from .image import ImagePlan, image_plan
from .interpolator import Interpolator
from .stream import Plan, best_plan, bytecode_interpolator, general_plan
from .timed import TimedPlan, timed_plan

__all__ = [
    "MAX_SHIFT",
    "DoesNotFitError",
    "ImagePlan",
    "Interpolator",
    "Plan",
    "TimedPlan",
    "best_plan",
    "bytecode_interpolator",
    "general_plan",
    "prove",
]

MAX_SHIFT = 29


def prove(table: Table) -> Plan | TimedPlan | ImagePlan:
    """The table's plan, once every kernel is shown to fit. Raises DoesNotFitError otherwise."""
    if abs(table.shift) > MAX_SHIFT:
        raise DoesNotFitError
    if table.kind is Kind.UNEVEN_FORMULA:
        return timed_plan(table)
    if table.kind is Kind.IMAGE:
        return image_plan(table)
    if table.range and not (table.wrap or table.max_step):
        # The output alone rules most shifts out, and far sooner than a plan would.
        swing = sum(map(abs, table.taps)) * (table.range[1] - table.range[0]) * table.decimate // 2
        if swing * 2.0**-table.shift > 2**30:
            raise DoesNotFitError
    general_plan(table)
    return best_plan(table)
