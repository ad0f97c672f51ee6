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
"""--reject accepts the first two samples of a run unchecked. A spike in those can spoil this many samples."""
_MOST_RUNS, _LEAST_CHANGES = 1000, 50
"""At most the first number of runs is used, for speed. The second is how many changes it takes to show a
sensor's resolution.
"""


@dataclass(frozen=True, eq=False)
class CleanedRun:
    """Consecutive samples with no restart between them, before and after cleaning."""

    rows: Indices
    counts: Integers
    missing: Mask
    """True for each missing sample that --bridge would replace."""
    levels: Floats
    """The counts, clamped and unwrapped. Missing samples are filled by linear interpolation."""
    clean: Floats
    """`levels` with each spike replaced."""
    spikes: Mask
    used: Mask
    """False for the samples of a disturbance that is left out of the spectra."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A recording after step 1."""

    prepared: PreparedSamples
    recorded: list[CleanedRun]
    timing: Timing
    runs: list[Floats]
    """The despiked levels on an even grid, split at each disturbance."""
    times: list[Floats]
    input_errors: list[Floats]
    """For each of `runs`, what a board's taps would receive minus that run. Spikes, bridged samples,
    stalls and --max-step cause it.
    """
    start_up_errors: list[Floats]
    """The part of those errors that lies in the first `START_UP` samples of a run. It is reported, but does
    not affect the choice of filter.
    """
    resolution: float
    """The smallest step in which the sensor's readings change, in counts."""
    options: Options
    """The options for the table, with the rate, range, scale, unit and --reject now decided."""
    disturbances: tuple[tuple[float, float], ...]
    notes: list[str]
    stalls: list[StallErrors]
    """With --ticks, the stalls of each run."""

    def between(self, start: float, end: float) -> Cleaned:
        """A copy whose runs and errors hold only the samples from `start` to `end` seconds."""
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
        # The levels follow the signal's curve through each stall, so the board's straight line is an error.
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
    """What a board's taps would receive minus the despiked levels, as two arrays that sum to it: the part
    after the first `START_UP` samples, and the part within them.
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
    """For --bridge: the runs with one entry for every sampling period, read or not. Returns their timing,
    their counts, and masks of the missing samples.
    """
    timing, times, counts, missing = samples.timing, [], [], []
    for run in rows:
        read, holes = samples.in_slots(run)
        # A board can bridge only once two consecutive samples have given it a slope, so the run starts there.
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
    """The whole counts that a board's interpolator would pass to its filter, with their timing and stalls."""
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
    """A two-tap table that exposes what a filter's taps receive after clamping, --reject and unwrapping.

    For a smoother it outputs those values. For a derivative it outputs their first differences.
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
    # The threshold is written with a decimal point, which the command line reads as the user's unit.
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
    """The sensor's step in counts, from the sizes of its changes. It can be several counts, as when steps of
    0.0625 degrees are written to two places.
    """
    moved = changes[changes > 0]
    # The smallest change is the resolution only if the reading often alternates between still and moving.
    # Otherwise a steady climb of five counts a sample would pass for a resolution of five.
    alternations = int(np.count_nonzero(np.diff(changes > 0)))
    shown = min(len(moved), alternations) >= _LEAST_CHANGES and len(moved) < 0.9 * len(changes)
    return float(np.quantile(moved, 0.02, method="lower")) if shown else 1.0
