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

# Limits on a signal's peak-to-peak size, in counts. Up to 2**24 counts, as from a 24-bit ADC, the file's last
# decimal place is taken as the sensor's resolution. Beyond that, the extra digits are assumed to come from
# floating-point arithmetic, and the values are rounded to span at most 2**20 counts.
_WIDEST_SENSOR, _ENOUGH_COUNTS = 1 << 24, 1 << 20


def as_on_a_board(samples: PreparedSamples, asked: Options) -> PreparedSamples:
    """The samples as a board's filter would get them: evenly spaced, and in the sensor's own counts."""
    quantiser = _sensors_own(samples, asked)
    if quantiser.options.range and not asked.range:
        # Live samples may exceed this recording's minimum and maximum, so widen the filter's input range to
        # that of the narrowest integer type that holds them: 100 to 3000 becomes `u12`, 0 to 4095.
        word = narrowest_word(*parse_range(quantiser.options.range))
        quantiser = replace(quantiser, options=replace(quantiser.options, range=word))
    return samples.interpolated().with_quantiser(quantiser)


def _sensors_own(samples: PreparedSamples, asked: Options) -> Quantiser:
    """Choose the quantiser that best recovers the raw integers that the sensor gives the firmware.

    A file of integers is used unchanged. Otherwise the finest step that gives a plausible number of counts is
    taken. A quantiser that subtracts a DC offset to fit the board's integers is never chosen, since the
    firmware would not subtract it. `asked` holds the user's options.
    """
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
    """Convert a recording to the integer inputs of the filter `table`.

    Returns the values in counts, their timestamps in clock ticks (None if the filter takes none), and
    messages for the user. Empty cells are dropped, unless the filter fills in missing samples (--bridge):
    then they are NaN. `meaning` is --values: whether the file holds `counts` or physical `units`.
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
    """Tell the user if any of `counts` lie outside the filter's input range, and so will be clamped.

    The message is a warning if over half of them do.
    """
    if not table.range or not (outside := int(np.count_nonzero(counts != counts.clip(*table.range)))):
        return []
    return range_warning(table, counts) or [
        f"Clamped {counted(outside, 'sample')} to the range {table.range[0]}:{table.range[1]}, as the board "
        "would. Give a wider --range to keep them."
    ]
