"""The reference for spike rejection (`--reject`) and for filling in missing samples (`--bridge`)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import Table

from .arithmetic import Integers, Mask, difference, in_range, series


def without_spikes(table: Table, samples: ArrayLike) -> tuple[Integers, NDArray[np.bool_]]:
    """The samples after the range clamp and spike rejection, and a mask of those replaced as spikes."""
    clamped, _ = in_range(table, series(samples))
    passed, replaced, _ = Predictor(table).process(clamped, np.zeros(len(clamped), bool))
    return passed, replaced


class Predictor:
    """Replaces a spike or a missing sample with a linear prediction: previous value + slope.

    A spike is a sample that differs from its prediction by more than the `--reject` threshold. A glitch just
    under the threshold is accepted, and could make the good samples after it look like spikes. Two rules
    prevent that. The slope (the "trend") is the median of the last three differences. And a sample is also
    accepted if its prediction error plus that of the previous sample is within the threshold.
    """

    MOST_IN_A_ROW = 3

    def __init__(self, table: Table) -> None:
        self._table = table
        self._restart()

    def _restart(self) -> None:
        self._level: int | None = None
        self._last_sample = 0
        self._steps = (0, 0, 0)
        self._last_error = 0
        self._has_trend = False
        self._in_a_row = 0
        self._bridged_in_a_row = 0

    def process(self, samples: Integers, missing: Mask) -> tuple[Integers, Mask, Mask]:
        """The cleaned samples, a mask of those replaced, and a mask of missing ones that force a restart."""
        passed, replaced, lost = samples.copy(), np.zeros_like(missing), np.zeros_like(missing)
        places = self._indices_to_visit(missing)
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

    def _indices_to_visit(self, missing: Mask) -> Integers:
        """The indices that `process` must visit. For speed, it skips the rest.

        Spike rejection needs every sample. Otherwise only each missing sample and the four before it matter.
        """
        if self._table.reject:
            return np.arange(len(missing))
        if not self._table.bridge:
            return np.flatnonzero(missing)
        # Visit the last four samples too, as the next block may begin with a missing one.
        ahead = np.concatenate([missing, np.ones(4, bool)])
        return np.flatnonzero(np.any([ahead[by : by + len(missing)] for by in range(5)], axis=0))

    def _may_bridge(self) -> bool:
        return self._has_trend and self._bridged_in_a_row < (self._table.bridge or 0)

    def _bridge(self) -> int:
        self._bridged_in_a_row += 1
        self._last_error = 0
        return self._predict()

    def _judge(self, sample: int) -> int | None:
        """The prediction that replaces this sample if it is a spike, or None if the sample is accepted."""
        sample_before, self._last_sample = self._last_sample, sample
        follows_a_hole, self._bridged_in_a_row = self._bridged_in_a_row > 0, 0
        if self._level is None:
            return None
        threshold, trend = self._table.reject or math.inf, sorted(self._steps)[1]
        step = difference(self._level, sample, self._table.wrap)
        error = step - trend
        if abs(error) > threshold:
            error += self._last_error
        self._last_error = 0
        if self._has_trend and abs(error) <= threshold:
            self._steps, self._last_error, self._in_a_row = (self._limited(step), *self._steps[:2]), error, 0
        elif self._has_trend and self._may_replace(trend):
            self._in_a_row += 1
            return self._predict()
        elif follows_a_hole:
            # The previous sample was missing, so there are not two adjacent readings to measure a new slope
            # from. Accept this sample, and set the count of replacements to its limit, so that the next
            # sample cannot be replaced as a spike either.
            self._steps, self._in_a_row = (self._limited(step), *self._steps[:2]), self.MOST_IN_A_ROW
        else:
            # This is the second sample, or the deviation has lasted too long to be a spike. Restart the
            # trend from the difference of the last two raw samples.
            step = self._limited(difference(sample_before, sample, self._table.wrap))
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
        # Limit spike replacement when a wrapping input moves fast. If the predicted slope (`trend`) is wrong
        # by wrap/n per sample (n = 2, 3 or 4), aliasing makes every nth sample match its prediction.
        # Replacing the samples in between would keep the wrong slope for ever. So replace none if |trend| >
        # wrap/4, and never two in a row if |trend| > wrap/8.
        wrap = self._table.wrap
        if wrap and abs(trend) > wrap // 8 * (1 if self._in_a_row else 2):
            return False
        return self._in_a_row < self.MOST_IN_A_ROW

    def _limited(self, step: int) -> int:
        most = self._table.max_step
        return max(-most, min(most, step)) if most else step
