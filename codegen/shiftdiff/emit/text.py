"""Plan steps as Python text: what the `python` and `viper` kernels have in common."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..plan.steps import Assign, Cascade, Cell, Dot, Expression, Halves, Op, Outside, Remark, Step, When

_PRECEDENCE = {"&": 1, "<<": 2, ">>": 2, "+": 3, "-": 3, "*": 4, "%": 4}
WIDTH = 100


def literal(name: str, value: object) -> str:
    """An assignment, with a long tuple folded over several lines."""
    line = f"{name} = {value!a}"
    if len(line) <= WIDTH or not isinstance(value, tuple):
        return line
    folded = textwrap.fill(ascii(value)[1:-1], WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{name} = (\n{folded}\n)"


class TextEmitter:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.tap_tables: dict[tuple[int, ...], str] = {}
        self.local_cells: set[Cell] = set()
        """The cells that are held in local variables at this point, and not in `state`."""
        self._depth = 0

    def line(self, *lines: str) -> None:
        self.lines += ["    " * self._depth + line if line else "" for line in lines]

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.line(head)
        self._depth += 1
        yield
        self._depth -= 1

    def steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            match step:
                case Remark(text):
                    self.line(f"# {text}")
                case Assign():
                    self.assign(step)
                case When():
                    self._when(step)
                case Outside():
                    self.branches((f"if {self.outside(step)}:", step.then))
                case Halves(upper):
                    self.halves(upper)
                case Cascade():
                    self.cascade(step)
                case Dot() if self.unrolls(step):
                    self.steps(step.unrolled())
                case Dot():
                    self.dot_loop(
                        step, self.tap_tables.setdefault(step.taps[:-1], f"_TAPS{len(self.tap_tables)}")
                    )

    def assign(self, step: Assign) -> None:
        self.line(f"{self.text(step.target)} = {self.text(step.value)}")

    def text(self, value: Expression, above: int = 0) -> str:
        if isinstance(value, Cell):
            return value.name if value in self.local_cells else f"state[{value.index}]"
        if not isinstance(value, Op):
            return str(value)
        own = _PRECEDENCE[value.symbol]
        # Brackets round every operand of a shift or a mask, where few readers know the precedence.
        left = self.text(value.left, own if own > 2 else 5)
        text = f"{left} {value.symbol} {self.text(value.right, own + 1)}"
        return f"({text})" if own < above else text

    def compared(self, value: Expression) -> str:
        return self.text(value, 3)

    def branches(self, *branches: tuple[str, Sequence[Step]]) -> None:
        for head, body in branches:
            with self.block(head):
                self.steps(body)

    def _when(self, step: When) -> None:
        head = (
            f"{'while' if step.repeat else 'if'} {self.compared(step.left)} {step.comparison} {step.right}:"
        )
        self.branches((head, step.then), *([("else:", step.otherwise)] if step.otherwise else []))

    def cascade(self, step: Cascade) -> None:
        # The value hops between two names, which saves a copy at every stage.
        now, other = step.variable, "y"
        for cell, sign in zip(step.cells, step.signs, strict=True):
            self.assign(Assign(other, Op(now, "+" if sign > 0 else "-", cell)))
            self.assign(Assign(cell, now))
            now, other = other, now
        if now != step.variable:
            self.assign(Assign(step.variable, now))

    @staticmethod
    def turn_names(step: Cascade, turn: int) -> list[tuple[str, str]]:
        """For each stage, the variables for this sample's value and the last one's, if they swap by turns."""
        pairs = [(f"b{cell.index}", cell.name) for cell in step.cells]
        return [(b, a) for a, b in pairs] if turn else pairs

    def outside(self, step: Outside) -> str:
        raise NotImplementedError

    def halves(self, upper: str) -> None:
        raise NotImplementedError

    def unrolls(self, step: Dot) -> bool:
        raise NotImplementedError

    def dot_loop(self, step: Dot, taps: str) -> None:
        """`taps` names a table of all the taps but the last, whose sample leaves the history."""
        raise NotImplementedError
