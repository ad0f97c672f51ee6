"""`apply`: run a filter over a recording, in the board's integer arithmetic."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Options, Table, design
from shiftdiff.choosing import lag_in_words
from shiftdiff.designer import complete
from shiftdiff.options import BUFFER_RANGES, INTERPOLATE, NEEDS, SHAPE, flag, with_keywords
from shiftdiff.table import Coefficients, Kind
from shiftdiff.taps import coefficients

from .arrays import Floats, subsample
from .clamping import range_warning
from .messages import counted
from .options import SamplingOptions, Span
from .recordings import as_recording
from .recordings.recording import Recording
from .recordings.rows import Channel, Rows
from .samples import PreparedSamples, choose_counts, prepare
from .samples.board_grid import prepare_for_an_interpolator
from .samples.filtering import filter_runs, in_physical_units
from .samples.main_loop import about_ignored_times, through_the_interpolator
from .samples.output_checks import output_warnings


@dataclass(frozen=True, eq=False)
class Applied:
    """The result of `apply`. Each array has an entry for every row of the recording."""

    times: Floats
    values: Floats
    derivatives: Floats
    """The filter's outputs, in `table.output_unit`. NaN until the filter is ready."""
    signal: Floats
    """The values in `table.unit`, unwrapped."""
    table: Table
    notes: tuple[str, ...]
    rows: Rows = field(default=Rows((), ()), kw_only=True, repr=False)
    """The times, values and derivatives again, in the form that the CSV writer and the plots take."""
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
    """Filter a recording, a list or pandas Series of values, or a file that has just one signal.

    Rate, range and scale come from the recording unless they are given. `align` moves the output back by
    the lag. `spacing`, `gap`, `empty`, `values` and `span` are the options of `shiftdiff apply`, and the
    other keywords are those of `shiftdiff.design`.
    """
    sampling = SamplingOptions(span=span, spacing=spacing, gap=gap, empty=empty, values=values)
    asked = with_keywords(options, keywords)
    read = as_recording(recording, use_index=not (asked.rate or asked.period) or bool(spacing or asked.ticks))
    applied = apply_options(read, asked, sampling, table, align)
    if read is recording:
        return applied
    # as_recording made a new Recording, by loading the input or by putting its rows oldest first. The caller
    # never sees that object, so add its notes and warnings to the result.
    return replace(applied, notes=(*read.first_row, *read.notes, *applied.notes))


def apply_options(
    recording: Recording,
    asked: Options,
    sampling: SamplingOptions,
    table: Table | str | os.PathLike[str] | None = None,
    align: bool = False,
) -> Applied:
    """The same as `apply`, but takes its options as dataclasses and not as keywords."""
    stored = None if table is None else design(Options(**asked.given(SHAPE, NEEDS)), table=table)
    samples, made = _samples_and_table(recording, asked, sampling, stored)
    readings, timing = samples.recording, samples.timing
    if made.kind is Kind.INTERPOLATING:
        derivatives, clipped, about_times = through_the_interpolator(made, samples, bool(align))
        about_span = [note for note in timing.notes if "--span" in note]
        samples = replace(samples, timing=replace(timing, notes=(*about_span, *about_times)))
    else:
        derivatives, clipped = filter_runs(made, samples, bool(align))
    physical, signal = in_physical_units(made, samples)

    notes = samples.notes(made.wrap, clamps_steps=bool(made.max_step))
    is_timed = asked.ticks or (stored and stored.takes_times)
    if is_timed and readings.times is None:
        notes.append("There are no times, so the taps run as if the rows were evenly spaced.")
    notes += [*made.notes, *_clamping_notes(made, asked, samples, clipped), *_lag_notes(made, align)]
    notes += output_warnings(made, samples, derivatives)
    if stored and not is_timed and sampling.spacing != "even":
        notes += about_ignored_times(replace(made, ticks=None, max_gap=None), samples)
    labelled = made if samples.has_rate else _PerSample(**vars(made))
    channel = Channel(readings.name, labelled, readings.values, derivatives, physical)
    rows = Rows(timing.times, [channel], readings.utc_offsets_s)
    said = tuple(dict.fromkeys(notes))
    return Applied(
        timing.times, readings.values, derivatives, signal, made, said, rows=rows, origin=readings.origin
    )


