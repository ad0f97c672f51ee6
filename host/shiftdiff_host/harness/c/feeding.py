"""Tests a C header's `feed` against the reference, with float readings that include NaN and infinity."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table

from ...reference import Integers, Mask, in_one_turn, reference_for
from ..verify.contents import SINGLE_ERROR, spread
from ..verify.report import Difference
from .targets import Target

Singles = NDArray[np.float32]


def feed_differences(target: Target, table: Table, most_samples: int, seed: int) -> Iterator[Difference]:
    values, counts, missing = _readings(table, np.random.default_rng(seed))
    ticks = np.arange(len(values)) * table.period_ticks
    words = np.c_[values.view(np.uint32), ticks]
    reference, offset, latest = reference_for(table), float(table.output_offset), 0

    def difference(call: str, at: int, expected: object, got: object) -> Difference:
        return Difference("the header", f"{call} at reading {at}, {values[at]!s},", 0, [], expected, got)

    target.ask("r")
    for start in range(0, len(values), most_samples):
        part = slice(start, start + most_samples)
        trace = reference.trace(counts[part], missing[part], ticks[part])
        answer = target.ask("v", words[part].ravel().tolist())
        size = len(trace.outputs)
        for at, got in enumerate(np.array(answer[:size], np.int32).view(np.float32).tolist()):
            restarts = missing[start + at] and not (trace.bridged[at] or table.takes_times)
            latest = int(trace.outputs[at]) if trace.has_output[at] or restarts else latest
            expected = math.nan if restarts else latest * table.scale + offset
            # The C function `feed` may return NaN in two cases: when a missing reading restarts the filter,
            # and while a smoothing filter (derivative order 0) is still filling its window.
            may_be_nan = restarts or not (table.derivative or trace.ready[at])
            allowed = SINGLE_ERROR * (abs(latest * table.scale) + abs(offset))
            if not (may_be_nan if math.isnan(got) else abs(got - expected) <= allowed):
                yield difference("feed", start + at, expected, got)
        for (call, wanted), given in zip(reference.queries().items(), answer[size:], strict=True):
            if wanted != given:
                yield difference(f"{call} after feed", start + size - 1, int(wanted), given)


def _readings(table: Table, random: np.random.Generator) -> tuple[Singles, Integers, Mask]:
    """Test readings as floats, the count that `feed` must round each to, and a mask of the missing ones."""
    low, high = table.range or (-(2**33), 2**33)  # a counter's reading may lie outside 0..wrap
    steps = np.arange((len(table.taps) + 4) * table.decimate) / table.decimate
    wave = np.rint(min(max(0, low + 20), high) + 20 * np.sin(steps / 3))
    lost = [np.inf, -np.inf, *[np.nan] * (table.bridge or 0)]
    wild = [*spread(low, high, random), low - 9, high + 9]
    wanted = np.r_[np.nan, wave, np.nan, wave[:5], lost, wave, wild]
    # Offset each reading by 0.3 of a count, so that truncation in place of rounding would fail the test.
    off_centre = wanted + random.choice([-0.3, 0.3], len(wanted))
    values = np.r_[off_centre * table.count_scale + table.offset, 3e38, -3e38].astype(np.float32)

    exact = (values - np.float32(table.offset)).astype(float) / float(np.float32(table.count_scale))
    # Float division may differ in its last bits between compilers, so drop any reading whose rounded count
    # would change with a relative error of 2**-22.
    below, above = (_counts(table, exact * factor) for factor in (1 - 2**-22, 1 + 2**-22))
    missing = np.isnan(below)
    sure = missing | (below == above)
    counts = np.nan_to_num(below[sure]).astype(np.int64)
    return values[sure], in_one_turn(table, counts), missing[sure]


def _counts(table: Table, exact: NDArray[np.float64]) -> NDArray[np.float64]:
    """The integer count that the C function `feed` should round each of `exact` to, or NaN for "missing".

    For an input that does not wrap, counts are limited to [low - 1, high + 1] of the input range. That keeps
    huge values small, but still out of range, so the filter clamps them and counts them as clipped.
    """
    low, high = table.range if table.range and not table.wrap else (-np.inf, np.inf)
    is_known = np.abs(exact) < (2**32 if table.wrap else np.inf)
    return np.where(is_known, np.rint(exact).clip(low - 1, high + 1), np.nan)
