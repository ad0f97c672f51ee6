"""Plan steps as Thumb instructions. The sample is in r0, and r7 points at the state."""

from __future__ import annotations

from collections.abc import Sequence

from ...plan.steps import (
    Assign,
    Cascade,
    Cell,
    Dot,
    Expression,
    Halves,
    Op,
    Outside,
    Remark,
    Step,
    When,
    X,
    plus,
    variables,
)
from .assembler import Assembler

STATE = 7
_WORK = range(7)
_UNLESS = {"<": "ge", ">=": "lt", "==": "ne"}
_SHIFTS = {"<<": "lsls", ">>": "asrs"}
_MOST_UNROLLED_TAPS = 8
_REACH_WORDS = 32  # of ldr and str


class StepCompiler:
    def __init__(self, asm: Assembler) -> None:
        self.asm = asm
        self.registers = {X: 0}
        self.busy: set[int] = set()
        """Registers in use that hold no variable."""
        self.tap_tables: dict[tuple[int, ...], str] = {}

    def steps(self, steps: Sequence[Step], needed_later: Sequence[str] = ()) -> None:
        for index, step in enumerate(steps):
            wanted = [X, *variables(steps[index + 1 :]), *needed_later]
            self._step(step, wanted)
            self.registers = {name: at for name, at in self.registers.items() if name in wanted}

    def value(self, value: Expression, into: int | None = None) -> int:
        """Compute into a register and return it: `into`, a variable's own, or a spare one now busy."""
        if isinstance(value, str):
            if into is not None:
                self.asm.two("mov", into, self.registers[value])
            return self.registers[value] if into is None else into
        if isinstance(value, Op):
            return self._operation(value, into)
        target = self._spare() if into is None else into
        if isinstance(value, Cell):
            self.asm.memory("ldr", target, STATE, value.index)
        else:
            self.asm.constant(target, value)
        return target

    def _step(self, step: Step, wanted: Sequence[str]) -> None:
        asm, busy = self.asm, set(self.busy)
        match step:
            case Remark(text):
                asm.remark(text)
            case Assign(Cell() as cell, value):
                asm.memory("str", self.value(value), STATE, cell.index)
            case Assign(str(name), value):
                self.value(value, self._home(name))
            case When():
                self._when(step, wanted)
            case Outside(variable, low, high, then):
                inside = asm.fresh_label()
                self._compare(plus(variable, -low), high - low)
                asm.jump(inside, "ls")
                self.steps(then, [variable, *wanted])
                asm.label(inside)
            case Halves(upper):
                asm.shift("lsrs", self._home(upper), 0, 16)
                asm.two("uxth", 0, 0)
            case Cascade():
                self._cascade(step)
            case Dot() if not step.cells or (
                len(step.taps) <= _MOST_UNROLLED_TAPS and step.cells[-1].index < _REACH_WORDS
            ):
                self.steps(step.unrolled(), wanted)
            case Dot():
                self._dot_loop(step)
        self.busy = busy

    def _when(self, step: When, wanted: Sequence[str]) -> None:
        asm = self.asm
        again, otherwise, end = asm.fresh_label(), asm.fresh_label(), asm.fresh_label()
        if step.repeat:
            asm.label(again)
        self._compare(step.left, step.right)
        asm.jump(otherwise, _UNLESS[step.comparison])
        self.steps(
            step.then,
            [*wanted, *variables([step.left, step.otherwise]), *(variables(step) if step.repeat else ())],
        )
        if step.repeat or step.otherwise:
            asm.jump(again if step.repeat else end)
        asm.label(otherwise)
        if step.otherwise:
            self.steps(step.otherwise, wanted)
            asm.label(end)

    def _compare(self, left: Expression, right: int) -> None:
        busy, register = set(self.busy), self.value(left)
        if 0 <= right < 256:
            self.asm.immediate("cmp", register, right)
        else:
            self.asm.two("cmp", register, self.value(right))
        self.busy = busy

    def _operation(self, value: Op, into: int | None) -> int:
        asm, symbol, right = self.asm, value.symbol, value.right
        # The left side may go straight to its destination, unless the right side has yet to read that.
        direct = into is not None and all(self.registers[name] != into for name in variables(right))
        left = self.value(value.left, into if direct and not isinstance(value.left, str) else None)
        scratch = left in self.busy
        if symbol in "+-" and not (isinstance(right, int) and 0 <= right < 256):
            other = self.value(right)
            self.busy -= {left, other} - {into}
            target = self._spare() if into is None else into
            asm.three("adds" if symbol == "+" else "subs", target, left, other)
            return target

        assert isinstance(right, int)
        target = into if into is not None else left if scratch else self._spare()
        if symbol in _SHIFTS:
            asm.shift(_SHIFTS[symbol], target, left, right)
        elif symbol == "&":
            asm.shift("lsls", target, left, 32 - right.bit_length())
            asm.shift("lsrs", target, target, 32 - right.bit_length())
        elif symbol == "*" and target != left:
            asm.constant(target, right)
            asm.two("muls", target, left)
        elif symbol == "*":
            factor = self.value(right)
            asm.two("muls", target, factor)
            self.busy.discard(factor)
        elif symbol == "%":
            asm.two("mov", target, left)
            self._remainder(target, right)
        else:
            asm.two("mov", target, left)
            asm.immediate("adds" if symbol == "+" else "subs", target, right)
        return target

    def _remainder(self, register: int, modulus: int) -> None:
        """By long division, as ARMv6-M has no divide."""
        asm = self.asm
        least, multiple = self.value(modulus), self._spare()
        again, smaller = asm.fresh_label(), asm.fresh_label()
        asm.shift("lsls", multiple, least, 32 - modulus.bit_length())
        asm.immediate("cmp", register, 0)
        asm.jump(again, "ge")
        asm.three("adds", register, register, multiple)
        asm.label(again)
        asm.two("cmp", register, multiple)
        asm.jump(smaller, "cc")
        asm.three("subs", register, register, multiple)
        asm.label(smaller)
        asm.shift("lsrs", multiple, multiple, 1)
        asm.two("cmp", multiple, least)
        asm.jump(again, "cs")

    def _cascade(self, step: Cascade) -> None:
        """A stage's new state is the sum before it, so a run of stages loads and stores in one go."""
        asm, home = self.asm, self.registers[step.variable]
        spare = [register for register in self._free() if register > home]
        self._move_state(4 * step.cells[0].index)
        for at in range(0, len(step.signs), len(spare)):
            signs = step.signs[at : at + len(spare)]
            chain = [home, *spare[: len(signs)]]
            asm.multiple("ldm", STATE, chain[1:])
            for sign, before, after in zip(signs, chain, chain[1:], strict=False):
                asm.three("adds" if sign > 0 else "subs", after, before, after)
            asm.immediate("subs", STATE, 4 * len(signs))
            asm.multiple("stm", STATE, chain[:-1])
            asm.two("mov", home, chain[-1])
        self._move_state(-4 * (step.cells[-1].index + 1))

    def _move_state(self, distance: int) -> None:
        while distance:
            stride = min(abs(distance), 252)
            self.asm.immediate("adds" if distance > 0 else "subs", STATE, stride)
            distance -= stride if distance > 0 else -stride

    def _dot_loop(self, step: Dot) -> None:
        asm, again = self.asm, self.asm.fresh_label()
        total = self._home(step.target)
        saved = set(self.registers.values()) - {total}
        sample, older, tap, taps, past, end = (register for register in _WORK if register != total)
        asm.stack("push", saved)
        asm.two("mov", sample, self.registers[step.source])
        asm.address(taps, self.tap_tables.setdefault(step.taps, f"taps{len(self.tap_tables)}"))
        for register, index in ((past, step.cells[0].index), (end, step.cells[-1].index + 1)):
            asm.constant(register, 4 * index)
            asm.three("adds", register, register, STATE)
        asm.constant(total, 0)
        asm.label(again)
        asm.multiple("ldm", taps, [tap])
        asm.two("muls", tap, sample)
        asm.three("adds", total, total, tap)
        asm.memory("ldr", older, past, 0)
        asm.multiple("stm", past, [sample])
        asm.two("mov", sample, older)
        asm.two("cmp", past, end)
        asm.jump(again, "ne")
        asm.memory("ldr", tap, taps, 0)
        asm.two("muls", tap, sample)
        asm.three("adds", total, total, tap)
        asm.stack("pop", saved)

    def _free(self) -> list[int]:
        return [register for register in _WORK if register not in {*self.registers.values(), *self.busy}]

    def _spare(self) -> int:
        register = self._free()[-1]
        self.busy.add(register)
        return register

    def _home(self, name: str) -> int:
        if name not in self.registers:
            self.registers[name] = self._free()[0]
        return self.registers[name]
