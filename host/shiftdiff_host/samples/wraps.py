"""Warnings about counters and angles that wrap: a missing --wrap, a wrong one, or a reset to zero."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, chunks, decimal_places, subsample
from ..recordings.motion import busiest_stretch, in_motion
from ..recordings.times.timing import Timing
from ..reference import short_way_round

_MOST_JUMPS, _MOST_ROWS = 1000, 100_000
_WORDS = (2**16, 2**24, 2**32)


def wrap_notes(values: Floats, timing: Timing, turn: float | None) -> list[str]:
    """Warn of values that seem to wrap with no --wrap, or, given its modulus `turn`, of a reset to zero."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span = high - low
    usual = _windows(values, timing, subsample(range(len(values))))[1]
    if not span or not len(usual):
        return []
    if turn:
        return _reset_notes(values, timing, turn, usual)
    leaps = _windows(values, timing, _jumps(values, span / 2))[1]
    is_calm = np.abs(np.diff(usual)).max(axis=1) <= span / 2
    # `usual` holds 6-sample windows from all over the recording, as a baseline for normal motion. A window
    # with a jump of over half the signal's range may contain a wrap, so leave it out of the baseline. But if
    # at least half of the windows have such jumps, the jumps are normal motion, so keep all.
    usual = usual[is_calm] if is_calm.mean() > 0.5 else usual
    if not len(leaps) or (levels := len(np.unique(usual))) < 3:  # A signal with two levels is a switch.
        return []
    least = 10.0 ** -decimal_places(usual.ravel())
    turns = {"2pi": 2 * math.pi} if least < 1 else {}
    turns |= {str(size): size for size in (360, 3600, 36_000, *(2**bits for bits in range(5, 33)))}
    for name, size in turns.items():
        is_one_turn = any(start - least <= low and high <= start + size + least for start in (0, -size / 2))
        if not is_one_turn or size > 2 * (span + least):
            continue
        # Test whether the large jumps are wraps modulo `size`. A true wrap, once unwrapped, is about as large
        # as the neighbouring first differences: 358, 359, 0, 1 modulo 360 gives +1, +1, +1. A counter reset
        # or a spike still stands out.
        noise, (mismatch, speed) = (
            np.quantile(_step_mismatch(usual, size)[0], 0.9),
            _step_mismatch(leaps, size),
        )
        allowed = 1.5 * noise + speed / 2 + least
        carries_on = levels >= 8 and noise < size / 4 and np.mean(mismatch <= allowed) >= 0.7
        # A signed 16-, 24- or 32-bit reading that was printed as unsigned jumps between about 0 and about
        # `size` whenever it crosses zero (-1 prints as 65535). That is a wrap, however noisy the signal is.
        is_signed = size in _WORDS and np.abs(short_way_round(leaps, float(size))).max() < size / 64
        # A compass bearing near north jumps between about 0 and about 360, however noisy it is.
        is_bearing = size == 360 and levels >= 8 and np.median(np.abs(np.diff(leaps)[:, 2])) > size * 7 / 8
        if carries_on or is_signed or is_bearing:
            return [
                f"WARNING: The values leap from end to end of their range: if they wrap, give --wrap {name}."
            ]
    return []


def notes_of_a_short_turn(values: Floats, turn: float) -> list[str]:
    """Warn if the values span more than the --wrap modulus, as when a 14-bit encoder is taken for 12 bits."""
    busiest = values[busiest_stretch(values, _MOST_ROWS)]
    parts = (part[~np.isnan(part)] for part in (subsample(values), busiest[in_motion(busiest)]))
    # Use the 1st to the 99th percentile, so that a few outliers do not raise the warning.
    if not any(np.ptp(np.quantile(part, [0.01, 0.99])) > turn * 1.01 for part in parts if len(part)):
        return []
    return [
        f"WARNING: The values run from {np.nanmin(values):.12g} to {np.nanmax(values):.12g}, which is "
        f"more than one turn of {turn:.7g}. Give --wrap the value at which they do wrap, or leave it out."
    ]


def _reset_notes(values: Floats, timing: Timing, turn: float, usual: Floats) -> list[str]:
    """Warn if a wrapping counter seems to have been reset: it jumps to near zero, and its speed is too low
    for it to have got there by wrapping.

    `turn` is the counter's modulus. `usual` holds typical 6-sample windows, from which the noise is
    estimated.
    """
    noise = float(np.quantile(_step_mismatch(usual, turn)[0], 0.9)) + 10.0 ** -decimal_places(usual.ravel())
    rows, windows = _windows(values, timing, _jumps(values, turn / 2))
    mismatch, speed = _step_mismatch(windows, turn)
    allowed = 4 * (noise + speed)
    is_restart = (mismatch > allowed) & (np.abs(windows[:, 3]) <= allowed)
    if not is_restart.any():
        return []
    row, steps = rows[np.argmax(is_restart)], np.abs(np.diff(values))
    limit = float(f"{1.5 * steps.max(where=steps <= turn / 2, initial=noise):.2g}")
    return [
        f"WARNING: At {timing.times[row]:.12g} s the values drop from "
        f"{values[row - 1]:.12g} to {values[row]:.12g}. That looks like a restart and not a wrap, so the "
        f"derivative there is wrong. To clamp that step, give --max-step {limit!r}."
    ]


def _jumps(values: Floats, size: float) -> NDArray[np.intp]:
    """The indices of the first 1,000 rows whose absolute first difference exceeds `size`."""
    found = [
        chunk.start
        + 1
        + np.flatnonzero(np.abs(np.diff(values[chunk.start : chunk.stop + 1])) > size)[:_MOST_JUMPS]
        for chunk in chunks(len(values))
    ]
    return np.concatenate(found)[:_MOST_JUMPS]


def _windows(values: Floats, timing: Timing, rows: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats]:
    """Cut out the 6-sample window x[n-3] to x[n+2] for each row n in `rows`. Returns the rows and the
    windows.

    A window is dropped, with its row, if it contains a filter restart or a missing value.
    """
    rows = rows[(rows >= 3) & (rows < len(values) - 2)]
    starts = timing.rows[timing.starts]
    rows = rows[np.searchsorted(starts, rows - 3, "right") == np.searchsorted(starts, rows + 2, "right")]
    windows = values[rows[:, None] + np.arange(-3, 3)]
    is_whole = ~np.isnan(windows).any(axis=1)
    return rows[is_whole], windows[is_whole]


def _step_mismatch(windows: Floats, turn: float) -> tuple[Floats, Floats]:
    """Measure how much the middle first difference of each 6-sample window stands out from the other four.

    The differences are unwrapped modulo `turn`. Returns two arrays: the largest gap between the middle
    difference and any other, and the median magnitude of the other four, which is the local speed.
    """
    steps = short_way_round(np.diff(windows), float(turn))
    others = np.delete(steps, 2, axis=1)
    mismatch = np.abs(short_way_round(others - steps[:, 2:3], float(turn))).max(axis=1, initial=0)
    return mismatch, np.median(np.abs(others), axis=1)
