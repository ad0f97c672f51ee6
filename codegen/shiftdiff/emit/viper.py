"""The `viper` kernel.

On a 64-bit machine a ptr32 load is not sign-extended, so a value may be right in its low 32 bits only.
That does no harm to a sum or a product, so it is extended only where the sign is needed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ..plan import Plan
from ..plan.steps import (
    CLIPPED,
    SEEN,
    Assign,
    Cascade,
    Cell,
    Dot,
    Expression,
    Op,
    Outside,
    Remark,
    Step,
    When,
    X,
    variables,
    walk,
)
from .text import TextEmitter, literal

# Before MicroPython 1.26 a branch on ARMv6-M spans 2 KiB at most. A name or a number costs under 6 bytes.
_MOST_WORDS_IN_A_LOOP = 340
_MOST_UNROLLED_CELLS = 28
_STAGES_A_LINE = 7


def emit(plan: Plan) -> str:
    """The quickest form whose loops are short enough."""
    for paired, outlined in (True, False), (False, False), (False, True):
        emitter = _Viper(plan, paired, outlined)
        module = emitter.module()
        if emitter.longest_loop <= _MOST_WORDS_IN_A_LOOP:
            break
    return module


def _cut_tail(steps: Sequence[Step]) -> tuple[list[Step], list[Step]]:
    """The steps with a call in place of the straight run that ends them, and that run."""
    if isinstance(last := steps[-1], When):
        inner, tail = _cut_tail(last.then)
        return [*steps[:-1], replace(last, then=inner)], tail
    start = 1 + max(index for index, step in enumerate(steps) if isinstance(step, When | Outside))
    return [*steps[:start], Assign(X, "int(_filter(words, x << pad >> pad))")], list(steps[start:])


class _Viper(TextEmitter):
    def __init__(self, plan: Plan, paired: bool, outlined: bool) -> None:
        super().__init__()
        self.plan = plan
        self.paired = paired and not plan.phase and self._has_no_loop()
        self.sample_steps, self.tail = _cut_tail(plan.steps) if outlined else (list(plan.steps), list[Step]())
        self.longest_loop = 0
        self.unextended: set[str] = set()
        self.turn: int | None = None
        """In the loop over pairs of samples, which of the two this is."""

    def module(self) -> str:
        if self.tail:
            self.line("@micropython.viper")
            with self.block("def _filter(state: ptr32, x: int) -> int:  # too long for a loop on ARMv6-M"):
                self._word_size()
                self.steps(self.tail)
                self.line(f"return {self.compared(X)}")
            self.line("", "")
        self._update()
        self.line("", "")
        self._block()
        tables = [
            f"{literal(name, taps)}\n{name} = array('i', {name})" for taps, name in self.tap_tables.items()
        ]
        head = [*["from array import array"] * bool(tables), "import micropython", *tables]
        if self.plan.phase:
            head.append("_boxed = int  # under its own name it is a cast in viper, and makes no object")
        return "\n".join([*head, "", "", *self.lines])

    def _update(self) -> None:
        phase = self.plan.phase
        with self.block("def bind(words):"):
            self.line("@micropython.viper")
            with self.block(f"def update(x: int){'' if phase else ' -> int'}:"):
                self.line("state = ptr32(words)")
                self._word_size()
                self.steps(self.sample_steps)
                if phase:
                    with self.block(f"if {self.text(phase)}:"):
                        self.line("return None")
                self.line(f"return _boxed({self.compared(X)})" if phase else f"return {self.compared(X)}")
            self.line("", "return update, block")

    def _block(self) -> None:
        plan, paired = self.plan, self.paired
        state = "words" if self.tail else "state: ptr32"
        self.line("@micropython.viper")
        with self.block(f"def block({state}, src: ptr32, dst: ptr32, count: int) -> int:"):
            self.line(*["state = ptr32(words)"] * bool(self.tail))
            self._word_size()
            self.line("end = uint(src) + 4 * count", "start = int(dst)")
            until_paired = f" and (state[0] < {plan.length} or int(end - uint(src)) & 4)" if paired else ""
            with self._loop(f"while uint(src) < end{until_paired}:"):
                self._load(0)
                self.steps(self.sample_steps)
                self.line("src = ptr32(uint(src) + 4)")
                if plan.phase:
                    with self.block(f"if {self.text(plan.phase)} == 0:"):
                        self.line("dst[0] = x", "dst = ptr32(uint(dst) + 4)")
                else:
                    self.line("dst[0] = x", "dst = ptr32(uint(dst) + 4)")
            if paired:
                self._pairs()
            self.line("return (int(dst) - start) >> 2")

    def _pairs(self) -> None:
        self.line("# Take the rest two samples at a time, with the state in local variables.")
        cells = [cell for cell in self.plan.cells if cell not in (SEEN, CLIPPED)]
        self.line(*(f"{cell.name} = {self.compared(cell)}" for cell in cells))
        self.local_cells = set(cells)
        with self._loop("while uint(src) < end:"):
            for self.turn in (0, 1):
                self._load(self.turn)
                *steps, last = (step for step in self.plan.steady_steps if not isinstance(step, Remark))
                if isinstance(last, Assign) and last.target == X:  # straight to memory, as x has no register
                    self.steps(steps)
                    self.line(f"dst[{self.turn}] = {self.text(last.value)}")
                else:
                    self.steps([*steps, last])
                    self.line(f"dst[{self.turn}] = x")
            self.line("src = ptr32(uint(src) + 8)", "dst = ptr32(uint(dst) + 8)")
        self.turn = None
        self.line(*(f"state[{cell.index}] = {cell.name}" for cell in cells))

    @contextmanager
    def _loop(self, head: str) -> Iterator[None]:
        start = len(self.lines)
        with self.block(head):
            yield
        words = re.findall(r"\w+", re.sub("#.*", "", "\n".join(self.lines[start:])))
        self.longest_loop = max(self.longest_loop, len(words))

    def _has_no_loop(self) -> bool:
        return all(self.unrolls(node) for node in walk(self.plan.steps) if isinstance(node, Dot))

    def _word_size(self) -> None:
        self.unextended = set()
        self.line(
            "# pad is 32 on a 64-bit machine, where `<< pad >> pad` restores a sign. Elsewhere it is 0.",
            "pad = 1",
            "pad = pad << 16 << 16 >> 27",
        )

    def _load(self, index: int) -> None:
        self.unextended = set()
        self.line(f"x = src[{index}] << pad >> pad")

    def assign(self, step: Assign) -> None:
        self._extend_operands(step.value)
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

    def unrolls(self, step: Dot) -> bool:
        return len(step.cells) < 3 or len(self.plan.cells) <= _MOST_UNROLLED_CELLS

    def dot_loop(self, step: Dot, taps: str) -> None:
        first = step.cells[0].index
        self.line(f"taps = ptr32({taps})", f"past = ptr32(uint(state) + {4 * first})")
        self.line(f"newer = {step.source}", f"{step.target} = 0", "i = 0")
        with self.block(f"while i < {len(step.cells)}:"):
            self.line(
                f"{step.target} += taps[i] * newer",
                "older = past[i]",
                "past[i] = newer",
                "newer = older",
                "i += 1",
            )
        self.line(f"{step.target} += newer * {step.taps[-1]}")
        self.unextended.add(step.target)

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
            return value.signed and value not in self.local_cells
        if isinstance(value, Op):
            passes_it_on = value.symbol not in ("&", ">>", "%")
            return passes_it_on and (self._is_unextended(value.left) or self._is_unextended(value.right))
        return value in self.unextended
