"""Recomputing what a board's filter returned, from a stretch of its samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from shiftdiff import Table

from ..reference import Integers, reference_for, short_way_round, without_spikes
from ..runs import true_runs

# `--reject` remembers what it believed, so its state can depend on samples from long ago. A calm window ends
# that: 13 samples whose steps differ by no more than the threshold. From any state, the stage believes one
# of the first four. It then believes at most one more on a wrong trend, before it replaces three and takes
# its trend from the samples. So it believes the ninth and all after it, and the last five fill its memory.
_CALM_SAMPLES = 13
_SURELY_BELIEVED_AT = 8
# Without `--reject`, the trend is that of the last three steps, whatever came before them.
_TREND_SAMPLES = 4
_SAMPLES_FOR_A_FIRST_TREND = 2


def board_outputs(
    table: Table, counts: NDArray[Any], times: Integers, age: int
) -> tuple[NDArray[np.float64], int]:
    """The outputs, with NaN for any that is not known, and for how many samples the trend is in doubt.

    A filter remembers only as many samples as it has taps, so one started here soon equals the board's.
    `age` is the number of samples that the board's filter had already seen. NaN in `counts` is a sample that
    it bridged.
    """
    can_start = (age + np.arange(len(counts))) % table.decimate == 0  # where the board began a sum
    in_doubt = bool(age and (table.reject or table.bridge))
    if in_doubt:
        can_start &= _shows_the_trend(table, counts)
    start = _first(can_start)
    trace = reference_for(table).trace(counts[start:], np.isnan(counts[start:]), times[start:])
    output = np.r_[np.full(start, np.nan), trace.once_ready]
    return output, start if in_doubt else 0


def bridged_rows(
    table: Table, missing: NDArray[np.bool_], age: int, bridged_before: int
) -> NDArray[np.bool_]:
    """Which missing samples a filter bridged. It had seen `age` samples, and bridged the last of those.

    That depends on where the holes are and not on the values, so the reference is given zeros.
    """
    if not table.bridge or not missing.any():
        return np.zeros_like(missing)
    before = np.repeat([False, True], [min(age, _SAMPLES_FOR_A_FIRST_TREND), bridged_before])
    holes = np.concatenate([before, missing])
    return reference_for(table).trace(np.zeros(len(holes), np.int64), holes).bridged[len(before) :]


def timed_restarts(table: Table, times: Integers) -> Integers:
    """The indices at which a timed filter restarts by itself. Any other filter has none."""
    steps = np.diff(times if table.takes_times else times[:1])
    return np.flatnonzero((steps == 0) | (steps > (table.max_gap or 0))) + 1


def chases_jumps(table: Table) -> bool:
    """A smoother with `--max-step` moves towards a jump step by step, which can take any length of time."""
    return bool(table.max_step and not table.derivative)


def _shows_the_trend(table: Table, counts: NDArray[Any]) -> NDArray[np.bool_]:
    """The samples from which a fresh filter comes to the board's trend before it needs one."""
    found = np.zeros(len(counts), bool)
    for start, end in true_runs(~np.isnan(counts), _TREND_SAMPLES):
        if table.reject:
            found[start:end] = _forgets_the_past(table, counts[start:end].astype(np.int64))
        else:
            found[start : end - _TREND_SAMPLES + 1] = True
    return found


def _forgets_the_past(table: Table, counts: Integers) -> NDArray[np.bool_]:
    """The samples at which a fresh `--reject` stage does as the board's did, whatever that had seen."""
    assert table.reject
    found = np.zeros(len(counts), bool)
    if len(counts) < _CALM_SAMPLES:
        return found
    samples = np.clip(counts, *table.range) if table.range else counts
    if table.wrap and table.wrap >= 2**30:
        samples = samples % 2**32
    steps = short_way_round(np.diff(samples), table.wrap) if table.wrap else np.diff(samples)
    steps_by_window = sliding_window_view(steps, _CALM_SAMPLES - 1)
    least, most = steps_by_window.min(axis=1), steps_by_window.max(axis=1)
    calm = most - least <= table.reject
    fastest = np.maximum(most, -least)
    if table.max_step:
        calm &= fastest <= table.max_step
    if table.wrap:  # a faster counter could come a whole turn round to a wrong prediction
        calm &= 8 * fastest + 2 * table.reject < table.wrap
    if table.range and not table.wrap:  # near an end of the range, a wrong prediction is clamped back to it
        headroom = np.minimum(samples - table.range[0], table.range[1] - samples)
        calm &= sliding_window_view(headroom, _CALM_SAMPLES).min(axis=1) >= most - least
    found[_SURELY_BELIEVED_AT : _SURELY_BELIEVED_AT + len(calm)] = calm
    if chases_jumps(table):
        start = _first(found)
        found[start:] &= _has_caught_up(table, without_spikes(table, counts[start:])[0])
    return found


def _has_caught_up(table: Table, samples: Integers) -> NDArray[np.bool_]:
    """Where a smoother's level is the sample itself, from whichever end of the range it set out."""
    assert table.range and table.max_step
    levels, most, caught_up = list(table.range), table.max_step, []
    for sample in samples.tolist():
        levels = [level + max(-most, min(most, sample - level)) for level in levels]
        caught_up.append(levels == [sample, sample])
    return np.array(caught_up, bool)


def _first(flags: NDArray[np.bool_]) -> int:
    """The index of the first true flag, or the length if there is none."""
    return int(np.argmax(flags)) if flags.any() else len(flags)
