"""`--reject`: a sample that is far from the trend is replaced by what the trend predicts."""

from __future__ import annotations

from collections.abc import Sequence

from ..table import Table
from .bounds import DoesNotFitError
from .holes import Bridge
from .samples import HALF_WORD, WIDE_STEP_LIMIT, SampleArithmetic
from .steps import Assign, Cell, Op, Outside, Remark, Step, When, plus
from .trend import STEP, TREND, Trend

MOST_IN_A_ROW = 3
_MISS = "miss"


def add_rejection(
    samples: SampleArithmetic, table: Table, level: Sequence[Cell], count: Step, bridge: Bridge | None
) -> None:
    """Leave the sample to pass on in X and in the cells `level`, and the step to it in STEP.

    A counter's STEP is exact. Any other is not used, as the prediction may have been clamped.
    """
    build, threshold = samples.build, table.reject
    assert threshold
    started = bridge.started if bridge else build.cell("started", signed=False)
    in_a_row = build.cell("in_a_row", signed=False)
    trend = Trend(samples, table, level)
    last_miss = build.cell("last_miss")
    raw = samples.new_cells("raw")  # the last sample as it came. It is kept only when it will be needed
    _admit(trend, threshold)

    start_afresh: list[Step] = [
        When(started, "==", 0, samples.store(raw)),
        # A bridge counts these samples itself. Its full allowance says that they follow no hole.
        Assign(bridge.allowance, bridge.most) if bridge else Assign(started, plus(started, 1)),
        Assign(in_a_row, MOST_IN_A_ROW),
        Assign(_MISS, threshold + 1),
    ]
    replace = [
        Remark("A spike: pass on the prediction in its place."),
        *samples.store(raw),
        Assign(in_a_row, plus(in_a_row, 1)),
        count,
        Assign(trend.steps[0], TREND),
        *([Assign(STEP, TREND)] if table.wrap else []),
        *trend.predict(),
    ]
    believe: list[Step] = [
        Remark("The change has lasted: believe it, and take the trend from the last two raw samples."),
        *samples.step_from(raw, TREND),
        *samples.store(raw),
        *(Assign(cell, TREND) for cell in trend.steps),
        Assign(in_a_row, 0),
    ]
    if bridge:
        after_a_hole = [
            Remark("One sample shows no new trend, so believe the next too."),
            *samples.store(raw),
        ]
        believe = [When(bridge.allowance, "<", bridge.most, after_a_hole, believe)]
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
    judge: list[Step] = [Outside(_MISS, -threshold, threshold, second_chance, near)]
    if bridge:
        missing = [*bridge.fill_hole(trend, count), Assign(trend.steps[0], TREND), Assign(last_miss, 0)]
        present = [*judge, Assign(bridge.allowance, bridge.most)]
        judge = [When(bridge.missing, "==", 1, missing, present), bridge.wait_for_a_trend()]
    build.steps += [
        Remark("Reject a spike. The trend is the median of the last three steps."),
        *samples.step_from(level, STEP),
        *trend.find(),
        *trend.remember(),
        Assign(_MISS, Op(STEP, "-", TREND)),
        Remark("The first two samples are taken as a change that has lasted."),
        When(started, "<", 2, start_afresh, warm_up=True),
        *judge,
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
            [Outside(TREND, -2 * eighth, 2 * eighth, believe_at_once)],
            [Outside(TREND, -eighth, eighth, believe)],
        ),
    ]


def _admit(trend: Trend, threshold: int) -> None:
    """Prove the range of each value above, and of the same values in the `table` kernel's firmware."""
    table, build = trend.table, trend.samples.build
    if trend.samples.wide:
        if 2 * threshold + table.step_limit > WIDE_STEP_LIMIT + 1:
            raise DoesNotFitError  # a step that has saturated could pass for one on the trend
        saturated = WIDE_STEP_LIMIT + 2 ** (HALF_WORD + 2)
        # The low half does not carry in place of a spike. A missing sample after those adds a step, and does.
        low_half = MOST_IN_A_ROW * table.step_limit + 2 ** (HALF_WORD + 3)
        if table.bridge:
            low_half += table.step_limit + 2 ** (HALF_WORD + 3)
        build.admit(saturated + table.step_limit + threshold, low_half)
        return
    trend.admit()
    step = trend.largest_step()
    build.admit(step + min(step, table.max_step or step) + threshold, threshold + 1)