def _samples_and_table(
    recording: Recording, asked: Options, sampling: SamplingOptions, stored: Table | None
) -> tuple[PreparedSamples, Table]:
    if asked.image or (stored and stored.frame):
        raise InputError("An image filter takes frames, not a recording: use a table without --image.")
    sampling = replace(sampling, spacing=sampling.spacing or asked.spacing)
    ticks = asked.ticks or (stored.ticks if stored else None)
    if asked.max_gap and not ticks:
        raise InputError("--max-gap has no meaning without --ticks: for a recording, give --gap.")
    # As in `design`, a filter with --ticks uses the uneven-spacing formula if it can, or else interpolates.
    if not ticks or (sampling.spacing or (stored and stored.spacing)) != INTERPOLATE:
        try:
            return _at_the_recorded_times(recording, asked, sampling, stored, ticks)
        except InputError:
            if not ticks or sampling.spacing:
                raise
    return _on_an_interpolating_board(recording, asked, sampling, stored, ticks)


def _on_an_interpolating_board(
    recording: Recording, asked: Options, sampling: SamplingOptions, stored: Table | None, ticks: str
) -> tuple[PreparedSamples, Table]:
    """The samples and table for a filter that interpolates on the board. A stored table keeps its rate."""
    options = replace(asked, ticks=ticks, spacing=INTERPOLATE)
    if stored:
        own_range = None if asked.wrap else stored.range
        options = replace(
            options,
            rate=asked.rate or (stored.rate if stored.rate != 1 or stored.ticks else None),
            range=asked.range or own_range,
        )
    samples = prepare_for_an_interpolator(recording, options, sampling, stored)
    return _with_table(samples, options, stored, ticks, insists=False)


def _at_the_recorded_times(
    recording: Recording, asked: Options, sampling: SamplingOptions, stored: Table | None, ticks: str | None
) -> tuple[PreparedSamples, Table]:
    """Prepare a recording's samples and filter table, for a filter that does not resample on the board.

    The filter is set up for the recording's own sample rate and spacing.
    """
    # For a recording, --ticks stands for --spacing uneven, and --max-gap for --gap.
    if sampling.gap is None and asked.max_gap:
        sampling = replace(sampling, gap=f"{replace(asked, ticks=ticks).for_table('max_gap')}{ticks}")
    elif sampling.gap is None and stored and stored.max_gap:
        sampling = replace(sampling, gap=f"{stored.max_gap}{stored.ticks}")
    if ticks and recording.times is not None:
        sampling = replace(sampling, spacing=sampling.spacing or "uneven")
    # Drop the options for a board's buffers and timestamps, which do not apply to a recording.
    options = replace(asked, ticks=None, spacing=None, max_gap=None, buffer=None, stride=None)
    options = replace(options, range=options.range or BUFFER_RANGES.get(asked.buffer or ""))
    stored = stored and replace(stored, ticks=None, spacing=None, max_gap=None, buffer="i32", stride=1)

    samples = prepare(recording, options, sampling, stored)
    return _with_table(samples, options, stored, ticks, insists=bool(sampling.spacing))


def _with_table(
    samples: PreparedSamples, options: Options, stored: Table | None, ticks: str | None, insists: bool
) -> tuple[PreparedSamples, Table]:
    """Choose how to quantise the samples to integer counts, and return them with a filter table to match.

    The taps are those of the `stored` table if there is one, and are otherwise designed from `options`.
    """
    taps = stored or _taps(replace(options, rate=samples.timing.rate))
    samples = choose_counts(samples, taps, ticks, insists)
    settled = samples.quantiser.options
    return samples, design(settled, table=stored) if stored else complete(taps, settled)


def _lag_notes(table: Table, align: bool) -> list[str]:
    if not table.lag:
        return []
    if align:
        return [f"The output is moved back by {lag_in_words(table)}."]
    return [f"The output lags by {lag_in_words(table)}. Give --align to move it back."]


def _clamping_notes(table: Table, asked: Options, samples: PreparedSamples, clipped: int) -> list[str]:
    if not clipped:
        return []
    values = samples.recording.values
    sample = np.r_[subsample(values), np.nanmin(values), np.nanmax(values)]
    counts = samples.quantiser.counts(sample[~np.isnan(sample)])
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
    # Only the taps are wanted here: the real input range is chosen later, and depends on them. `design` needs
    # some range, so give it a 1-bit one ("u1"), the least likely to overflow.
    return design(
        Options(**options.given(SHAPE, NEEDS), rate=options.rate, decimate=options.decimate, range="u1")
    )
