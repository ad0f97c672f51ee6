"""A recording as the counts and time stamps that a board would have seen."""

from __future__ import annotations

import numpy as np

from shiftdiff import Table
from shiftdiff.options import TICKS_PER_SECOND

from ..recordings import Recording
from ..reference import Integers


def counts_and_ticks(table: Table, recording: Recording) -> tuple[Integers, Integers | None, list[str]]:
    """The last is what to tell the user."""
    notes, resolution = [], recording.resolution
    if resolution < 1 and table.count_scale != 1:
        resolution = table.count_scale
    elif table.range:
        largest = np.nanmax(np.abs(recording.values), initial=0)
        while resolution < 0.5 and largest / resolution > max(map(abs, table.range)):
            resolution *= 10
    if recording.resolution < 1:
        notes.append(f"One count is {resolution:g} of {recording.name} (--scale).")
    counts, present = recording.counts(resolution), ~np.isnan(recording.values)
    if not present.all():
        notes.append(f"{np.sum(~present)} empty cells are left out.")
    if table.range and (outside := np.sum(counts != counts.clip(*table.range))):
        notes.append(
            f"{outside} samples are outside {table.range[0]}:{table.range[1]} and get clamped (--range)."
        )
    ticks = None
    if table.ticks and recording.times is not None:
        ticks = np.rint(recording.times[present] * TICKS_PER_SECOND[table.ticks]).astype(np.int64)
    return counts, ticks, notes
