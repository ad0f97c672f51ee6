"""Writes steps down, and proves the range of each as it does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy

from ..table import SMALL_INT_MAX
from .bounds import DoesNotFitError, Signal
from .steps import (
    CLIPPED,
    SEEN,
    Assign,
    Cascade,
    Cell,
    Dot,
    Expression,
    Op,
    Past,
    Push,
    Ring,
    RingDot,
    Step,
    Taps,
    variables,
    walk,
)


class Builder:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.cells = [SEEN, CLIPPED]
        self.rings: list[Ring] = []
        self.signals: dict[str | Cell | Ring, Signal] = {}
        self.peak = 0
        self.additions = 0
        self.multiplications = 0

    def cell(self, name: str | None = None, signed: bool = True) -> Cell:
        index = len(self.cells)
        self.cells.append(Cell(index, name or f"a{index}", signed))
        return self.cells[-1]

    def admit(self, *extremes: int) -> None:
        """Take note of values that the kernel can reach."""
        self.peak = max(self.peak, *map(abs, extremes))
        if self.peak > SMALL_INT_MAX:
            raise DoesNotFitError

    def largest(self, value: Expression) -> int:
        return max(map(abs, self._evaluate(value).extremes()))

    def know(self, name: str | Cell, signal: Signal) -> None:
        self.admit(*signal.extremes())
        self.signals[name] = signal

    def assign(self, target: str, value: Expression) -> None:
        self.know(target, self._evaluate(value))
        self._count(value)
        if value != target:
            self.steps.append(Assign(target, value))

    def rename(self, variable: str, name: str) -> None:
        """Move a variable's value to another, with no copy if it has only just been computed."""
        self.signals[name] = self.signals.pop(variable)
        last = self.steps[-1]
        if isinstance(last, Assign) and last.target == variable and variables(last) == [variable]:
            self.steps[-1] = Assign(name, last.value)
        else:
            self.steps.append(Assign(name, variable))

    def push(self, source: str, length: int, mirrored: bool) -> Ring:
        """Keep the variable's past in a new ring."""
        cursor = self.cell(f"cursor{len(self.rings) or ''}", signed=False)
        ring = Ring(cursor, sum(other.words for other in self.rings), length, mirrored)
        self.rings.append(ring)
        self.signals[ring] = self.signals[source]
        self.steps.append(Push(ring, source))
        return ring

    def cascade(self, variable: str, signs: Sequence[int], cell: Cell | None = None) -> None:
        cells = (cell,) if cell else tuple(self.cell() for _ in signs)
        for stage, sign in zip(cells, signs, strict=True):
            self.signals[stage] = self.signals[variable]
            self.know(variable, self.signals[variable].through([1, sign]))
        self.additions += len(signs)
        last = self.steps[-1] if self.steps else None
        if (
            cells
            and isinstance(last, Cascade)
            and (last.variable, last.cells[-1].index + 1) == (variable, cells[0].index)
        ):
            self.steps[-1] = Cascade(variable, last.cells + cells, last.signs + tuple(signs))
        elif cells:
            self.steps.append(Cascade(variable, cells, tuple(signs)))

    def dot(self, target: str, source: str | Ring, taps: Sequence[int], fold: int = 0) -> None:
        """A weighted sum of a ring's values, or of a variable's past in new cells. `fold` is as in `Taps`."""
        signal, weights = self.signals[source], Taps(tuple(taps), fold)
        largest = max(1, *map(abs, signal.extremes()))
        self.admit(max(map(abs, taps)) * largest * (2 if fold else 1))
        for extremes in signal.partial_sums(taps, bool(fold)):
            self.admit(*extremes)
        self.know(target, signal.through(taps))
        # A kernel may read a ring in a loop, which multiplies by 0 and by 1 too.
        in_ring = isinstance(source, Ring)
        products = [k for k, factor in enumerate(weights.factors) if factor or in_ring]
        self.multiplications += sum(in_ring or abs(taps[k]) > 1 for k in products)
        self.additions += len(products) - 1 + (sum(k < weights.regular for k in products) if fold else 0)
        if isinstance(source, Ring):
            self.steps.append(RingDot(target, source, weights))
        else:
            cells = tuple(self.cell() for _ in taps[1:])
            self.signals.update(dict.fromkeys(cells, signal))
            self.steps.append(Dot(target, source, cells, weights))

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

    def _count(self, value: Expression) -> None:
        symbols = [node.symbol for node in walk(value) if isinstance(node, Op)]
        self.additions += symbols.count("+") + symbols.count("-")
        self.multiplications += symbols.count("*")

    def _evaluate(self, value: Expression) -> Signal:
        if isinstance(value, Past):
            return self.signals[value.ring].delayed(value.delay)
        if isinstance(value, int):
            self.admit(value)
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
