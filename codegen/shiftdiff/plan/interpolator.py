"""`--spacing interpolate`: from samples at uneven times to one for every period, in front of an even filter.

These steps branch and loop, so the builder cannot derive their ranges. Each part states its own.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..table import Table
from .bounds import Signal
from .builder import Builder
from .front import counting
from .samples import SampleArithmetic
from .steps import (
    CLIPPED,
    SEEN,
    TICKS,
    Assign,
    Cell,
    Expression,
    Op,
    Outside,
    Remark,
    Restart,
    RunFilter,
    Step,
    When,
    X,
    clamp,
    plus,
)

_TICKS_MASK = 2**30 - 1
"""MicroPython's clocks wrap here. So a backward stamp looks like a gap that is longer than any --max-gap."""
_LARGEST_PRODUCT = 2**29
_USUAL_GAP_PERIODS = 4
"""Up to this gap, a single product should serve for as large a step as possible."""

# The variables. GAP is the ticks from the last sample to this one, and RISE the change in that time.
# AGO is how many ticks before this sample a grid time lies, and SHARE the part of abs(RISE) since then.
GAP, RISE, AGO, SIZE, SHARE = "gap", "rise", "ago", "size", "share"
SPEED = "speed"
"""The size of a counter's last step on the grid."""


@dataclass(frozen=True)
class Interpolator:
    """Its steps begin with the sample in X and its stamp in TICKS, and end with the latest output in X."""

    steps: tuple[Step, ...]
    cells: tuple[Cell, ...]
    """They are consecutive, and the first counts the restarts."""
    narrow: tuple[str, ...]
    """The variables that are proven to fit 16 bits."""


