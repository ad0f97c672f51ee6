"""Step 1: sets aside spikes and short disturbances, and leaves even runs that are ready for a spectrum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from shiftdiff import InputError, Options, Table
from shiftdiff.designer import unproven
from shiftdiff.taps import coefficients

from ..clamping import range_warning
from ..recordings.recording import Floats, Mask, counted
from ..reference import Integers, Reference
from ..runs import true_runs
from ..samples import Samples
from ..samples.board_grid import grid_values
from ..samples.on_a_board import range_notes
from ..samples.spacing import Timing
from .request import Request
from .results import span_option
from .stretches import roughness

Indices = NDArray[np.integer[Any]]
LEAST_SAMPLES = 64
START_UP = 8
"""--reject accepts the first two samples unchecked. A spike there spoils up to this many."""
_MOST_RUNS, _LEAST_CHANGES = 1000, 50
_MOST_LISTED = 5

_SPIKE_LIMIT = 5  # times the median second difference: about 8 sigma of white noise
_END = 5
_THRESHOLDS_TRIED = 10
_LARGEST_THRESHOLD = 2**28

_SCALES = (1, 2, 4)
_STARTS_AT, _LASTS_WHILE = 8, 2.5
"""Hysteresis thresholds for a burst, in multiples of the usual roughness."""
_PADDING = 3
_LONGEST_SHARE, _MOST_SHARE = 0.1, 0.2
"""The largest share of the recording for one disturbance, and for all together. More is taken as signal."""
_RINGING_SWINGS = 4
_LARGE_MOVE = 0.1
"""A move is large if it passes this share of the range of the calm samples."""
_STILL = 5
"""A stretch is at rest if its 10th and 90th percentiles are within this many times the noise's RMS."""


