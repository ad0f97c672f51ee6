"""Runs the reference over each unbroken run of a recording, and puts its outputs beside their rows.

Long arrays are worked on in pieces, so that ten million rows need little more memory than the result.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table
from shiftdiff.options import TICKS_PER_SECOND

from ..recordings.recording import Floats, decimals, pieces
from ..recordings.rows import outputs_in_units
from ..reference import Integers, Reference, TimedReference, unwrapped, without_spikes
from .counting import Counting, whole_counts
from .preparing import Samples
from .spacing import Timing

Run = NDArray[np.integer]


def filter_runs(table: Table, samples: Samples, align: bool) -> tuple[Floats, int]:
    """The derivative at each row, and how many samples were clamped or replaced."""
    counting, timing, values = samples.counting, samples.timing, samples.recording.values
    derivatives = np.full(len(values), np.nan)
    needed, clipped, longest = len(table.taps) * table.decimate, 0, 0
    interpolating = timing.spacing == "interpolate"
    for run in timing.runs(2 if interpolating else needed):
        places = timing.places(run) if interpolating else None
        count = len(run) if places is None else int(places[-1]) + 1
        longest = max(longest, count)
        if count < needed:
            continue
        if places is None:
            outputs, changed = _on_rows(table, counting, timing, values, run)
        else:
            outputs, changed = _on_a_grid(table, counting, values, run, places)
            np.minimum(places, count - 1, out=places)  # The last rows lie just past the grid.
        clipped += changed
        for piece, found in _beside_rows(table, outputs, len(run), places, align):
            derivatives[run[piece]] = found
    if longest < needed:
        raise timing.too_short("The filter", needed, "use fewer --taps", longest if interpolating else None)
    for piece in pieces(len(derivatives)):
        derivatives[piece] = outputs_in_units(table, derivatives[piece])
    derivatives += counting.offset * table.count_scale * float(table.constant_gain)
    return derivatives, clipped


def _on_rows(
    table: Table, counting: Counting, timing: Timing, values: Floats, run: Run
) -> tuple[Floats, int]:
    samples = (counting.counts(values[run[piece]]) for piece in pieces(len(run)))
    if not table.ticks:
        even = Reference(table)
        return _collected(map(even.process, samples), len(run) // table.decimate), even.clipped
    timed, start = TimedReference(table), timing.times[run[0]]
    ticks = (
        np.rint((timing.times[run[piece]] - start) * TICKS_PER_SECOND[table.ticks])
        for piece in pieces(len(run))
    )
    return _collected(map(timed.process, samples, ticks), len(run)), timed.clipped


def _on_a_grid(
    table: Table, counting: Counting, values: Floats, run: Run, places: Floats
) -> tuple[Floats, int]:
    """Filter the run's values, interpolated onto the whole numbers from 0 to the last of its `places`."""
    levels, spikes = np.empty(len(run)), 0
    for piece in pieces(len(run)):
        levels[piece] = counting.levels(values[run[piece]]) - counting.offset
    if table.reject:  # Spikes go first, since interpolation would spread each over several samples.
        cleaned, replaced = without_spikes(table, whole_counts(levels))
        levels[replaced], spikes = cleaned[replaced], int(replaced.sum())
    _unwrap(levels, table.wrap)

    def samples(piece: slice) -> Integers:
        counts = whole_counts(np.interp(np.arange(piece.start, piece.stop), places, levels))
        low = table.range[0] if table.range else 0
        return (counts - low) % table.wrap + low if table.wrap else counts

    even, count = Reference(replace(table, reject=None)), int(places[-1]) + 1
    outputs = _collected((even.process(samples(piece)) for piece in pieces(count)), count // table.decimate)
    return outputs, even.clipped + spikes


def _collected(parts: Iterator[Integers], count: int) -> Floats:
    outputs, filled = np.empty(count), 0
    for part in parts:
        outputs[filled : filled + len(part)] = part
        filled += len(part)
    return outputs


def _beside_rows(
    table: Table, outputs: Floats, count: int, places: Floats | None, align: bool
) -> Iterator[tuple[slice, Floats]]:
    """The output at each of `count` rows. They lie at `places` among the samples, or are the samples."""
    ready, width = outputs[len(table.taps) - 1 :], table.decimate
    first_place = len(table.taps) * width - 1 - (table.lag if align else 0)
    previous = -np.inf
    for piece in pieces(count):
        here = np.arange(piece.start, piece.stop, dtype=float) if places is None else places[piece]
        start = int(np.clip((max(previous, here[0] - 1) - first_place) // width - 1, 0, len(ready) - 1))
        end = int(np.clip((here[-1] - first_place) // width + 2, start + 1, len(ready)))
        at = first_place + np.arange(start, end) * width
        found = np.interp(here, at, ready[start:end], np.nan, np.nan)
        if width > 1:  # The board gives nothing between two outputs, so only the row after each one has it.
            outputs_so_far = np.floor((np.r_[previous, here] - first_place) / width)
            found[outputs_so_far[1:] == outputs_so_far[:-1]] = np.nan
        previous = here[-1]
        yield piece, found


def _unwrap(levels: Floats, turn: float | None) -> None:
    """Make levels that wrap continuous, where they stand."""
    for piece in pieces(len(levels)) if turn else ():
        joined = slice(max(0, piece.start - 1), piece.stop)
        levels[joined] = unwrapped(levels[joined], turn)


def in_physical_units(table: Table, samples: Samples) -> tuple[Floats, Floats]:
    """The values in `table.unit`: as they stand, and unwrapped."""
    counting, timing, values = samples.counting, samples.timing, samples.recording.values
    factor = float(f"{table.count_scale / counting.step:.15g}")
    addend = table.offset - counting.zero
    physical = values
    if factor != 1 or addend:
        physical = values * factor
        physical += addend
        # A product of two short decimals is a short decimal, but floats add stray digits to it.
        places = max(decimals(values) + decimals(np.array([factor])), decimals(np.array([addend])))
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
