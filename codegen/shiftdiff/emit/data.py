"""The `table` kernel: no code, only the numbers that the firmware's own loops run on."""

from __future__ import annotations

from typing import Any

from ..plan import ImagePlan, Plan, TimedPlan, general_plan, prove
from ..plan.front import HALF_WORD, is_wide_counter
from ..table import Table

# Words of state before the history, in shiftdiff_filter.py and in shiftdiff_general.py.
_PLAIN_CELLS, _GENERAL_CELLS = 3, 9


def emit(table: Table) -> tuple[int, dict[str, Any]]:
    """The words of state, and the literals."""
    plan = prove(table)
    if isinstance(plan, ImagePlan):
        return 2, {"SPLIT": plan.split_bits, "EXTRAS": ("shiftdiff_image",)}
    if not isinstance(plan, TimedPlan):
        return _loop(table, general_plan(table), table.shift)
    cells, literals = _loop(table, plan.steps, 0)
    literals["EXTRAS"] = (*literals.get("EXTRAS", ()), "shiftdiff_timed")
    literals["TIMING"] = table.period_ticks, table.max_gap, plan.digit_bits, plan.shift, plan.terms
    return cells + 2 * len(table.taps), literals


def _loop(table: Table, plan: Plan, shift: int) -> tuple[int, dict[str, Any]]:
    history = sum(len(part.taps) for part in plan.parts)
    if not plan.two_words:
        return _PLAIN_CELLS + history, {
            "LOOP": (*(table.range or ()), len(table.taps), plan.parts[0].taps, shift)
        }
    wide = is_wide_counter(table)
    front = (*(table.range or (0, 0)), 0 if wide else table.wrap or 0, table.max_step or 0, table.decimate)
    parts = tuple(
        (int(not part.of_origin), part.drop, part.mask, part.weight, part.taps) for part in plan.parts
    )
    literals: dict[str, Any] = {
        "LOOP": (*front, table.derivative, shift, parts),
        "EXTRAS": ("shiftdiff_general",),
    }
    if wide and table.wrap:
        literals["TURN"] = (*divmod(table.wrap, 2**HALF_WORD), *divmod(table.wrap // 2, 2**HALF_WORD))
        literals["EXTRAS"] += ("shiftdiff_counter",)
    return _GENERAL_CELLS + history, literals
