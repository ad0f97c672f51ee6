"""`--bridge`: a missing sample is replaced by what the trend predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..table import Table
from .builder import Builder
from .samples import HALF_WORD, WIDE_STEP_LIMIT, SampleArithmetic
from .steps import Assign, Cell, Remark, Step, When, plus
from .trend import STEP, TREND, Trend


@dataclass(frozen=True)
class Bridge:
    """The cells through which `coast` drives a plan. It has no steps of its own:

        if allowance is 0: set all the state but CLIPPED to 0, and give no output
        otherwise:         set missing to 1, and run the plan's steps on a sample of 0

    firmware/shiftdiff_bridge.py does so, and finds these cells straight after SEEN and CLIPPED.
    """

    missing: Cell
    allowance: Cell
    """How many more samples in a row may be bridged. It is 0 until there is a trend."""
    started: Cell
    """Counts the first two samples. While it is 0, so is all the state but CLIPPED."""
    most: int
    """The allowance after a sample that is not missing."""

    @staticmethod
    def new(build: Builder, most: int) -> Bridge:
        missing, allowance, started = (
            build.cell(name, signed=False) for name in ("missing", "allowance", "started")
        )
        return Bridge(missing, allowance, started, most)

    @property
    def cells(self) -> tuple[Cell, ...]:
        return self.missing, self.allowance, self.started

    def fill_hole(self, trend: Trend, count: Step) -> list[Step]:
        """Given TREND, put the prediction in the sample's place and the step to it in STEP."""
        samples = trend.samples
        return [
            Remark("The sample is missing: pass on the prediction in its place."),
            Assign(self.missing, 0),
            Assign(self.allowance, plus(self.allowance, -1)),
            count,
            Assign(STEP, TREND),
            *trend.predict(),
            *(samples.carry() if samples.wide else []),
        ]

    def wait_for_a_trend(self, *also: Step) -> When:
        """It takes two samples to show a trend, so none is bridged after the first."""
        first = When(self.started, "==", 0, [Assign(self.allowance, 0)])
        counted = [*also, first, Assign(self.started, plus(self.started, 1))]
        return When(self.started, "<", 2, counted, warm_up=True)


def add_bridging(
    samples: SampleArithmetic, table: Table, level: Sequence[Cell], count: Step, bridge: Bridge
) -> None:
    """For a table without `--reject`. It leaves X, `level` and STEP as `add_rejection` does."""
    build, trend = samples.build, Trend(samples, table, level)
    if samples.wide:
        build.admit(WIDE_STEP_LIMIT + 2 ** (HALF_WORD + 4))  # a saturated step, or a prediction's low half
    else:
        trend.admit()
    present = [*samples.step_from(level, STEP), Assign(bridge.allowance, bridge.most)]
    build.steps += [
        Remark("Bridge a missing sample. The trend is the median of the last three steps."),
        When(bridge.missing, "==", 1, [*trend.find(), *bridge.fill_hole(trend, count)], present),
        Remark("The step between the first two samples stands for all three."),
        bridge.wait_for_a_trend(*(Assign(cell, STEP) for cell in trend.steps[:2])),
        *trend.remember(),
        *samples.store(level),
    ]
