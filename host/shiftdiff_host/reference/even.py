"""The reference for evenly spaced samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import Table

from .arithmetic import Integers, Mask, in_range, round_shift, short_way_round, widened, with_holes
from .prediction import Predictor
from .stream import Outputs, StreamReference


class Reference(StreamReference):
    """A bit-exact model of the firmware's `Filter`. Samples may come all at once or in blocks of any size.

    `missing` is a mask of the failed readings, for which a board would call `coast`. With `--bridge`, a few
    in a row are replaced by extrapolation. Any other missing sample restarts the filter.
    """

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._predictor = Predictor(self.table)
        self._start_window()

    def _start_window(self) -> None:
        self._sums_seen = 0
        self._last_sample: int | None = None
        self._last_level = 0
        self._unsummed: NDArray[Any] = np.zeros(0, np.int64)
        self._history: NDArray[Any] = np.zeros(0, np.int64)

    @property
    def ready(self) -> bool:
        return self._sums_seen >= len(self.table.taps)

    def process(self, samples: ArrayLike | Sequence[int], missing: ArrayLike | None = None) -> Integers:
        """The outputs for these samples: one each, or one for every `decimate` of them.

        A missing sample that restarts the filter has no output. `trace` aligns the outputs with the samples.
        """
        return self.trace(samples, missing).new_outputs

    def coast(self) -> int | None:
        """Report one missing sample, as `coast` does on a board. Returns the output, or None for none."""
        return self.updates([0], [True])[0]

    def trace(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> Outputs:
        given, holes = with_holes(samples, missing)
        read, clamped = in_range(self.table, given)
        passed, replaced, lost = self._predictor.process(read, holes)
        changed = clamped | replaced
        trace = Outputs(np.zeros_like(given), np.zeros_like(holes), np.zeros_like(holes), holes & ~lost)

        width = self.table.decimate
        edges = np.flatnonzero(np.diff(~lost, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():  # each run of samples between two restarts
            if start:
                self._start_window()
            in_window = self._sums_seen * width + len(self._unsummed)
            places = slice(start + width - 1 - len(self._unsummed), end, width)
            trace.outputs[places] = self._convolve(self._levels(passed[start:end], changed[start:end]))
            trace.has_output[places] = True
            trace.ready[start + max(0, len(self.table.taps) * width - in_window - 1) : end] = True
        if lost[-1:].any():
            self._start_window()
        return trace

    def _convolve(self, new_levels: NDArray[Any]) -> Integers:
        table, levels = self.table, np.concatenate([self._unsummed, new_levels])
        whole = len(levels) - len(levels) % table.decimate
        self._unsummed = levels[whole:]
        sums = widened(levels[:whole], table.decimate).reshape(-1, table.decimate).sum(axis=1)
        if not whole:
            return np.zeros(0, np.int64)
        if not self._sums_seen:
            self._history = np.repeat(sums[:1], len(table.taps) - 1)
        self._sums_seen += len(sums)
        window = np.concatenate([self._history, sums])
        self._history = window[len(sums) :]
        window = widened(window, sum(map(abs, table.taps)))
        return round_shift(np.convolve(window, np.array(table.taps), "valid"), table.shift)

    def _levels(self, samples: Integers, clamped: Mask) -> NDArray[Any]:
        """The samples as the FIR filter gets them: unwrapped (--wrap), and slew-rate limited (--max-step).

        Adds to `self.clipped` the number of samples that were slew-rate limited or are flagged in `clamped`.
        """
        table = self.table
        levels: NDArray[Any] = samples
        if table.wrap or table.max_step:
            if self._last_sample is None:
                self._last_sample = self._last_level = int(samples[0])
            steps = np.diff(samples, prepend=self._last_sample)
            if table.wrap:
                steps = short_way_round(steps, table.wrap)
            if table.max_step and not table.derivative:
                levels = self._slew_limited(samples, table.max_step)
                clamped |= levels != samples
            else:
                limited = np.clip(steps, -table.max_step, table.max_step) if table.max_step else steps
                clamped |= limited != steps
                levels = self._last_level + np.cumsum(limited)
            self._last_sample, self._last_level = int(samples[-1]), int(levels[-1])
        self.clipped += int(clamped.sum())
        return levels

    def _slew_limited(self, samples: Integers, max_step: int) -> Integers:
        """A slew-rate limiter: move towards each sample by at most `max_step`.

        A smoothing filter needs this, as merely clipping the differences would leave a lasting offset.
        """
        level, levels = self._last_level, []
        for sample in samples.tolist():
            level += max(-max_step, min(max_step, sample - level))
            levels.append(level)
        return np.array(levels, np.int64)
