"""Writes steps down, and proves the range of each as it does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy

from ..table import SMALL_INT_MAX
from .bounds import DoesNotFitError, Signal
from .steps import CLIPPED, SEEN, Assign, Cascade, Cell, Dot, Expression, Op, Step


class Builder:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.cells = [SEEN, CLIPPED]
        self.signals: dict[str | Cell, Signal] = {}
        self.peak = 0

    def cell(self, name: str | None = None, signed: bool = True) -> Cell:
        index = len(self.cells)
        self.cells.append(Cell(index, name or f"a{index}", signed))
        return self.cells[-1]

    def admit(self, *extremes: int) -> None:
        """Take note of values that the kernel can reach."""
        self.peak = max(self.peak, *map(abs, extremes))
        if self.peak > SMALL_INT_MAX:
            raise DoesNotFitError

    def know(self, name: str | Cell, signal: Signal) -> None:
        self.admit(*signal.extremes())
        self.signals[name] = signal

    def assign(self, target: str, value: Expression) -> None:
        self.know(target, self._evaluate(value))
        if value != target:
            self.steps.append(Assign(target, value))

    def cascade(self, variable: str, signs: Sequence[int], cell: Cell | None = None) -> None:
        for sign in signs:
            self.know(variable, self.signals[variable].through([1, sign]))
        cells = (cell,) if cell else tuple(self.cell() for _ in signs)
        last = self.steps[-1] if self.steps else None
        if (
            cells
            and isinstance(last, Cascade)
            and (last.variable, last.cells[-1].index + 1) == (variable, cells[0].index)
        ):
            self.steps[-1] = Cascade(variable, last.cells + cells, last.signs + tuple(signs))
        elif cells:
            self.steps.append(Cascade(variable, cells, tuple(signs)))

    def dot(self, target: str, source: str, taps: Sequence[int]) -> None:
        signal = self.signals[source]
        self.admit(max(map(abs, taps)) * max(1, *map(abs, signal.extremes())))
        for extremes in signal.partial_sums(taps):
            self.admit(*extremes)
        self.know(target, signal.through(taps))
        self.steps.append(Dot(target, source, tuple(self.cell() for _ in taps[1:]), tuple(taps)))

    def fits(self, add_steps: Callable[[], None], keep: bool = True) -> bool:
        """Try some steps. They stay only if they fit."""
        before = {name: copy(value) for name, value in vars(self).items()}
        try:
            add_steps()
        except DoesNotFitError:
            vars(self).update(before)
            return False
        if not keep:
            vars(self).update(before)
        return True

    @contextmanager
    def nested(self) -> Iterator[list[Step]]:
        """Gather the block's steps in a list of their own, to be the body of a condition."""
        outer, self.steps = self.steps, []
        body: list[Step] = []
        yield body
        body += self.steps
        self.steps = outer

    def _evaluate(self, value: Expression) -> Signal:
        if isinstance(value, int):
            return Signal.within(value, value)
        if not isinstance(value, Op):
            return self.signals[value]
        left = self._evaluate(value.left)
        match value.symbol, value.right:
            case "+", right:
                result = left + self._evaluate(right)
            case "-", right:
                result = left - self._evaluate(right)
            case "*", int(factor):
                self.admit(factor)
                result = left.through([factor])
            case "<<", int(count):
                result = left.through([2**count])
            case ">>", int(count):
                result = left.high_bits(count)
            case "&", int(mask):
                result = left.low_bits(mask.bit_length())
            case _:
                raise NotImplementedError(value)
        self.admit(*result.extremes())
        return result
