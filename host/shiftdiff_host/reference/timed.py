"""The bit-exact host model of filters that take a time stamp with each sample (`--ticks`)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.table import Kind

from .arithmetic import Integers, series, with_holes
from .interpolator import InterpolatingFilter
from .stream import Outputs, StreamReference
from .uneven_formula import UnevenFormula


class TimedReference(StreamReference):
    """A bit-exact model of a filter that takes time stamps (`--ticks`). It skips a missing sample."""

    TICKS_PERIOD = 2**30

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        if not self.table.takes_times:
            raise InputError("TimedReference needs a table that was designed with --ticks: use Reference.")
        self.restarts = 0
        self._last_ticks: int | None = None
        model = InterpolatingFilter if self.table.kind is Kind.INTERPOLATING else UnevenFormula
        self._filter = model(self.table)

    @property
    def ready(self) -> bool:
        return self._filter.ready

    def queries(self) -> dict[str, int]:
        return {**super().queries(), "restarts()": self.restarts}

    def process(self, samples: ArrayLike | Sequence[int], ticks: ArrayLike | Sequence[int]) -> Integers:
        return self.trace(samples, ticks=ticks).outputs

    def trace(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> Outputs:
        given, holes = with_holes(samples, missing)
        stamps = series([] if ticks is None else ticks)
        if len(given) != len(stamps):
            raise InputError(
                f"There are {len(given)} samples and {len(stamps)} time stamps: give one to each."
            )
        trace = Outputs(np.zeros_like(given), ~holes, np.zeros_like(holes), np.zeros_like(holes))
        if len(stamps := stamps[~holes]):
            before = stamps[0] - self.table.period_ticks if self._last_ticks is None else self._last_ticks
            gaps = np.diff(stamps, prepend=before) % self.TICKS_PERIOD
            self._last_ticks = int(stamps[-1])
            trace.outputs[~holes], trace.ready[~holes] = self._filter.follow(given[~holes], gaps)
            self.clipped, self.restarts = self._filter.clipped, self._filter.restarts
        return trace
