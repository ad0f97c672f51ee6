"""For samples read at uneven times, as in a main loop: a board's output if it interpolates them, and its
error if it ignores their times."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from shiftdiff import InputError, Table

from ..arrays import Floats, chunks
from ..messages import counted
from ..reference import Integers, TimedReference, short_way_round
from ..runs import run_starts
from .filtering import filter_runs, in_output_units
from .preparing import PreparedSamples

_BACKWARD = -1
_MANY_REPEATS = 0.1
"""Repeated timestamps get a warning if they make up more than this fraction of the rows."""
_EVEN_WITHIN = 0.002
"""Sampling counts as even if its intervals vary by less than this fraction of the period."""
_LONGEST_STALL_PERIODS = 100
"""An interval of more periods than this is taken as a pause in the recording, and not as a stall of the
loop."""
_CLEARLY_WORSE = 1.5
"""Ignoring the times gets a warning if it multiplies a stated error by this, or an estimated one by twice
this."""
_SMALLEST_ERROR = 0.005
"""An estimate of the filter's error is never below this fraction of its RMS output."""


def through_the_interpolator(
    table: Table, samples: PreparedSamples, align: bool
) -> tuple[Floats, int, list[str]]:
    """An interpolating filter's output at each row, as on a board, its count of clamped samples, and the
    notices."""
    recording, rows = samples.recording, samples.timing.rows
    times = (samples.timing.times if recording.times is None else recording.times)[rows]
    gaps = np.diff(np.rint((times - times[0]) * table.ticks_per_second), prepend=0).astype(np.int64)
    # Mark long and backward intervals as restarts. On a board, a tick counter that wraps could hide a long
    # one.
    gaps[(gaps < 0) | (gaps > (table.max_gap or 0))] = _BACKWARD
    if recording.series is not None:
        gaps[1:][np.diff(recording.series[rows]) != 0] = _BACKWARD
    reference, ticks, outputs = TimedReference(table), np.cumsum(gaps), np.empty(len(rows))
    for chunk in chunks(len(rows)):
        counts = samples.quantiser.counts(recording.values[rows[chunk]])
        outputs[chunk] = reference.trace(counts, ticks=ticks[chunk]).once_ready
    if np.isnan(outputs).all():
        raise InputError(
            f"The filter needs {len(table.taps) * table.decimate} periods with no restart, and the recording "
            "has fewer: use fewer --taps, or a longer --max-gap."
        )
    if align:
        elapsed = np.cumsum(np.where(gaps < 0, table.lag * table.period_ticks + 1, gaps))
        outputs = np.interp(elapsed + table.lag * table.period_ticks, elapsed, outputs, np.nan, np.nan)
    derivatives = np.full(len(recording.values), np.nan)
    derivatives[rows] = outputs
    return (
        in_output_units(table, samples, derivatives),
        reference.clipped,
        _about_gaps(table, gaps, reference),
    )


def _about_gaps(table: Table, gaps: Integers, reference: TimedReference) -> list[str]:
    notes = []
    if reference.restarts:
        notes.append(
            f"It restarts {counted(reference.restarts, 'time')}, at a gap that is too long or goes back. "
            "The board then holds its last output, and these rows are left empty."
        )
    if repeats := int(np.count_nonzero(gaps[1:] == 0)):
        notes.append(f"It passes over {counted(repeats, 'row')} with the same stamp as the one before.")
        if repeats > _MANY_REPEATS * len(gaps):
            notes[-1] = f"WARNING: {notes[-1]} If the board's own clock is finer, give --spacing even."
    return notes


def about_ignored_times(
    table: Table, samples: PreparedSamples, stated_error: float | None = None
) -> list[str]:
    """A warning if the times are so uneven that a board, whose filter assumes even spacing, would be clearly
    worse."""
    timing, times = samples.timing, samples.recording.times
    # With --bridge a board fills each missed period, so it stays on time.
    if table.takes_times or times is None or timing.slots is not None:
        return []
    periods = np.diff(times[timing.rows]) * table.rate
    breaks = (periods <= 0) | (periods > _LONGEST_STALL_PERIODS)
    # An empty cell restarts the board's filter too, unless such rows were skipped and interpolated over.
    if timing.spacing != "interpolate":
        breaks |= np.diff(timing.rows) > 1
    if breaks.all() or np.ptp(periods[~breaks]) < _EVEN_WITHIN:
        return []
    unbroken = replace(timing, times=times, starts=run_starts(breaks), rate=table.rate)
    try:
        by_row, by_stamp = (
            filter_runs(table, replace(samples, timing=way), align=False)[0]
            for way in (replace(unbroken, spacing="even"), unbroken.on_a_grid())
        )
    except InputError:  # The recording is too short for the filter, or too long to resample.
        return []
    both = ~np.isnan(by_row + by_stamp)
    by_row, by_stamp, span = by_row[both], by_stamp[both], 1 + len(table.taps) // 8
    if len(by_row) < 10 * span:
        return []
    shown = stated_error or max(_output_noise(table, samples), _SMALLEST_ERROR * _rms(by_stamp))
    error = math.hypot(shown, _rms(by_row - by_stamp))
    # Timestamps that are only arrival times make the output rougher when they are used, so they get no
    # warning.
    rough_by_row, rough_by_stamp = (_rms(outputs[span:] - outputs[:-span]) for outputs in (by_row, by_stamp))
    if error < _CLEARLY_WORSE * (1 if stated_error else 2) * shown or rough_by_row <= rough_by_stamp:
        return []
    is_in_milliseconds = np.allclose(times * 1000, np.rint(times * 1000), rtol=0, atol=1e-3)
    ticks = "ms" if table.rate < (100 if is_in_milliseconds else 1) else "us"
    return [
        "WARNING: The rows come at uneven times, and on a board this filter ignores the times. If the "
        f"sensor is read at these times, the error there is about {error:.2g} {table.output_unit} RMS. "
        f"For a filter that takes the times, give --ticks {ticks}."
    ]


def _output_noise(table: Table, samples: PreparedSamples) -> float:
    """The RMS noise at the filter's output, estimated from each sample's residual from its neighbours'
    line."""
    rows = samples.timing.rows
    moves, steps = (
        np.diff(samples.quantiser.levels(samples.recording.values[rows])),
        np.diff(samples.timing.times[rows]),
    )
    moves = short_way_round(moves, float(table.wrap)) if table.wrap else moves
    share = steps[:-1] / np.maximum(steps[:-1] + steps[1:], 1e-30)
    misses = np.abs(moves[:-1] - share * (moves[:-1] + moves[1:]))
    # For white noise the residual is sqrt(1.5) sigma. The floor is quantisation noise, sqrt(1/12) counts.
    counts = max(float(np.quantile(misses, 0.68)) / math.sqrt(1.5), math.sqrt(1 / 12))
    return counts * table.noise_gain * table.divisor * 2.0**-table.shift * abs(table.scale)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
