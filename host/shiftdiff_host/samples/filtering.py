"""Runs the reference filter over each unbroken run of a recording, and aligns its outputs with the rows.

Long arrays are processed in chunks, so that ten million rows need little more memory than the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shiftdiff import Table

from ..arrays import Floats, Indices, chunks, decimal_places, floats
from ..recordings.rows import outputs_in_units
from ..reference import Integers, in_one_turn, reference_for, unwrapped, without_spikes
from .on_a_board import table_ticks
from .preparing import PreparedSamples
from .quantising import whole_counts


class _Filtered(NamedTuple):
    """The filter's outputs for one unbroken run of rows."""

    outputs: Floats
    length: int
    """How many samples were fed to the filter in this run, interpolated or bridged ones included."""
    clipped: int
    rows: Indices
    places: Floats | None
    """The time of each row of the recording, in sample periods since the filter's first input. It may be
    fractional after resampling. None if each row was fed to the filter as exactly one sample."""


def filter_runs(table: Table, samples: PreparedSamples, align: bool) -> tuple[Floats, int]:
    """Filter a recording, restarting at each break in it. `align` shifts the output to cancel the filter's
    lag.

    Returns the derivative at each row, NaN where there is none, and the number of input samples that were
    clamped to the range or replaced as spikes.
    """
    timing = samples.timing
    derivatives = np.full(len(timing.times), np.nan)
    needed, clipped, longest = len(table.taps) * table.decimate, 0, 0
    # Skip stretches of the recording that are too short to give any output. Normally a stretch must have
    # `needed` rows to fill the filter's window. Resampling and --bridge both create extra samples between
    # rows, so with either of those, 2 rows may be enough.
    is_by_rows = timing.spacing != "interpolate" and timing.slots is None
    for run in timing.runs(needed if is_by_rows else 2):
        if timing.spacing == "interpolate":
            filtered = _on_a_grid(table, samples, run)
        else:
            filtered = _on_rows(table, samples, run) if is_by_rows else _across_holes(table, samples, run)
        longest, clipped = max(longest, filtered.length), clipped + filtered.clipped
        if filtered.length >= needed:
            for chunk, found in _beside_rows(table, filtered, align):
                derivatives[filtered.rows[chunk]] = found
    if longest < needed:
        raise timing.too_short("The filter", needed, "use fewer --taps", None if is_by_rows else longest)
    return in_output_units(table, samples, derivatives), clipped


def in_output_units(table: Table, samples: PreparedSamples, outputs: Floats) -> Floats:
    """Convert a filter's integer outputs to physical units, in place."""
    for chunk in chunks(len(outputs)):
        outputs[chunk] = outputs_in_units(table, outputs[chunk])
    outputs += samples.quantiser.offset * table.count_scale * float(table.constant_gain)
    return outputs


