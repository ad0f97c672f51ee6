"""The `viper` kernel.

On a 64-bit machine a ptr32 load is not sign-extended, so a value may be right in its low 32 bits only.
That does no harm to a sum or a product, so it is extended only where the sign is needed.

The code avoids two faults of MicroPython's emitters: see `_MOST_WORDS_UNDER_A_BRANCH` and `_Viper._store`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from enum import IntEnum
from itertools import dropwhile

from ..plan import Plan
from ..plan.steps import (
    CLIPPED,
    SEEN,
    Assign,
    Cascade,
    Cell,
    Expression,
    Op,
    Outside,
    Past,
    Push,
    Remark,
    Ring,
    RingDot,
    RunFilter,
    Step,
    When,
    X,
    inputs,
    variables,
    walk,
)
from ..table import Table
from .buffer import Buffer
from .known_answer import self_test
from .text import KernelEmitter, literal

# Before MicroPython 1.26 a branch on ARMv6-M or Xtensa spans 2 KiB at most, and Xtensa's emitter goes on
# to write a wrong one. Each name or number in the source makes about 6 bytes of code, and of some 700
# long bodies, the shortest that was out of reach had 335.
_MOST_WORDS_UNDER_A_BRANCH = 310
# The most tokens (names and numbers) in the body of one `if` or loop of an interpolating filter, so that its
# machine code stays within a branch's 2 KiB reach. The limit is lower for this filter, which keeps no state
# in locals and so makes more code per token. Of some 150 long bodies, the shortest to exceed 2 KiB had 284.
_MOST_WORDS_UNDER_A_BRANCH_IF_INTERPOLATING = 250
_MOST_UNROLLED_PRODUCTS = 32
_PRODUCTS_A_ROUND = 4
_STAGES_A_LINE = 7

_CALL_SAMPLE = "x = int(_sample(words, x >> 16, x & 65535))"
_BIND = """def bind(words):
    return _updater(words), block"""


class _Form(IntEnum):
    """Ways to write the loop over a block, quickest first. Each makes the loop shorter than the last."""

    PAIRS = 0
    SINGLES = 1
    TAPS_IN_A_FUNCTION = 2
    ALL_IN_A_FUNCTION = 3


def emit(plan: Plan, table: Table) -> str:
    """The quickest form whose branches are short enough."""
    most = _MOST_WORDS_UNDER_A_BRANCH_IF_INTERPOLATING if plan.interpolator else _MOST_WORDS_UNDER_A_BRANCH
    for form in _Form:
        emitter = _Viper(plan, Buffer.of(table), form)
        module = emitter.module()
        if emitter.longest_branch <= most:
            break
    arguments = "x, ticks" if plan.interpolator else X
    return "\n\n\n".join([module, self_test(plan, table, "viper", f"_updater(state)({arguments})"), _BIND])


def _cut_tail(steps: Sequence[Step]) -> tuple[list[Step], list[Step]]:
    """The steps with a call in place of the straight run that ends them, and that run."""
    if isinstance(last := steps[-1], When):
        inner, tail = _cut_tail(last.then)
        return [*steps[:-1], replace(last, then=inner)], tail
    start = 1 + max(index for index, step in enumerate(steps) if isinstance(step, When | Outside))
    while set(inputs(steps[start:])) - {X}:
        start += 1
    return [*steps[:start], Assign(X, "int(_filter(words, x << pad >> pad))")], list(steps[start:])


class _Viper(KernelEmitter):
    def __init__(self, plan: Plan, buffer: Buffer, form: _Form) -> None:
        super().__init__(plan, _MOST_UNROLLED_PRODUCTS)
        self.buffer, self.form = buffer, form
        # Pairs halve the loop's own cost and save a cascade its copies. Long dense taps would not notice.
        self.paired = form == _Form.PAIRS and not plan.phase and not plan.ring_products
        outlined = form >= _Form.TAPS_IN_A_FUNCTION
        self.sample_steps, self.tail = _cut_tail(plan.steps) if outlined else (list(plan.steps), list[Step]())
        self.longest_branch = 0
        self.first_variables: Sequence[str] = ()
        """The variables of the function that is being written. A closure's come before its arguments."""
        self.unextended: set[str] = set()
        after_a_push = dropwhile(lambda node: not isinstance(node, Push), walk(plan.steps))
        self.fed_from_a_ring = {node for node in after_a_push if isinstance(node, Cell)}
        """Even in local variables, these may hold a value that is not extended."""
        self.turn: int | None = None
        """In the loop over pairs of samples, which of the two this is."""

    def module(self) -> str:
        if self.tail:
            signature = "def _filter(state: ptr32, x: int) -> int:  # too long for a branch to span"
            with self._function(signature, "state", X, "pad"):
                self._word_size()
                self.steps(self.tail)
                self.line(f"return {self.compared(X)}")
            self.line("", "")
        if self.form == _Form.ALL_IN_A_FUNCTION or self.plan.interpolator:
            self._sample_function()
        if self.plan.interpolator:
            self._interpolating_update(self.plan.interpolator.steps)
            self.line(
                "",
                "",
                "def block(state, src, dst, count):",
                "    pass  # all the state is in memory, so there is nothing to save or load",
            )
        else:
            self._update()
            self.line("", "")
            self._block()
        tables = [
            f"{literal(name, taps)}\n{name} = array('i', {name})" for taps, name in self.tap_tables.items()
        ]
        head = ["from array import array"] if tables else []
        head += ["import micropython", *tables]
        if self.plan.phase:
            head.append("_boxed = int  # under its own name it is a cast in viper, and makes no object")
        return "\n".join([*head, "", "", *self.lines])

    def _sample_function(self) -> None:
        head = "def _sample(words, top: int, x: int) -> int:  # too long for a branch to span"
        with self._function(head, "words", "top", X):
            self.line("state = ptr32(words)")
            self._word_size()
            self.line("x = top << 16 | x  # it comes in halves, as passing all 32 bits would allocate")
            self.steps(self.sample_steps)
            self.line(f"return {self.compared(X)}")
        self.line("", "")

    def _update(self) -> None:
        phase = self.plan.phase
        with self.block("def _updater(words):"):
            with self._function(f"def update(x: int){'' if phase else ' -> int'}:", "words", X, "state"):
                self.line("state = ptr32(words)")
                self._word_size()
                self.steps(self.sample_steps)
                if phase:
                    with self.block(f"if {self.text(phase)}:"):
                        self.line("return None")
                self.line(f"return _boxed({self.compared(X)})" if phase else f"return {self.compared(X)}")
            self.line("", "return update")

    def _interpolating_update(self, steps: Sequence[Step]) -> None:
        with self.block("def _updater(words):"):
            with self._function("def update(x: int, ticks: int) -> int:", "words", X, "ticks"):
                self.line("state = ptr32(words)")
                self._word_size()
                self.steps(steps)
                self.line(f"return {self.compared(X)}")
            self.line("", "return update")

    def run_filter(self, step: RunFilter) -> None:
        self._extend([X])
        self.line(_CALL_SAMPLE)
        self.steps(step.afterwards(self.plan.phase))

    def _block(self) -> None:
        state, step_bytes = "words" if self.tail else "state: ptr32", self.buffer.step_bytes
        head = f"def block({state}, src: {self._pointer}, dst: ptr32, count: int) -> int:"
        with self._function(head, "words" if self.tail else "state", "src", "dst"):
            if self.tail:
                self.line("state = ptr32(words)")
            self._word_size()
            self.line(f"end = uint(src) + {step_bytes} * count", "start = int(dst)")
            if self.paired:
                self.line("# Take single samples until the filter is ready and an even number is left.")
                with self.block(f"while uint(src) < end and (state[0] < {self.plan.length} or count & 1):"):
                    self._single()
                    self.line("count -= 1")
                self.line("# Take the rest two at a time.")
            with self._cells_in_locals(), self.block("while uint(src) < end:"):
                if self.paired:
                    self._pair()
                else:
                    self._single()
            self.line("return (int(dst) - start) >> 2")

    @contextmanager
    def _cells_in_locals(self) -> Iterator[None]:
        cells = [] if self.tail else [cell for cell in self.plan.cells if cell not in (SEEN, CLIPPED)]
        self.line(*(f"{cell.name} = {self.compared(cell)}" for cell in cells))
        self.local_cells = set(cells)
        yield
        for cell in cells:
            self._store("state", cell.index, cell.name)

    def _single(self) -> None:
        self._load(0)
        if self.form == _Form.ALL_IN_A_FUNCTION:
            self.line(_CALL_SAMPLE)
        else:
            self.steps(self.buffer.without_needless_clamp(self.sample_steps))
        self._advance_src(1)
        with self.block(f"if {self.text(self.plan.phase)} == 0:") if self.plan.phase else nullcontext():
            self.line("dst[0] = x", "dst = ptr32(uint(dst) + 4)")

    def _pair(self) -> None:
        steady = self.buffer.without_needless_clamp(self.plan.steady_steps)
        *steps, last = (step for step in steady if not isinstance(step, Remark))
        for self.turn in (0, 1):
            self._load(self.turn)
            if isinstance(last, Assign) and last.target == X:  # straight to memory, as x has no register
                self.steps(steps)
                self._extend_operands(last.value)
                self._store("dst", self.turn, self.text(last.value))
            else:
                self.steps([*steps, last])
                self._store("dst", self.turn, X)
        self.turn = None
        self._advance_src(2)
        self.line("dst = ptr32(uint(dst) + 8)")

    @property
    def _pointer(self) -> str:
        return "ptr8" if self.buffer.byte_order else f"ptr{8 * self.buffer.item_bytes}"

    def _advance_src(self, samples: int) -> None:
        self.line(f"src = {self._pointer}(uint(src) + {samples * self.buffer.step_bytes})")

    @contextmanager
    def _function(self, head: str, *first_variables: str) -> Iterator[None]:
        self.first_variables = first_variables
        self.line("@micropython.viper")
        with super().block(head):
            yield

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        start = len(self.lines)
        with super().block(head):
            yield
        if not head.startswith("def "):
            words = re.findall(r"\w+", re.sub("#.*", "", "\n".join(self.lines[start:])))
            self.longest_branch = max(self.longest_branch, len(words))

    def _store(self, pointer: str, index: int, value: str) -> None:
        """pointer[index] = value, in a way that MicroPython 1.25.0 compiles rightly for Xtensa.

        For a constant index other than 0, that emitter stores its first scratch register, wherever the value
        is (emit_native_store_subscr in py/emitnative.c). The value is there if it has just come from the
        stack, and the pointer has not. Failing that, an index of type uint does not count as a constant.
        """
        # A board keeps three variables in registers, and mpy-cross only two. The others are on the stack.
        surely_in_registers, perhaps_in_registers = self.first_variables[:2], self.first_variables[:3]
        if index and pointer not in surely_in_registers:
            return self.line(f"{pointer}[uint({index})] = {value}")
        if index and (value in perhaps_in_registers or not value.isidentifier()):
            self.line(f"stored = {value}")
            value = "stored"
        self.line(f"{pointer}[{index}] = {value}")

    def _word_size(self) -> None:
        self.unextended = set()
        self.line(
            "# pad is 32 on a 64-bit machine, where `<< pad >> pad` restores a sign. Elsewhere it is 0.",
            "pad = 1",
            "pad = pad << 16 << 16 >> 27",
        )

    def _load(self, sample: int) -> None:
        self.unextended = set()
        buffer = self.buffer
        item = f"src[{sample * buffer.stride}]"
        if buffer.byte_order:
            high, low = (sample * buffer.step_bytes + at for at in buffer.byte_order)
            item = f"(src[{high}] << 8 | src[{low}])"
        if buffer.item_bytes == 4:
            self.line(f"x = {item} << pad >> pad")
        else:
            self.line(f"x = ({item} ^ 32768) - 32768" if buffer.signed else f"x = {item}")

    def assign(self, step: Assign) -> None:
        self._extend_operands(step.value)
        if isinstance(step.target, Cell) and step.target not in self.local_cells:
            self._store("state", step.target.index, self.text(step.value))
        else:
            super().assign(step)
        if isinstance(step.target, str):
            (self.unextended.add if self._is_unextended(step.value) else self.unextended.discard)(step.target)

    def text(self, value: Expression, above: int = 0) -> str:
        if isinstance(value, Op) and value.symbol in (">>", "%") and self._is_unextended(value.left):
            text = f"({self.compared(value.left)}) {value.symbol} {value.right}"
            return f"({text})" if above else text
        return super().text(value, above)

    def compared(self, value: Expression) -> str:
        return f"{self.text(value, 5)} << pad >> pad" if self._is_unextended(value) else self.text(value, 3)

    def steps(self, steps: Sequence[Step]) -> None:
        for index, step in enumerate(steps):
            if hasattr(step, "then"):
                self._extend(variables(steps[index:]))
            super().steps([step])

    def branches(self, *branches: tuple[str, Sequence[Step]]) -> None:
        # Every path leaves what it changed extended, so that nothing differs where they meet.
        before = set(self.unextended)
        for head, body in branches:
            with self.block(head):
                self.steps(body)
                self._extend([name for name in variables(body) if name not in before])
            self.unextended = set(before)

    def outside(self, step: Outside) -> str:
        distance = (
            f"{step.variable} {'+' if step.low < 0 else '-'} {abs(step.low)}" if step.low else step.variable
        )
        if step.high - step.low >= 2**30:
            return f"{step.variable} < {step.low} or {step.variable} > {step.high}"
        return f"uint({distance}) > uint({step.high - step.low})"

    def halves(self, upper: str) -> None:
        self.line(f"{upper} = (x >> 16) & 65535", "x = x & 65535")
        self.unextended -= {X, upper}

    def cascade(self, step: Cascade) -> None:
        if self.turn is None:
            return super().cascade(step)
        variable, names, signs = step.variable, self.turn_names(step, self.turn), step.signs
        # With := the running value stays in a register from one stage to the next.
        for at in range(0, len(names), _STAGES_A_LINE):
            text = variable
            for (new, old), sign in list(zip(names, signs, strict=True))[at : at + _STAGES_A_LINE]:
                text = f"({new} := {text}) {'+' if sign > 0 else '-'} {old}"
            self.line(f"{variable} = {text}")

    def store_at_cursor(self, ring: Ring, source: str) -> None:
        if ring.mirrored:
            self.line(f"past = ptr32(uint(state) + (({self.text(ring.cursor)} + {self.start(ring)}) << 2))")
            self._store("past", ring.length, source)
        self.line(f"{self.past(Past(ring, 0))} = {source}")

    def past(self, value: Past) -> str:
        ring = value.ring
        if ring.mirrored:
            return f"past[{value.delay}]"
        index = Op(Op(ring.cursor, "+", value.delay), "&", ring.length - 1) if value.delay else ring.cursor
        return f"state[{self.text(Op(index, '+', self.start(ring)))}]"

    def dot_loop(self, step: RingDot) -> int:
        taps, target, size = step.taps, step.target, _PRODUCTS_A_ROUND
        count = taps.regular - taps.regular % size
        if not count:
            return 0
        self.line(f"taps = ptr32({self.tap_table(taps.factors[:count])})", f"stop = uint(taps) + {4 * count}")
        self.line(f"{target} = 0", "newer = past")
        samples = [f"newer[{k}]" for k in range(size)]
        if taps.fold:
            self.line(f"older = ptr32(uint(past) + {4 * (step.ring.length - size)})")
            sign = "+" if taps.fold > 0 else "-"
            samples = [f"(newer[{k}] {sign} older[{size - 1 - k}])" for k in range(size)]
        with self.block("while uint(taps) < stop:"):
            self.line(*(f"{target} += taps[{k}] * {sample}" for k, sample in enumerate(samples)))
            moves = [("taps", "+"), ("newer", "+")]
            if taps.fold:
                moves.append(("older", "-"))
            self.line(*(f"{name} = ptr32(uint({name}) {way} {4 * size})" for name, way in moves))
        self.unextended.add(target)
        return count

    def _extend_operands(self, value: Expression) -> None:
        needing = [node.left for node in walk(value) if isinstance(node, Op) and node.symbol in (">>", "%")]
        self._extend(variables(needing))

    def _extend(self, names: Sequence[str]) -> None:
        for name in names:
            if name in self.unextended:
                self.line(f"{name} = {name} << pad >> pad")
                self.unextended.discard(name)

    def _is_unextended(self, value: Expression) -> bool:
        if isinstance(value, Cell):
            return value.signed and (value not in self.local_cells or value in self.fed_from_a_ring)
        if isinstance(value, Op):
            passes_it_on = value.symbol not in ("&", ">>", "%")
            return passes_it_on and (self._is_unextended(value.left) or self._is_unextended(value.right))
        return isinstance(value, Past) or value in self.unextended
