"""Variables in registers or on the stack, and the expressions of a plan as Thumb instructions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...plan import Plan
from ...plan.steps import Cell, Expression, Op, Outside, Past, Ring, X, plus, variables, walk
from .assembler import REACH, Assembler

STATE = 7
"""The register that points at the filter's state."""
WORK = range(7)
CURSOR = "cursor"
"""The variable that follows the cursor of the ring last pushed: an address if mirrored, else an offset."""
_SCRATCH_REGISTERS = 3  # as many as any expression needs
_SHIFTS = {"<<": "lsls", ">>": "asrs"}
_SUMS = {"+": "adds", "-": "subs"}


@dataclass
class Frame:
    """The words of the stack that hold variables for which there is no register."""

    slots: dict[tuple[object, int], int] = field(default_factory=dict)
    pushed: int = 0
    """How many words lie on top of them at this point in the code."""

    def word(self, name: object, lane: int = 0) -> int:
        return self.pushed + self.slots.setdefault((name, lane), len(self.slots))

    @contextmanager
    def saved(self, asm: Assembler, registers: Iterable[int]) -> Iterator[None]:
        """Push the registers before the block, and pop them after it."""
        listed = list(registers)
        asm.stack("push", listed)
        self.pushed += len(listed)
        yield
        self.pushed -= len(listed)
        asm.stack("pop", listed)


