"""`update` and `process` for evenly spaced samples.

`process` takes several samples through each stage at once, where it can. A stage's cell is then read and
written once for them all.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from textwrap import indent

from ...plan import Plan
from ...plan.steps import (
    Assign,
    Cascade,
    Cell,
    Dot,
    Expression,
    Op,
    Outside,
    Push,
    Remark,
    Step,
    When,
    X,
    inputs,
    summed,
    variables,
)
from ...table import Table
from ..buffer import Buffer
from ..text import WIDTH
from .printer import Printer, function

_LANES = 4
"""Samples taken at once. A Cortex-M0 has low registers for no more, beside a spare and the filter."""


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
    admitted = f"{name}_admit(f, {{}})" if front else "{}"

    comment, ending = "Takes one sample, and returns the output.", ["return x;"]
    if plan.phase:
        comment = f"Takes one sample, and returns the latest output. One in {table.decimate} makes a new one."
        ending = [f"if ({printer.text(plan.phase)} == 0) f->output = x;", "return f->output;"]
    body = printer.body(rest, *[f"x = {admitted.format(X)};"] * bool(front))
    yield function(comment, f"int32_t {name}_update({own}, int32_t x)", body, *ending)

    if plan.bridge:
        yield function(
            "Stands for a missing sample, and returns what update would. If it has to restart, it returns 0.",
            f"int32_t {name}_coast({own})",
            f"if ({printer.text(plan.bridge.allowance)} == 0) {{",
            "    int32_t clipped = f->clipped;",
            f"    {name}_reset(f);",
            "    f->clipped = clipped;",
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
    spacing = f", {table.stride} apart" * (table.stride > 1)
    yield function(
        f"Filters n samples{spacing}, and returns how many outputs it has put in dst.",
        f"size_t {name}_process({own}, const {source_type(table)} *src, int32_t *dst, size_t n)",
        _summing(table, name) if plan.phase else _once_ready(table, plan, name, admitted, rest),
    )


def _split(plan: Plan) -> tuple[Sequence[Step], Sequence[Step]]:
    """The steps that a ready filter needs one sample at a time, and the rest. Only X passes between them."""
    steps = plan.steps
    at = max((at + 1 for at, step in enumerate(steps) if _branches(step) and not _warms_up(step)), default=0)
    while 0 < at < len(steps) and (inputs(steps[at:]) != [X] or _sets_a_cell(steps[at])):
        at += 1
    return ((), steps) if plan.phase else (steps[:at], steps[at:])


def _branches(step: Step) -> bool:
    return isinstance(step, When | Outside)


def _warms_up(step: Step) -> bool:
    return isinstance(step, When) and step.warm_up


def _sets_a_cell(step: Step) -> bool:
    return isinstance(step, Assign) and isinstance(step.target, Cell)


def _sample(table: Table, name: str, index: str) -> str:
    buffer = Buffer(table.buffer_type, table.stride)
    spacing = buffer.step_bytes if buffer.byte_order else table.stride
    if spacing > 1:
        index = f"{spacing} * {index if index.isalpha() else f'({index})'}"
    return f"{name}_from_bytes(&src[{index}])" if buffer.byte_order else f"src[{index}]"


def _summing(table: Table, name: str) -> str:
    printer = Printer()
    printer.line("size_t written = 0;", "")
    with printer.braces("for (size_t i = 0; i < n; i++)"):
        printer.line(
            f"int32_t y = {name}_update(f, {_sample(table, name, 'i')});",
            f"if ({name}_fresh(f)) dst[written++] = y;",
        )
    return "\n".join([*printer.lines, "return written;"])


def _once_ready(table: Table, plan: Plan, name: str, admitted: str, steps: Sequence[Step]) -> str:
    steady = [step for step in steps if not (_warms_up(step) or isinstance(step, Remark))]
    # A ring or a running sum needs one sample done before the next begins.
    has_stages = any(isinstance(step, Cascade | Dot) for step in steady)
    if not has_stages or any(isinstance(step, Push) or _sets_a_cell(step) for step in steady):
        printer, held, is_early = Printer(plan, name), {"i": X}, f"!{name}_ready(f)"
        beginning = ["/* The steps of update, for a filter that is ready. */", "for (; i < n; i++) {"]
    else:
        printer = _LanePrinter(plan, variables(steady))
        held = {f"i + {lane}" if lane else "i": f"x[{lane}]" for lane in range(_LANES)}
        is_early = f"(!{name}_ready(f) || (n - i) % {_LANES} != 0)"
        beginning = [
            f"/* The steps of update, for a filter that is ready, on {_LANES} samples at a time.",
            " * Without volatile, a compiler would copy the whole state to the stack and back. */",
            f"volatile {name}_filter *{printer.state} = f;",
            f"for (; i < n; i += {_LANES}) {{",
        ]
    loads = [f"{x} = {admitted.format(_sample(table, name, at))};" for at, x in held.items()]
    body = [printer.body(steady, *loads, given=()), *(f"dst[{at}] = {x};" for at, x in held.items())]
    lines = [
        "size_t i = 0;",
        "",
        f"for (; i < n && {is_early}; i++) {{",
        f"    dst[i] = {name}_update(f, {_sample(table, name, 'i')});",
        "}",
        "",
        *beginning,
        indent("\n".join(body), "    "),
        "}",
        "return n;",
    ]
    return "\n".join(lines)


class _LanePrinter(Printer):
    """Prints each step for several samples. A variable becomes an array, with the oldest sample first."""

    state = "s"

    def __init__(self, plan: Plan, arrays: Sequence[str]) -> None:
        super().__init__(plan)
        self._arrays, self._lane = {X, *arrays}, 0

    def declared(self, variable: str) -> str:
        return f"{variable}[{_LANES}]" if variable in self._arrays else variable

    def text(self, value: Expression, above: int = 0) -> str:
        return f"{value}[{self._lane}]" if value in self._arrays else super().text(value, above)

    def assign(self, step: Assign) -> None:
        statements = []
        for self._lane in range(_LANES):
            statements.append(self.statement(step))
        self.line(*([joined] if len(joined := "  ".join(statements)) < WIDTH - 8 else statements))

    def cascade(self, step: Cascade) -> None:
        newest_first = [f"{step.variable}[{lane}]" for lane in reversed(range(_LANES))]
        for cell, sign in zip(step.cells, step.signs, strict=True):
            pairs = pairwise([*newest_first, "y"])
            sums = [Assign(newer, Op(newer, "+" if sign > 0 else "-", older)) for newer, older in pairs]
            self.line(
                "  ".join(map(self.statement, [Assign("y", cell), Assign(cell, newest_first[0]), *sums]))
            )

    def dot(self, step: Dot) -> None:
        history: list[Expression] = list(step.cells)
        for lane in range(_LANES):
            history.insert(0, f"{step.source}[{lane}]")
            products = step.taps.products(history.__getitem__)
            self.line(*map(self.statement, summed(f"{step.target}[{lane}]", products, onto=False)))
        moves = [Assign(cell, newer) for cell, newer in zip(step.cells, history, strict=False)]
        self.line(*map(self.statement, reversed(moves)))
