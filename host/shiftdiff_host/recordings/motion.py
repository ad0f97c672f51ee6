"""Finds where a signal moves. Many logs are mostly at rest, so statistics of all rows would miss that."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask, chunks

_FASTEST_ROWS = 20
"""`in_motion` takes the 20th largest rate of change as the signal's top speed, to ignore a few outliers."""


def busiest_stretch(values: Floats, length: int) -> slice:
    """The slice of about `length` consecutive rows in which the signal has its largest peak-to-peak range."""
    half = length // 2
    if len(values) <= length:
        return slice(None)
    starts = np.arange(0, len(values), half)
    ranges = np.nan_to_num(np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts))
    start = int(starts[np.argmax(ranges[:-1] + ranges[1:])])
    return slice(start, start + length)


def in_motion(values: Floats) -> Mask:
    """A mask of the rows where the signal has at least a quarter of its top speed. All, if it hardly moves.

    The speed at row n is min(|x[n-1] - x[n-3]|, |x[n+3] - x[n+1]|). So a lone spike or wrap does not count as
    motion, and the selection does not depend on x[n], whose residual a caller may want to measure.
    """
    padded = np.pad(values, 3, mode="edge")
    moves = np.nan_to_num(np.abs(padded[2:] - padded[:-2]))
    speeds = np.minimum(moves[:-4], moves[4:])
    top = np.sort(speeds)[-_FASTEST_ROWS] if len(speeds) >= _FASTEST_ROWS else 0
    return np.asarray(speeds >= top / 4)


def usual_move(values: Floats) -> float:
    """The median of the nonzero absolute first differences, or 0 if the signal is constant.

    To save memory, a long signal is taken in chunks, and the result is the median of the chunks' medians.
    """
    moves = (np.abs(np.diff(values[chunk])) for chunk in chunks(len(values)))
    medians = [np.median(part[part > 0]) for part in moves if (part > 0).any()]
    return float(np.median(medians)) if medians else 0.0