class InterpolatorBuilder:
    """Takes its cells from `build` at once. `finish` makes the steps, once the state's size is known."""

    def __init__(self, build: Builder, table: Table) -> None:
        self.build, self.table, self.period = build, table, table.period_ticks
        self.too_long = (table.max_gap or 0) + 1
        self.samples, self.grid = SampleArithmetic(build, table), SampleArithmetic(build, table.on_the_grid)
        low, high = table.range or (0, 0)
        self.largest_step = self.grid.modulus // 2 if self.grid.modulus else high - low
        first = len(build.cells)
        self.restarts = build.cell("restarts", signed=False)
        self.stamp = build.cell("stamp", signed=False)
        self.ago = build.cell("ago")
        """AGO for the next grid time, which is yet to come. So it is below 0, except before any sample."""
        self.output, self.holding = build.cell("output"), build.cell("holding", signed=False)
        self.sample = self.samples.new_cells("sample")
        self.level = self.sample[0] if table.wrap == self.grid.modulus else build.cell("turned", signed=False)
        """The last sample, modulo the turn that the even filter works in."""
        if table.wrap:
            self.newer, self.older = build.cell("newer"), build.cell("older")
            """A counter's last two values on the grid."""
        self.cells = tuple(build.cells[first:])
        self.sample_steps = self._take_sample()

    def finish(self, words: int, can_divide: bool = False) -> Interpolator:
        """`words` is the size of the whole state. Only bytecode `can_divide` quickly."""
        even_words = range(CLIPPED.index + 1, self.cells[0].index), range(self.cells[-1].index + 1, words)
        restart = When(GAP, ">=", self.too_long, self._restart(Restart(tuple(filter(None, even_words)))))
        turn = self.grid.modulus
        steps = [
            *self.sample_steps,
            When(self.period, "<", GAP, [*self._check_turns(turn), restart]) if turn else restart,
            Remark("Give the filter a value for each grid time that has passed."),
            Assign(AGO, Op(self.ago, "+", GAP)),
            When(AGO, ">=", 0, self._grid_time(can_divide), repeat=True),
            Assign(self.ago, AGO),
            Assign(X, self.output),
        ]
        widest = turn + turn // 2 if turn else self.largest_step  # SPEED, before it is wrapped
        in_counts = RISE, SIZE, SHARE, SPEED, "place"
        return Interpolator(tuple(steps), self.cells, in_counts if widest < 2**15 else ())

    def _take_sample(self) -> list[Step]:
        build, table, samples = self.build, self.table, self.samples
        with build.nested() as steps:
            if table.range:
                build.know(X, Signal.within(*table.range))
                build.steps += [Remark("Clamp the sample."), clamp(X, *table.range, counting(CLIPPED))]
            samples.read()
            with build.nested() as take:
                samples.replace_by_step(self.sample)
                if self.level not in self.sample and (turn := self.grid.modulus):
                    lost = [Assign(X, 0), Assign(GAP, self.too_long)]
                    build.steps += [
                        Remark("A step of half the even filter's turn cannot be followed, so restart."),
                        Outside(X, 1 - turn // 2, turn // 2 - 1, lost),
                        Assign(self.level, Op(Op(self.level, "+", X), "&", turn - 1)),
                    ]
            build.steps += [
                Remark("The time since the last sample. The first is taken to come after a long gap."),
                Assign("now", Op(TICKS, "&", _TICKS_MASK)),
                Assign(GAP, Op(Op("now", "-", self.stamp), "&", _TICKS_MASK)),
                Assign(self.stamp, "now"),
                When(self.ago, "==", 0, [Assign(GAP, self.too_long)]),
                Remark("The change since then. A sample with the same stamp is passed over."),
                When(GAP, ">=", 1, [*take, Assign(RISE, X)], [Assign(RISE, 0)]),
            ]
        build.know(self.ago, Signal.within(-self.period, 0))
        build.know(self.holding, Signal.within(0, 1))
        if turn := self.grid.modulus:
            for cell in self.newer, self.older:
                build.know(cell, Signal.within(-(turn // 2), turn - 1))
            build.admit(turn + turn // 2, 3 * (turn // 2))  # a grid value before it is wrapped; `_restart`
        build.admit(3 * self.too_long)  # `_long_multiplication`
        return steps

    def _check_turns(self, turn: int) -> list[Step]:
        """Mark the gap as too long if speed * GAP > half a turn * period."""
        exact = [
            Assign(SIZE, turn // 2),
            *_long_multiplication(self.period, turn // 2),
            When(SHARE, "<", SPEED, [Assign(GAP, self.too_long)]),
        ]
        return [
            Remark("Restart if the counter could have gone over half a turn, at the speed that it had."),
            Assign(SPEED, Op(self.newer, "-", self.older)),
            *self.grid.short_way_round(SPEED),
            _make_positive(SPEED),
            Assign("safe", 2 * self.period),
            When(SPEED, ">=", turn // 4 + 1, [Assign("safe", self.period)]),
            When("safe", "<", GAP, [When(GAP, "<", self.too_long, exact)]),
        ]

    def _restart(self, even_filter: Restart) -> list[Step]:
        steps: list[Step] = [
            Remark("Start a new grid at this sample. Keep a good output until there is another."),
            When(self.ago, "<", 0, [counting(self.restarts)]),
            When(SEEN, ">=", len(self.table.taps), [Assign(self.holding, 1)]),
            even_filter,
            Assign(RISE, 0),
            Assign(GAP, 1),
            Assign(self.ago, -1),
        ]
        if self.table.wrap:
            slower = Op(Op(SPEED, "*", 3), ">>", 2)
            steps += [
                Remark("Keep 3/4 of the speed: the next gap may be long too, but one wild step must fade."),
                Assign(self.newer, Op(self.level, "-", slower)),
            ]
        return steps

    def _grid_time(self, can_divide: bool) -> list[Step]:
        steps: list[Step] = [
            Remark("share = abs(rise) * ago / gap, rounded."),
            Assign(SIZE, RISE),
            _make_positive(SIZE),
            *self._share(can_divide),
            When(
                RISE, "<", 0, [Assign(X, Op(self.level, "+", SHARE))], [Assign(X, Op(self.level, "-", SHARE))]
            ),
        ]
        if self.table.wrap:
            steps += [self.grid.within_a_turn(), Assign(self.older, self.newer), Assign(self.newer, X)]
        keep = Assign(self.output, X)
        once_ready = When(SEEN, ">=", len(self.table.taps), [keep])
        feed = RunFilter([When(self.holding, "==", 0, [keep], [once_ready])])
        return [*steps, Remark("Filter."), feed, Assign(AGO, plus(AGO, -self.period))]

    def _share(self, can_divide: bool) -> list[Step]:
        """By one product where that is sure to fit, and otherwise a bit at a time. AGO is less than GAP."""
        largest = self.largest_step
        sizes = min(largest, max(1, _LARGEST_PRODUCT // (_USUAL_GAP_PERIODS * self.period)))
        gaps = _LARGEST_PRODUCT // sizes
        self.build.admit(sizes * (gaps - 1) + gaps // 2)
        product = Op(Op(SIZE, "*", AGO), "+", Op(GAP, ">>", 1))
        quick: list[Step] = [Assign(SHARE, Op(product, "//", GAP))] if can_divide else _long_division(product)
        if sizes == largest and gaps >= self.too_long:
            return quick
        rounding = When(Op("rest", "*", 2), ">=", GAP, [Assign(SHARE, plus(SHARE, 1))])
        slow = [*_long_multiplication(AGO, largest), rounding]
        if sizes == largest:
            return [When(GAP, "<", gaps, quick, slow)]
        return [
            Assign("safe", gaps),
            When(SIZE, ">=", sizes + 1, [Assign("safe", 0)]),
            When(GAP, "<", "safe", quick, slow),
        ]


def _make_positive(variable: str) -> Step:
    return When(variable, "<", 0, [Assign(variable, Op(0, "-", variable))])


def _long_division(dividend: Expression) -> list[Step]:
    """SHARE = dividend // GAP. It starts at the quotient's top bit, so a small step takes few rounds."""
    subtract = [Assign("rest", Op("rest", "-", "divisor")), Assign(SHARE, plus(SHARE, 1))]
    one_bit: list[Step] = [
        Assign(SHARE, Op(SHARE, "*", 2)),
        When("rest", ">=", "divisor", subtract),
        Assign("divisor", Op("divisor", ">>", 1)),
    ]
    return [
        Assign("rest", dividend),
        Assign("divisor", GAP),
        Assign("half", Op("rest", ">>", 1)),
        When("half", ">=", "divisor", [Assign("divisor", Op("divisor", "*", 2))], repeat=True),
        Assign(SHARE, 0),
        When("divisor", ">=", GAP, one_bit, repeat=True),
    ]


def _long_multiplication(ticks: Expression, largest_size: int) -> list[Step]:
    """SHARE and `rest` = divmod(SIZE * ticks, GAP), for ticks up to GAP.

    It takes SIZE a bit at a time and reduces as it goes, so `rest` stays under 3 * GAP.
    """
    add = [Assign(SIZE, Op(SIZE, "-", "place")), Assign("rest", Op("rest", "+", ticks))]
    carry = [Assign("rest", Op("rest", "-", GAP)), Assign(SHARE, plus(SHARE, 1))]
    one_bit: list[Step] = [
        Assign(SHARE, Op(SHARE, "*", 2)),
        Assign("rest", Op("rest", "*", 2)),
        When(SIZE, ">=", "place", add),
        When("rest", ">=", GAP, carry, repeat=True),
        Assign("place", Op("place", ">>", 1)),
    ]
    return [
        Assign(SHARE, 0),
        Assign("rest", 0),
        Assign("place", 1 << largest_size.bit_length() - 1),
        When("place", ">=", 1, one_bit, repeat=True),
    ]
