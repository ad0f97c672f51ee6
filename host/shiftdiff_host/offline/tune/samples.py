"""A recording as evenly spaced runs of counts, ready for its spectrum to be taken."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from shiftdiff import InputError, Options
from shiftdiff.options import parse_range

from ...recordings.recording import Floats, Recording, counted
from ...reference import unwrapped
from ..counting import Counting, countings, wrap_hint
from ..spacing import Timing
from .wild import tamed

LEAST_SAMPLES = 64
_MOST_RUNS, _LEAST_CHANGES = 1000, 50
_WIDEST_SENSOR, _ENOUGH_COUNTS = 1 << 24, 1 << 20


@dataclass(frozen=True, eq=False)
class Samples:
    runs: list[Floats]
    step: float
    """The least change that the sensor shows, in counts."""
    options: Options
    """With the rate, range, scale and unit settled."""
    notes: list[str]


def prepare(recording: Recording, timing: Timing, options: Options, meaning: str | None) -> Samples:
    counting = _counting(recording, replace(options, rate=timing.rate), meaning)
    notes, settled = [*timing.notes, *counting.notes], counting.options
    if timing.spacing != "even":
        timing.check_grid()
        notes.append(f"{timing.reason}, so values are interpolated at {timing.rate:.7g} Hz (--spacing).")
    if not settled.wrap:
        notes += wrap_hint(recording.values)
    limits = parse_range(settled.range) if settled.range else None
    if limits and not options.range:
        # Later samples may pass this recording's extremes, so widen the range to a whole number of bits.
        bits = max(max(-limits[0] - 1, limits[1]).bit_length() + (limits[0] < 0), 2)
        settled = replace(settled, range=f"{'i' if limits[0] < 0 else 'u'}{bits}")
        notes.append(
            f"The range is {settled.range}, which holds the recording: give the sensor's with --range."
        )

    rows = sorted(timing.runs(LEAST_SAMPLES), key=len, reverse=True)
    if not rows:
        longest = int(np.diff(timing.starts, append=len(timing.rows)).max())
        remedy = ", or bridge the breaks with --empty skip or a longer --gap" * (len(timing.starts) > 1)
        raise InputError(
            f"tune needs {LEAST_SAMPLES} samples in succession, and the recording has {longest} at most: "
            f"record for longer{remedy}."
        )
    rows = rows[:_MOST_RUNS]
    if unused := len(timing.rows) - sum(map(len, rows)):
        notes.append(f"Left out {counted(unused, 'sample')} in short stretches between restarts.")
    runs = [counting.counts(recording.values[run]).astype(float) for run in rows]
    if limits and (outside := sum(int(((run < limits[0]) | (run > limits[1])).sum()) for run in runs)):
        notes.append(f"Clamped {counted(outside, 'sample')} to --range {settled.range}, as the board would.")
        runs = [np.clip(run, *limits) for run in runs]
    runs = [unwrapped(run, settled.wrap) for run in runs]
    changes = np.abs(np.concatenate([np.diff(run) for run in runs]))
    if not changes.any():
        raise InputError(f"{recording.name} never changes, so there is nothing to tune to: check --column.")
    step = _least_step(changes)
    runs, wild = map(list, zip(*(tamed(run, step) for run in runs), strict=True))
    if sum(wild):
        notes.append(
            f"Set aside {counted(sum(wild), 'wild sample')}. On the board, --max-step limits their harm."
        )
    if timing.spacing != "even":
        runs = [timing.resampled(at, run)[0] for at, run in zip(rows, runs, strict=True)]
        if not (runs := [run for run in runs if len(run) >= LEAST_SAMPLES // 2]):
            raise InputError(f"At {timing.rate:g} Hz too few samples are left to tune to: raise --rate.")
    return Samples(runs, step, settled, notes)


def _counting(recording: Recording, options: Options, meaning: str | None) -> Counting:
    """How the recording's values become counts.

    The table will run on a board, which sees the sensor's own counts. So no offset is subtracted, and whole
    numbers are never rescaled.
    """
    whole = recording.resolution == 1
    for index, counting in enumerate(countings(recording, options, None, meaning)):
        if whole and (index or counting.offset):
            break
        roomy = whole or options.scale or counting.span <= (_ENOUGH_COUNTS if index else _WIDEST_SENSOR)
        if roomy and not counting.offset:
            return counting
    raise InputError(
        f"The counts of {recording.name} pass 30 bits: give --wrap if it is a counter, "
        "or a larger --scale with --values units."
    )


def _least_step(changes: Floats) -> float:
    """A sensor may move in steps of several counts, such as 0.0625 degrees written to two places."""
    moved = changes[changes > 0]
    # The step shows only if the sensor often stands still and often moves. Otherwise a steady climb of
    # five counts a sample would be taken for a step of five.
    shown = _LEAST_CHANGES <= len(moved) < 0.9 * len(changes)
    return float(np.quantile(moved, 0.02, method="lower")) if shown else 1.0
