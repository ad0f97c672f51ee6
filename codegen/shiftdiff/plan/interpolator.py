"""`--spacing interpolate`: steps that resample unevenly timed input by linear interpolation.

The new samples lie on a grid of times, one period apart, and go to an ordinary FIR filter: the even filter.
These steps branch and loop, so the builder cannot derive the ranges of their values. They are stated by hand.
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
"""MicroPython's clocks count modulo 2**30. A time stamp that goes backwards therefore looks like a gap longer
than any --max-gap, and restarts the filter."""
_LARGEST_PRODUCT = 2**29
_USUAL_GAP_PERIODS = 4
"""The longest interval between samples, in sampling periods, for which interpolation is tuned to be fast.

Interpolation multiplies a change of value by a time. Changes up to _LARGEST_PRODUCT / (this many periods, in
ticks) take one multiplication. Larger changes, or longer intervals, may need a shift-and-add loop.
"""

# The variables of the generated code. GAP is the time in ticks from the previous sample to this one, and RISE
# is the change of value between them. At a grid time AGO ticks before this sample, the interpolated value is
# sample - sign(RISE) * SHARE, where SHARE = round(SIZE * AGO / GAP) and SIZE = abs(RISE).
GAP, RISE, AGO, SIZE, SHARE = "gap", "rise", "ago", "size", "share"
SPEED = "speed"
"""For a wrapping counter: the absolute difference of its last two resampled values, in counts per period."""


@dataclass(frozen=True)
class Interpolator:
    """Resampling code that takes a sample in X and its time in TICKS, and leaves the latest output in X."""

    steps: tuple[Step, ...]
    cells: tuple[Cell, ...]
    """The interpolator's state variables, adjacent in the state array. The first counts restarts."""
    narrow: tuple[str, ...]
    """The variables that are proven to fit 16 bits."""


class InterpolatorBuilder:
    """Builds an `Interpolator` in two phases. The constructor allocates its state variables.

    `finish` makes its steps later, as a restart must zero the filter's state, whose size is known only then.
    """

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
        """The last input sample's time minus the time of the next resampled value, in clock ticks. It is
        always negative once a sample has arrived, so 0 means that none has."""
        self.output, self.holding = build.cell("output"), build.cell("holding", signed=False)
        self.sample = self.samples.new_cells("sample")
        self.level = self.sample[0] if table.wrap == self.grid.modulus else build.cell("turned", signed=False)
        """The last input sample. For an input that wraps (--wrap), it is kept modulo min(wrap, 2**29)."""
        if table.wrap:
            self.newer, self.older = build.cell("newer"), build.cell("older")
            """A wrapping counter's last two resampled values, whose difference gives its speed."""
        self.cells = tuple(build.cells[first:])
        self.sample_steps = self._take_sample()

    def finish(self, words: int, can_divide: bool = False) -> Interpolator:
        """Make the steps, for a state array of `words` words.

        `can_divide` allows the division operator. Without it, the steps divide by shifting and subtracting.
        """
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
        # Bound the variables that hold sample values, to see if they fit 16 bits. For an input that wraps
        # modulo `turn`, the largest is the difference of two resampled values: up to 1.5 * turn.
        widest = turn + turn // 2 if turn else self.largest_step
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
            # Have the overflow check cover two intermediate values: an interpolated value before it is
            # reduced modulo `turn` (up to 1.5 * turn), and 3 * SPEED in `_restart` (SPEED <= turn / 2).
            build.admit(turn + turn // 2, 3 * (turn // 2))
        build.admit(3 * self.too_long)  # the bound on the remainder in `_long_multiplication`
        return steps

    def _check_turns(self, turn: int) -> list[Step]:
        """Steps that restart the filter if a wrapping input may have moved over half its modulus, `turn`.

        Such a move between two samples cannot be told from a shorter one in the opposite direction. The move
        is estimated as the latest speed times the time between the samples: SPEED * GAP / period.
        """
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
        run_filter = RunFilter([When(self.holding, "==", 0, [keep], [once_ready])])
        return [*steps, Remark("Filter."), run_filter, Assign(AGO, plus(AGO, -self.period))]

    def _share(self, can_divide: bool) -> list[Step]:
        """Steps for SHARE = round(SIZE * AGO / GAP), where AGO < GAP.

        They use one multiplication if the product cannot overflow, and shift-and-add otherwise.
        """
        largest = self.largest_step
        size_limit = min(largest, max(1, _LARGEST_PRODUCT // (_USUAL_GAP_PERIODS * self.period)))
        gap_limit = _LARGEST_PRODUCT // size_limit
        self.build.admit(size_limit * (gap_limit - 1) + gap_limit // 2)
        product = Op(Op(SIZE, "*", AGO), "+", Op(GAP, ">>", 1))
        quick: list[Step] = [Assign(SHARE, Op(product, "//", GAP))] if can_divide else _long_division(product)
        if size_limit == largest and gap_limit >= self.too_long:
            return quick
        rounding = When(Op("rest", "*", 2), ">=", GAP, [Assign(SHARE, plus(SHARE, 1))])
        slow = [*_long_multiplication(AGO, largest), rounding]
        if size_limit == largest:
            return [When(GAP, "<", gap_limit, quick, slow)]
        return [
            Assign("safe", gap_limit),
            When(SIZE, ">=", size_limit + 1, [Assign("safe", 0)]),
            When(GAP, "<", "safe", quick, slow),
        ]


def _make_positive(variable: str) -> Step:
    return When(variable, "<", 0, [Assign(variable, Op(0, "-", variable))])


def _long_division(dividend: Expression) -> list[Step]:
    """Steps for SHARE = dividend // GAP, by shift and subtract. They loop once per bit of the quotient."""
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
    """Steps for (SHARE, rest) = divmod(SIZE * ticks, GAP), for ticks <= GAP, that never form the product.

    They shift and add for each bit of SIZE, and reduce modulo GAP each time, so `rest` stays under 3 * GAP.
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
