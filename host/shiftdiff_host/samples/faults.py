"""Values that a filter would turn into nonsense: error codes, wraps that were not declared, and restarts."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Options, Table

from ..recordings.motion import busiest_stretch, in_motion
from ..recordings.recording import Floats, Mask, Recording, counted, decimals, pieces, spread_sample
from ..reference import short_way_round
from .spacing import Timing

_FAR = 50
"""An error code lies at least this many times further from the median than any true reading does."""
_COUNTS_THAT_ALWAYS_FIT = 2**24
"""A signal that spans up to this many counts keeps its full resolution with any usual filter."""
_MOST_LEAPS, _MOST_ROWS = 1000, 100_000
_WORDS = (2**16, 2**24, 2**32)


def error_codes(values: Floats) -> Mask | None:
    """Which cells hold a code such as -9999 or 4294967295 in place of a reading. None if none does."""
    sample = spread_sample(values)
    if len(sample := sample[~np.isnan(sample)]) < 5:
        return None
    low, middle, high = np.quantile(sample, [0.4, 0.5, 0.6], method="lower")
    if np.nanmax(values) - np.nanmin(values) <= _FAR * (high - low):
        return None
    distinct = np.unique(np.concatenate([_extremes(values[piece]) for piece in pieces(len(values))]))
    distinct = np.union1d(distinct, sample)
    distinct = distinct[np.argsort(np.abs(distinct - middle))]
    distances = np.abs(distinct - middle)
    least = 10.0 ** -decimals(np.array([low, middle, high]))
    for edge in np.flatnonzero(distances[1:] > _FAR * np.maximum(distances[:-1], least))[-3:]:
        suspects, size = distinct[edge + 1 :], max(abs(middle) + distances[edge], least)
        if len(suspects) <= 3 and all(_is_like_a_code(code) or abs(code) > 1e5 * size for code in suspects):
            found: Mask = np.isin(values, suspects)
            # Codes may fill 40% of the cells, but only 5% if the rest is constant, which suggests a switch.
            if found.mean() < (0.4 if edge else 0.05):
                return found
    return None


def _extremes(values: Floats) -> Floats:
    distinct = np.unique(values[~np.isnan(values)])
    return np.concatenate([distinct[:5], distinct[-5:]])


def _is_like_a_code(value: float) -> bool:
    """Whether a value is a typical error code: -127, -99, or digits like 9999 or 32767 at any scale."""
    digits = f"{abs(value):.14e}".partition("e")[0].replace(".", "").rstrip("0")
    if re.fullmatch(r"9{3,}", digits) or value in (-127, -99):
        return True
    return any(digits in (str(2**bits), str(2**bits - 1)) for bits in (15, 16, 23, 24, 31, 32))


def handles_error_codes(options: Options, table: Table | None) -> bool:
    """Whether the filter has a --range or --reject, and so deals with error codes itself, as on the board."""
    return bool(options.range or options.reject or (table and (table.range or table.reject)))


def without_error_codes(
    recording: Recording, options: Options, table: Table | None = None
) -> tuple[Recording, list[str]]:
    """The recording with huge error codes replaced by NaN, and the notices.

    A code is huge if keeping it would force coarser counts on the true readings. Smaller ones only get a
    warning.
    """
    values = recording.values
    if handles_error_codes(options, table) or (codes := error_codes(values)) is None:
        return recording, []
    wrap = options.wrap or (table.wrap if table else None)
    row = int(np.argmax(codes))
    if wrap and abs(values[row]) <= wrap:
        return recording, []
    when = "" if recording.times is None else f", at {recording.times[row]:.12g} s"
    found = (
        f"{recording.name} seems to hold an error code in {counted(int(codes.sum()), 'cell')}: "
        f"{values[row]:.15g} in row {row + 1}{when}."
    )
    readings = np.where(codes, np.nan, values)
    if (np.nanmax(values) - np.nanmin(values)) * 10.0 ** decimals(readings) <= _COUNTS_THAT_ALWAYS_FIT:
        options_to_give = " ".join(f"--missing {code:.15g}" for code in np.unique(values[codes]))
        warning = f"WARNING: {found} To take such cells as empty, give {options_to_give}."
        return recording, [] if options.max_step else [warning]
    return replace(recording, values=readings), [f"{found} Such cells are taken as empty."]


def wrap_notes(values: Floats, timing: Timing, turn: float | None) -> list[str]:
    """Warn of values that seem to wrap with no --wrap, or, given its modulus `turn`, of a reset to zero."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    span = high - low
    usual = _windows(values, timing, spread_sample(range(len(values))))[1]
    if not span or not len(usual):
        return []
    if turn:
        return _restart_notes(values, timing, turn, usual)
    leaps = _windows(values, timing, _leaps(values, span / 2))[1]
    is_calm = np.abs(np.diff(usual)).max(axis=1) <= span / 2
    # Keep the windows with no wrap, unless most have one.
    usual = usual[is_calm] if is_calm.mean() > 0.5 else usual
    if not len(leaps) or (levels := len(np.unique(usual))) < 3:  # A signal with two levels is a switch.
        return []
    least = 10.0 ** -decimals(usual.ravel())
    turns = {"2pi": 2 * math.pi} if least < 1 else {}
    turns |= {str(size): size for size in (360, 3600, 36_000, *(2**bits for bits in range(5, 33)))}
    for name, size in turns.items():
        is_one_turn = any(start - least <= low and high <= start + size + least for start in (0, -size / 2))
        if not is_one_turn or size > 2 * (span + least):
            continue
        # At a true wrap, the step modulo `size` is like the steps around it. At a reset or a spike it is not.
        noise, (surprise, speed) = np.quantile(_surprise(usual, size)[0], 0.9), _surprise(leaps, size)
        allowed = 1.5 * noise + speed / 2 + least
        carries_on = levels >= 8 and noise < size / 4 and np.mean(surprise <= allowed) >= 0.7
        # A small signed integer that was printed as unsigned stays near 0 or 2**bits, however noisy it is.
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
    parts = (part[~np.isnan(part)] for part in (spread_sample(values), busiest[in_motion(busiest)]))
    # Use the 1st to the 99th percentile, so that a few outliers do not raise the warning.
    if not any(np.ptp(np.quantile(part, [0.01, 0.99])) > turn * 1.01 for part in parts if len(part)):
        return []
    return [
        f"WARNING: The values run from {np.nanmin(values):.12g} to {np.nanmax(values):.12g}, which is "
        f"more than one turn of {turn:.7g}. Give --wrap the value at which they do wrap, or leave it out."
    ]


