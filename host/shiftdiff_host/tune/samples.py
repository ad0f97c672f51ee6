"""A recording as evenly spaced runs of counts, ready for its spectrum to be taken."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.designer import unproven
from shiftdiff.taps import coefficients

from ..clamping import range_warning
from ..recordings.recording import Floats, counted
from ..reference import Integers, Reference
from ..runs import true_runs
from ..samples import Samples
from ..samples.on_a_board import range_notes
from ..samples.spacing import Timing
from .disturbances import disturbed
from .request import Request
from .spikes import best_threshold, tamed
from .words import spans_in_words

Indices = NDArray[np.integer[Any]]
LEAST_SAMPLES = 64
_START_UP = 8
_MOST_RUNS, _LEAST_CHANGES = 1000, 50


@dataclass(frozen=True, eq=False)
class Run:
    """Samples in succession, as the recording has them."""

    rows: Indices
    counts: Integers
    levels: Floats
    """The counts, clamped and unwrapped."""
    clean: Floats
    """The levels without spikes."""
    spikes: NDArray[np.bool_]
    used: NDArray[np.bool_]
    """False in a disturbance that is left out."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    recorded: list[Run]
    timing: Timing
    runs: list[Floats]
    """The clean levels on an even grid, split at each disturbance."""
    times: list[Floats]
    faults: list[Floats]
    """How far the levels that the taps will get lie from `runs`, because of spikes and --max-step."""
    step: float
    """The least change that the sensor shows, in counts."""
    options: Options
    """With the rate, range, scale, unit and --reject settled."""
    disturbances: tuple[tuple[float, float], ...]
    notes: list[str]


def cleaned(samples: Samples, request: Request) -> Cleaned:
    recording, timing, counting = samples.recording, samples.timing, samples.counting
    notes = samples.notes(counting.options.wrap)
    options, rows = counting.options, _longest_runs(timing, notes)
    counts = [counting.counts(recording.values[run]) for run in rows]
    levels = _in_range(recording.name, counts, options, notes)
    step = _least_step(np.abs(np.concatenate([np.diff(run) for run in levels])))

    clean, spikes = zip(*(tamed(run, step) for run in levels), strict=True)
    recorded, disturbances = [], []
    for at, flags in enumerate(disturbed(clean, step)):
        when = timing.times[rows[at]]
        disturbances += [(float(when[start]), float(when[end - 1])) for start, end in true_runs(flags)]
        # What looks like a spike within a disturbance is part of it.
        kept, used = np.where(flags, levels[at], clean[at]), ~flags | bool(request.keep_disturbances)
        recorded.append(Run(rows[at], counts[at], levels[at], kept, spikes[at] & ~flags, used))
    if disturbances and not request.keep_disturbances:
        notes.append(
            f"Left out {counted(len(disturbances), 'short disturbance')}, {spans_in_words(disturbances)}. "
            "Give --keep-disturbances if the filter must follow such events."
        )
    if not (runs := _used_parts(recorded, [run.clean for run in recorded])):
        raise InputError("Too few samples lie between the disturbances to tune to: give --keep-disturbances.")

    def faults_with(reject: float | None) -> list[Floats]:
        return _used_parts(recorded, [_faults(run, replace(options, reject=reject)) for run in recorded])

    if found := sum(int(run.spikes.sum()) for run in recorded):
        if not (options.reject or request.keep_spikes):
            options = replace(options, reject=best_threshold(runs, step, faults_with))
        notes.append(_about_spikes(found, options.reject, counting.step, request.keep_spikes))
    faults, used_rows = faults_with(options.reject), _used_parts(recorded, rows)
    times = [timing.times[run] for run in used_rows]
    if timing.spacing != "even":
        runs, times, faults = _on_even_grid(timing, used_rows, runs, times, faults)
    return Cleaned(recorded, timing, runs, times, faults, step, options, tuple(disturbances), notes)


