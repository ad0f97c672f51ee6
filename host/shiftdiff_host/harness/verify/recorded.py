"""A recording as the counts and time stamps that a board would have seen."""

from __future__ import annotations

import numpy as np

from shiftdiff import InputError, Options, Table
from shiftdiff.options import TICKS_PER_SECOND

from ...clamping import range_warning
from ...recordings import Recording
from ...reference import Integers
from ...samples.counting import countings


def counts_and_ticks(
    table: Table, recording: Recording, values: str | None = None
) -> tuple[Integers, Integers | None, list[str]]:
    """The counts, their time stamps if the table takes any, and what to tell the user."""
    counting = next(countings(recording, Options(range=table.range), table, values), None)
    if not counting:
        raise InputError(f"{recording.name} cannot be counted in 30 bits: give a --scale.")
    present = ~np.isnan(recording.values)
    counts, notes = counting.counts(recording.values[present]), list(counting.notes)
    if not present.all():
        notes.append(f"{np.sum(~present)} empty cells are left out.")
    if loud := range_warning(table, counts):
        notes += loud
    elif table.range and (outside := np.sum(counts != counts.clip(*table.range))):
        notes.append(
            f"{outside} samples are outside {table.range[0]}:{table.range[1]}, and are clamped. "
            "Give a wider --range to keep them."
        )
    ticks = None
    if table.ticks and recording.times is not None:
        ticks = np.rint(recording.times[present] * TICKS_PER_SECOND[table.ticks]).astype(np.int64)
    return counts, ticks, notes
