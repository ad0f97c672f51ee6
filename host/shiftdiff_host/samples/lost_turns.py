"""Restarts the filter where a wrapping counter, such as an encoder, may have moved by half its modulus or
more between two samples. Unwrapping would then give the wrong direction or miss whole revolutions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, chunks
from ..messages import counted
from ..recordings.times.timing import Timing
from ..reference import short_way_round

_NEIGHBOURS = 5
"""The counter's speed just before and just after an interval between samples is estimated as the median speed
over this many intervals on that side."""


def restarted_at_lost_turns(values: Floats, timing: Timing, turn: float) -> Timing:
    """Add a filter restart at each interval between samples that is too long to unwrap the counter safely.

    `turn` is the counter's modulus. An interval is too long if its duration times the counter's speed, just
    before or just after it, is at least `turn` / 2.
    """
    if timing.spacing == "even":
        return timing
    found = []
    for chunk in chunks(len(timing.rows) - 1):
        first = max(0, chunk.start - _NEIGHBOURS)
        rows = timing.rows[first : chunk.stop + 1 + _NEIGHBOURS]
        steps = np.diff(timing.times[rows])
        speeds = short_way_round(np.diff(values[rows]), float(turn)) / np.where(steps > 0, steps, np.inf)
        suspects = np.flatnonzero(steps * np.abs(speeds).max() >= turn / 2)
        suspects = suspects[(suspects >= chunk.start - first) & (suspects < chunk.stop - first)]
        around = np.pad(speeds, _NEIGHBOURS)[suspects[:, None] + np.arange(2 * _NEIGHBOURS + 1)]
        before, after = (
            np.median(side, axis=1) for side in np.split(np.delete(around, _NEIGHBOURS, 1), 2, 1)
        )
        reach = np.maximum(np.abs(before), np.abs(after)) * steps[suspects]
        found.append(first + 1 + suspects[reach >= turn / 2])
    if not len(lost := np.setdiff1d(np.concatenate(found), timing.starts)):
        return timing
    note = (
        f"The window restarts at {counted(len(lost), 'long step')}, first after "
        f"{timing.times[timing.rows[lost[0] - 1]]:.12g} s, in which the counter could have gone half a turn."
    )
    starts = np.union1d(timing.starts, lost)
    return replace(timing, starts=starts, lost_turns=len(lost), notes=(*timing.notes, note))