def _used_parts(recorded: list[Run], series: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """`series` has an array for each run. Each is split where a disturbance is left out."""
    return [
        values[start:end]
        for run, values in zip(recorded, series, strict=True)
        for start, end in true_runs(run.used, LEAST_SAMPLES // 2)
    ]


def _faults(run: Run, options: Options) -> Floats:
    faults = _passed_on(run.counts, options) - run.clean
    # --reject believes the first two samples. A spike there does harm once, which says nothing of the rest.
    faults[:_START_UP] = faults[_START_UP]
    return faults


def _longest_runs(timing: Timing, notes: list[str]) -> list[Indices]:
    """The rows of the runs that are worth a spectrum, in their order."""
    rows = sorted(timing.runs(LEAST_SAMPLES), key=len, reverse=True)[:_MOST_RUNS]
    if not rows:
        raise timing.too_short("tune", LEAST_SAMPLES, "record for longer")
    if unused := len(timing.rows) - sum(map(len, rows)):
        notes.append(f"Left out {counted(unused, 'sample')} in short stretches between restarts.")
    return sorted(rows, key=lambda run: run[0])


def _in_range(name: str, counts: list[Integers], options: Options, notes: list[str]) -> list[Floats]:
    """The counts, clamped and unwrapped."""
    table, everything = _input_stage(options), np.concatenate(counts)
    notes += range_notes(table, everything)
    levels = [_passed_on(run, replace(options, reject=None, max_step=None)) for run in counts]
    if not any(np.ptp(run) for run in levels):
        still = f"{name} never changes, so there is nothing to tune to: check --column."
        warning = range_warning(table, everything)
        raise InputError(warning[0].removeprefix("WARNING: ") if warning else still)
    return levels


def _input_stage(options: Options) -> Table:
    """A table that only clamps, rejects and unwraps. A smoother's gives levels, and any other gives steps."""
    order = min(options.derivative_or_default, 1)
    taps = coefficients(Options(derivative=order, taps=2, degree=1, lag=None if order else 0))
    return unproven(taps, replace(options, decimate=None))


def _passed_on(counts: Integers, options: Options) -> Floats:
    """The levels that a board's taps would get for these counts."""
    table = _input_stage(options)
    outputs = Reference(table).process(counts).astype(float)
    first = np.clip(counts[0], *table.range) if table.range else counts[0]
    return np.asarray(first + np.cumsum(outputs) if table.derivative else outputs)


def _about_spikes(found: int, reject: float | None, count_size: float, kept: bool) -> str:
    spikes = f"Found {counted(found, 'spike')}"
    if not reject:
        why = "" if kept else " that no --reject would tell from motion"
        return f"{spikes}{why}. Spikes reach the filter, and count towards the expected error."
    # With a decimal point, --reject is read in the column's own numbers.
    written = (
        f"{reject}" if count_size == 1 else f"{float(f'{abs(reject * count_size):.12g}')} ({reject} counts)"
    )
    return (
        f"{spikes}. The filter has --reject {written}, so the board "
        "replaces samples that lie further than that from the trend."
    )


def _on_even_grid(timing: Timing, rows: list[Indices], *series: list[Floats]) -> list[list[Floats]]:
    """Each series of runs, interpolated at the rate. Runs that then are too short are dropped."""
    even = [[timing.resampled(at, run)[0] for at, run in zip(rows, runs, strict=True)] for runs in series]
    even = [[run for run in runs if len(run) >= LEAST_SAMPLES // 2] for runs in even]
    if not even[0]:
        raise InputError(f"At {timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    return even


def _least_step(changes: Floats) -> float:
    """A sensor may move in steps of several counts, such as 0.0625 degrees written to two places."""
    moved = changes[changes > 0]
    # The step shows only if the sensor often stands still and often moves. Otherwise a steady climb of
    # five counts a sample would be taken for a step of five.
    shown = _LEAST_CHANGES <= len(moved) < 0.9 * len(changes)
    return float(np.quantile(moved, 0.02, method="lower")) if shown else 1.0
