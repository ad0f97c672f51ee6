"""`apply`: run a filter over a recording, with the board's exact arithmetic."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shiftdiff import InputError, Options, Table, design
from shiftdiff.choosing import lag_in_words
from shiftdiff.designer import DoesNotFitError, complete, fit
from shiftdiff.options import NEEDS, SHAPE, TICKS_PER_SECOND, with_keywords
from shiftdiff.table import Coefficients
from shiftdiff.taps import coefficients

from ..recordings.recording import Floats, Recording, counted
from ..reference import Reference, TimedReference, unwrapped
from .counting import Counting, countings, wrap_hint
from .spacing import Timing
from .span import Span, select_span

_AT_ONCE = 1 << 16
_ENOUGH_COUNTS = 1 << 16
_LONGEST_GAP_TICKS = 2**28


@dataclass(frozen=True, eq=False)
class Applied:
    """Each array has an entry for every row of the recording."""

    times: Floats
    values: Floats
    derivatives: Floats
    """In `table.output_unit`. NaN until the filter is ready."""
    signal: Floats
    """The values in `table.unit`, unwrapped."""
    table: Table
    notes: tuple[str, ...]


def apply(
    recording: Recording,
    options: Options | None = None,
    /,
    *,
    table: Table | str | os.PathLike[str] | None = None,
    align: bool = False,
    spacing: str | None = None,
    gap: float | str | None = None,
    empty: str | None = None,
    values: str | None = None,
    span: Span | None = None,
    **keywords: Any,
) -> Applied:
    """Filter a recording. The other keywords are those of `shiftdiff.design`.

    Rate, range and scale come from the recording unless they are given. `align` moves the output back by
    the lag. `spacing`, `gap`, `empty` and `values` are the options of `shiftdiff apply`.
    """
    options = with_keywords(options, keywords)
    stored = None if table is None else design(Options(**options.given(SHAPE, NEEDS)), table=table)
    if options.image or (stored and stored.frame):
        raise InputError("An image filter takes frames, not a recording: use a table without --image.")
    ticks = options.ticks or (stored.ticks if stored else None)
    if max_gap := options.max_gap or (stored.max_gap if stored else None):
        if not ticks:
            raise InputError("--max-gap has no meaning without --ticks: for a recording, give --gap.")
        gap = f"{max_gap}{ticks}" if gap is None else gap
    recording, timing = select_span(
        recording,
        span,
        options.rate,
        table_rate=stored.rate if stored and stored.rate != 1 else None,
        spacing=spacing or ("uneven" if ticks and recording.times is not None else None),
        gap=gap,
        empty=empty,
    )
    options = replace(options, rate=timing.rate, ticks=None, max_gap=None)
    stored = stored and replace(stored, ticks=None, max_gap=None)
    ways = list(countings(recording, options, stored, values))
    if not ways:
        raise InputError(f"{recording.name} cannot be counted in 30 bits: give a --scale, or drop --wrap.")
    taps = stored or _taps(options)

    notes, found = list(timing.notes), None
    if ticks and timing.spacing == "even":
        notes.append(
            "The rows are taken as evenly spaced, so the taps run without their time stamps (--time)."
        )
    if timing.spacing == "uneven":
        found = _timed(taps, ways, timing, ticks)
        if not found and (spacing or ticks):
            raise InputError(
                "The uneven-spacing formula takes a centred first derivative, with no --decimate, that fits "
                "31 bits: use --spacing interpolate."
            )
    if found:
        notes.append(f"{timing.reason}, so the uneven-spacing formula is used (--spacing).")
    elif timing.spacing != "even":
        timing = replace(timing, spacing="interpolate")
        timing.check_grid()
        notes.append(f"{timing.reason}, so values are interpolated at {timing.rate:.7g} Hz (--spacing).")
    counting = found or _finest(taps, ways) or ways[0]
    made = design(counting.options, table=stored) if stored else complete(taps, counting.options)
    notes += counting.notes
    if made.range and counting.options.range and not options.range:
        notes.append(f"The range is the recording's own, {made.range[0]}:{made.range[1]} counts (--range).")
    notes += [*([] if made.wrap else wrap_hint(recording.values)), *made.notes]

    derivatives, signal, clipped = _run(made, counting, timing, recording.values, align)
    if clipped:
        limits = [f"--range {made.range[0]}:{made.range[1]}"] if made.range else []
        limits += [f"--max-step {made.max_step}"] if made.max_step else []
        notes.append(f"Clamped {counted(clipped, 'sample')}, as the board would, by {' or '.join(limits)}.")
    if made.lag:
        lag = lag_in_words(made)
        notes.append(
            f"The output is moved back by {lag}." if align else f"The output lags by {lag} (--align)."
        )
    return Applied(timing.times, recording.values, derivatives, signal, made, tuple(dict.fromkeys(notes)))


def _taps(options: Options) -> Coefficients:
    if not options.given(NEEDS):
        return coefficients(options)
    # The taps decide how fine a count can be, so choose them first, for a range that always fits.
    return design(
        Options(**options.given(SHAPE, NEEDS), rate=options.rate, decimate=options.decimate, range="u1")
    )


def _finest(taps: Coefficients, ways: Iterable[Counting]) -> Counting | None:
    own = {
        name: getattr(taps, name)
        for name in ("range", "wrap", "max_step", "decimate")
        if isinstance(taps, Table)
    }
    for counting in ways:
        try:
            merged = {**own, **counting.options.given()}
            fit(taps, Options(**{**merged, "decimate": None} if merged.get("decimate") == 1 else merged))
        except DoesNotFitError:
            continue
        return counting
    return None


def _timed(taps: Coefficients, ways: list[Counting], timing: Timing, asked: str | None) -> Counting | None:
    """How to count for the uneven-spacing formula, or None if it cannot run these taps finely enough."""
    steps = np.diff(timing.times[timing.rows])
    steps = np.delete(steps, timing.starts[1:] - 1)
    if not len(steps):
        return None
    tries = []
    for counting in ways[:1] + [way for way in ways[1:] if way.span >= _ENOUGH_COUNTS]:
        for ticks in [asked] if asked else TICKS_PER_SECOND:
            spans = steps * TICKS_PER_SECOND[ticks]
            longest = math.ceil(max(spans.max(), TICKS_PER_SECOND[ticks] / timing.rate)) + 1
            # Rounding the times to ticks must not add jitter of its own.
            fine = np.median(spans) >= 500 or np.abs(spans - np.rint(spans)).max() < 0.01
            if (asked or fine) and spans.min() > 0.99 and longest <= _LONGEST_GAP_TICKS:
                tries.append(
                    replace(counting, options=replace(counting.options, ticks=ticks, max_gap=longest))
                )
    try:
        return _finest(taps, tries)
    except InputError:  # not a centred first derivative
        return None


def _run(
    table: Table, counting: Counting, timing: Timing, values: Floats, align: bool
) -> tuple[Floats, Floats, int]:
    derivatives = np.full(len(values), np.nan)
    signal = values / counting.step
    needed, clipped, longest = len(table.taps) * table.decimate, 0, 0
    interpolating = timing.spacing == "interpolate"
    if table.wrap:
        signal[timing.rows] = unwrapped(signal[timing.rows], table.wrap)
    for run in timing.runs(2 if interpolating else needed):
        samples, places = counting.counts(values[run]), np.arange(len(run), dtype=float)
        if interpolating:
            levels, places = timing.resampled(run, signal[run] - counting.offset)
            samples = np.rint(np.clip(levels, -(2.0**61), 2.0**61)).astype(np.int64)
            low = table.range[0] if table.range else 0
            samples = (samples - low) % table.wrap + low if table.wrap else samples
        longest = max(longest, len(samples))
        if len(samples) < needed:
            continue
        outputs, count = _outputs(table, samples, timing.times[run])
        clipped += count
        # The position of each output, counted in samples from the start of the run.
        at = np.arange(needed - 1, len(samples), table.decimate) - (table.lag if align else 0)
        outputs = outputs[len(table.taps) - 1 :]
        if interpolating:  # the last rows lie a little past the grid, and keep its last output
            places = np.minimum(places, len(samples) - 1)
        found = np.interp(places, at, outputs, np.nan, np.nan)
        if table.decimate > 1:  # the board gives nothing between two outputs
            found[np.setdiff1d(np.arange(len(run)), np.searchsorted(places, at))] = np.nan
        derivatives[run] = found
    if longest < needed:
        longest = max(
            longest, int(np.diff(timing.starts, append=len(timing.rows)).max()) * (not interpolating)
        )
        remedy = ", or bridge the breaks with --empty skip or a longer --gap" * (len(timing.starts) > 1)
        raise InputError(
            f"The filter needs {needed} samples in succession, and the recording has {longest} at most: "
            f"use fewer --taps{remedy}."
        )
    # One division gives the float nearest to the exact result, which prints in the fewest digits.
    scale = table.exact_scale
    exact = max(abs(scale.numerator), scale.denominator) < 2**53
    derivatives = derivatives * scale.numerator / scale.denominator if exact else derivatives * table.scale
    if not table.derivative and table.degree >= 0:
        derivatives += counting.offset * table.count_scale
    return derivatives, signal * table.count_scale, clipped


def _outputs(table: Table, samples: Any, times: Floats) -> tuple[Any, int]:
    """The reference's outputs and its count of clamped samples. It runs in pieces, to save memory."""
    pieces = [slice(start, start + _AT_ONCE) for start in range(0, len(samples), _AT_ONCE)]
    if not table.ticks:
        even = Reference(table)
        return np.concatenate([even.process(samples[piece]) for piece in pieces]), even.clipped
    timed = TimedReference(table)
    ticks = np.rint((times - times[0]) * TICKS_PER_SECOND[table.ticks])
    return np.concatenate([timed.process(samples[piece], ticks[piece]) for piece in pieces]), timed.clipped
