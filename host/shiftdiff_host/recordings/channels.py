"""Merges the results for several columns of one recording into one output table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError

from ..arrays import Floats, floats
from .columns import without_unit
from .rows import Rows


def side_by_side(results: Sequence[Rows]) -> Rows:
    """One row for each time. A channel that was not sampled at that time is empty there."""
    channels = [rows.channels[0] for rows in results]
    # Shorten a column name such as `Level (m)` to `Level`, unless two names would then be the same. Otherwise
    # --physical, which appends the unit, would give the header `Level (m) (m)`.
    names = [without_unit(channel.name) for channel in channels]
    if len(set(names)) == len(names):
        channels = [replace(channel, name=name) for channel, name in zip(channels, names, strict=True)]
    all_times = [floats(rows.times) for rows in results]
    if all(np.array_equal(times, all_times[0]) for times in all_times):
        return replace(results[0], channels=channels)
    if any((np.diff(times) <= 0).any() for times in all_times):
        raise InputError(
            "These columns were sampled at different times, which also repeat or go back, so they cannot "
            "share rows. Give one --column at a time."
        )
    merged: Floats = reduce(np.union1d, all_times)

    def spread(column: ArrayLike, times: Floats) -> Floats:
        whole = np.full(len(merged), np.nan)
        whole[np.searchsorted(merged, times)] = column
        return whole

    channels = [
        replace(
            channel,
            values=spread(channel.values, times),
            derivatives=spread(channel.derivatives, times),
            physical=spread(channel.physical_values(), times),
        )
        for channel, times in zip(channels, all_times, strict=True)
    ]
    zones = [
        spread(rows.utc_offsets_s, times)
        for rows, times in zip(results, all_times, strict=True)
        if rows.utc_offsets_s is not None
    ]
    return Rows(merged, channels, reduce(np.fmax, zones) if zones else None)


def notes_of_all(names: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """Merge the notices of several columns into one list, where `notes[i]` belongs to column `names[i]`.

    A notice that every column has is listed once. Any other notice is prefixed with its column's name, unless
    it already contains that name.
    """
    said = [
        note if name in note or all(note in others for others in notes) else f"{name}: {note}"
        for name, own in zip(names, notes, strict=True)
        for note in own
    ]
    return list(dict.fromkeys(said))
