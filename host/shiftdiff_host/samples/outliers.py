"""Warnings of spikes and dropouts that dominate a filter's output, with the options that remove them."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from shiftdiff import Table

from ..arrays import Floats, chunks, subsample
from ..messages import counted
from ..recordings.motion import usual_move
from ..reference import short_way_round
from ..runs import true_runs
from .error_codes import LONGEST_SPIKE, missing_option
from .preparing import PreparedSamples

JUMP_STEPS = 10
"""A step in the signal counts as a jump if it is at least this many times the usual step."""
_FAR_LARGER = 3
"""Spikes get a warning only if the outputs near them are this many times larger than all the others."""
_MOST_JUMPS, _MOST_NAMED = 10_000, 8


class _Spike(NamedTuple):
    row: int
    length: int
    size: float


def dropout_warning(table: Table, samples: PreparedSamples) -> list[str]:
    """Warn of short runs of exact zeros far from every other value, as a driver returns when a read fails."""
    values, is_zero = samples.recording.values, samples.recording.values == 0
    if table.wrap or not 0 < is_zero.sum() <= len(samples.timing.rows) / 4:
        return []
    readings = np.where(is_zero, np.nan, values)
    nearest = max(np.nanmin(readings), -np.nanmax(readings))
    if nearest <= JUMP_STEPS * max(usual_move(readings), abs(samples.quantiser.step)):
        return []
    runs = true_runs(is_zero)
    longest = max(end - start for start, end in runs)
    if (table.reject and longest <= LONGEST_SPIKE) or longest > max(5, len(values) / 10):
        return []
    return [
        f"WARNING: {samples.recording.name} drops to exactly 0 in {counted(len(runs), 'place')}, first at "
        f"{samples.timing.times[runs[0][0]]:.12g} s. If those are failed readings, give --missing 0."
    ]


def spike_warning(table: Table, samples: PreparedSamples, derivatives: Floats) -> list[str]:
    """Warn if spikes cause the largest outputs, and suggest --reject or --missing to remove them."""
    values, count = samples.recording.values, abs(samples.quantiser.step)
    if table.reject:
        threshold = table.reject * count
        spikes = _unchecked_spikes(samples, threshold, table.wrap)
    else:
        spikes, true_step = _spikes(values, count, table.wrap)
        # The --reject threshold to suggest must lie between the largest sample-to-sample change of the real
        # signal and the smallest spike. Take their geometric mean, to one significant digit.
        threshold = float(f"{math.sqrt(true_step * min((spike.size for spike in spikes), default=0)):.1g}")
    if not spikes:
        return []
    reach, is_near = len(table.taps) * table.decimate + LONGEST_SPIKE, np.zeros(len(values), bool)
    for spike in spikes:
        is_near[max(0, spike.row - reach) : spike.row + reach] = True
    level = np.nanmedian(subsample(derivatives)) if not table.derivative else 0
    near, elsewhere = (_largest(derivatives, where, level) for where in (is_near, ~is_near))
    if not 0 <= elsewhere < near / _FAR_LARGER:
        return []
    first, wild = spikes[0].row, counted(sum(spike.length for spike in spikes), "wild sample")
    # Convert the threshold from the file's numbers to the filter's physical unit. It is printed with a
    # decimal point, since --reject reads `5.0` as physical units but `5` as counts.
    in_unit = float(f"{threshold / count * abs(table.count_scale):.3g}")
    options = [] if table.reject else [f"--reject {np.format_float_positional(in_unit, trim='0')}"]
    unchecked = spikes if table.reject else _unchecked_spikes(samples, threshold, table.wrap)
    distinct = dict.fromkeys(values[spike.row] for spike in unchecked)
    faulty = list(
        islice((each for each in distinct if _is_always_a_spike(values, each, threshold)), _MOST_NAMED)
    )
    options += map(missing_option, (*faulty, *samples.emptied_codes))
    remedies = [f"give {' '.join(options)}"] if options else []
    if left := [spike.row for spike in unchecked if values[spike.row] not in faulty]:
        remedies.append(
            f"empty {counted(len(left), 'cell')} in the file, just after a restart, where --reject is blind: "
            f"first {values[left[0]]:.12g} at {samples.timing.times[left[0]]:.12g} s"
        )
    return [
        f"WARNING: The largest outputs come from {wild}, first {values[first]:.12g} at "
        f"{samples.timing.times[first]:.12g} s. To replace such faults, {', and '.join(remedies)}."
    ]


def _is_always_a_spike(values: Floats, value: float, threshold: float) -> bool:
    """Whether `value` lies far from the local median wherever it occurs, so that --missing may drop it."""
    rows = np.flatnonzero(values == value)[:_MOST_JUMPS, None] + np.arange(-5, 6)
    around = np.where((rows >= 0) & (rows < len(values)), values.take(rows, mode="clip"), np.nan)
    return bool(np.all(np.abs(value - np.nanmedian(around, axis=1)) > threshold))


def _unchecked_spikes(samples: PreparedSamples, threshold: float, wrap: float | None) -> list[_Spike]:
    """Find spikes in the first two samples after each filter restart. The spike filter (--reject) misses
    these, since it needs two earlier samples to predict the next.

    A sample is a spike if it lies over `threshold` from a line fitted by medians to samples 3 to 7. None are
    reported if the input wraps (`wrap` is its modulus).
    """
    timing = samples.timing
    starts = timing.starts[np.diff(timing.starts, append=len(timing.rows)) >= 7][:_MOST_JUMPS]
    rows = timing.rows[starts[:, None] + np.arange(7)]
    values = samples.recording.values[rows]
    trend = np.median(np.diff(values[:, 2:]), axis=1, keepdims=True) * np.arange(7)
    misses = np.abs(values - trend - np.median((values - trend)[:, 2:], axis=1, keepdims=True))[:, :2]
    is_spike = misses > (np.inf if wrap else threshold)
    return [
        _Spike(int(row), 1, size) for row, size in zip(rows[:, :2][is_spike], misses[is_spike], strict=True)
    ]


def _spikes(values: Floats, count: float, wrap: float | None) -> tuple[list[_Spike], float]:
    """Find the spikes that cause the signal's largest first differences.

    Returns them, and the largest first difference of the remaining signal. `count` is the quantisation step.

    A spike is a large jump that is reversed within 3 samples. None is reported unless spikes explain 80% of
    the large jumps. Unlike the Hampel filter in `tune/spikes.py`, this misses spikes that are smaller than
    the signal's real jumps. That is enough for a warning, and takes little time or memory on millions of
    rows.
    """

    def steps_in(part: Floats) -> Floats:
        return short_way_round(np.diff(part), wrap * count) if wrap else np.diff(part)

    rows = subsample(range(len(values) - 1))
    moves = np.abs(steps_in(np.column_stack([values[rows], values[rows + 1]])))
    usual = count if np.isnan(moves).all() else max(float(np.nanquantile(moves, 0.8)), count)
    parts = (values[chunk.start : chunk.stop + 1] for chunk in chunks(len(values)))
    largest = max(float(np.fmax.reduce(np.abs(steps_in(part)), initial=0)) for part in parts)
    # Spikes vary in size, so start with a detection threshold of a quarter of the largest jump, and divide it
    # by 4 on each pass. A spike accounts for 2 jumps, out and back. Stop when spikes account for under 80% of
    # the jumps that a pass adds: the threshold has then reached the real signal.
    found: tuple[list[_Spike], float] = [], usual
    jumps = 0
    while largest > JUMP_STEPS * usual:
        largest /= 4
        spikes, large, true_step = _spikes_above(values, steps_in, max(JUMP_STEPS * usual, largest), usual)
        if 2 * (len(spikes) - len(found[0])) < 0.8 * (large - jumps):
            break
        if len(spikes) > len(found[0]):
            found, jumps = (spikes, true_step), large
    return found


def _spikes_above(
    values: Floats, steps_in: Callable[[Floats], Floats], threshold: float, usual: float
) -> tuple[list[_Spike], int, float]:
    """Look for spikes among the first differences whose size exceeds `threshold`.

    Returns the spikes, how many differences exceed the threshold, and an estimate (at least `usual`) of the
    largest difference below it.
    """
    large: list[tuple[int, float]] = []
    true_step = usual
    for chunk in chunks(len(values)):
        steps = steps_in(values[chunk.start : chunk.stop + 1])
        sizes = np.abs(steps)
        far = np.flatnonzero(sizes > threshold)[: _MOST_JUMPS - len(large)]
        large += zip((chunk.start + 1 + far).tolist(), steps[far].tolist(), strict=True)
        true_step = float(
            sizes.max(where=(sizes > JUMP_STEPS * usual) & (sizes <= threshold), initial=true_step)
        )
    # Fast motion makes large steps too, but many in one direction. A spike makes one out and one back.
    spikes = [
        _Spike(row, back - row, min(abs(out), abs(home)))
        for (row, out), (back, home) in pairwise(large)
        if back - row <= LONGEST_SPIKE and abs(out + home) < abs(out) / 2
    ]
    # Vibration also jumps out and back. To exclude it, keep a spike only if it is over 10 times the median
    # sample-to-sample change in the 20 rows around it.
    near = np.array([spike.row for spike in spikes], int)[:, None] + np.arange(-JUMP_STEPS, JUMP_STEPS + 1)
    around = np.median(np.nan_to_num(np.abs(steps_in(values.take(near, mode="clip")))), axis=1)
    spikes = [spike for spike, step in zip(spikes, around, strict=True) if spike.size > JUMP_STEPS * step]
    return spikes, len(large), true_step


def _largest(outputs: Floats, where: np.ndarray, level: float) -> float:
    """The maximum of abs(outputs - level) over the mask `where`, ignoring NaN. It is -inf if nothing is
    left."""
    highest = np.fmax.reduce(outputs, where=where, initial=-np.inf)
    lowest = np.fmin.reduce(outputs, where=where, initial=np.inf)
    return float(max(highest - level, level - lowest))
