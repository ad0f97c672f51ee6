"""Step 1: turns a recording into evenly spaced runs without spikes or disturbances, ready for a spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.designer import unproven
from shiftdiff.taps import coefficients

from ..arrays import Floats, Indices, Mask
from ..clamping import range_warning
from ..messages import counted
from ..recordings.times.timing import Timing
from ..reference import Integers, Reference
from ..runs import true_runs
from ..samples import PreparedSamples
from ..samples.board_grid import grid_values
from ..samples.on_a_board import range_notes
from .disturbances import find_disturbances
from .request import Request
from .spikes import best_threshold, despiked
from .stalls import StallErrors
from .wording import spans_in_words

LEAST_SAMPLES = 64
"""A run with fewer samples is too short for a useful spectrum."""
START_UP = 8
"""How many samples after a start or restart can be corrupted by a spike in the first two. The spike filter
(--reject) accepts those two unchecked, and predicts the next samples from them.
"""
_MOST_RUNS, _LEAST_CHANGES = 1000, 50
"""`_MOST_RUNS`: for speed, only this many unbroken runs of samples are analysed, the longest ones.
`_LEAST_CHANGES`: the reading must change at least this many times for the sensor's resolution to be inferred.
"""


@dataclass(frozen=True, eq=False)
class CleanedRun:
    """Consecutive samples with no restart between them, before and after cleaning."""

    rows: Indices
    counts: Integers
    missing: Mask
    """True for each missing sample that --bridge would replace."""
    levels: Floats
    """The samples in counts, clamped to --range and with roll-overs (--wrap) undone. Missing samples are
    filled by linear interpolation.
    """
    clean: Floats
    """`levels` with each spike replaced."""
    spikes: Mask
    used: Mask
    """False for each sample that is left out of the spectra because it lies in a disturbance, such as a
    knock.
    """


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A recording that is ready for spectral analysis: evenly spaced, with spikes replaced and short
    disturbances cut out.
    """

    prepared: PreparedSamples
    recorded: list[CleanedRun]
    timing: Timing
    runs: list[Floats]
    """The samples in counts, evenly spaced and with spikes replaced. There is one array for each unbroken run
    between gaps or disturbances.
    """
    times: list[Floats]
    input_errors: list[Floats]
    """For each of `runs`, the values that would enter the FIR filter on a board, minus these clean values.
    They differ at spikes that get through, where the board fills in missing samples, and where --max-step
    limits a change.
    """
    start_up_errors: list[Floats]
    """Like `input_errors`, but for the first `START_UP` samples after a start or restart, which
    `input_errors` leaves out. They count in the reported error, but do not affect the choice of filter.
    """
    resolution: float
    """The smallest step in which the sensor's readings change, in counts."""
    options: Options
    """The user's options for the generated filter, completed from the recording: the sample rate, input
    range, scale, unit and spike threshold (--reject).
    """
    disturbances: tuple[tuple[float, float], ...]
    notes: list[str]
    stalls: list[StallErrors]
    """With --ticks, for each run of samples, the error of a board's linear interpolation across long gaps
    (stalls).
    """

    def between(self, start: float, end: float) -> Cleaned:
        """A copy with `runs`, `times` and `input_errors` cut to the span from `start` to `end` seconds."""
        kept = [(when >= start) & (when <= end) for when in self.times]
        runs, times, input_errors = (
            [run[at] for run, at in zip(series, kept, strict=True) if at.sum() >= LEAST_SAMPLES // 2]
            for series in (self.runs, self.times, self.input_errors)
        )
        return replace(self, runs=runs, times=times, input_errors=input_errors)


def cleaned(samples: PreparedSamples, request: Request) -> Cleaned:
    recording, timing, quantiser = samples.recording, samples.timing, samples.quantiser
    notes = samples.notes(quantiser.options.wrap)
    options, rows = quantiser.options, _longest_runs(timing, notes)
    if timing.slots is not None and timing.spacing == "even":
        timing, counts, missing = _in_slots(samples, rows)
        rows = list(timing.runs())
    else:
        counts = [quantiser.counts(recording.values[run]) for run in rows]
        missing = [np.zeros(len(run), bool) for run in rows]
    before_the_grid = replace(options, ticks=None, spacing=None, max_gap=None)
    levels = _clamped_and_unwrapped(recording.name, counts, missing, before_the_grid, notes)
    changes = np.concatenate([np.diff(run[~holes]) for run, holes in zip(levels, missing, strict=True)])
    resolution = _resolution(np.abs(changes))
    stalls: list[StallErrors] = []
    if options.ticks:
        timing, counts, stalls = _on_the_boards_grid(samples, rows, levels, resolution)
        # A board fills a long gap between samples with a straight line, and `counts` now holds that line.
        # `own.errors` estimates the true signal minus the line, so their sum, `levels`, estimates the true
        # signal.
        rows, levels = (
            list(timing.runs()),
            [run + own.errors for run, own in zip(counts, stalls, strict=True)],
        )
        missing = [np.zeros(len(run), bool) for run in rows]

    clean, spikes = zip(*(despiked(run, resolution) for run in levels), strict=True)
    recorded, disturbances = [], []
    for at, flags in enumerate(find_disturbances(clean, resolution)):
        when = timing.times[rows[at]]
        disturbances += [(float(when[start]), float(when[end - 1])) for start, end in true_runs(flags)]
        # An outlier inside a disturbance belongs to that disturbance, so it is not counted as a spike.
        kept, used = np.where(flags, levels[at], clean[at]), ~flags | bool(request.keep_disturbances)
        recorded.append(
            CleanedRun(rows[at], counts[at], missing[at], levels[at], kept, spikes[at] & ~flags, used)
        )
    if disturbances and not request.keep_disturbances:
        notes.append(
            f"Left out {counted(len(disturbances), 'short disturbance')}, {spans_in_words(disturbances)}. "
            "Give --keep-disturbances if the filter must follow such events."
        )
    if not (runs := _used_parts(recorded, [run.clean for run in recorded])):
        raise InputError("Too few samples lie between the disturbances to tune to: give --keep-disturbances.")

    def errors_with(reject: float | None) -> tuple[list[Floats], list[Floats]]:
        later, early = zip(
            *(_input_errors(run, replace(options, reject=reject)) for run in recorded), strict=True
        )
        return _used_parts(recorded, later), _used_parts(recorded, early)

    if found := sum(int(run.spikes.sum()) for run in recorded):
        if not (options.reject or request.keep_spikes):
            options = replace(
                options, reject=best_threshold(runs, resolution, lambda size: errors_with(size)[0])
            )
        notes.append(_about_spikes(found, options.reject, options.scale or 1, request.keep_spikes))
    (input_errors, early), used_rows = errors_with(options.reject), _used_parts(recorded, rows)
    times = [timing.times[run] for run in used_rows]
    if timing.spacing != "even":
        runs, times, input_errors, early = _on_even_grid(timing, used_rows, runs, times, input_errors, early)
    spans = tuple(disturbances)
    return Cleaned(
        samples, recorded, timing, runs, times, input_errors, early, resolution, options, spans, notes, stalls
    )


def _used_parts(recorded: list[CleanedRun], series: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Cuts out the disturbances from `series`, which has an array for each run, and returns the pieces."""
    return [
        values[start:end]
        for run, values in zip(recorded, series, strict=True)
        for start, end in true_runs(run.used, LEAST_SAMPLES // 2)
    ]


def _input_errors(run: CleanedRun, options: Options) -> tuple[Floats, Floats]:
    """The error in the FIR filter's input on a board: the values that it would receive, minus the spike-free
    samples.

    The error is returned as two arrays that sum to it, (later, early), so that spikes at start-up can be
    counted separately. `early` is nonzero only in the first `START_UP` samples. Over those samples, `later`
    is held at the error of the next sample, so that the split adds no step to it.
    """
    input_errors = _through_input_stage(run.counts, run.missing, options) - run.clean
    later = np.r_[np.full(START_UP, input_errors[START_UP]), input_errors[START_UP:]]
    return later, input_errors - later


def _longest_runs(timing: Timing, notes: list[str]) -> list[Indices]:
    """The row numbers of each run that is long enough for a spectrum, in the order of the recording."""
    rows = sorted(timing.runs(LEAST_SAMPLES), key=len, reverse=True)[:_MOST_RUNS]
    if not rows:
        raise timing.too_short("tune", LEAST_SAMPLES, "record for longer")
    if unused := len(timing.rows) - sum(map(len, rows)):
        notes.append(f"Left out {counted(unused, 'sample')} in short stretches between restarts.")
    return sorted(rows, key=lambda run: run[0])


def _in_slots(samples: PreparedSamples, rows: list[Indices]) -> tuple[Timing, list[Integers], list[Mask]]:
    """For --bridge, with which a board fills in missing samples: expands each unbroken run to one entry per
    sampling period, whether or not a sample arrived in it. Returns the new timing, the samples in counts, and
    masks of the missing samples.
    """
    timing, times, counts, missing = samples.timing, [], [], []
    for run in rows:
        read, holes = samples.in_slots(run)
        # A board fills in (bridges) a missing sample by extrapolating the slope, which it knows only after
        # two consecutive samples. So the run starts at the first such pair.
        trends = np.flatnonzero(~holes[:-1] & ~holes[1:])
        if len(trends) and len(read) - trends[0] >= LEAST_SAMPLES:
            times.append(timing.times[run[0]] + np.arange(trends[0], len(read)) / timing.rate)
            counts.append(read[trends[0] :])
            missing.append(holes[trends[0] :])
    if not counts:
        raise InputError("--bridge needs two samples in succession before a hole: give --empty skip instead.")
    return _even_timing(times, timing.rate), counts, missing


def _on_the_boards_grid(
    samples: PreparedSamples, rows: list[Indices], levels: list[Floats], resolution: float
) -> tuple[Timing, list[Integers], list[StallErrors]]:
    """For --ticks: resamples each run at even times, to whole counts, as a board's linear interpolator would.
    Returns the new timing, the counts, and the interpolation errors across long gaps.
    """
    timing, times, counts, stalls = samples.timing, [], [], []
    for run, read in zip(rows, levels, strict=True):
        grid, interpolated = grid_values(samples, run, read)
        if len(grid) >= LEAST_SAMPLES:
            times.append(grid)
            counts.append(interpolated.astype(np.int64))
            stalls.append(StallErrors(timing.times[run], despiked(read, resolution)[0], grid))
    if not times:
        raise InputError(f"At {timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    return _even_timing(times, timing.rate), counts, stalls


def _even_timing(times: Sequence[Floats], rate: float) -> Timing:
    """The `Timing` of evenly spaced runs at these times, with no missing samples."""
    ends = np.cumsum([0, *map(len, times)])
    return Timing(np.concatenate(times), np.arange(ends[-1]), ends[:-1], rate, "even")


def _clamped_and_unwrapped(
    name: str, counts: list[Integers], missing: list[Mask], options: Options, notes: list[str]
) -> list[Floats]:
    """Each run's counts as a board reads them, with missing samples filled by linear interpolation."""
    table, everything = _input_stage(options), np.concatenate(counts)[~np.concatenate(missing)]
    notes += range_notes(table, everything)
    levels = []
    for run, holes in zip(counts, missing, strict=True):
        passed = _through_input_stage(run, holes, replace(options, reject=None, max_step=None))
        levels.append(np.interp(np.arange(len(run)), np.flatnonzero(~holes), passed[~holes]))
    if not any(np.ptp(run) for run in levels):
        still = f"{name} never changes, so there is nothing to tune to: check --column."
        warning = range_warning(table, everything)
        raise InputError(warning[0].removeprefix("WARNING: ") if warning else still)
    return levels


def _input_stage(options: Options) -> Table:
    """A two-tap filter with the user's input options (clamping, --reject, unwrapping). Running it shows what
    that preprocessing passes to the FIR filter on a board.

    For derivative 0 it outputs the preprocessed samples. Otherwise it outputs their first differences.
    """
    order = min(options.derivative_or_default, 1)
    taps = coefficients(Options(derivative=order, taps=2, degree=1, lag=None if order else 0))
    return unproven(taps, replace(options, decimate=None)).on_the_grid


def _through_input_stage(counts: Integers, missing: Mask, options: Options) -> Floats:
    """The values that a board's taps would receive for these counts."""
    table = _input_stage(options)
    outputs = Reference(table).process(counts, missing).astype(float)
    first = np.clip(counts[0], *table.range) if table.range else counts[0]
    return np.asarray(first + np.cumsum(outputs) if table.derivative else outputs)


def _about_spikes(found: int, reject: float | None, count_size: float, kept: bool) -> str:
    spikes = f"Found {counted(found, 'spike')}"
    if not reject:
        why = "" if kept else " that no --reject would tell from motion"
        return f"{spikes}{why}. Spikes reach the filter, and count towards the expected error."
    # The threshold is printed so that it can be pasted after --reject. The command line reads `5` as counts
    # and `5.0` as physical units, so a threshold in physical units is formatted as a float.
    written = (
        f"{reject}" if count_size == 1 else f"{float(f'{abs(reject * count_size):.12g}')} ({reject} counts)"
    )
    return (
        f"{spikes}. The filter has --reject {written}, so the board "
        "replaces samples that lie further than that from the trend."
    )


def _on_even_grid(timing: Timing, rows: list[Indices], *series: list[Floats]) -> list[list[Floats]]:
    """Resamples each list of runs at the even rate, and drops the runs that are then too short."""
    even = [[timing.resampled(at, run)[0] for at, run in zip(rows, runs, strict=True)] for runs in series]
    even = [[run for run in runs if len(run) >= LEAST_SAMPLES // 2] for runs in even]
    if not even[0]:
        raise InputError(f"At {timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    return even


def _resolution(changes: Floats) -> float:
    """The sensor's quantisation step in counts, from the absolute differences between consecutive samples.

    It can be several counts: a sensor with steps of 0.0625 degrees, logged in counts of 0.01, has a step of
    6.
    """
    moved = changes[changes > 0]
    # The smallest nonzero changes (their 2nd percentile) give the quantisation step only if the reading often
    # switches between repeating and changing. Without that test, a steady ramp of 5 counts a sample would be
    # mistaken for a quantisation step of 5. If the test fails, the step is taken as 1 count.
    alternations = int(np.count_nonzero(np.diff(changes > 0)))
    shown = min(len(moved), alternations) >= _LEAST_CHANGES and len(moved) < 0.9 * len(changes)
    return float(np.quantile(moved, 0.02, method="lower")) if shown else 1.0
