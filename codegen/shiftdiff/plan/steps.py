"""The integer steps that a plan is made of. A kernel emitter prints these and decides nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

X = "x"
"""The variable that holds the sample as the steps begin, and the output as they end."""


@dataclass(frozen=True)
class Cell:
    """One word of a filter's state. All are zero at the start."""

    index: int
    name: str
    signed: bool = True


SEEN = Cell(0, "seen", signed=False)
CLIPPED = Cell(1, "clipped", signed=False)


@dataclass(frozen=True)
class Op:
    """`+` or `-` of any two values; `*`, `<<`, `>>`, `&` or `%` by a constant. As in Python, `>>` floors."""

    left: Expression
    symbol: str
    right: Expression


Expression = int | str | Cell | Op


@dataclass(frozen=True)
class Remark:
    text: str


@dataclass(frozen=True)
class Assign:
    target: str | Cell
    value: Expression


@dataclass(frozen=True)
class When:
    left: Expression
    comparison: str
    """`<`, `>=` or `==`."""
    right: int
    then: Sequence[Step]
    otherwise: Sequence[Step] = ()
    repeat: bool = False
    """`while` in place of `if`."""
    warm_up: bool = False
    """Never true once the filter is ready."""


@dataclass(frozen=True)
class Outside:
    """The rare case that a variable is not within low..high."""

    variable: str
    low: int
    high: int
    then: Sequence[Step]


@dataclass(frozen=True)
class Halves:
    """Read X as an unsigned 32-bit word: its top 16 bits go to `upper`, and the rest stay."""

    upper: str


@dataclass(frozen=True)
class Cascade:
    """For each cell: add to the variable (sign 1) or take from it (-1) what it was here a sample ago."""

    variable: str
    cells: tuple[Cell, ...]
    signs: tuple[int, ...]


@dataclass(frozen=True)
class Dot:
    """target = the taps times the source and its past, newest first. The cells hold that past."""

    target: str
    source: str
    cells: tuple[Cell, ...]
    taps: tuple[int, ...]

    def unrolled(self) -> list[Step]:
        """The same sum in the same order, as plain assignments."""
        history: list[str | Cell] = [self.source, *self.cells]
        total: Expression = 0
        for tap, value in zip(self.taps, history, strict=True):
            if tap and total == 0:
                total = times(value, tap)
            elif tap:
                total = Op(total, "+" if tap > 0 else "-", times(value, abs(tap)))
        moves = [Assign(cell, newer) for newer, cell in zip(history, self.cells, strict=False)]
        return [Assign(self.target, total), *reversed(moves)]


Step = Remark | Assign | When | Outside | Halves | Cascade | Dot


def times(value: Expression, factor: int) -> Expression:
    return value if factor == 1 else Op(value, "*", factor)


def plus(value: Expression, constant: int) -> Expression:
    return Op(value, "+" if constant > 0 else "-", abs(constant)) if constant else value


def shifted(value: Expression, left: int) -> Expression:
    return Op(value, "<<" if left > 0 else ">>", abs(left)) if left else value


def rounded(value: Expression, sign_of: Expression, shift: int) -> Expression:
    """value / 2**shift with halves away from zero. Shifting a small integer by 30 leaves -1 or 0."""
    return Op(plus(Op(value, "+", Op(sign_of, ">>", 30)), 2 ** (shift - 1)), ">>", shift)


def walk(node: Any) -> Iterator[Any]:
    """Every step, expression and cell in `node`, in the order that they are written."""
    if isinstance(node, list | tuple):
        for item in node:
            yield from walk(item)
        return
    yield node
    if is_dataclass(node) and not isinstance(node, Cell | Remark):
        for spec in fields(node):
            if spec.name not in ("symbol", "comparison", "signs", "taps"):
                yield from walk(getattr(node, spec.name))


def variables(node: Any) -> list[str]:
    return list(dict.fromkeys(found for found in walk(node) if isinstance(found, str)))
