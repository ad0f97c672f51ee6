"""A recording as a board would have seen it: in the sensor's own counts, clamped to the filter's range."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shiftdiff import InputError, Options, Table
from shiftdiff.options import parse_range

from ..arrays import Floats
from ..clamping import narrowest_word, range_warning
from ..messages import counted
from ..recordings.recording import Recording
from ..reference import Integers
from .preparing import PreparedSamples
from .quantising import Quantiser, quantisers

# A file's own resolution is kept if it spans up to 24 bits, like the widest ADCs. More digits come from
# floating-point arithmetic, and are rounded to at most 20 bits.
_WIDEST_SENSOR, _ENOUGH_COUNTS = 1 << 24, 1 << 20


def as_on_a_board(samples: PreparedSamples, asked: Options) -> PreparedSamples:
    """The samples as a board's filter would get them: evenly spaced, and in the sensor's own counts."""
    quantiser = _sensors_own(samples, asked)
    if quantiser.options.range and not asked.range:
        # Later samples may pass this recording's extremes, so the range is widened to whole bits.
        word = narrowest_word(*parse_range(quantiser.options.range))
        quantiser = replace(quantiser, options=replace(quantiser.options, range=word))
    return samples.interpolated().with_quantiser(quantiser)


def _sensors_own(samples: PreparedSamples, asked: Options) -> Quantiser:
    """The quantiser that matches the sensor's own counts: it subtracts no offset, and keeps whole numbers as
    is."""
    whole = samples.recording.resolution == 1
    for index, quantiser in enumerate(samples.quantisers[:1] if whole else samples.quantisers):
        roomy = whole or asked.scale or quantiser.span <= (_ENOUGH_COUNTS if index else _WIDEST_SENSOR)
        keeps_the_signal = quantiser.span or not samples.quantiser.span
        if roomy and keeps_the_signal and not quantiser.offset:
            return quantiser
    raise InputError(
        f"The counts of {samples.recording.name} pass 30 bits: give --wrap if it is a counter, "
        "or the sensor's --scale and --offset with --values units."
    )


def counts_and_ticks(
    table: Table, recording: Recording, meaning: str | None
) -> tuple[Integers | Floats, Integers | None, list[str]]:
    """Every reading as a count for this table, its time stamp if the table takes one, and the notices.

    For a table that bridges, an empty cell stays as NaN.
    """
    quantiser = quantisers(recording, Options(range=table.range), table, meaning)[0]
    present = ~np.isnan(recording.values)
    counts, notes = quantiser.counts(recording.values[present]), list(quantiser.notes)
    if quantiser.step == recording.resolution != 1:
        notes.append(f"Values are counted in steps of {quantiser.step:g}, the file's own resolution.")
    notes += range_notes(table, counts)
    if table.bridge and not present.all():
        with_holes = np.full(len(present), np.nan)
        with_holes[present] = counts
        return with_holes, None, notes
    if not present.all():
        notes.append(f"{np.sum(~present)} empty cells are left out.")
    return counts, None if recording.times is None else table_ticks(table, recording.times[present]), notes


def table_ticks(table: Table, seconds: Floats) -> Integers | None:
    """Convert seconds to the table's ticks, or give None if the table takes no timestamps."""
    return np.rint(seconds * table.ticks_per_second).astype(np.int64) if table.takes_times else None


def range_notes(table: Table, counts: Integers) -> list[str]:
    """A notice of counts that the table clamps, which is a warning if it clamps most."""
    if not table.range or not (outside := int(np.count_nonzero(counts != counts.clip(*table.range)))):
        return []
    return range_warning(table, counts) or [
        f"Clamped {counted(outside, 'sample')} to the range {table.range[0]}:{table.range[1]}, as the board "
        "would. Give a wider --range to keep them."
    ]
