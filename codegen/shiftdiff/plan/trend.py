"""The trend of the samples and what it predicts, which `--reject` and `--bridge` share."""

from __future__ import annotations

from collections.abc import Sequence

from ..table import Table
from .samples import SampleArithmetic
from .steps import Assign, Cell, Op, Step, When, X, clamp

STEP = "step"
"""The variable that holds the step from the last sample passed on to this one."""
TREND = "trend"


class Trend:
    """The median of the last three steps. `level` holds the last sample that was passed on."""

    def __init__(self, samples: SampleArithmetic, table: Table, level: Sequence[Cell]) -> None:
        self.samples, self.table, self.level = samples, table, level
        self.steps = [samples.build.cell(f"step{age}") for age in (1, 2, 3)]

    def find(self) -> list[Step]:
        """Leave the trend in TREND."""

        def keep_between(low: Cell, high: Cell) -> list[Step]:
            above = When(high, "<", TREND, [Assign(TREND, high)])
            return [When(TREND, "<", low, [Assign(TREND, low)], [above])]

        (a, b, c), most = self.steps, self.table.max_step
        median: list[Step] = [Assign(TREND, a), When(b, "<", c, keep_between(b, c), keep_between(c, b))]
        # The median of clamped steps is the clamped median, so the steps are remembered as they came.
        return [*median, clamp(TREND, -most, most)] if most else median

    def remember(self) -> list[Step]:
        """Make STEP the newest of the three."""
        newest, middle, oldest = self.steps
        return [Assign(oldest, middle), Assign(middle, newest), Assign(newest, STEP)]

    def predict(self) -> list[Step]:
        """Put the prediction in the sample's place. A wide counter's low half is left without its carry."""
        samples, table = self.samples, self.table
        ahead = Assign(X, Op(self.level[0], "+", TREND))
        if samples.wide:
            return [ahead, Assign(samples.words[-1], self.level[-1])]
        if table.wrap:
            return [ahead, samples.within_a_turn()]
        assert table.range
        return [ahead, clamp(X, *table.range)]

    def largest_step(self) -> int:
        """Not for a wide counter. A prediction may be anywhere in a turn, even outside the range."""
        low, high = self.samples.build.signals[X].extremes()
        return self.table.wrap // 2 if self.table.wrap else high - low

    def admit(self) -> None:
        """Prove the range of a step and of a prediction, for any but a wide counter."""
        build, step = self.samples.build, self.largest_step()
        low, high = build.signals[X].extremes()
        trend = min(step, self.table.max_step or step)
        build.admit(step, low - trend, high + trend)
