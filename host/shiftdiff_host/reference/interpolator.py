"""The reference for `--spacing interpolate`: linear interpolation onto an even grid, then the filter."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from shiftdiff import Table

from .arithmetic import Integers, Mask, difference, in_range
from .even import Reference


class InterpolatingFilter:
    def __init__(self, table: Table) -> None:
        self.table, self._even_table = table, table.on_the_grid
        self.clipped = 0
        self.restarts = -1  # the first sample takes the restart path too, which brings this to 0
        self._even = Reference(self._even_table)
        self._sample = self._grid_value = 0
        self._level = 0
        """The last sample, unwrapped if it comes from a counter."""
        self._speed = 0
        """The absolute difference of a counter's last two resampled values, in counts per period."""
        self._wait = 0
        """The time, in ticks, from the last input sample to the next resampling instant."""
        self._output, self._has_been_ready = 0, False

    @property
    def ready(self) -> bool:
        return self._even.ready

    def follow(self, samples: Integers, gaps: Integers) -> tuple[Integers, Mask]:
        """The output and the ready flag after each sample. `gaps` are the sample intervals, in ticks."""
        read, clamped = in_range(self.table, samples)
        self.clipped += int(clamped.sum())
        # Once joined, item k of these lists is the output, or the ready flag, after k new resampled values.
        # Item 0 is for a sample that arrives before the next resampling instant.
        outputs, ready = [np.array([self._output])], [np.array([self.ready])]
        grid: list[int] = []
        starts, fed = [0], []
        for sample, gap in zip(read.tolist(), gaps.tolist(), strict=True):
            if self._resample(sample, gap, grid):
                starts.append(len(grid) - 1)
            fed.append(len(grid))
        for index, (start, end) in enumerate(pairwise([*starts, len(grid)])):
            if index:
                self._even = Reference(self._even_table)
            latest, is_ready = self._filter(grid[start:end])
            outputs.append(latest)
            ready.append(is_ready)
        return np.concatenate(outputs)[fed], np.concatenate(ready)[fed]

    def _resample(self, sample: int, gap: int, grid: list[int]) -> bool:
        """Append to `grid` the resampled values up to this sample's time. Returns True on a restart."""
        is_first, period = self.restarts < 0, self.table.period_ticks
        if not (gap or is_first):
            return False
        wrap, turn = self.table.wrap or 0, self._even_table.wrap or 0
        rise, self._sample = difference(self._sample, sample, wrap), sample
        self._level += rise
        may_have_lost_a_turn = self._speed * gap > turn // 2 * period or (
            wrap > turn and abs(rise) >= turn // 2
        )
        if is_first or gap > (self.table.max_gap or 0) or may_have_lost_a_turn:
            self.restarts += 1
            self._speed, self._wait, self._grid_value = self._speed * 3 // 4, period, self._level
            grid.append(self._level)
            return True
        for time in range(self._wait, gap + 1, period):
            back = (2 * abs(rise) * (gap - time) + gap) // (2 * gap)
            grid.append(self._level + (back if rise < 0 else -back))
            if turn:
                self._speed, self._grid_value = abs(difference(self._grid_value, grid[-1], turn)), grid[-1]
        self._wait = (self._wait - gap - 1) % period + 1
        return False

    def _filter(self, values: list[int]) -> tuple[Integers, Mask]:
        """Filter resampled values. Returns the latest output and the ready flag after each.

        While the filter refills after a restart, the last output from before it is held.
        """
        levels, turn, clipped_before = np.array(values, np.int64), self._even_table.wrap, self._even.clipped
        trace = self._even.trace(levels % turn if turn else levels)
        self.clipped += self._even.clipped - clipped_before
        shown = trace.has_output & (trace.ready | (not self._has_been_ready))
        latest = np.r_[self._output, trace.outputs[shown]]
        self._output, self._has_been_ready = int(latest[-1]), self._has_been_ready or self._even.ready
        return latest[np.cumsum(shown)], trace.ready
