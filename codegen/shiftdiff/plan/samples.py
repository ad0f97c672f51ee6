"""The step from one sample to the next: a plain difference, or for a counter the short way round."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..table import SMALL_INT_MAX, Table
from .bounds import Signal
from .builder import Builder
from .steps import Assign, Cell, Halves, Op, Outside, Step, When, X, as_signed, clamp, plus

HALF_WORD = 16
WIDE_STEP_LIMIT = 2**29 - 1
"""A counter of 30 bits or more is read in halves, and its steps saturate just past this."""
_UPPER = "upper"


def is_wide_counter(table: Table) -> bool:
    return (table.wrap or 0) > SMALL_INT_MAX


class SampleArithmetic:
    """How a table's samples are held and subtracted. One is in X, and for a wide counter also in `upper`."""

    def __init__(self, build: Builder, table: Table) -> None:
        self.build = build
        self.modulus = table.wrap
        self.wide = is_wide_counter(table)
        self.words = (X, _UPPER) if self.wide else (X,)

    def new_cells(self, name: str) -> list[Cell]:
        """Cells that can hold one sample."""
        return [self.build.cell(name if word == X else f"{name}_{word}") for word in self.words]

    def store(self, cells: Sequence[Cell]) -> list[Step]:
        return [Assign(cell, word) for cell, word in zip(cells, self.words, strict=True)]

    def read(self) -> None:
        """Bring a counter within one turn, or cut a wide one into halves."""
        build, modulus = self.build, self.modulus
        if self.wide:
            build.steps.append(Halves(_UPPER))
            for word in self.words:
                build.know(word, Signal.within(0, 2**HALF_WORD - 1))
        elif modulus:
            build.steps.append(self.within_a_turn())
            build.know(X, Signal.within(0, modulus - 1))

    def within_a_turn(self) -> Step:
        assert self.modulus
        if _is_power_of_two(self.modulus):
            return Assign(X, Op(X, "&", self.modulus - 1))
        return Outside(X, 0, self.modulus - 1, [Assign(X, Op(X, "%", self.modulus))])

    def carry(self) -> list[Step]:
        """Bring a wide counter's halves back towards one turn, after a step was added to the low one."""
        assert self.modulus
        turn = divmod(self.modulus, 2**HALF_WORD)
        a_turn = When(_UPPER, "<", 0, _added(_UPPER, X, turn, 1), _added(_UPPER, X, turn, -1))
        return [
            Assign(_UPPER, Op(_UPPER, "+", Op(X, ">>", HALF_WORD))),
            Assign(X, Op(X, "&", 2**HALF_WORD - 1)),
            Outside(_UPPER, 0, turn[0], [a_turn]),
        ]

    def replace_by_step(self, last: Sequence[Cell]) -> None:
        """Leave in X the step from the sample in `last`, and keep this sample there."""
        for word, cell in zip(self.words, last, strict=True):
            self.build.cascade(word, [-1], cell)
        self.build.steps += self.short_way_round(*self.words)

    def step_from(self, cells: Sequence[Cell], target: str) -> list[Step]:
        """Steps that leave in `target` the step from the sample in the cells to this one."""
        names = (target, "turns")[: len(cells)]
        words = zip(names, self.words, cells, strict=True)
        return [
            *(Assign(name, Op(word, "-", cell)) for name, word, cell in words),
            *self.short_way_round(*names),
        ]

    def short_way_round(self, step: str, upper: str = "") -> list[Step]:
        modulus = self.modulus
        if not modulus:
            return []
        if self.wide:
            return self._wide_short_way_round(step, upper, modulus)
        if _is_power_of_two(modulus):
            return [Assign(step, as_signed(step, modulus.bit_length() - 1))]
        turn = When(step, "<", 0, [Assign(step, plus(step, modulus))], [Assign(step, plus(step, -modulus))])
        return [Outside(step, -(modulus // 2), (modulus - 1) // 2, [turn])]

    def _wide_short_way_round(self, step: str, upper: str, modulus: int) -> list[Step]:
        """Bring upper * 2**16 + step within half a turn, and then into one word."""
        turn, half = divmod(modulus, 2**HALF_WORD), divmod(modulus // 2, 2**HALF_WORD)
        add = partial(_added, upper, step)
        whole = Op(upper, "+", Op(step, ">>", HALF_WORD))
        less_a_turn = Op(upper, "+", Op(plus(step, -turn[1]), ">>", HALF_WORD))
        within_half_a_turn: list[Step] = (
            [Assign(upper, as_signed(whole, turn[0].bit_length() - 1))]
            if _is_power_of_two(modulus)
            else [
                *add(half, 1),
                When(whole, "<", 0, add(turn, 1), repeat=True),
                When(less_a_turn, ">=", turn[0], add(turn, -1), repeat=True),
                *add(half, -1),
                Assign(upper, whole),
            ]
        )
        limit = (WIDE_STEP_LIMIT + 1 >> HALF_WORD) + 1
        self.build.admit(limit + 1 << HALF_WORD)
        return [
            *within_half_a_turn,
            clamp(upper, -limit, limit),
            Assign(step, Op(Op(upper, "<<", HALF_WORD), "+", Op(step, "&", 2**HALF_WORD - 1))),
        ]


def _added(upper: str, lower: str, halves: tuple[int, int], sign: int) -> list[Step]:
    """Steps that add a constant to two halves, or take it from them, with no carry."""
    pairs = zip((upper, lower), halves, strict=True)
    return [Assign(name, plus(name, sign * half)) for name, half in pairs if half]


def _is_power_of_two(number: int) -> bool:
    return not number & (number - 1)
