"""`update` and `process` for evenly spaced samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...plan import Plan
from ...plan.steps import (
    Outside,
    Remark,
    Step,
    When,
    X,
    inputs,
)
from ...table import Table
from ..buffer import Buffer
from . import blocks
from .feed import restart
from .printer import Printer, function


def source_type(table: Table) -> str:
    """The type of the items that `process` reads."""
    return {"i": "int32_t", "h": "int16_t", "H": "uint16_t", "B": "uint8_t"}[table.buffer_type.array_code]


def functions(table: Table, plan: Plan, name: str) -> Iterator[str]:
    printer, own = Printer(plan, name), f"{name}_filter *f"
    yield from map(printer.ring_dot, printer.dots)
    front, rest = _split(plan)
    if front:
        comment = "The first steps for each sample, which update and process share."
        yield function(comment, f"int32_t {name}_admit({own}, int32_t x)", printer.body(front), "return x;")

    comment, ending = "Takes one sample, and returns the output.", ["return x;"]
    if plan.phase:
        comment = f"Takes one sample, and returns the latest output. One in {table.decimate} makes a new one."
        ending = [f"if ({printer.text(plan.phase)} == 0) f->output = x;", "return f->output;"]
    body = printer.body(rest, *([f"x = {name}_admit(f, x);"] if front else []))
    yield function(comment, f"int32_t {name}_update({own}, int32_t x)", body, *ending)

    if plan.bridge:
        yield function(
            "Stands for a missing sample, and returns what update would. If it has to restart, it returns 0.",
            f"int32_t {name}_coast({own})",
            f"if ({printer.text(plan.bridge.allowance)} == 0) {{",
            *(f"    {line}" for line in restart(name)),
            "    return 0;",
            "}",
            f"{printer.text(plan.bridge.missing)} = 1;",
            f"return {name}_update(f, 0);",
        )
    if order := Buffer(table.buffer_type, table.stride).byte_order:
        yield function(
            f"A signed 16-bit sample, {'low' if order[0] else 'high'} byte first.",
            f"int32_t {name}_from_bytes(const uint8_t *bytes)",
            f"return ((bytes[{order[0]}] ^ 128) - 128) * 256 + bytes[{order[1]}];",
        )
    steady = [step for step in rest if not (_warms_up(step) or isinstance(step, Remark))]
    spacing = f", {table.stride} apart" if table.stride > 1 else ""
    yield function(
        f"Filters n samples{spacing}, and returns how many outputs it has put in dst.",
        f"size_t {name}_process({own}, const {source_type(table)} *src, int32_t *dst, size_t n)",
        blocks.decimating(table, name)
        if plan.phase
        else blocks.Loops(table, plan, name, front, steady).body(),
    )


def _split(plan: Plan) -> tuple[Sequence[Step], Sequence[Step]]:
    """The steps that a ready filter needs one sample at a time, and the rest. Only X passes between them."""
    steps = plan.steps
    at = max((at + 1 for at, step in enumerate(steps) if _branches(step) and not _warms_up(step)), default=0)
    while 0 < at < len(steps) and (inputs(steps[at:]) != [X] or blocks.sets_a_cell(steps[at])):
        at += 1
    return ((), steps) if plan.phase else (steps[:at], steps[at:])


def _branches(step: Step) -> bool:
    return isinstance(step, When | Outside)


def _warms_up(step: Step) -> bool:
    return isinstance(step, When) and step.warm_up
