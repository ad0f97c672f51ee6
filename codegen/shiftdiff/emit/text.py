"""Plan steps as Python text: what the `python` and `viper` kernels have in common."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..plan import Plan
from ..plan.steps import (
    SEEN,
    Assign,
    Cascade,
    Cell,
    Clear,
    Dot,
    Expression,
    Halves,
    Op,
    Outside,
    Past,
    Push,
    Remark,
    Restart,
    Ring,
    RingDot,
    RunFilter,
    Step,
    When,
    plus,
)

_PRECEDENCE = {"&": 1, "<<": 2, ">>": 2, "+": 3, "-": 3, "*": 4, "//": 4, "%": 4}
WIDTH = 100


def literal(name: str, value: object) -> str:
    """An assignment, with a long tuple folded over several lines."""
    line = f"{name} = {value!a}"
    if len(line) <= WIDTH or not isinstance(value, tuple):
        return line
    folded = textwrap.fill(ascii(value)[1:-1], WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{name} = (\n{folded}\n)"


def function(name: str, steps: Sequence[Step]) -> str:
    """Assignments that need no state, as a plain function of x."""
    text = TextEmitter()
    with text.block(f"def {name}(x):"):
        for step in steps:
            assert isinstance(step, Assign)
            text.assign(step)
        text.line("return x")
    return "\n".join(text.lines)


class TextEmitter:
    """Indented lines of text, and the expressions in them."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._depth = 0

    def line(self, *lines: str) -> None:
        self.lines += ["    " * self._depth + line if line else "" for line in lines]

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.line(head)
        self._depth += 1
        yield
        self._depth -= 1

    def assign(self, step: Assign) -> None:
        self.line(f"{self.text(step.target)} = {self.text(step.value)}")

    def text(self, value: Expression, above: int = 0) -> str:
        """`above` is the precedence of the operator that the value is an operand of."""
        if not isinstance(value, Op):
            return str(value)
        own = _PRECEDENCE[value.symbol]
        # Every operand of a shift or a mask gets brackets, as few readers know their precedence.
        left = self.text(value.left, own if own > 2 else 5)
        text = f"{left} {value.symbol} {self.text(value.right, own + 1)}"
        return f"({text})" if own < above else text


class KernelEmitter(TextEmitter, ABC):
    """Prints the steps of a plan. A kernel fills in those that differ between bytecode and viper."""

    def __init__(self, plan: Plan, most_unrolled_products: int) -> None:
        super().__init__()
        self.plan = plan
        self.tap_tables: dict[tuple[int, ...], str] = {}
        self.local_cells: set[Cell] = set()
        """The cells that are held in local variables at this point, and not in `state`."""
        self._unrolls = plan.ring_products <= most_unrolled_products

    def steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            match step:
                case Remark(text):
                    self.line(f"# {text}")
                case Assign():
                    self.assign(step)
                case When(left, comparison, right):
                    test = f"{self.compared(left)} {comparison} {self.compared(right)}"
                    self._either(f"{'while' if step.repeat else 'if'} {test}:", step)
                case Outside():
                    self._either(f"if {self.outside(step)}:", step)
                case Halves(upper):
                    self.halves(upper)
                case Cascade():
                    self.cascade(step)
                case Push(ring, source):
                    self._move_cursor(ring)
                    self.store_at_cursor(ring, source)
                case Clear(ring):
                    self._clear(range(self.start(ring), self.start(ring) + ring.words))
                case RunFilter():
                    self.run_filter(step)
                case Restart():
                    self.restart(step)
                case Dot():
                    self.steps([step.total, *step.moves])
                case RingDot():
                    self.steps(step.rest(0 if self._unrolls else self.dot_loop(step)))

    def text(self, value: Expression, above: int = 0) -> str:
        if isinstance(value, Cell):
            return value.name if value in self.local_cells else f"state[{value.index}]"
        return self.past(value) if isinstance(value, Past) else super().text(value, above)

    def compared(self, value: Expression) -> str:
        return self.text(value, 3)

    def start(self, ring: Ring) -> int:
        return len(self.plan.cells) + ring.start

    def tap_table(self, taps: tuple[int, ...]) -> str:
        return self.tap_tables.setdefault(taps, f"_TAPS{len(self.tap_tables)}")

    def branches(self, *branches: tuple[str, Sequence[Step]]) -> None:
        for head, body in branches:
            with self.block(head):
                self.steps(body)

    def _either(self, head: str, step: When | Outside) -> None:
        self.branches((head, step.then), *([("else:", step.otherwise)] if step.otherwise else []))

    def _clear(self, words: range) -> None:
        with self.block(f"for y in range({words.start}, {words.stop}):"):
            self.line("state[y] = 0")

    def restart(self, step: Restart) -> None:
        for words in step.words:
            self._clear(words)
        self.line(f"state[{SEEN.index}] = 0")

    def _move_cursor(self, ring: Ring) -> None:
        cursor, lower = ring.cursor, plus(ring.cursor, -1)
        # Bytecode takes Ctrl-C only at a jump. None follows, so running sums are never left half done.
        if ring.mirrored:
            self.steps([When(cursor, "==", 0, [Assign(cursor, ring.length)]), Assign(cursor, lower)])
        else:
            self.assign(Assign(cursor, Op(lower, "&", ring.length - 1)))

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

    @abstractmethod
    def outside(self, step: Outside) -> str:
        """The condition, as text."""

    @abstractmethod
    def run_filter(self, step: RunFilter) -> None: ...

    @abstractmethod
    def halves(self, upper: str) -> None: ...

    @abstractmethod
    def store_at_cursor(self, ring: Ring, source: str) -> None: ...

    @abstractmethod
    def past(self, value: Past) -> str: ...

    @abstractmethod
    def dot_loop(self, step: RingDot) -> int:
        """Sum the first products in a loop, and return how many that was."""