@dataclass(frozen=True, eq=False)
class Run:
    """Samples in succession, as the recording has them."""

    rows: Indices
    counts: Integers
    missing: Mask
    """The holes that --bridge runs across."""
    levels: Floats
    """The counts, clamped and unwrapped, with a line across each hole."""
    clean: Floats
    """The levels without spikes."""
    spikes: Mask
    used: Mask
    """False in a disturbance that is left out."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    prepared: Samples
    recorded: list[Run]
    timing: Timing
    runs: list[Floats]
    """The clean levels on an even grid, split at each disturbance."""
    times: list[Floats]
    faults: list[Floats]
    """How far the levels that the taps will get lie from `runs`, because of spikes, holes and --max-step."""
    start_up_faults: list[Floats]
    """Those in the first samples after a start. They are kept apart, so as not to decide the filter."""
    step: float
    """The least change that the sensor shows, in counts."""
    options: Options
    """With the rate, range, scale, unit and --reject settled."""
    disturbances: tuple[tuple[float, float], ...]
    notes: list[str]

    def between(self, start: float, end: float) -> Cleaned:
        """The same, with only the runs and faults from `start` to `end` seconds."""
        kept = [(when >= start) & (when <= end) for when in self.times]
        runs, times, faults = (
            [run[at] for run, at in zip(series, kept, strict=True) if at.sum() >= LEAST_SAMPLES // 2]
            for series in (self.runs, self.times, self.faults)
        )
        return replace(self, runs=runs, times=times, faults=faults)


def cleaned(samples: Samples, request: Request) -> Cleaned:
    recording, timing, counting = samples.recording, samples.timing, samples.counting
    notes = samples.notes(counting.options.wrap)
    options, rows = counting.options, _longest_runs(timing, notes)
    if timing.slots is not None and timing.spacing == "even":
        timing, counts, missing = _in_slots(samples, rows)
        rows = list(timing.runs())
    else:
        counts = [counting.counts(recording.values[run]) for run in rows]
        missing = [np.zeros(len(run), bool) for run in rows]
    before_the_grid = replace(options, ticks=None, spacing=None, max_gap=None)
    levels = _in_range(recording.name, counts, missing, before_the_grid, notes)
    changes = np.concatenate([np.diff(run[~holes]) for run, holes in zip(levels, missing, strict=True)])
    step = _least_step(np.abs(changes))
    if options.ticks:
        timing, levels = _on_the_boards_grid(samples, rows, levels)
        rows, counts = list(timing.runs()), [run.astype(np.int64) for run in levels]
        missing = [np.zeros(len(run), bool) for run in rows]

    clean, spikes = zip(*(tamed(run, step) for run in levels), strict=True)
    recorded, disturbances = [], []
    for at, flags in enumerate(disturbed(clean, step)):
        when = timing.times[rows[at]]
        disturbances += [(float(when[start]), float(when[end - 1])) for start, end in true_runs(flags)]
        # What looks like a spike within a disturbance is part of it.
        kept, used = np.where(flags, levels[at], clean[at]), ~flags | bool(request.keep_disturbances)
        recorded.append(Run(rows[at], counts[at], missing[at], levels[at], kept, spikes[at] & ~flags, used))
    if disturbances and not request.keep_disturbances:
        notes.append(
            f"Left out {counted(len(disturbances), 'short disturbance')}, {_spans_in_words(disturbances)}. "
            "Give --keep-disturbances if the filter must follow such events."
        )
    if not (runs := _used_parts(recorded, [run.clean for run in recorded])):
        raise InputError("Too few samples lie between the disturbances to tune to: give --keep-disturbances.")

    def faults_with(reject: float | None) -> tuple[list[Floats], list[Floats]]:
        later, early = zip(*(_faults(run, replace(options, reject=reject)) for run in recorded), strict=True)
        return _used_parts(recorded, later), _used_parts(recorded, early)

    if found := sum(int(run.spikes.sum()) for run in recorded):
        if not (options.reject or request.keep_spikes):
            options = replace(options, reject=_best_threshold(runs, step, lambda size: faults_with(size)[0]))
        notes.append(_about_spikes(found, options.reject, options.scale or 1, request.keep_spikes))
    (faults, early), used_rows = faults_with(options.reject), _used_parts(recorded, rows)
    times = [timing.times[run] for run in used_rows]
    if timing.spacing != "even":
        runs, times, faults, early = _on_even_grid(timing, used_rows, runs, times, faults, early)
    spans = tuple(disturbances)
    return Cleaned(samples, recorded, timing, runs, times, faults, early, step, options, spans, notes)


def _used_parts(recorded: list[Run], series: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """`series` has an array for each run. Each is split where a disturbance is left out."""
    return [
        values[start:end]
        for run, values in zip(recorded, series, strict=True)
        for start, end in true_runs(run.used, LEAST_SAMPLES // 2)
    ]


def _faults(run: Run, options: Options) -> tuple[Floats, Floats]:
    """What the taps will get minus the clean levels, in two parts: after the start-up, and within it."""
    faults = _passed_on(run.counts, run.missing, options) - run.clean
    later = np.r_[np.full(START_UP, faults[START_UP]), faults[START_UP:]]
    return later, faults - later


def _longest_runs(timing: Timing, notes: list[str]) -> list[Indices]:
    """The rows of the runs that are worth a spectrum, in their order."""
    rows = sorted(timing.runs(LEAST_SAMPLES), key=len, reverse=True)[:_MOST_RUNS]
    if not rows:
        raise timing.too_short("tune", LEAST_SAMPLES, "record for longer")
    if unused := len(timing.rows) - sum(map(len, rows)):
        notes.append(f"Left out {counted(unused, 'sample')} in short stretches between restarts.")
    return sorted(rows, key=lambda run: run[0])


def _in_slots(samples: Samples, rows: list[Indices]) -> tuple[Timing, list[Integers], list[Mask]]:
    """Bridged runs, with a row for every sampling period: their timing, their counts and their holes."""
    timing, times, counts, missing = samples.timing, [], [], []
    for run in rows:
        read, holes = samples.in_slots(run)
        # A board cannot bridge a hole until two samples in succession have shown it a trend.
        trends = np.flatnonzero(~holes[:-1] & ~holes[1:])
        if len(trends) and len(read) - trends[0] >= LEAST_SAMPLES:
            times.append(timing.times[run[0]] + np.arange(trends[0], len(read)) / timing.rate)
            counts.append(read[trends[0] :])
            missing.append(holes[trends[0] :])
    if not counts:
        raise InputError("--bridge needs two samples in succession before a hole: give --empty skip instead.")
    return _even_timing(times, timing.rate), counts, missing


def _on_the_boards_grid(
    samples: Samples, rows: list[Indices], levels: list[Floats]
) -> tuple[Timing, list[Floats]]:
    """The whole counts that a board's interpolator would pass to its filter, and their timing."""
    grids = [grid_values(samples, *run) for run in zip(rows, levels, strict=True)]
    if not (grids := [grid for grid in grids if len(grid[0]) >= LEAST_SAMPLES]):
        raise InputError(f"At {samples.timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    times, values = zip(*grids, strict=True)
    return _even_timing(times, samples.timing.rate), list(values)


def _even_timing(times: Sequence[Floats], rate: float) -> Timing:
    """For evenly spaced runs with these times, and a sample in every row."""
    ends = np.cumsum([0, *map(len, times)])
    return Timing(np.concatenate(times), np.arange(ends[-1]), ends[:-1], rate, "even")


def _in_range(
    name: str, counts: list[Integers], missing: list[Mask], options: Options, notes: list[str]
) -> list[Floats]:
    """The `levels` of each run."""
    table, everything = _input_stage(options), np.concatenate(counts)[~np.concatenate(missing)]
    notes += range_notes(table, everything)
    levels = []
    for run, holes in zip(counts, missing, strict=True):
        passed = _passed_on(run, holes, replace(options, reject=None, max_step=None))
        levels.append(np.interp(np.arange(len(run)), np.flatnonzero(~holes), passed[~holes]))
    if not any(np.ptp(run) for run in levels):
        still = f"{name} never changes, so there is nothing to tune to: check --column."
        warning = range_warning(table, everything)
        raise InputError(warning[0].removeprefix("WARNING: ") if warning else still)
    return levels


def _input_stage(options: Options) -> Table:
    """A table that only clamps, rejects and unwraps. A smoother's gives levels, and any other gives steps."""
    order = min(options.derivative_or_default, 1)
    taps = coefficients(Options(derivative=order, taps=2, degree=1, lag=None if order else 0))
    return unproven(taps, replace(options, decimate=None)).on_the_grid


def _passed_on(counts: Integers, missing: Mask, options: Options) -> Floats:
    """The levels that a board's taps would get for these counts."""
    table = _input_stage(options)
    outputs = Reference(table).process(counts, missing).astype(float)
    first = np.clip(counts[0], *table.range) if table.range else counts[0]
    return np.asarray(first + np.cumsum(outputs) if table.derivative else outputs)


def _about_spikes(found: int, reject: float | None, count_size: float, kept: bool) -> str:
    spikes = f"Found {counted(found, 'spike')}"
    if not reject:
        why = "" if kept else " that no --reject would tell from motion"
        return f"{spikes}{why}. Spikes reach the filter, and count towards the expected error."
    # With a decimal point, --reject is read in the user's unit.
    written = (
        f"{reject}" if count_size == 1 else f"{float(f'{abs(reject * count_size):.12g}')} ({reject} counts)"
    )
    return (
        f"{spikes}. The filter has --reject {written}, so the board "
        "replaces samples that lie further than that from the trend."
    )


def _on_even_grid(timing: Timing, rows: list[Indices], *series: list[Floats]) -> list[list[Floats]]:
    """Each series of runs, interpolated at the rate. Runs that then are too short are dropped."""
    even = [[timing.resampled(at, run)[0] for at, run in zip(rows, runs, strict=True)] for runs in series]
    even = [[run for run in runs if len(run) >= LEAST_SAMPLES // 2] for runs in even]
    if not even[0]:
        raise InputError(f"At {timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    return even


def _least_step(changes: Floats) -> float:
    """A sensor may move in steps of several counts, such as 0.0625 degrees written to two places."""
    moved = changes[changes > 0]
    # The step shows only if the sensor often alternates between standing still and moving. Otherwise a steady
    # climb of five counts a sample would be taken for a step of five, even between long rests.
    alternations = int(np.count_nonzero(np.diff(changes > 0)))
    shown = min(len(moved), alternations) >= _LEAST_CHANGES and len(moved) < 0.9 * len(changes)
    return float(np.quantile(moved, 0.02, method="lower")) if shown else 1.0


def _spans_in_words(spans: Sequence[tuple[float, float]]) -> str:
    """Such as `from 6.5 to 7.1 s and from 9 to 9.5 s`."""
    listed = [f"from {span_option(*span).replace(':', ' to ')} s" for span in spans[:_MOST_LISTED]]
    if len(spans) > _MOST_LISTED:
        listed.append(f"{len(spans) - _MOST_LISTED} more")
    return " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))


def tamed(levels: Floats, step: float) -> tuple[Floats, Mask]:
    """The levels with each spike moved to where its neighbours point, and which samples those were.

    `step` is the sensor's resolution. Medians keep a true step or corner, and remove up to 3 spikes in a row.
    """
    slope = median_filter(np.diff(levels), 11, mode="mirror")
    level = levels - np.r_[0, np.cumsum(slope)]
    excess = level - median_filter(level, 7, mode="mirror")
    bends = np.abs(np.diff(levels, 2))
    # This is the median for white noise, but stays above zero for a sensor that often stands still.
    overall = max(float(np.quantile(bends, 0.8)) / 1.9, step)
    usual = np.maximum(median_filter(bends, 31, mode="mirror"), overall)
    limit = _SPIKE_LIMIT * np.pad(usual, 1, mode="edge")
    # Near an end the medians see only one side, so a curving signal can look like a spike.
    limit[:_END] *= 4
    limit[-_END:] *= 4
    wild = np.abs(excess) > limit
    if wild.all() or not wild.any():
        return levels, np.zeros(len(levels), bool)
    from scipy.interpolate import CubicSpline  # slow to load, and most recordings have no spikes

    mended = levels.copy()
    mended[wild] += np.interp(np.flatnonzero(wild), np.flatnonzero(~wild), level[~wild]) - level[wild]
    # Between good samples, a cubic follows a fast signal better than the medians do.
    good = np.flatnonzero(~wild)
    between = np.flatnonzero(wild[good[0] : good[-1]]) + good[0]
    mended[between] = CubicSpline(good, levels[good])(between)
    return mended, wild


def _best_threshold(
    clean_runs: Sequence[Floats], step: float, faults_with: Callable[[int | None], Sequence[Floats]]
) -> int | None:
    """The --reject that does most good, or None if none does.

    `faults_with` runs the recording through a threshold, and gives how far each run is then from clean.
    """

    def harm_with(threshold: int | None) -> float:
        # Changes over a few samples, since --max-step leaves lasting offsets that do a derivative no harm.
        return float(np.mean(np.concatenate([run[8:] - run[:-8] for run in faults_with(threshold)]) ** 2))

    surprises = np.concatenate([_surprises(run) for run in clean_runs])
    lowest = max(float(np.quantile(surprises, 0.99)) / 2, 2 * step)
    # The highest leaves room for motion that is twice as abrupt as any that was recorded.
    highest = 2 * max(float(surprises.max()), lowest)
    thresholds = sorted({_rounded_up(size) for size in np.geomspace(lowest, highest, _THRESHOLDS_TRIED)})
    harms = [harm_with(threshold) for threshold in thresholds]
    if min(harms) > harm_with(None) / 2:
        return None
    # Of those that do about equally well, the highest is the least likely to touch true motion. But if it is
    # just under the size of the spikes, the next spike may slip through, so the one below it is taken.
    good = [threshold for threshold, harm in zip(thresholds, harms, strict=True) if harm <= 1.05 * min(harms)]
    return good[-2] if len(good) > 2 and good[-1] < thresholds[-1] else good[-1]


def _surprises(levels: Floats) -> Floats:
    """How far each sample would lie from a board's prediction, if the two before it had been replaced.

    A threshold below this would go on replacing good samples after a spike.
    """
    steps = np.diff(levels)
    trend = np.median([steps[:-5], steps[1:-4], steps[2:-3]], axis=0)
    return np.asarray(np.abs(levels[6:] - levels[3:-3] - 3 * trend))


def _rounded_up(size: float) -> int:
    """To two digits, since the user will read it and may type it."""
    unit = 10 ** max(len(str(int(size))) - 2, 0)
    return min(int(np.ceil(size / unit)) * unit, _LARGEST_THRESHOLD)


def disturbed(runs: Sequence[Floats], step: float) -> list[Mask]:
    """For each run, which of its samples lie in a disturbance."""
    total, bursts = sum(map(len, runs)), _bursts(runs, step)
    calm = np.concatenate([run[~burst] for run, burst in zip(runs, bursts, strict=True)])
    travel = float(np.ptp(calm)) if len(calm) else 0.0
    at_rest = _rests_between(runs, bursts, step)
    found = [np.zeros(len(run), bool) for run in runs]
    for run, burst, flags in zip(runs, bursts, found, strict=True):
        for start, end in true_runs(burst):
            # If nothing else moves, even an oscillation is the signal. A cluster of spikes is not smooth.
            is_smooth = np.std(np.diff(run[start:end])) < np.std(run[start:end])
            is_motion = (at_rest and is_smooth) or _is_motion(run, start, end, travel)
            flags[start:end] = end - start <= _LONGEST_SHARE * total and not is_motion
    too_many = sum(map(np.count_nonzero, found)) > _MOST_SHARE * total
    return [flags & (not too_many) for flags in found]


def _rests_between(runs: Sequence[Floats], bursts: Sequence[Mask], step: float) -> bool:
    """Whether each long stretch between the bursts holds only noise."""
    calm = [
        run[start:end]
        for run, burst in zip(runs, bursts, strict=True)
        for start, end in true_runs(~burst, LEAST_SAMPLES)
    ]
    return all(
        np.ptp(np.quantile(part, [0.1, 0.9])) < _STILL * max(float(np.std(roughness(part, 2))), step / 2)
        for part in calm
    )


def _bursts(runs: Sequence[Floats], step: float) -> list[Mask]:
    """For each run, where it is far rougher than three quarters of the recording."""
    bursts = [np.zeros(len(run), bool) for run in runs]
    for scale in _SCALES:
        squares = [uniform_filter1d(roughness(run, scale) ** 2, 4 * scale + 1) for run in runs]
        usual = max(float(np.quantile(np.concatenate(squares), 0.75)), step**2 / 4)
        for burst, square in zip(bursts, squares, strict=True):
            for start, end in true_runs(square > _LASTS_WHILE**2 * usual):
                if square[start:end].max() > _STARTS_AT**2 * usual:
                    # Measuring at this scale smears a burst to both sides, which is undone here.
                    smear = min(2 * scale, (end - start) // 4)
                    burst[start + smear * (start > 0) : end - smear * (end < len(burst))] = True
    return [maximum_filter1d(burst, 2 * _PADDING + 1) for burst in bursts]


def _is_motion(run: Floats, start: int, end: int, travel: float) -> bool:
    """Whether a burst is what the sensor is there to measure. `travel` is the range of all the rest."""
    burst, width = run[start:end], end - start
    sides = [side for side in (run[max(start - width, 0) : start], run[end : end + width]) if len(side) > 3]
    slopes = [np.polyfit(np.arange(len(side)), side, 1)[0] for side in sides] or [0.0]
    path = burst - burst[0] - np.mean(slopes) * np.arange(width)
    size = float(np.ptp(path))
    if _swings(path, size / 6) >= _RINGING_SWINGS:
        return False
    depth_of_corner = abs(slopes[-1] - slopes[0]) * width / 4
    changes_speed = depth_of_corner > size / 2
    moves_far = abs(path[-1]) > max(size / 4, _LARGE_MOVE * travel)
    is_the_only_motion = travel < _LARGE_MOVE * size
    return bool(changes_speed or moves_far or is_the_only_motion)


def _swings(path: Floats, least: float) -> int:
    """How often the path travels at least this far, each time in the other direction."""
    swings, direction, low, high = 0, 0, path[0], path[0]
    for level in path.tolist():
        low, high = min(low, level), max(high, level)
        if direction <= 0 and level - low > least:
            swings, direction, high = swings + 1, 1, level
        elif direction >= 0 and high - level > least:
            swings, direction, low = swings + 1, -1, level
    return swings
