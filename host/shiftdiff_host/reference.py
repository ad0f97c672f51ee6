"""What a board must output: the numeric contract as a plain NumPy convolution.

Nothing here knows the plan, so the reference cannot share its faults.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError, Table
from shiftdiff.storage import as_table

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def integers(samples: ArrayLike) -> Integers:
    """Samples as int64, since NumPy would let int16 overflow and floats lose bits without a word."""
    try:
        given = np.asarray(samples)
        if given.dtype.kind == "O" and all(int(sample) == sample for sample in given.flat):
            given = given.astype(np.int64)  # whole fractions, say
    except (TypeError, ValueError, OverflowError):
        given = np.asarray(None)
    if given.dtype.kind not in "iubf" or not np.all(np.abs(given.astype(float)) < 2**62):
        raise InputError("Samples must be integers of at most 62 bits: scale them to counts first.")
    whole = given.astype(np.int64)
    if np.any(whole != given):
        raise InputError("Samples must be whole numbers: scale them to counts first.")
    return whole


def _series(samples: ArrayLike) -> Integers:
    given = integers(samples)
    if given.ndim != 1:
        raise InputError(f"Give the samples as one flat list or array, not in {given.ndim} dimensions.")
    return given


def _with_holes(samples: ArrayLike, missing: ArrayLike | None) -> tuple[Integers, Mask]:
    """The samples and their mask. What stands in the place of a missing one, such as NaN, is not read."""
    if missing is None:
        given = _series(samples)
        return given, np.zeros(len(given), bool)
    values, holes = np.asarray(samples), np.asarray(missing)
    if holes.ndim != 1 or holes.shape != values.shape or (holes.size and holes.dtype != bool):
        raise InputError("Give `missing` as one True or False for each sample, in a flat list or array.")
    holes = holes.astype(bool)
    given = np.zeros(len(holes), np.int64)
    given[~holes] = _series(values[~holes])
    return given, holes


def holes_in(samples: ArrayLike) -> tuple[Integers, Mask]:
    """Samples in which None or NaN is a missing one, as the two flat arrays that `Reference` takes."""
    values = np.array(samples, dtype=object).ravel()
    return _with_holes(values, [value is None or value != value for value in values.tolist()])


def round_shift(sums: NDArray[Any], shift: int) -> Integers:
    """sums / 2**shift, with halves away from zero."""
    if shift <= 0:
        return np.asarray(sums * 2**-shift, dtype=np.int64)
    return np.asarray(np.sign(sums) * ((np.abs(sums) + 2 ** (shift - 1)) // 2**shift), dtype=np.int64)


def widened(values: NDArray[Any], gain: int) -> NDArray[Any]:
    """The values as Python's own integers, if multiplying by `gain` could overflow int64."""
    return values.astype(object) if int(np.abs(values).max(initial=0)) * gain >= 2**62 else values


def short_way_round(steps: NDArray[Any], wrap: float) -> NDArray[Any]:
    """The steps of a counter modulo `wrap`. A step of exactly half a turn counts as backwards."""
    half = wrap // 2 if isinstance(wrap, int) else wrap / 2
    return np.asarray((steps + half) % wrap - half)


def unwrapped(counts: NDArray[Any], wrap: float | None) -> NDArray[Any]:
    """A counter's running total, as the board follows it. Without `wrap`, the counts as they are."""
    if not wrap:
        return counts
    return np.asarray(counts[0] + np.cumsum(short_way_round(np.diff(counts, prepend=counts[0]), wrap)))


def without_spikes(table: Table, samples: ArrayLike) -> tuple[Integers, NDArray[np.bool_]]:
    """The samples as they leave the range clamp and `--reject`, and which of them were replaced."""
    clamped, _ = _in_range(table, _series(samples))
    passed, replaced, _ = _Predictor(table).process(clamped, np.zeros(len(clamped), bool))
    return passed, replaced


