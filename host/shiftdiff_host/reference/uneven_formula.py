"""The reference for Holoborodko's differentiator on unevenly spaced samples.

It is a weighted sum of central differences, each multiplied by nominal duration / measured duration.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table

from .arithmetic import Integers, Mask, round_shift, widened
from .even import Reference


class UnevenFormula:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.clipped = self.restarts = 0
        self._start_window()

    @property
    def ready(self) -> bool:
        return self._seen >= len(self.table.taps)

    def follow(self, samples: Integers, gaps: Integers) -> tuple[Integers, Mask]:
        """The output and the ready flag after each sample. `gaps` are the sample intervals, in ticks."""
        breaks = np.flatnonzero((gaps == 0) | (gaps > (self.table.max_gap or 0)))
        outputs, ready = [], []
        for index, (run, run_gaps) in enumerate(
            zip(np.split(samples, breaks), np.split(gaps, breaks), strict=True)
        ):
            if index:
                self.restarts += 1
                self._start_window()
                run_gaps[0] = self.table.period_ticks
            ready.append(self._seen + 1 + np.arange(len(run)) >= len(self.table.taps))
            outputs.append(self._unbroken(run, run_gaps) if len(run) else run)
        return np.concatenate(outputs), np.concatenate(ready)

    def _start_window(self) -> None:
        past = len(self.table.taps) - 2
        self._stepper = Reference(replace(self.table, taps=(1, -1), shift=0))
        self._steps = np.zeros(past, np.int64)
        self._gaps = np.full(past, self.table.period_ticks, np.int64)
        self._seen = 0

    def _unbroken(self, samples: Integers, gaps: Integers) -> Integers:
        table, count, length = self.table, len(samples), len(self.table.taps)
        self.clipped -= self._stepper.clipped
        steps = np.concatenate([self._steps, self._stepper.process(samples)])
        self.clipped += self._stepper.clipped
        gaps = np.concatenate([self._gaps, gaps])
        self._steps, self._gaps, self._seen = steps[count:], gaps[count:], self._seen + count
        level, time = np.r_[0, np.cumsum(steps)], np.r_[0, np.cumsum(gaps)]

        sums: NDArray[Any] = np.zeros(count, np.int64)
        too_steep = np.zeros(count, bool)
        for index in range(length // 2):
            span, weight = length - 1 - 2 * index, table.taps[index] << table.timed_guard_bits
            newer, older = slice(index + span, index + span + count), slice(index, index + count)
            rise, took, usual = (
                level[newer] - level[older],
                time[newer] - time[older],
                span * table.period_ticks,
            )
            scaled = widened(np.abs(rise), usual * max(1, abs(weight)) * length) * usual
            steep = np.asarray(scaled // took > table.timed_limit(span), bool)
            size = np.where(steep, abs(weight) * table.timed_limit(span), scaled * abs(weight) // took)
            sums = sums + np.sign(rise) * np.sign(weight) * size
            too_steep |= steep
        self.clipped += int(too_steep.sum())
        return round_shift(sums, table.shift + table.timed_guard_bits)
