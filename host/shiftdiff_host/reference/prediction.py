"""The reference for `--reject` and `--bridge`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import Table

from .arithmetic import Integers, Mask, in_range, series


def without_spikes(table: Table, samples: ArrayLike) -> tuple[Integers, NDArray[np.bool_]]:
    """The samples as they leave the range clamp and `--reject`, and which of them were replaced."""
    clamped, _ = in_range(table, series(samples))
    passed, replaced, _ = Predictor(table).process(clamped, np.zeros(len(clamped), bool))
    return passed, replaced


class Predictor:
    """`--reject` and `--bridge`: a spike or a missing sample is replaced by what the trend predicts.

    A spike just under the threshold is believed, and must not cost the good samples after it. So the trend is
    the median of the last three steps, and a sample that only undoes the miss before it is believed too.
    """

    MOST_IN_A_ROW = 3

    def __init__(self, table: Table) -> None:
        self._table = table
        self._restart()

    def _restart(self) -> None:
        self._level: int | None = None
        self._last_sample = 0
        self._steps = (0, 0, 0)
        self._last_miss = 0
        self._has_trend = False
        self._in_a_row = 0
        self._bridged_in_a_row = 0

    def process(self, samples: Integers, missing: Mask) -> tuple[Integers, Mask, Mask]:
        """The samples to pass on, which of them are predictions, and which are missing and have none."""
        passed, replaced, lost = samples.copy(), np.zeros_like(missing), np.zeros_like(missing)
        places = self._places_that_matter(missing)
        for place, sample, is_missing in zip(
            places.tolist(), samples[places].tolist(), missing[places].tolist(), strict=True
        ):
            if is_missing and not self._may_bridge():
                lost[place] = True
                self._restart()
                continue
            prediction = self._bridge() if is_missing else self._judge(sample)
            self._level = sample if prediction is None else prediction
            if prediction is not None:
                passed[place], replaced[place] = prediction, True
        return passed, replaced, lost

    def _places_that_matter(self, missing: Mask) -> Integers:
        """With no spikes to look for, a prediction follows from the four samples before it alone."""
        if self._table.reject:
            return np.arange(len(missing))
        if not self._table.bridge:
            return np.flatnonzero(missing)
        ahead = np.concatenate([missing, np.ones(4, bool)])  # the next piece may begin with a hole
        return np.flatnonzero(np.any([ahead[by : by + len(missing)] for by in range(5)], axis=0))

    def _may_bridge(self) -> bool:
        return self._has_trend and self._bridged_in_a_row < (self._table.bridge or 0)

    def _bridge(self) -> int:
        self._bridged_in_a_row += 1
        self._last_miss = 0
        return self._predict()

    def _judge(self, sample: int) -> int | None:
        """What replaces this sample, or None if it is believed."""
        sample_before, self._last_sample = self._last_sample, sample
        follows_a_hole, self._bridged_in_a_row = self._bridged_in_a_row > 0, 0
        if self._level is None:
            return None
        threshold, trend = self._table.reject or math.inf, sorted(self._steps)[1]
        step = self._step(self._level, sample)
        miss = step - trend
        if abs(miss) > threshold:
            miss += self._last_miss
        self._last_miss = 0
        if self._has_trend and abs(miss) <= threshold:
            self._steps, self._last_miss, self._in_a_row = (self._limited(step), *self._steps[:2]), miss, 0
        elif self._has_trend and self._may_replace(trend):
            self._in_a_row += 1
            return self._predict()
        elif follows_a_hole:
            # One sample shows no new trend, so the next is believed too.
            self._steps, self._in_a_row = (self._limited(step), *self._steps[:2]), self.MOST_IN_A_ROW
        else:
            # The second sample, or a change that has lasted: the trend starts from the raw samples.
            step = self._limited(self._step(sample_before, sample))
            self._steps, self._has_trend, self._in_a_row = (step, step, step), True, 0
        return None

    def _predict(self) -> int:
        table, trend = self._table, sorted(self._steps)[1]
        self._steps = (trend, *self._steps[:2])
        assert self._level is not None
        if table.wrap:
            return (self._level + trend) % table.wrap
        assert table.range
        return max(table.range[0], min(table.range[1], self._level + trend))

    def _may_replace(self, trend: int) -> bool:
        # A counter's true samples fit a trend that is wrong by a half, a third or a quarter of a turn at
        # every second, third or fourth step. Replacing those between would keep that false speed for ever.
        wrap = self._table.wrap
        if wrap and abs(trend) > wrap // 8 * (1 if self._in_a_row else 2):
            return False
        return self._in_a_row < self.MOST_IN_A_ROW

    def _step(self, start: int, end: int) -> int:
        wrap = self._table.wrap
        return (end - start + wrap // 2) % wrap - wrap // 2 if wrap else end - start

    def _limited(self, step: int) -> int:
        most = self._table.max_step
        return max(-most, min(most, step)) if most else step