class ExpressionCompiler:
    """For one sample, whose X is in the register `lane`. The registers in `busy` are left alone."""

    def __init__(
        self, asm: Assembler, plan: Plan, frame: Frame, lane: int = 0, busy: Iterable[int] = ()
    ) -> None:
        self.asm, self.plan, self.frame, self.lane = asm, plan, frame, lane
        self.registers = {X: lane}
        self.on_stack: set[str] = set()
        self.busy = set(busy) - {lane}
        """Registers in use that hold no variable."""
        self.cursor_delay = 0
        """The delay of the sample that CURSOR is at, in a ring that is not mirrored."""

    def value(self, value: Expression, into: int | None = None) -> int:
        """Compute into a register and return it: `into`, a variable's own, or a spare one, now busy."""
        if isinstance(value, Op):
            return self._operation(value, into)
        if isinstance(value, str) and value in self.registers:
            if into is not None:
                self.asm.two("mov", into, self.registers[value])
            return self.registers[value] if into is None else into
        target = self.spare() if into is None else into
        if isinstance(value, str):
            self.asm.on_stack("ldr", target, self.frame.word(value, self.lane))
        elif isinstance(value, Cell):
            self.word("ldr", target, STATE, value.index)
        elif isinstance(value, Past):
            self._past(value, target)
        else:
            self.asm.constant(target, value)
        return target

    def assign(self, target: str | Cell, value: Expression) -> None:
        with self.scratch():
            if isinstance(target, Cell):
                self.word("str", self.value(value), STATE, target.index)
            elif (home := self.home(target)) is not None:
                with self._loaded_once(value):
                    self.value(value, home)
            else:
                self.store(target, self.value(value))

    def store(self, name: str, register: int) -> None:
        """Give a variable the value in a register."""
        if (home := self.home(name)) is not None:
            self.asm.two("mov", home, register)
        else:
            self.asm.on_stack("str", register, self.frame.word(name, self.lane))

    def compare(self, left: Expression, right: Expression) -> None:
        with self.scratch():
            register = self.value(left)
            if isinstance(right, int) and 0 <= right < 256:
                self.asm.immediate("cmp", register, right)
            else:
                self.asm.two("cmp", register, self.value(right))

    def check_range(self, step: Outside) -> tuple[str, str]:
        """Set the flags. Returns the conditions for within the range, and for outside it."""
        count = step.high - step.low + 1
        with self.scratch():
            if (step.low, count) == (-(2**15), 2**16):
                register, extended = self.value(step.variable), self.spare()
                self.asm.two("sxth", extended, register)
                self.asm.two("cmp", extended, register)
                return "eq", "ne"
            if count > 256 and not count & (count - 1):
                distance = self.value(plus(step.variable, -step.low))
                self.asm.shift("lsrs", self.spare(), distance, count.bit_length() - 1)
                return "eq", "ne"
        self.compare(plus(step.variable, -step.low), count - 1)
        return "ls", "hi"

    def word(self, operation: str, register: int, base: int, index: int) -> None:
        """Load or store the word at any index from a base."""
        if index < REACH:
            return self.asm.memory(operation, register, base, index)
        with self.scratch():
            offset = register if operation == "ldr" and register != base else self.spare()
            self.asm.constant(offset, 4 * index)
            self.asm.indexed(operation, register, base, offset)

    def start(self, ring: Ring) -> int:
        return len(self.plan.cells) + ring.start

    def free(self) -> list[int]:
        return [register for register in WORK if register not in {*self.registers.values(), *self.busy}]

    def spare(self) -> int:
        register = self.free()[-1]
        self.busy.add(register)
        return register

    @contextmanager
    def scratch(self) -> Iterator[None]:
        """The spare registers that the block takes are free again after it."""
        busy = set(self.busy)
        yield
        self.busy = busy

    def home(self, name: str) -> int | None:
        """The variable's register, or None if it is on the stack. A new one gets a register if it can."""
        if name not in self.registers and name not in self.on_stack:
            if (lowest := min(self.free(), default=STATE)) in WORK[:-_SCRATCH_REGISTERS]:
                self.registers[name] = lowest
            else:
                self.on_stack.add(name)
        return self.registers.get(name)

    def keep_only(self, names: Iterable[str]) -> None:
        kept = {X, *names}
        self.registers = {name: register for name, register in self.registers.items() if name in kept}
        self.on_stack &= kept

    @contextmanager
    def _loaded_once(self, value: Expression) -> Iterator[None]:
        """If an expression reads just one variable from memory, several times, lend that a register."""
        loads = [node for node in walk(value) if isinstance(node, Cell | Past) or node in self.on_stack]
        name = loads[0] if len(loads) > 1 and len(set(loads)) == 1 else None
        if isinstance(name, str):
            self.registers[name] = self.value(name, self.free()[-1])
        yield
        if isinstance(name, str):
            del self.registers[name]

    def _past(self, value: Past, target: int) -> None:
        asm, ring, cursor = self.asm, value.ring, self.registers[CURSOR]
        if ring.mirrored:
            return self.word("ldr", target, cursor, value.delay)
        # Step the cursor down to the sample, and round the ring if that takes it below zero.
        if gap := 4 * ((self.cursor_delay - value.delay) % ring.length):
            inside = asm.fresh_label()
            self._add_through(target, "subs", cursor, gap)
            asm.jump(inside, "cs")
            self._add_through(target, "adds", cursor, 4 * ring.length)
            asm.label(inside)
        self.cursor_delay = value.delay
        asm.three("adds", target, cursor, STATE)
        self.word("ldr", target, target, self.start(ring))

    def _add_through(self, spare: int, operation: str, register: int, value: int) -> None:
        if value < 256:
            self.asm.immediate(operation, register, value)
        else:
            self.asm.constant(spare, value)
            self.asm.three(operation, register, register, spare)

    def _operand(self, value: Expression, into: int | None) -> int:
        """Like `value`, but a variable that has a register is not copied."""
        return self.value(value, None if isinstance(value, str) and value in self.registers else into)

    def _result(self, into: int | None, *operands: int) -> int:
        """The register for the result of an operation. Its operands' spare registers are given back."""
        self.busy -= set(operands) - {into}
        return self.spare() if into is None else into

    def _operation(self, value: Op, into: int | None) -> int:
        asm = self.asm
        match value:
            case Op(Op(Op(inner, "+", int(half)), "&", mask), "-", back) if (
                back == half and mask == 2 * half - 1
            ):
                return self._low_bits(inner, half.bit_length(), into, signed=True)
            case Op(inner, "&", int(mask)):
                return self._low_bits(inner, mask.bit_length(), into, signed=False)
            case Op(inner, "+" | "-" as symbol, int(small)) if small < 256:
                source = self._operand(inner, into)
                target = self._result(into, source)
                asm.add_constant(target, source, small if symbol == "+" else -small)
            case Op(_, "+" | "-", _):
                return self._sum(value, into)
            case Op(inner, "<<" | ">>" as symbol, int(count)):
                source = self._operand(inner, into)
                target = self._result(into, source)
                asm.shift(_SHIFTS[symbol], target, source, count)
            case Op(inner, "*", int(factor)) if factor > 1 and not factor & (factor - 1):
                return self._operation(Op(inner, "<<", factor.bit_length() - 1), into)
            case Op(inner, "*", int(factor)):
                source = self._operand(inner, into)
                target = self._result(into, source)
                with self.scratch():
                    other = self.value(factor, None if target == source else target)
                    asm.two("muls", target, other if target == source else source)
            case Op(left, "*", right):
                other = self.value(right)
                target = self.value(left, self.spare() if into in (None, other) else into)
                asm.two("muls", target, other)
                self.busy.discard(other)
                if into is not None:
                    asm.two("mov", into, target)
                    return into
            case Op(inner, "%", int(modulus)):
                target = self.value(inner, self.spare() if into is None else into)
                self._remainder(target, modulus)
            case _:
                raise NotImplementedError(value)
        return target

    def _sum(self, value: Op, into: int | None) -> int:
        if isinstance(value.right, Op) and not isinstance(value.left, Op):  # the harder side goes first
            right = self.value(value.right)
            left = self._operand(value.left, into)
        else:  # the left side may go straight to `into`, unless the right side has yet to read that
            still_read = into in {self.registers.get(name) for name in variables(value.right)}
            left = self._operand(value.left, None if still_read else into)
            right = self.value(value.right)
        target = self._result(into, left, right)
        self.asm.three(_SUMS[value.symbol], target, left, right)
        return target

    def _low_bits(self, value: Expression, bits: int, into: int | None, signed: bool) -> int:
        source = self._operand(value, into)
        target = self._result(into, source)
        if bits == 16:
            self.asm.two("sxth" if signed else "uxth", target, source)
        else:
            self.asm.shift("lsls", target, source, 32 - bits)
            self.asm.shift("asrs" if signed else "lsrs", target, target, 32 - bits)
        return target

    def _remainder(self, register: int, modulus: int) -> None:
        """By long division, as ARMv6-M has no instruction to divide."""
        asm = self.asm
        with self.scratch():
            least, multiple = self.value(modulus), self.spare()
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