def _restart_notes(values: Floats, timing: Timing, turn: float, usual: Floats) -> list[str]:
    """Warn of a counter that jumps to near zero by more than its speed explains: a reset, not a wrap."""
    noise = float(np.quantile(_surprise(usual, turn)[0], 0.9)) + 10.0 ** -decimals(usual.ravel())
    rows, windows = _windows(values, timing, _leaps(values, turn / 2))
    surprise, speed = _surprise(windows, turn)
    allowed = 4 * (noise + speed)
    is_restart = (surprise > allowed) & (np.abs(windows[:, 3]) <= allowed)
    if not is_restart.any():
        return []
    row, steps = rows[np.argmax(is_restart)], np.abs(np.diff(values))
    limit = float(f"{1.5 * steps.max(where=steps <= turn / 2, initial=noise):.2g}")
    return [
        f"WARNING: At {timing.times[row]:.12g} s the values drop from "
        f"{values[row - 1]:.12g} to {values[row]:.12g}. That looks like a restart and not a wrap, so the "
        f"derivative there is wrong. To clamp that step, give --max-step {limit!r}."
    ]


def _leaps(values: Floats, size: float) -> NDArray[np.intp]:
    """The indices of the first 1,000 rows whose absolute first difference exceeds `size`."""
    found = [
        piece.start
        + 1
        + np.flatnonzero(np.abs(np.diff(values[piece.start : piece.stop + 1])) > size)[:_MOST_LEAPS]
        for piece in pieces(len(values))
    ]
    return np.concatenate(found)[:_MOST_LEAPS]


def _windows(values: Floats, timing: Timing, rows: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats]:
    """The windows x[n-3] to x[n+2] for each n in `rows`, and the n that remain once windows with a restart or
    an empty cell are dropped."""
    rows = rows[(rows >= 3) & (rows < len(values) - 2)]
    starts = timing.rows[timing.starts]
    rows = rows[np.searchsorted(starts, rows - 3, "right") == np.searchsorted(starts, rows + 2, "right")]
    windows = values[rows[:, None] + np.arange(-3, 3)]
    is_whole = ~np.isnan(windows).any(axis=1)
    return rows[is_whole], windows[is_whole]


def _surprise(windows: Floats, turn: float) -> tuple[Floats, Floats]:
    """For each window, modulo `turn`: the largest difference between its middle step and any other, and the
    median size of the others."""
    steps = short_way_round(np.diff(windows), float(turn))
    others = np.delete(steps, 2, axis=1)
    surprise = np.abs(short_way_round(others - steps[:, 2:3], float(turn))).max(axis=1, initial=0)
    return surprise, np.median(np.abs(others), axis=1)