def _on_rows(table: Table, prepared: PreparedSamples, run: Indices) -> _Filtered:
    timing, values = prepared.timing, prepared.recording.values
    reference, start = reference_for(table), timing.times[run[0]]

    def outputs(rows: Indices) -> Integers:
        ticks = table_ticks(table, timing.times[rows] - start)
        return reference.trace(prepared.quantiser.counts(values[rows]), ticks=ticks).new_outputs

    collected = _collected((outputs(run[chunk]) for chunk in chunks(len(run))), len(run) // table.decimate)
    return _Filtered(collected, len(run), reference.clipped, run, None)


def _across_holes(table: Table, prepared: PreparedSamples, run: Indices) -> _Filtered:
    """Filter an unbroken stretch of rows with --bridge, which replaces each missing sample by extrapolating
    the earlier ones, as the firmware's `coast` method does."""
    rows, slots = prepared.timing.with_holes(run, table.bridge or 0)
    counts, missing = prepared.in_slots(run, table.bridge or 0)
    reference = reference_for(table)
    trace = reference.trace(counts, missing)
    # --bridge extrapolates a missing sample from the slope of two earlier samples. Where it could not
    # (`missing & ~trace.bridged`), the filter's input is broken, so keep only the output after the last such
    # sample.
    start = int(np.flatnonzero(missing & ~trace.bridged).max(initial=-1)) + 1
    outputs, kept = trace.outputs[start:][trace.has_output[start:]], slots >= start
    clipped = reference.clipped - int(trace.bridged.sum())
    return _Filtered(
        outputs.astype(float), len(counts) - start, clipped, rows[kept], floats(slots[kept] - start)
    )


def _on_a_grid(table: Table, prepared: PreparedSamples, run: Indices) -> _Filtered:
    """Filter the run's values, interpolated onto an even grid that starts with its first row."""
    quantiser, timing, values = prepared.quantiser, prepared.timing, prepared.recording.values
    places = timing.places(run)
    levels, spikes = np.empty(len(run)), 0
    for chunk in chunks(len(run)):
        levels[chunk] = quantiser.levels(values[run[chunk]]) - quantiser.offset
    if table.reject:  # Reject spikes before interpolating, which would spread each over several samples.
        cleaned, replaced = without_spikes(table, whole_counts(levels))
        levels[replaced], spikes = cleaned[replaced], int(replaced.sum())
    _unwrap(levels, table.wrap)

    def samples(chunk: slice) -> Integers:
        counts = whole_counts(np.interp(np.arange(chunk.start, chunk.stop), places, levels))
        return in_one_turn(table, counts)

    even, count = reference_for(replace(table, reject=None)), int(places[-1]) + 1
    outputs = _collected(
        (even.trace(samples(chunk)).new_outputs for chunk in chunks(count)), count // table.decimate
    )
    if timing.slots is not None:  # With --bridge, rows with an empty cell get a derivative too.
        run = timing.with_holes(run)[0]
        places = timing.places(run)
    np.minimum(places, count - 1, out=places)  # The last rows may lie a fraction of a sample past the grid.
    return _Filtered(outputs, count, even.clipped + spikes, run, places)


def _collected(parts: Iterator[Integers], count: int) -> Floats:
    outputs, filled = np.empty(count), 0
    for part in parts:
        outputs[filled : filled + len(part)] = part
        filled += len(part)
    return outputs


def _beside_rows(table: Table, filtered: _Filtered, align: bool) -> Iterator[tuple[slice, Floats]]:
    """Interpolate the filter's outputs at the times of the recording's rows, and yield (row slice, values).

    If `align` is true, the outputs are shifted earlier by the filter's lag.
    """
    ready, places, width = filtered.outputs[len(table.taps) - 1 :], filtered.places, table.decimate
    first_place = len(table.taps) * width - 1 - (table.lag if align else 0)
    previous = -np.inf
    for chunk in chunks(len(filtered.rows)):
        here = np.arange(chunk.start, chunk.stop, dtype=float) if places is None else places[chunk]
        start = int(np.clip((max(previous, here[0] - 1) - first_place) // width - 1, 0, len(ready) - 1))
        end = int(np.clip((here[-1] - first_place) // width + 2, start + 1, len(ready)))
        at = first_place + np.arange(start, end) * width
        found = np.interp(here, at, ready[start:end], np.nan, np.nan)
        # With --decimate, the filter gives one output per `width` input samples. Put each output on the first
        # row at or after the output's time, and set the rows in between to NaN.
        if width > 1:
            outputs_so_far = np.floor((np.r_[previous, here] - first_place) / width)
            found[outputs_so_far[1:] == outputs_so_far[:-1]] = np.nan
        previous = here[-1]
        yield chunk, found


def _unwrap(levels: Floats, turn: float | None) -> None:
    """Unwrap values that are modulo `turn`, in place. It does nothing if `turn` is None."""
    for chunk in chunks(len(levels)) if turn else ():
        joined = slice(max(0, chunk.start - 1), chunk.stop)
        levels[joined] = unwrapped(levels[joined], turn)


def in_physical_units(table: Table, samples: PreparedSamples) -> tuple[Floats, Floats]:
    """The input values in the table's physical unit, twice: as recorded, and unwrapped."""
    quantiser, timing, values = samples.quantiser, samples.timing, samples.recording.values
    factor = float(f"{table.count_scale / quantiser.step:.15g}")
    addend = table.offset - quantiser.zero * factor
    physical = values
    if factor != 1 or addend:
        physical = values * factor
        physical += addend
        # Round away floating-point error, so that 3 * 0.1 is written as 0.3.
        places = max(
            decimal_places(values) + decimal_places(np.array([factor])), decimal_places(np.array([addend]))
        )
        if np.nanmax(np.abs(physical)) * 10.0 ** min(places, 30) < 1e14 and places < 30:
            np.round(physical, places, out=physical)
    if not table.wrap:
        return physical, physical
    signal = physical.copy()
    levels = signal if len(timing.rows) == len(signal) else signal[timing.rows]
    _unwrap(levels, table.wrap * abs(table.count_scale))
    if levels is not signal:
        signal[timing.rows] = levels
    return physical, signal
