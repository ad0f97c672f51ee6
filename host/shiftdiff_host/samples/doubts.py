"""Warnings about a filter's output on a recording, each with the options that would mend it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from shiftdiff import InputError, Table

from ..recordings.motion import usual_move
from ..recordings.recording import Floats, Indices, Mask, counted, pieces, spread_sample
from ..reference import short_way_round
from ..restarts import MUCH_LOST, restart_warning
from ..runs import true_runs
from .finest import for_taps
from .preparing import Samples
from .spacing import Timing
from .stamps import weigh_stamps

_WILD = 10
"""A step in the signal counts as a jump if it is at least this many times the usual step."""
_FAR_LARGER = 3
"""Spikes get a warning only if the outputs near them are this many times larger than all the others."""
_LONGEST_SPIKE = 3
"""A board's --reject replaces at most this many samples in succession."""
_MOST_LEAPS, _MOST_NAMED = 10_000, 8
_SHORT_HOLE = 3
"""--bridge is always suggested for holes of up to this many missing samples."""


class _Spike(NamedTuple):
    row: int
    length: int
    size: float


def doubts(table: Table, samples: Samples, derivatives: Floats) -> list[str]:
    has_error_codes = any(note.startswith("WARNING") for note in samples.about_cells)
    return [
        *(about_little_output(table, samples, derivatives) or _changes_in_gaps(table, samples)),
        *([] if has_error_codes else _dropouts(table, samples) or _wild_samples(table, samples, derivatives)),
        *_blurred_by_the_grid(table, samples),
    ]


