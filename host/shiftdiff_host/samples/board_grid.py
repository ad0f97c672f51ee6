"""Resamples a recording at even intervals, as the firmware does for a filter with timestamps (`--ticks`)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from shiftdiff import InputError, Options, Table
from shiftdiff.options import INTERPOLATE, TICKS_PER_SECOND, parse_samples
from shiftdiff.table import DEFAULT_GAP_PERIODS, Kind

from ..arrays import Floats, Indices
from ..options import SamplingOptions
from ..recordings.recording import Recording
from .preparing import PreparedSamples, prepare


def prepare_for_an_interpolator(
    recording: Recording,
    options: Options,
    sampling: SamplingOptions,
    table: Table | None = None,
    *,
    keep_error_codes: bool = False,
) -> PreparedSamples:
    """Like `prepare`, but for a filter that resamples timestamped input by linear interpolation on the board.

    As in the firmware, failed readings and gaps up to --max-gap are interpolated across, and the resampling
    period is rounded to a whole number of clock ticks (ms or us).
    """
    assert options.ticks
    max_gap = f"{options.for_table('max_gap')}{options.ticks}" if options.max_gap else None
    unbroken = replace(
        sampling,
        spacing=sampling.spacing or (None if recording.times is None else INTERPOLATE),
        empty="skip",
        gap=max_gap or sampling.gap or DEFAULT_GAP_PERIODS[Kind.INTERPOLATING],
    )
    samples = prepare(recording, options, unbroken, table, keep_error_codes=keep_error_codes)
    timing, per_second = samples.timing, TICKS_PER_SECOND[options.ticks]
    if not samples.has_rate:
        raise InputError(f"--ticks needs times, and {recording.name} has none: give --rate or --time.")
    if timing.rate > per_second:
        remedy = "give --ticks us" if options.ticks == "ms" else "give a lower --rate"
        raise InputError(f"At {timing.rate:.7g} Hz a period is under 1 {options.ticks}: {remedy}.")
    if sampling.spacing == "even":
        timing = replace(timing, times=timing.times[0] + np.arange(len(timing.times)) / timing.rate)
    period = round(per_second / timing.rate)
    settled: dict[str, Any] = {"rate": per_second / period}
    if sampling.gap and not max_gap:
        settled["max_gap"] = f"{parse_samples('gap', sampling.gap, timing.rate) / timing.rate:f}s"
    note = f"As on the board, values are interpolated to one every {period} {options.ticks}."
    return replace(
        samples,
        timing=replace(timing, rate=per_second / period, spacing=INTERPOLATE, reason=""),
        quantisers=tuple(
            replace(way, options=replace(way.options, **settled), notes=(note, *way.notes))
            for way in samples.quantisers
        ),
    )


def grid_values(samples: PreparedSamples, rows: Indices, levels: Floats) -> tuple[Floats, Floats]:
    """Resample `levels`, the values in counts at `rows`, at even intervals as the firmware would.

    Returns the new sample times in seconds, and the linearly interpolated values, rounded to integers.
    """
    per_second, times = TICKS_PER_SECOND[samples.quantiser.options.ticks or "us"], samples.timing.times[rows]
    # A board ignores a sample that has the same timestamp as the one before.
    ticks, kept = np.unique(np.rint((times - times[0]) * per_second), return_index=True)
    grid = np.arange(0, ticks[-1] + 1, round(per_second / samples.timing.rate))
    return times[0] + grid / per_second, np.rint(np.interp(grid, ticks, levels[kept]))
