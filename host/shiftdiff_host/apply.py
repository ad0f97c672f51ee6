"""`apply`: run a filter over a recording, with the board's exact arithmetic."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Options, Table, design
from shiftdiff.choosing import lag_in_words
from shiftdiff.designer import DoesNotFitError, complete, fit
from shiftdiff.options import BUFFER_RANGES, NEEDS, SHAPE, TICKS_PER_SECOND, flag, with_keywords
from shiftdiff.table import Coefficients
from shiftdiff.taps import coefficients

from .clamping import range_warning
from .recordings import as_recording
from .recordings.recording import Floats, Recording, counted, pieces, spread_sample
from .recordings.rows import Channel, Rows
from .samples.counting import Counting, countings
from .samples.faults import without_error_codes, wrap_notes
from .samples.filtering import filter_runs, in_physical_units
from .samples.spacing import Timing
from .samples.span import Span, select_span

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
    rows: Rows = field(default=Rows((), ()), kw_only=True, repr=False)
    """The same, in the form that the CSV writer and the plots take."""
    origin: datetime | None = field(default=None, kw_only=True)
    """The date and time at which `times` is zero, if the recording has dates."""


class _PerSample(Table):
    """A table whose rate is unknown, so that its output must not be labelled as per second."""

    @property
    def output_unit(self) -> str:
        return self.unit + super().output_unit.removeprefix(self.unit).replace("/s", "/sample")


def apply(
    recording: Recording | ArrayLike | os.PathLike[str],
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
    """Filter a recording, a list of values, or a file that has just one signal.

    Rate, range and scale come from the recording unless they are given. `align` moves the output back by
    the lag. `spacing`, `gap`, `empty`, `values` and `span` are the options of `shiftdiff apply`, and the
    other keywords are those of `shiftdiff.design`.
    """
    source, asked = as_recording(recording), with_keywords(options, keywords)
    stored = None if table is None else design(Options(**asked.given(SHAPE, NEEDS)), table=table)
    if asked.image or (stored and stored.frame):
        raise InputError("An image filter takes frames, not a recording: use a table without --image.")
    ticks = asked.ticks or (stored.ticks if stored else None)
    if max_gap := asked.max_gap or (stored.max_gap if stored else None):
        if not ticks:
            raise InputError("--max-gap has no meaning without --ticks: for a recording, give --gap.")
        gap = f"{max_gap}{ticks}" if gap is None else gap
    table_rate = stored.rate if stored and (stored.rate != 1 or stored.per != "s") else None
    is_per_sample = source.times is None and not (asked.rate or table_rate)
    if is_per_sample and asked.per:
        raise InputError(
            f"--per {asked.per} needs times, and {source.name} has none: give --rate or --period."
        )

    readings, notes = without_error_codes(source, asked, stored)
    spacing_or_ticks = spacing or ("uneven" if ticks and source.times is not None else spacing)
    readings, timing = select_span(
        readings, span, asked.rate, table_rate=table_rate, spacing=spacing_or_ticks, gap=gap, empty=empty
    )
    notes += timing.notes
    # How a board receives its samples and their times does not matter here.
    options = replace(asked, rate=timing.rate, ticks=None, max_gap=None, buffer=None, stride=None)
    options = replace(options, range=options.range or BUFFER_RANGES.get(asked.buffer or ""))
    stored = stored and replace(stored, ticks=None, max_gap=None, buffer="i32", stride=1)
    ways = list(countings(readings, options, stored, values))
    if not ways:
        raise InputError(f"{readings.name} cannot be counted in 30 bits: give a --scale, or drop --wrap.")
    taps = stored or _taps(options)
    counting, timing = _counting_and_spacing(taps, ways, timing, ticks, bool(spacing or ticks), notes)
    made = design(counting.options, table=stored) if stored else complete(taps, counting.options)
    turn = made.wrap and made.wrap * abs(counting.step)
    notes += [
        *counting.notes,
        *([] if made.wrap and made.reject else wrap_notes(readings.values, timing, turn)),
    ]

    derivatives, clipped = filter_runs(made, counting, timing, readings.values, bool(align))
    notes += [*made.notes, *_clamping_notes(made, asked, counting, readings.values, clipped)]
    if made.lag:
        lag = lag_in_words(made)
        notes.append(
            f"The output is moved back by {lag}."
            if align
            else f"The output lags by {lag}. Give --align to move it back."
        )
    physical, signal = in_physical_units(made, counting, timing, readings.values)
    labelled = (
        _PerSample(**{spec.name: getattr(made, spec.name) for spec in fields(made)})
        if is_per_sample
        else made
    )
    channel = Channel(readings.name, labelled, readings.values, derivatives, physical)
    rows = Rows(timing.times, [channel], readings.utc_offsets_s)
    said = tuple(dict.fromkeys(notes))
    return Applied(
        timing.times, readings.values, derivatives, signal, made, said, rows=rows, origin=readings.origin
    )


def _counting_and_spacing(
    taps: Coefficients,
    ways: list[Counting],
    timing: Timing,
    ticks: str | None,
    insists: bool,
    notes: list[str],
) -> tuple[Counting, Timing]:
    """Uneven times get the uneven-spacing formula if it can run these taps, or else are interpolated."""
    if timing.spacing == "uneven":
        if timed := _timed(taps, ways, timing, ticks):
            notes.append(
                f"{timing.reason}, so the uneven-spacing formula is used. Give --spacing for another way."
            )
            return timed, timing
        if insists:
            raise InputError(
                "The uneven-spacing formula takes a centred first derivative, with no --decimate or "
                "--reject, that fits 31 bits: use --spacing interpolate."
            )
    if timing.spacing != "even":
        timing = replace(timing, spacing="interpolate")
        timing.check_grid()
        notes.append(
            f"{timing.reason}, so values are interpolated at {timing.rate:.7g} Hz. Give --spacing for "
            "another way."
        )
    elif ticks:
        notes.append("There are no times, so the taps run as if the rows were evenly spaced.")
    return _finest(taps, ways) or ways[0], timing


def _clamping_notes(
    table: Table, asked: Options, counting: Counting, values: Floats, clipped: int
) -> list[str]:
    if not clipped:
        return []
    sample = np.r_[spread_sample(values), np.nanmin(values), np.nanmax(values)]
    counts = counting.counts(sample[~np.isnan(sample)])
    causes = []
    if table.range and (counts.min() < table.range[0] or counts.max() > table.range[1]):
        causes.append(Options(range=asked.range or table.range).flags())
    causes += [
        f"{flag(name)} {getattr(asked, name) or getattr(table, name)}"
        for name in ("max_step", "reject")
        if getattr(table, name)
    ]
    verb = "Clamped" if not table.reject else "Replaced" if len(causes) == 1 else "Clamped or replaced"
    cause = f"by {' or '.join(causes)}" if causes else "for being too steep between their time stamps"
    return [
        f"{verb} {counted(clipped, 'sample')}, as the board would, {cause}.",
        *range_warning(table, counts),
    ]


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
        for name in ("range", "wrap", "max_step", "reject", "decimate")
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
    steps = np.delete(np.diff(timing.times[timing.rows]), timing.starts[1:] - 1)
    if not len(steps):
        return None
    shortest, usual, longest = np.quantile(steps, [0, 0.5, 1], overwrite_input=True)
    max_gaps = {}
    for ticks in [asked] if asked else TICKS_PER_SECOND:
        per_second = TICKS_PER_SECOND[ticks]
        max_gap = math.ceil(max(longest * per_second, per_second / timing.rate)) + 1
        # Rounding the times to ticks must not add jitter of its own.
        in_ticks = (steps[piece] * per_second for piece in pieces(len(steps)))
        fine = usual * per_second >= 500 or all(
            np.abs(part - np.rint(part)).max() < 0.01 for part in in_ticks
        )
        if (asked or fine) and shortest * per_second > 0.99 and max_gap <= _LONGEST_GAP_TICKS:
            max_gaps[ticks] = max_gap
    tries = (
        replace(counting, options=replace(counting.options, ticks=ticks, max_gap=max_gap))
        for counting in ways[:1] + [way for way in ways[1:] if way.span >= _ENOUGH_COUNTS]
        for ticks, max_gap in max_gaps.items()
    )
    try:
        return _finest(taps, tries)
    except InputError:  # These taps, or these options, cannot make a timed filter.
        return None