def about_little_output(table: Table, samples: Samples, derivatives: Floats) -> list[str]:
    """A warning if restarts leave many rows with no derivative, with the remedy that suits their cause."""
    timing, window = samples.timing, len(table.taps) * table.decimate
    if len(timing.starts) == 1:
        return []
    last, first, pauses = _restarts(timing)
    # The 90th percentile of the samples missing at a restart. --bridge suits up to a quarter of the window.
    hole = int(np.quantile(np.rint(pauses * timing.rate) - 1, 0.9, method="higher"))
    is_gap = (first == last + 1) & (pauses > 0)
    if 2 * timing.lost_turns > len(pauses):
        remedy = "Read the counter more often, or use a shorter filter."
    elif 0 < hole <= max(_SHORT_HOLE, window // 4) and (timing.spacing == "even" or not is_gap.any()):
        remedy = f"To run on through a few missing samples, give --bridge {max(_SHORT_HOLE, hole)}."
    elif 2 * is_gap.sum() > len(is_gap) and (options := _gap_options(timing, window, pauses, is_gap)):
        remedy = f"To run on through the gaps, give {options}."
    elif (first > last + 1).any():
        options = f"--empty skip --gap {_round_time(pauses.max())}"
        remedy = f"The holes are too long for --bridge. To draw a line across each, give {options}."
    else:
        remedy = "A shorter filter would lose less."
    return restart_warning(table, len(derivatives), int(np.count_nonzero(~np.isnan(derivatives))), remedy)


def _restarts(timing: Timing) -> tuple[Indices, Indices, Floats]:
    """For each restart: the last row before it, the first row after it, and the seconds between the two."""
    last, first = timing.rows[timing.starts[1:] - 1], timing.rows[timing.starts[1:]]
    return last, first, timing.times[first] - timing.times[last]


def _gap_options(timing: Timing, window: int, pauses: Floats, is_gap: Mask) -> str | None:
    """The options with the shortest --gap that brings the output back, or None if no --gap does.

    `pauses` are the seconds across each restart, and `is_gap` marks those that a longer --gap would remove.
    """

    def share_lost(gap: float) -> float:
        starts = timing.starts[np.r_[True, ~is_gap | (pauses > gap)]]
        outputs = np.maximum(np.diff(starts, append=len(timing.rows)) - window + 1, 0).sum()
        return float(1 - outputs / max(len(timing.rows) - window + 1, 1))

    # The longest pause may be the night between two sessions, which should stay a restart.
    gaps = np.quantile(pauses[is_gap], np.linspace(0.5, 1, 11), method="higher")
    gap = next((gap for gap in gaps if share_lost(gap) < MUCH_LOST / 2), gaps[-1])
    duration, options = np.ptp(timing.times), f"--gap {_round_time(gap)}"
    # A log that is written only on change has very short runs between long pauses. The pauses are its real
    # time scale, so it is resampled with about their length as the period.
    if share_lost(0) > 0.5 and 2 * pauses.sum() > duration:
        period = min(float(np.median(pauses)), duration / (4 * window))
        return f"{options} --spacing interpolate --period {_round_time(period)}"
    return options if share_lost(gap) < MUCH_LOST else None


def _changes_in_gaps(table: Table, samples: Samples) -> list[str]:
    """Warn if the largest changes lie across gaps, which have no output, as in a log written on change."""
    timing, values = samples.timing, samples.recording.values
    last, first, pauses = _restarts(timing)
    jumps = values[first] - values[last]
    is_gap = (first == last + 1) & (pauses * timing.rate > 1.4)
    if table.wrap or samples.recording.series is not None or not is_gap.any():
        return []
    moves = np.abs(np.diff(values))
    if np.mean(moves == 0) > 0.3:  # Values often repeat, so the log is periodic, and a gap is just downtime.
        return []
    moves[last] = 0
    shown = float(np.nanmax(moves))
    is_hidden = is_gap & (np.abs(jumps) > max(shown, _WILD * usual_move(values)))
    if not is_hidden.any():
        return []
    hidden = jumps[is_hidden]
    # A change across a gap may be slow drift while the logger was off. It is taken as sudden only if the
    # signal also jumps between adjacent rows, or jumps across gaps at least twice in each direction.
    leaps_between_rows = shown > max(_WILD * usual_move(values), np.abs(hidden).max() / 4)
    if not (leaps_between_rows or min(np.sum(hidden > _WILD * shown), np.sum(hidden < -_WILD * shown)) >= 2):
        return []
    return [
        f"WARNING: The largest changes lie in {counted(len(hidden), 'gap')}, where there is no derivative: "
        f"first {hidden[0]:+.6g} after {timing.times[last[is_hidden][0]]:.12g} s. To show them, give "
        f"--gap {_round_time(pauses[is_hidden].max())}."
    ]


def _dropouts(table: Table, samples: Samples) -> list[str]:
    """Warn of short runs of exact zeros far from every other value, as a driver returns when a read fails."""
    values, is_zero = samples.recording.values, samples.recording.values == 0
    if table.wrap or not 0 < is_zero.sum() <= len(samples.timing.rows) / 4:
        return []
    readings = np.where(is_zero, np.nan, values)
    nearest = max(np.nanmin(readings), -np.nanmax(readings))
    if nearest <= _WILD * max(usual_move(readings), abs(samples.counting.step)):
        return []
    runs = true_runs(is_zero)
    longest = max(end - start for start, end in runs)
    if (table.reject and longest <= _LONGEST_SPIKE) or longest > max(5, len(values) / 10):
        return []
    return [
        f"WARNING: {samples.recording.name} drops to exactly 0 in {counted(len(runs), 'place')}, first at "
        f"{samples.timing.times[runs[0][0]]:.12g} s. If those are failed readings, give --missing 0."
    ]


def _wild_samples(table: Table, samples: Samples, derivatives: Floats) -> list[str]:
    """Warn if spikes cause the largest outputs, and suggest --reject or --missing to remove them."""
    values, count = samples.recording.values, abs(samples.counting.step)
    if table.reject:
        threshold = table.reject * count
        spikes = _believed_spikes(samples, threshold, table.wrap)
    else:
        spikes, honest_step = _spikes(values, count, table.wrap)
        # The geometric mean of the largest true step and the smallest spike, to one significant digit.
        threshold = float(f"{math.sqrt(honest_step * min((spike.size for spike in spikes), default=0)):.1g}")
    if not spikes:
        return []
    reach, is_near = len(table.taps) * table.decimate + _LONGEST_SPIKE, np.zeros(len(values), bool)
    for spike in spikes:
        is_near[max(0, spike.row - reach) : spike.row + reach] = True
    level = np.nanmedian(spread_sample(derivatives)) if not table.derivative else 0
    near, elsewhere = (_largest(derivatives, where, level) for where in (is_near, ~is_near))
    if not 0 <= elsewhere < near / _FAR_LARGER:
        return []
    first, wild = spikes[0].row, counted(sum(spike.length for spike in spikes), "wild sample")
    # A --reject with a decimal point is read in --unit, so convert the threshold from the file's numbers.
    in_unit = float(f"{threshold / count * abs(table.count_scale):.3g}")
    options = [] if table.reject else [f"--reject {np.format_float_positional(in_unit, trim='0')}"]
    believed = spikes if table.reject else _believed_spikes(samples, threshold, table.wrap)
    distinct = dict.fromkeys(values[spike.row] for spike in believed)
    faulty = (value for value in distinct if _is_always_a_spike(values, value, threshold))
    options += [f"--missing {value:.15g}" for value in islice(faulty, _MOST_NAMED)]
    remedy = f"give {' '.join(options)}" if options else "empty their cells in the file"
    return [
        f"WARNING: The largest outputs come from {wild}, first {values[first]:.12g} at "
        f"{samples.timing.times[first]:.12g} s. To replace such faults, {remedy}."
    ]


def _is_always_a_spike(values: Floats, value: float, threshold: float) -> bool:
    """Whether `value` lies far from the local median wherever it occurs, so that --missing may drop it."""
    rows = np.flatnonzero(values == value)[:_MOST_LEAPS, None] + np.arange(-5, 6)
    around = np.where((rows >= 0) & (rows < len(values)), values.take(rows, mode="clip"), np.nan)
    return bool(np.all(np.abs(value - np.nanmedian(around, axis=1)) > threshold))


def _believed_spikes(samples: Samples, threshold: float, wrap: float | None) -> list[_Spike]:
    """Spikes in the first two samples after a restart, which --reject cannot check as it has no trend yet.

    They are measured against a robust line through the next five samples.
    """
    timing = samples.timing
    starts = timing.starts[np.diff(timing.starts, append=len(timing.rows)) >= 7][:_MOST_LEAPS]
    rows = timing.rows[starts[:, None] + np.arange(7)]
    values = samples.recording.values[rows]
    trend = np.median(np.diff(values[:, 2:]), axis=1, keepdims=True) * np.arange(7)
    misses = np.abs(values - trend - np.median((values - trend)[:, 2:], axis=1, keepdims=True))[:, :2]
    is_spike = misses > (np.inf if wrap else threshold)
    return [
        _Spike(int(row), 1, size) for row, size in zip(rows[:, :2][is_spike], misses[is_spike], strict=True)
    ]


def _spikes(values: Floats, count: float, wrap: float | None) -> tuple[list[_Spike], float]:
    """The spikes that make the signal's largest steps, and the size of the largest step that is no spike.

    A spike is a large step that is undone within 3 samples. There are none unless such pairs make up 80% of
    the large steps. Unlike the Hampel filter in `tune/spikes.py`, this ignores spikes that are smaller than
    true steps, since it only decides on a warning. In return it takes almost no time or memory on millions of
    rows.
    """

    def steps_in(part: Floats) -> Floats:
        return short_way_round(np.diff(part), wrap * count) if wrap else np.diff(part)

    rows = spread_sample(range(len(values) - 1))
    moves = np.abs(steps_in(np.column_stack([values[rows], values[rows + 1]])))
    usual = count if np.isnan(moves).all() else max(float(np.nanquantile(moves, 0.8)), count)
    parts = (values[piece.start : piece.stop + 1] for piece in pieces(len(values)))
    largest = max(float(np.fmax.reduce(np.abs(steps_in(part)), initial=0)) for part in parts)
    # Spikes vary in size, so divide the threshold by 4 for as long as 80% of the steps it adds are spikes.
    found: tuple[list[_Spike], float] = [], usual
    jumps = 0
    while largest > _WILD * usual:
        largest /= 4
        spikes, large, honest_step = _spikes_above(values, steps_in, max(_WILD * usual, largest), usual)
        if 2 * (len(spikes) - len(found[0])) < 0.8 * (large - jumps):
            break
        if len(spikes) > len(found[0]):
            found, jumps = (spikes, honest_step), large
    return found


def _spikes_above(
    values: Floats, steps_in: Callable[[Floats], Floats], threshold: float, usual: float
) -> tuple[list[_Spike], int, float]:
    """The spikes among the steps over `threshold`, the number of those steps, and the largest other step."""
    large: list[tuple[int, float]] = []
    honest_step = usual
    for piece in pieces(len(values)):
        steps = steps_in(values[piece.start : piece.stop + 1])
        sizes = np.abs(steps)
        far = np.flatnonzero(sizes > threshold)[: _MOST_LEAPS - len(large)]
        large += zip((piece.start + 1 + far).tolist(), steps[far].tolist(), strict=True)
        honest_step = float(
            sizes.max(where=(sizes > _WILD * usual) & (sizes <= threshold), initial=honest_step)
        )
    # Fast motion makes large steps too, but many in one direction. A spike makes one out and one back.
    spikes = [
        _Spike(row, back - row, min(abs(out), abs(home)))
        for (row, out), (back, home) in pairwise(large)
        if back - row <= _LONGEST_SPIKE and abs(out + home) < abs(out) / 2
    ]
    # Vibration also steps out and back, so a spike must be 10 times the median step of the 20 rows around it.
    near = np.array([spike.row for spike in spikes], int)[:, None] + np.arange(-_WILD, _WILD + 1)
    around = np.median(np.nan_to_num(np.abs(steps_in(values.take(near, mode="clip")))), axis=1)
    spikes = [spike for spike, step in zip(spikes, around, strict=True) if spike.size > _WILD * step]
    return spikes, len(large), honest_step


def _largest(outputs: Floats, where: np.ndarray, level: float) -> float:
    """The largest distance from `level` of the outputs that `where` selects, or negative if it is none."""
    highest = np.fmax.reduce(outputs, where=where, initial=-np.inf)
    lowest = np.fmin.reduce(outputs, where=where, initial=np.inf)
    return float(max(highest - level, level - lowest))


def _blurred_by_the_grid(table: Table, samples: Samples) -> list[str]:
    """Warn if a log with a row for each pulse is interpolated: rounding to counts loses their timing."""
    timing, count = samples.timing, abs(samples.counting.step)
    is_centred = table.derivative == 1 and table.taps == tuple(-tap for tap in reversed(table.taps))
    if timing.spacing != "interpolate" or not is_centred or table.decimate > 1 or table.reject:
        return []
    evidence = weigh_stamps(timing.times, samples.recording.values)
    if not (evidence and evidence.counts_events and evidence.by_stamp < count / 4):
        return []
    remedy = "Give --spacing uneven, with a --span in which the steps are more alike."
    # The uneven-spacing formula refuses intervals so unequal that it could overflow.
    with suppress(InputError):
        unbroken = replace(timing, spacing="uneven", starts=timing.starts[:1])
        for_taps(replace(samples, timing=unbroken), table, None, insists=True)
        remedy = f"Give --spacing uneven --gap {_round_time(np.diff(timing.times).max())}."
    finding = "Each row is one step on, so the rate lies in the stamps, and interpolation blurs it."
    return [f"WARNING: {finding} {remedy}"]


def _round_time(seconds: float) -> str:
    """A duration for an option, such as `20min`: `seconds` rounded up to 1, 2 or 5 times a power of ten."""
    unit, size = next((each for each in (("h", 3600), ("min", 60)) if seconds > each[1]), ("s", 1))
    power = 10.0 ** math.floor(math.log10(seconds / size))
    return f"{next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power * size >= seconds):g}{unit}"
