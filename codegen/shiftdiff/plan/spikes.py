"""`--reject`: a sample that is far from the trend is replaced by what the trend predicts."""

from __future__ import annotations

from collections.abc import Sequence

from ..table import Table
from .bounds import DoesNotFitError
from .samples import HALF_WORD, WIDE_STEP_LIMIT, Samples
from .steps import Assign, Cell, Op, Outside, Remark, Step, When, X, clamp, plus

MOST_IN_A_ROW = 3
STEP = "step"
_TREND, _MISS = "trend", "miss"


def add_rejection(samples: Samples, table: Table, level: Sequence[Cell], count: Step) -> None:
    """Leave the sample to pass on in X and in the cells `level`, and the step to it in STEP.

    A counter's STEP is exact. Any other is not used, as the prediction may have been clamped.
    """
    build, threshold = samples.build, table.reject
    assert threshold
    _admit(samples, table, threshold)
    started, in_a_row = build.cell("started", signed=False), build.cell("in_a_row", signed=False)
    steps = [build.cell(f"step{age}") for age in (1, 2, 3)]
    last_miss = build.cell("last_miss")
    raw = samples.new_cells("raw")  # the last sample as it came. It is kept only when it will be needed

    start_afresh: list[Step] = [
        When(started, "==", 0, samples.store(raw)),
        Assign(started, plus(started, 1)),
        Assign(in_a_row, MOST_IN_A_ROW),
        Assign(_MISS, threshold + 1),
    ]
    replace = [
        Remark("A spike: pass on the prediction in its place."),
        *samples.store(raw),
        Assign(in_a_row, plus(in_a_row, 1)),
        count,
        Assign(steps[0], _TREND),
        *([Assign(STEP, _TREND)] if table.wrap else []),
        *_prediction(samples, table, level),
    ]
    believe = [
        Remark("The change has lasted: believe it, and take the trend from the last two raw samples."),
        *samples.step_from(raw, _TREND),
        *samples.store(raw),
        *(Assign(cell, _TREND) for cell in steps),
        Assign(in_a_row, 0),
    ]
    far: list[Step] = [
        Assign(last_miss, 0),
        *_no_false_speed(table, in_a_row, level, raw),
        When(in_a_row, "<", MOST_IN_A_ROW, replace, believe),
    ]
    near: list[Step] = [Assign(last_miss, _MISS), Assign(in_a_row, 0)]
    second_chance: list[Step] = [
        Remark("A sample that only undoes the last one's miss is no spike."),
        Assign(_MISS, Op(_MISS, "+", last_miss)),
        Outside(_MISS, -threshold, threshold, far, near),
    ]
    build.steps += [
        Remark("Reject a spike. The trend is the median of the last three steps."),
        *samples.step_from(level, STEP),
        *_median(*steps),
        # The median of clamped steps is the clamped median, so the steps are remembered as they came.
        *([clamp(_TREND, -table.max_step, table.max_step)] if table.max_step else []),
        *(Assign(steps[2], steps[1]), Assign(steps[1], steps[0]), Assign(steps[0], STEP)),
        Assign(_MISS, Op(STEP, "-", _TREND)),
        Remark("The first two samples are taken as a change that has lasted."),
        When(started, "<", 2, start_afresh, warm_up=True),
        Outside(_MISS, -threshold, threshold, second_chance, near),
        *samples.store(level),
    ]


def _no_false_speed(table: Table, in_a_row: Cell, level: Sequence[Cell], raw: Sequence[Cell]) -> list[Step]:
    """A counter could keep for ever to a trend that is wrong by a half, a third or a quarter of a turn."""
    eighth = (table.wrap or 0) // 8
    if not table.wrap or table.step_limit <= eighth:
        return []

    believe: list[Step] = [Assign(in_a_row, MOST_IN_A_ROW)]
    # `raw` is not kept up while samples are believed, but then the level is the last sample.
    believe_at_once: list[Step] = [*map(Assign, raw, level), *believe]
    return [
        Remark("A trend this fast may be false, so it does not stand against the samples."),
        When(
            in_a_row,
            "==",
            0,
            [Outside(_TREND, -2 * eighth, 2 * eighth, believe_at_once)],
            [Outside(_TREND, -eighth, eighth, believe)],
        ),
    ]


def _median(a: Cell, b: Cell, c: Cell) -> list[Step]:
    def keep_between(low: Cell, high: Cell) -> list[Step]:
        return [
            When(_TREND, "<", low, [Assign(_TREND, low)], [When(high, "<", _TREND, [Assign(_TREND, high)])])
        ]

    return [Assign(_TREND, a), When(b, "<", c, keep_between(b, c), keep_between(c, b))]


def _prediction(samples: Samples, table: Table, level: Sequence[Cell]) -> list[Step]:
    ahead = Assign(X, Op(level[0], "+", _TREND))
    if samples.wide:  # The low half need not carry, as a true sample takes its place within four samples.
        return [ahead, Assign(samples.words[-1], level[-1])]
    if table.wrap:
        return [ahead, samples.within_a_turn()]
    assert table.range
    return [ahead, clamp(X, *table.range)]


def _admit(samples: Samples, table: Table, threshold: int) -> None:
    """Prove the range of each value above, and of the same values in the `table` kernel's firmware."""
    build, trend = samples.build, table.step_limit
    if samples.wide:
        if 2 * threshold + trend > WIDE_STEP_LIMIT + 1:
            raise DoesNotFitError  # a step that has saturated could pass for one on the trend
        saturated = WIDE_STEP_LIMIT + 2 ** (HALF_WORD + 2)
        build.admit(saturated + trend + threshold, MOST_IN_A_ROW * trend + 2 ** (HALF_WORD + 3))
        return
    low, high = build.signals[X].extremes()
    # A prediction may take a counter anywhere in its turn, even outside its range.
    step = table.wrap // 2 if table.wrap else high - low
    trend = min(step, table.max_step or step)
    build.admit(step + trend + threshold, low - trend, high + trend, threshold + 1)
