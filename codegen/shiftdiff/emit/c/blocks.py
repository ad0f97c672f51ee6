"""The body of C's `process`: loops that filter a block of samples with the same arithmetic as `update`.

Most are unrolled, and each sample of one iteration is called a lane. A "wide" loop has more lanes, and is
compiled only for a processor with enough registers.
"""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import indent

from ...plan import Plan
from ...plan.steps import (
    Assign,
    Cascade,
    Cell,
    Dot,
    Outside,
    Past,
    Remark,
    RingDot,
    Step,
    X,
    walk,
)
from ...table import Table
from ..buffer import Buffer
from .lanes import LanePrinter, with_ring_dots
from .printer import Printer

_LANES = 4
"""Samples per iteration of the unrolled loop. A Cortex-M0's eight low registers hold no more, as the loop
also needs a temporary and a pointer to the filter's state."""
_WIDE_LANES, _WIDE_RING_LANES = 8, 5
"""Samples per iteration on a Cortex-M4, which has 14 registers. A filter with a ring buffer gets fewer, as
each sample then needs two registers: one for its sum, and one for a past input."""


def decimating(table: Table, name: str) -> str:
    printer = Printer()
    printer.line("size_t written = 0;", "")
    with printer.braces("for (size_t i = 0; i < n; i++)"):
        printer.line(
            f"int32_t y = {name}_update(f, {_sample(table, name, 'i')});",
            f"if ({name}_fresh(f)) dst[written++] = y;",
        )
    return "\n".join([*printer.lines, "return written;"])


