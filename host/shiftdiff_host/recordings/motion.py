"""Finds where a signal moves. Most logs are mostly at rest, and a quantile over all rows sees only that."""

from __future__ import annotations

import numpy as np

from .recording import Floats, Mask, pieces

_FASTEST_ROWS = 20


def busiest_stretch(values: Floats, length: int) -> slice:
    """About `length` rows in succession, where the signal covers the widest range."""
    half = length // 2
    if len(values) <= length:
        return slice(None)
    starts = np.arange(0, len(values), half)
    ranges = np.nan_to_num(np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts))
    start = int(starts[np.argmax(ranges[:-1] + ranges[1:])])
    return slice(start, start + length)


def in_motion(values: Floats) -> Mask:
    """Where the signal moves at a quarter of its top speed or more. Every row, if it hardly ever moves.

    A row is judged by the lesser of the moves before and after it. So a lone spike or wrap is no motion, and
    the row's own two steps, which a caller may want to study, have no say in the choice.
    """
    padded = np.pad(values, 3, mode="edge")
    moves = np.nan_to_num(np.abs(padded[2:] - padded[:-2]))
    speeds = np.minimum(moves[:-4], moves[4:])
    top = np.sort(speeds)[-_FASTEST_ROWS] if len(speeds) >= _FASTEST_ROWS else 0
    return np.asarray(speeds >= top / 4)


def usual_move(values: Floats) -> float:
    """The median size of the steps that are not zero, or 0 if there are none."""
    moves = (np.abs(np.diff(values[piece])) for piece in pieces(len(values)))
    medians = [np.median(part[part > 0]) for part in moves if (part > 0).any()]
    return float(np.median(medians)) if medians else 0.0
