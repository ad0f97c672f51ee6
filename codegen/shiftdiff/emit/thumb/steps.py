"""The steps of a plan as Thumb instructions, for one sample."""

from __future__ import annotations

from collections.abc import Sequence

from ...plan.steps import (
    SEEN,
    Assign,
    Cascade,
    Cell,
    Clear,
    Dot,
    Halves,
    Op,
    Outside,
    Past,
    Push,
    Remark,
    Restart,
    RingDot,
    RunFilter,
    Step,
    When,
    X,
    inputs,
    variables,
    walk,
)
from .assembler import R12
from .expressions import CURSOR, STATE, WORK, ExpressionCompiler

_UNLESS = {"<": "ge", ">=": "lt", "==": "ne"}
_MOST_UNROLLED_PRODUCTS = 16
_PRODUCTS_A_ROUND = 4
_FEWEST_CELLS_IN_BULK = 4  # for fewer, setting up ldm and stm costs more than they save


class StepCompiler(ExpressionCompiler):
    def steps(self, steps: Sequence[Step], needed_later: Sequence[str] = ()) -> None:
        """The variables in `needed_later` keep their places, so that they agree wherever branches meet."""
        for index, step in enumerate(steps):
            rest = steps[index + 1 :]
            wanted = [*needed_later, *inputs(rest)]
            if _reads_the_ring(rest):
                wanted.append(CURSOR)
            with self.scratch():
                self._step(step, wanted)
            self.keep_only(wanted)

    def _step(self, step: Step, wanted: Sequence[str]) -> None:
        match step:
            case Remark(text):
                self.asm.remark(text)
            case Assign(target, value):
                self.assign(target, value)
            case When(left, comparison, right):
                again = self.asm.fresh_label() if step.repeat else ""
                if again:
                    self.asm.label(again)
                self.compare(left, right)
                self._either(step, _UNLESS[comparison], wanted, again)
            case Outside():
                self._either(step, self.check_range(step)[0], wanted)
            case Halves(upper):
                register = self.spare()
                self.asm.shift("lsrs", register, self.lane, 16)
                self.store(upper, register)
                self.assign(X, Op(X, "&", 2**16 - 1))
            case Cascade():
                self._cascade(step)
            case Push():
                self._push(step, wanted)
            case Clear(ring):
                self._clear(range(self.start(ring), self.start(ring) + ring.words))
            case RunFilter():
                with self.frame.saved(self.asm, set(self.registers.values()) - {self.lane}):
                    StepCompiler(self.asm, self.plan, self.frame).steps(self.plan.steps)
                self.steps(step.afterwards(self.plan.phase), wanted)
            case Restart((words,)):
                self.assign(SEEN, 0)
                self._clear(words)
            case Dot():
                self.assign(step.target, step.total.value)
                if len(step.cells) < _FEWEST_CELLS_IN_BULK:
                    self.steps(step.moves, wanted)
                else:
                    self._move_cells(step.source, step.cells)
            case RingDot():
                done = self._dot_loop(step) if self.plan.ring_products > _MOST_UNROLLED_PRODUCTS else 0
                self.steps(step.rest(done), wanted)

    def _either(self, step: When | Outside, unless: str, wanted: Sequence[str], again: str = "") -> None:
        """The two branches of a step whose test has just set the flags. A loop goes back to `again`."""
        asm = self.asm
        otherwise = asm.fresh_label()
        end = asm.fresh_label() if step.otherwise else ""
        asm.jump(otherwise, unless)
        self.steps(step.then, [*wanted, *inputs(step.otherwise), *(variables(step) if again else ())])
        if again or end:
            asm.jump(again or end)
        asm.label(otherwise)
        if end:
            self.steps(step.otherwise, wanted)
            asm.label(end)

    def _cascade(self, step: Cascade) -> None:
        asm, value = self.asm, self.registers.get(step.variable)
        if value is None:  # on the stack
            value = self.value(step.variable, self.free()[0])
            self.busy.add(value)
        operations = ["adds" if sign > 0 else "subs" for sign in step.signs]
        if len(step.cells) < _FEWEST_CELLS_IN_BULK:
            older = self.spare()
            for cell, operation in zip(step.cells, operations, strict=True):
                self.word("ldr", older, STATE, cell.index)
                self.word("str", value, STATE, cell.index)
                asm.three(operation, value, value, older)
        else:
            self._in_bulk(value, step.cells, operations)
        self.store(step.variable, value)

    def _move_cells(self, source: str, cells: Sequence[Cell]) -> None:
        self.busy.add(newest := self.value(source, self.free()[0]))
        self._in_bulk(newest, cells, ())

    def _in_bulk(self, first: int, cells: Sequence[Cell], operations: Sequence[str]) -> None:
        """Each cell takes the value that comes to it, starting with that in the register `first`.

        What goes on to the next cell is the operation on that value and the cell's old one, or with no
        operations just the old one. Several cells are loaded and stored at once.
        """
        asm, spare = self.asm, [register for register in self.free() if register > first]
        asm.add_constant(STATE, STATE, 4 * cells[0].index)
        for at in range(0, len(cells), len(spare)):
            chain, own = [first, *spare[: len(cells) - at]], operations[at : at + len(spare)]
            asm.multiple("ldm", STATE, chain[1:])
            for operation, before, after in zip(own[:-1], chain, chain[1:], strict=False):
                asm.three(operation, after, before, after)
            asm.immediate("subs", STATE, 4 * len(chain[1:]))
            asm.multiple("stm", STATE, chain[:-1])
            if own:
                asm.three(own[-1], first, *chain[-2:])
            elif at + len(spare) < len(cells):
                asm.two("mov", first, chain[-1])
        asm.add_constant(STATE, STATE, -4 * (cells[-1].index + 1))

    def _push(self, step: Push, wanted: Sequence[str]) -> None:
        asm, ring, inside = self.asm, step.ring, self.asm.fresh_label()
        cursor = self.value(ring.cursor, self.home(CURSOR))
        asm.immediate("subs", cursor, 1)
        asm.jump(inside, "cs")
        asm.constant(cursor, ring.length - 1)
        asm.label(inside)
        self.word("str", cursor, STATE, ring.cursor.index)
        asm.shift("lsls", cursor, cursor, 2)
        self.cursor_delay = 0
        if not ring.mirrored:
            asm.three("adds", address := self.spare(), cursor, STATE)
            return self.word("str", self.value(step.source), address, self.start(ring))
        asm.three("adds", cursor, cursor, STATE)
        with self.scratch():
            self._add_through(self.spare(), "adds", cursor, 4 * self.start(ring))
        sample = self.value(step.source)
        self.word("str", sample, cursor, 0)
        self.word("str", sample, cursor, ring.length)
        if CURSOR not in self.registers:  # it must have one, so it takes that of the sample
            self.keep_only(name for name in wanted if name != CURSOR)
            self.store(CURSOR, cursor)

    def _clear(self, words: range) -> None:
        asm, again = self.asm, self.asm.fresh_label()
        zero, offset, first = self.value(0), self.value(4 * len(words) - 4), self.value(4 * words.start)
        asm.three("adds", first, first, STATE)
        asm.label(again)
        asm.indexed("str", zero, first, offset)
        asm.immediate("subs", offset, 4)
        asm.jump(again, "cs")

    def _dot_loop(self, step: RingDot) -> int:
        """Sum the first products in a loop, and return how many that was."""
        asm, again, fold = self.asm, self.asm.fresh_label(), step.taps.fold
        count = step.taps.regular - step.taps.regular % _PRODUCTS_A_ROUND
        if not count:
            return 0
        newer, total = self.registers[CURSOR], self.home(step.target)
        total = WORK[-1] if total is None else total
        taps, *pair, third, fourth = (register for register in WORK if register not in (total, newer))
        with self.frame.saved(asm, set(self.registers.values()) - {total}):
            asm.address(taps, asm.table(step.taps.factors[:count]))
            asm.constant(total, 4 * count)
            asm.two("add", total, taps)
            asm.two("mov", R12, total)
            older = fourth
            if fold:
                asm.constant(older, 4 * (step.ring.length - _PRODUCTS_A_ROUND))
                asm.three("adds", older, older, newer)
            asm.constant(total, 0)
            asm.label(again)
            for at in range(0, _PRODUCTS_A_ROUND, len(pair)):
                asm.multiple("ldm", newer, pair)
                if not fold:
                    asm.multiple("ldm", taps, (third, fourth))
                for k, sample in enumerate(pair):
                    if fold:
                        asm.memory("ldr", third, older, _PRODUCTS_A_ROUND - 1 - at - k)
                        asm.three("adds" if fold > 0 else "subs", sample, sample, third)
                        asm.multiple("ldm", taps, [third])
                    asm.two("muls", sample, fourth if k and not fold else third)
                    asm.three("adds", total, total, sample)
            if fold:
                asm.immediate("subs", older, 4 * _PRODUCTS_A_ROUND)
            asm.two("cmp", taps, R12)
            asm.jump(again, "ne")
        self.store(step.target, total)
        return count


def _reads_the_ring(steps: Sequence[Step]) -> bool:
    """Whether the steps read the ring last pushed, before they push to another."""
    ring_nodes = (node for node in walk(steps) if isinstance(node, Push | Past | RingDot))
    return isinstance(next(ring_nodes, None), Past | RingDot)