def _in_range(table: Table, given: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """The samples as a board reads them, and which of them it clamped."""
    samples = np.clip(given, *table.range) if table.range else given
    clamped = samples != given
    if table.wrap and table.wrap >= 2**30:
        samples = samples % 2**32  # such a counter is an unsigned word, even in an array('i')
    return samples, clamped


class _Predictor:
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


@dataclass(frozen=True)
class Trace:
    """What a filter did, with one item in each array for every sample, missing or not."""

    outputs: Integers
    """0 where there is none."""
    has_output: Mask
    ready: Mask
    """What `ready()` says after the sample."""
    bridged: Mask
    """Which samples were missing, and were replaced."""


class Reference:
    """The host's twin of `Filter`. Samples may come all at once or in pieces of any size.

    `missing` is a mask of the samples for which a board would call `coast`. A table without `--bridge`
    bridges none, so each of them restarts it.
    """

    def __init__(self, table: Table) -> None:
        self.table = as_table(table)
        self.clipped = 0
        """How many samples were clamped, replaced as spikes, or bridged."""
        self._predictor = _Predictor(self.table)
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

        A missing sample that is not bridged has no output. `trace` says where each output belongs.
        """
        trace = self.trace(samples, missing)
        return trace.outputs[trace.has_output]

    def updates(
        self, samples: ArrayLike | Sequence[int], missing: ArrayLike | None = None
    ) -> list[int | None]:
        """What `update`, or `coast`, returns for each sample: None where there is no output."""
        trace = self.trace(samples, missing)
        outputs = trace.outputs.astype(object)
        outputs[~trace.has_output] = None
        return list(outputs)

    def coast(self) -> int | None:
        """What `coast` returns for one missing sample."""
        return self.updates([0], [True])[0]

    def trace(self, samples: ArrayLike | Sequence[int], missing: ArrayLike | None = None) -> Trace:
        """Filter these samples, and say what happened at each."""
        given, holes = _with_holes(samples, missing)
        read, clamped = _in_range(self.table, given)
        passed, replaced, lost = self._predictor.process(read, holes)
        changed = clamped | replaced
        trace = Trace(np.zeros_like(given), np.zeros_like(holes), np.zeros_like(holes), holes & ~lost)

        width = self.table.decimate
        edges = np.flatnonzero(np.diff(~lost, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():  # each stretch between lost samples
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
        """The signal that the taps see: unwrapped, and without impossible jumps. Changes are counted."""
        table = self.table
        levels: NDArray[Any] = samples
        if table.wrap or table.max_step:
            if self._last_sample is None:
                self._last_sample = self._last_level = int(samples[0])
            steps = np.diff(samples, prepend=self._last_sample)
            if table.wrap:
                steps = short_way_round(steps, table.wrap)
            if table.max_step and not table.derivative:
                levels = self._follow(samples, table.max_step)
                clamped |= levels != samples
            else:
                believed = np.clip(steps, -table.max_step, table.max_step) if table.max_step else steps
                clamped |= believed != steps
                levels = self._last_level + np.cumsum(believed)
            self._last_sample, self._last_level = int(samples[-1]), int(levels[-1])
        self.clipped += int(clamped.sum())
        return levels

    def _follow(self, samples: Integers, max_step: int) -> Integers:
        """A smoother must return to the true level, so it chases a jump instead of dropping it."""
        level, levels = self._last_level, []
        for sample in samples.tolist():
            level += max(-max_step, min(max_step, sample - level))
            levels.append(level)
        return np.array(levels, np.int64)


class TimedReference:
    """The twin of a timed filter: each difference is rescaled by the time that it really took."""

    TICKS_PERIOD = 2**30

    def __init__(self, table: Table) -> None:
        self.table = as_table(table)
        if not self.table.ticks:
            raise InputError("TimedReference needs a table that was designed with --ticks: use Reference.")
        self.clipped = 0
        self.restarts = 0
        self._last_ticks: int | None = None
        self._start_window()

    @property
    def ready(self) -> bool:
        return self._seen >= len(self.table.taps)

    def process(self, samples: ArrayLike | Sequence[int], ticks: ArrayLike | Sequence[int]) -> Integers:
        given, stamps = _series(samples), _series(ticks)
        if len(given) != len(stamps):
            raise InputError(
                f"There are {len(given)} samples and {len(stamps)} time stamps: give one to each."
            )
        if not len(given):
            return given
        before = stamps[0] - self.table.period_ticks if self._last_ticks is None else self._last_ticks
        gaps = np.diff(stamps, prepend=before) % self.TICKS_PERIOD
        self._last_ticks = int(stamps[-1])
        breaks = np.flatnonzero((gaps == 0) | (gaps > (self.table.max_gap or 0)))
        outputs = []
        for index, (run, run_gaps) in enumerate(
            zip(np.split(given, breaks), np.split(gaps, breaks), strict=True)
        ):
            if index:
                self.restarts += 1
                self._start_window()
                run_gaps[0] = self.table.period_ticks
            outputs.append(self._unbroken(run, run_gaps) if len(run) else run)
        return np.concatenate(outputs)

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


def gradients(table: Table, frame: ArrayLike) -> tuple[Integers, Integers]:
    """Along the rows and down the columns of a 2-D frame. Beyond an edge, the nearest pixel repeats."""
    table, pixels = as_table(table), integers(frame)
    if not table.range or pixels.ndim != 2 or not pixels.size:
        raise InputError("gradients needs a table that was designed with --image, and a 2-D frame.")
    pixels = np.clip(pixels, *table.range)
    operator = np.outer(table.across, table.taps)

    def convolve(weights: Integers) -> Integers:
        padded = np.pad(pixels, [(size // 2, size // 2) for size in weights.shape], mode="edge")
        windows = np.lib.stride_tricks.sliding_window_view(padded, weights.shape)
        return round_shift((windows * weights[::-1, ::-1]).sum(axis=(2, 3)), table.shift)

    return convolve(operator), convolve(operator.T)
