"""The `table` kernel: no code, only the numbers that the firmware's own loops run on."""

from __future__ import annotations

from typing import Any

from ..plan import ImagePlan, Interpolator, Plan, TimedPlan, bytecode_interpolator, general_plan, prove
from ..plan.samples import HALF_WORD, is_wide_counter
from ..table import Kind, Table

# The words of state, other than a history, that each firmware file keeps: see shiftdiff_general.py.
_PLAIN_WORDS, _GENERAL_WORDS, _IMAGE_WORDS, _REJECT_WORDS = 3, 9, 2, 8
_NO_RANGE = (0, 0)


def emit(table: Table) -> tuple[int, dict[str, Any]]:
    """How many words of state the table needs, and the literals for the runtime."""
    plan = prove(table)
    if isinstance(plan, ImagePlan):
        return _IMAGE_WORDS, {"SPLIT": plan.split_bits, "EXTRAS": ("shiftdiff_image",)}
    if not isinstance(plan, TimedPlan):
        return _loop(table.on_the_grid, general_plan(table), table.shift)
    words, literals = _loop(table, plan.steps, 0)
    literals["EXTRAS"] = (*literals.get("EXTRAS", ()), "shiftdiff_timed")
    literals["TIMING"] = table.period_ticks, table.max_gap, plan.digit_bits, plan.shift, plan.terms
    return words + 2 * len(table.taps), literals


def extras(table: Table, kernel: str) -> tuple[str, ...]:
    """The firmware that `Filter` attaches for this table, in order."""
    needed = {"shiftdiff_buffer": table.reads_hardware_buffer, "shiftdiff_bridge": table.bridge}
    if kernel == "table":
        needed = dict.fromkeys(emit(table)[1].get("EXTRAS", ()), True)
    needed["shiftdiff_interpolate"] = table.kind is Kind.INTERPOLATING
    return tuple(name for name in needed if needed[name])


def interpolator(table: Table, words: int) -> Interpolator:
    """The resampling code for the `table` kernel: the firmware's generic loop, which reads taps as data.

    `words` is the length of the state array before the resampler's variables are added. They are inserted
    before the variables of --reject, which the firmware expects at the array's end.
    """
    return bytecode_interpolator(table, words - (_REJECT_WORDS if table.reject else 0), words)


def _loop(table: Table, plan: Plan, shift: int) -> tuple[int, dict[str, Any]]:
    """The literals keep this order, as the fingerprint of a saved state depends on it."""
    wide = is_wide_counter(table)
    words = _GENERAL_WORDS if plan.two_words else _PLAIN_WORDS
    words += sum(len(part.taps) for part in plan.parts) + (_REJECT_WORDS if table.reject else 0)
    plain_loop = (*(table.range or ()), len(table.taps), plan.parts[0].taps, shift)
    literals: dict[str, Any] = {"LOOP": _general_loop(table, plan, shift) if plan.two_words else plain_loop}

    # Each extra wraps those before it.
    needed = {
        "shiftdiff_general": plan.two_words,
        "shiftdiff_counter": wide,
        "shiftdiff_reject": table.reject,
        "shiftdiff_reject_wide": table.reject and wide,
        "shiftdiff_items": table.reads_hardware_buffer,
        "shiftdiff_buffer": table.reads_hardware_buffer,
    }
    if any(needed.values()):
        literals["EXTRAS"] = tuple(name for name in needed if needed[name])
    if wide and table.wrap:
        literals["TURN"] = (*divmod(table.wrap, 2**HALF_WORD), *divmod(table.wrap // 2, 2**HALF_WORD))
    return words, literals


def _general_loop(table: Table, plan: Plan, shift: int) -> tuple[Any, ...]:
    """What firmware/shiftdiff_general.py unpacks, less what an extra around it has done already."""
    limits = table.range if table.range and not table.reject else _NO_RANGE
    wrap = table.wrap if table.wrap and not is_wide_counter(table) else 0
    parts = tuple(
        (int(not part.of_origin), part.drop, part.mask, part.weight, part.taps) for part in plan.parts
    )
    return (*limits, wrap, table.max_step or 0, table.decimate, table.derivative, shift, parts)