class Loops:
    """Writes the C loops of `process`, which filters a block of samples, for a filter without decimation.

    `front` is the input conditioning, such as clamping, which the C function NAME_admit does. `steady` is the
    rest of the per-sample arithmetic, without the steps that run only while the filter warms up.
    """

    def __init__(
        self, table: Table, plan: Plan, name: str, front: Sequence[Step], steady: Sequence[Step]
    ) -> None:
        self._table, self._plan, self._name, self._steady = table, plan, name, steady
        self._front = [step for step in front if not isinstance(step, Remark)]

    def body(self) -> str:
        plan, name, steady = self._plan, self._name, self._steady
        if plan.rings or sets_a_cell(*steady) or not any(isinstance(step, Cascade | Dot) for step in steady):
            needs_update = f"!{name}_ready(f)"
            loops = [
                *self._wide_ring_loop(),
                "/* The steps of update, for a filter that is ready. */",
                self._loop("i < n; i++", Printer(plan, name), steady),
            ]
        else:
            needs_update = f"(!{name}_ready(f) || (n - i) % {_LANES} != 0)"
            loops = [
                f"/* The steps of update, for a filter that is ready, on {_LANES} samples at a time.",
                " * Without volatile, a compiler would copy the whole state to the stack and back. */",
                f"volatile {name}_filter *s = f;",
                *self._wide_stage_loop(),
                self._loop(f"i < n; i += {_LANES}", LanePrinter(plan, steady, _LANES, "s"), steady),
            ]
        first = _block(
            f"for (; i < n && {needs_update}; i++)", f"dst[i] = {name}_update(f, {self._sample('i')});"
        )
        return "\n".join(["size_t i = 0;", "", first, "", *loops, "return n;"])

    def _wide_stage_loop(self) -> list[str]:
        """C lines of a loop unrolled to 8 samples, for Cortex-M3 and above, for a filter with no ring buffer.

        Returns no lines if each sum takes two 32-bit words, which would not fit the registers, or if the
        input needs more conditioning than a clamp.
        """
        if self._plan.two_words or not all(isinstance(step, Outside) for step in self._front):
            return []
        printer = LanePrinter(self._plan, self._steady, _WIDE_LANES, "s")
        return _if_many_registers(self._wide_loop(printer, self._steady))

    def _wide_ring_loop(self) -> list[str]:
        """C lines of a loop unrolled to 5 samples, for Cortex-M3 and above, for an FIR over a ring buffer.

        Returns no lines for a filter built on running sums, as each of its outputs depends on the one before.
        """
        steps = with_ring_dots(self._steady)
        dots = [step for step in steps if isinstance(step, RingDot)]
        if not dots or sets_a_cell(*steps) or any(isinstance(node, Past) for node in walk(steps)):
            return []
        has_room = all(ring.mirrored and ring.length >= _WIDE_RING_LANES for ring in self._plan.rings)
        if not has_room or not all(map(self._fits_in_any_order, dots)):
            return []
        printer = LanePrinter(self._plan, steps, _WIDE_RING_LANES)
        loop = self._wide_loop(printer, steps)
        printer.lines = []
        for ring in self._plan.rings:
            printer.rewind(ring)
        return _if_many_registers(_block(f"if (n - i >= {printer.lanes})", loop, *printer.lines))

    def _fits_in_any_order(self, step: RingDot) -> bool:
        """Whether max|x| * sum|taps| < 2**31, so that no partial sum can overflow.

        The unrolled loop needs this, as it adds the products in an order that the range proof did not cover.
        """
        largest = max(map(abs, self._plan.signals[step.ring].extremes()))
        return largest * sum(map(abs, step.taps.values)) < 2**31

    def _wide_loop(self, printer: LanePrinter, steps: Sequence[Step]) -> str:
        test = ""
        match self._front:
            # If the input range holds 2**n values, OR together each sample's offset from `low`. One
            # comparison then shows whether any sample is out of range.
            case [Outside(_, low, high, _, [])] if (high - low + 1).bit_count() == 1:
                less_low = f" {'+' if low < 0 else '-'} {abs(low)}" if low else ""
                bits = "\n     | ".join(f"((uint32_t)x[{lane}]{less_low})" for lane in range(printer.lanes))
                test = f"if (({bits}) > {high - low}) break;  /* the next loop clamps */"
        return self._loop(f"n - i >= {printer.lanes}; i += {printer.lanes}", printer, steps, test)

    def _loop(self, header: str, printer: Printer, steps: Sequence[Step], range_test: str = "") -> str:
        variable_at = {"i": X}
        if isinstance(printer, LanePrinter):
            variable_at = {f"i + {lane}" if lane else "i": f"x[{lane}]" for lane in range(printer.lanes)}
        admitted = f"{self._name}_admit(f, {{}})" if self._front and not range_test else "{}"
        loads = [f"{x} = {admitted.format(self._sample(at))};" for at, x in variable_at.items()]
        body = printer.body(steps, *loads, *range_test.splitlines(), given=())
        return _block(f"for (; {header})", body, *(f"dst[{at}] = {x};" for at, x in variable_at.items()))

    def _sample(self, index: str) -> str:
        return _sample(self._table, self._name, index)


def sets_a_cell(*steps: Step) -> bool:
    return any(isinstance(step, Assign) and isinstance(step.target, Cell) for step in steps)


def _block(head: str, *statements: str) -> str:
    return "\n".join([f"{head} {{", *(indent(statement, "    ") for statement in statements), "}"])


def _if_many_registers(code: str) -> list[str]:
    """Wrap a register-hungry unrolled loop in an #if, so that only Thumb-2 processors compile it.

    A Cortex-M0 or an AVR has too few registers, and would run it slower. `verify` defines
    SHIFTDIFF_MANY_REGISTERS, so that the loop is also tested on the host computer.
    """
    test = "#if defined(__thumb2__) || defined(SHIFTDIFF_MANY_REGISTERS)"
    return [test, "/* A Cortex-M3 or above has registers for more samples at a time. */", code, "#endif"]


def _sample(table: Table, name: str, index: str) -> str:
    buffer = Buffer(table.buffer_type, table.stride)
    spacing = buffer.step_bytes if buffer.byte_order else table.stride
    if spacing > 1:
        index = f"{spacing} * {index if index.isalpha() else f'({index})'}"
    return f"{name}_from_bytes(&src[{index}])" if buffer.byte_order else f"src[{index}]"
