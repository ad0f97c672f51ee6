"""Simulates a board that samples at uneven times, as a main loop does.

It gives the output of a filter that resamples by the timestamps, and warns of the error of a filter that
ignores them.
"""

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
"""An interval longer than this many sample periods is taken as a pause in the recording, and is left out when
estimating the error that uneven sampling causes."""
_CLEARLY_WORSE = 1.5
"""Warn if ignoring timing jitter multiplies the filter's RMS error by at least this factor. If the error
without jitter is only a rough estimate from the recording's noise, twice this factor is required."""
_SMALLEST_ERROR = 0.005
"""A floor on the estimated RMS error of a filter, as a fraction of its RMS output. It stops a nearly
noiseless signal from raising a warning about negligible timing jitter."""


def through_the_interpolator(
    table: Table, samples: PreparedSamples, align: bool
) -> tuple[Floats, int, list[str]]:
    """Run a filter that resamples its timestamped input by linear interpolation, as the firmware would.

    Returns the output at each row of the recording, the number of samples clamped, and messages for the user.
    """
    recording, rows = samples.recording, samples.timing.rows
    times = (samples.timing.times if recording.times is None else recording.times)[rows]
    gaps = np.diff(np.rint((times - times[0]) * table.ticks_per_second), prepend=0).astype(np.int64)
    # The filter must restart where time goes backward or an interval exceeds --max-gap. Pass both to it as a
    # backward step: its timestamps wrap at 2**30 ticks, so a very long interval could look like a short one.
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
    """Warn if the filter assumes even spacing, and the recording's timing jitter clearly increases its error.

    `stated_error` is the filter's RMS error without the jitter, if known. Otherwise it is estimated.
    """
    timing, times = samples.timing, samples.recording.times
    # No warning is needed if the filter uses timestamps, if the recording has none, or with --bridge (`slots`
    # is set), which fills in missed samples and so keeps the spacing even.
    if table.takes_times or times is None or timing.slots is not None:
        return []
    periods = np.diff(times[timing.rows]) * table.rate
    breaks = (periods <= 0) | (periods > _LONGEST_STALL_PERIODS)
    # The filter also restarts after a row whose value is missing, so mark a break there. Resampling
    # interpolates across such rows, so it needs no break.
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
    # Jitter in the timestamps may be only the logger's delay in receiving evenly taken samples. Then using
    # the timestamps would make the output noisier. So warn only if the output computed with the timestamps
    # (`by_stamp`) is smoother than the output computed without them (`by_row`).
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
    """Estimate the RMS noise at the filter's output, in output units.

    The input noise is estimated from how far each sample lies from the straight line through its two
    neighbours, and is then multiplied by the filter's noise gain.
    """
    rows = samples.timing.rows
    moves, steps = (
        np.diff(samples.quantiser.levels(samples.recording.values[rows])),
        np.diff(samples.timing.times[rows]),
    )
    moves = short_way_round(moves, float(table.wrap)) if table.wrap else moves
    share = steps[:-1] / np.maximum(steps[:-1] + steps[1:], 1e-30)
    misses = np.abs(moves[:-1] - share * (moves[:-1] + moves[1:]))
    # Estimate the input noise's standard deviation, sigma, in counts. For white Gaussian noise, a sample
    # minus the mean of its two neighbours has a standard deviation of sqrt(1.5) sigma, and 68% of such
    # residuals lie within that. Sigma is at least the quantisation noise, sqrt(1/12) counts.
    counts = max(float(np.quantile(misses, 0.68)) / math.sqrt(1.5), math.sqrt(1 / 12))
    return counts * table.noise_gain * table.divisor * 2.0**-table.shift * abs(table.scale)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
