"""From a raw sample to what the taps see: clamping, unwrapping, spikes, holes, glitches, sums and start-up.

These steps branch, so the builder cannot derive their ranges. Each states the range that it leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..table import SMALL_INT_MAX, Table
from .bounds import Signal
from .builder import Builder
from .holes import Bridge, add_bridging
from .samples import SampleArithmetic
from .spikes import add_rejection
from .steps import CHANGED, CLIPPED, SEEN, Assign, Cell, Op, Remark, Step, When, X, clamp
from .trend import STEP


def counting(cell: Cell) -> Step:
    """A step that increments a counter, saturating at 2**30 - 1, the largest MicroPython small integer."""
    return When(cell, "<", SMALL_INT_MAX, [Assign(cell, Op(cell, "+", 1))])


_COUNT = counting(CLIPPED)


def keeps_levels(table: Table) -> bool:
    """Whether the signal itself stays bounded. Of a counter, or once steps are clamped, only the steps do."""
    return not (table.derivative and (table.wrap or table.max_step))


class Front:
    """Adds every step before the taps, and then calls `add_sum` to add theirs.

    With `on_levels`, X is then the distance from the first sample, whose cell `add_sum` is given. Otherwise
    it is the step since the last sample. Either way, a history of zeros means that the signal starts level.
    """

    def __init__(
        self,
        build: Builder,
        table: Table,
        on_levels: bool,
        add_sum: Callable[[Cell | None], None],
        at_start: list[Step],
    ) -> None:
        self.build, self.table, self.on_levels, self.add_sum = build, table, on_levels, add_sum
        self.at_start = at_start
        """The steps for the first sample. `add_sum` may add to them."""
        self.samples = SampleArithmetic(build, table)
        self.predicts = bool(table.reject or table.bridge)
        self.bridge = Bridge.new(build, table.bridge) if table.bridge else None
        self.phase = build.cell("phase", signed=False) if table.decimate > 1 else None
        """The cell that is 0 after an output."""

    def add(self) -> None:
        build, table = self.build, self.table
        # A sample counts once in clipped(), however many stages change it.
        several = sum(map(bool, (table.range, self.predicts, table.max_step))) > 1
        count = Assign(CHANGED, 1) if several else _COUNT
        if several:
            build.steps.append(Assign(CHANGED, 0))
        if table.range:
            build.know(X, Signal.within(*table.range))
            build.steps += [Remark("Clamp the sample."), clamp(X, *table.range, count)]
        if self.predicts and not table.wrap:
            self._add_predictions(self.samples.new_cells("level"), count)
        if table.wrap or table.max_step:
            self._add_steps(count)
        if several:
            build.steps.append(When(CHANGED, "==", 1, [_COUNT]))

        if self.phase:
            self._add_decimation(self.phase)
        elif keeps_levels(table):
            self._add_levels()
        else:
            self.add_sum(None)

    def _add_predictions(self, level: Sequence[Cell], count: Step) -> None:
        if self.table.reject:
            add_rejection(self.samples, self.table, level, count, self.bridge)
        elif self.bridge:
            add_bridging(self.samples, self.table, level, count, self.bridge)

    def _warm_up(self, first: list[Step]) -> list[Step]:
        self.at_start[:0] = first
        begin, length = When(SEEN, "==", 0, self.at_start), len(self.table.taps)
        return [
            Remark("The first sample fills the history."),
            When(SEEN, "<", length, [begin, Assign(SEEN, Op(SEEN, "+", 1))], warm_up=True),
        ]

    def _add_levels(self) -> None:
        build = self.build
        cell = build.cell("origin" if self.on_levels else "previous")
        build.steps += [*self._warm_up([Assign(cell, X)]), Remark("Filter.")]
        if self.on_levels:
            build.know(cell, Signal.within(*build.signals[X].extremes(), constant=True))
            build.assign(X, Op(X, "-", cell))
            self.add_sum(cell)
        else:
            build.cascade(X, [-1], cell)
            self.add_sum(None)

    def _add_steps(self, count: Step) -> None:
        """Leave in X the believed step, or for a smoother the level that the believed steps lead to."""
        build, table, samples = self.build, self.table, self.samples
        level = build.signals.get(X)
        last = samples.new_cells("last")
        samples.read()
        first = samples.store(last)
        if self.phase:
            build.steps.append(When(SEEN, "==", 0, [When(self.phase, "==", 0, first)], warm_up=True))
        elif table.derivative:
            build.steps += self._warm_up(first)
        else:
            build.steps.append(When(SEEN, "==", 0, first, warm_up=True))

        most = table.step_limit
        if self.predicts and table.wrap:
            self._add_predictions(last, count)
            build.steps.append(Assign(X, STEP))
            build.additions += len(last)
            most = min(table.wrap // 2, table.max_step or table.wrap)  # a prediction may leave the range
        elif table.derivative:
            way = ", the short way round" if table.wrap else ""
            build.steps.append(Remark(f"The step since the last sample{way}."))
            samples.replace_by_step(last)
        else:
            build.admit(*build.signals[X].through([1, -1]).extremes())
            build.steps += [Remark("The step from the last level."), *samples.step_from(last, X)]
        if table.max_step:
            build.steps += [Remark("Clamp a glitch."), clamp(X, -table.max_step, table.max_step, count)]

        if level and not table.derivative:
            build.steps += [Assign(X, Op(X, "+", last[0])), *samples.store(last)]
            build.know(X, level)  # it lies between the last level and this sample
        else:
            build.know(X, Signal.within(-most, most))

    def _add_decimation(self, phase: Cell) -> None:
        build, width = self.build, self.table.decimate
        low, high = build.signals[X].extremes()
        total = build.cell("total")
        # Steps are summed to a position that starts afresh with each output, so a counter may run for ever.
        position = None if keeps_levels(self.table) else build.cell("position")
        build.steps.append(Remark(f"Sum {width} samples."))
        if position:
            build.steps += [Assign(X, Op(X, "+", position)), Assign(position, X)]
        build.steps += [Assign(total, Op(total, "+", X)), Assign(phase, Op(phase, "+", 1))]

        with build.nested() as body:
            build.steps += [Assign(X, total), Assign(total, 0), Assign(phase, 0)]
            if position:
                previous = build.cell("previous")
                build.steps += [
                    *self._warm_up([Assign(previous, X)]),
                    Assign("step", Op(X, "-", previous)),
                    Assign(previous, Op(X, "-", Op(position, "*", width))),
                    Assign(position, 0),
                    Assign(X, "step"),
                ]
                build.know(X, Signal.within(low * width**2, high * width**2))
                self.add_sum(None)
            else:
                build.know(X, Signal.within(low * width, high * width))
                self._add_levels()
        build.steps.append(When(phase, "==", width, body))
