"""What a recording's times mean for a filter: its rate, its spacing, and where the window restarts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ..recordings.recording import Floats, Recording, check_choice, counted, decimals

SPACINGS = ("even", "uneven", "interpolate")
MAX_GRID_POINTS = 20_000_000
_GAP_PERIODS, _STEADY_GAP_PERIODS = 4, 1.5
_NEIGHBOURS = 31
_SAME_RATE = 0.05


@dataclass(frozen=True, eq=False)
class Timing:
    times: Floats
    """The time of every row, in seconds."""
    rows: NDArray[np.intp]
    """The rows that hold a sample."""
    starts: NDArray[np.intp]
    """Where in `rows` each unbroken run starts."""
    rate: float
    spacing: str
    reason: str = ""
    """Why the spacing is not even."""
    notes: tuple[str, ...] = ()

    def runs(self, least: int = 1) -> Iterator[NDArray[np.intp]]:
        """The rows of each unbroken run of at least that many."""
        ends = np.r_[self.starts[1:], len(self.rows)]
        for at in np.flatnonzero(ends - self.starts >= least):
            yield self.rows[self.starts[at] : ends[at]]

    def resampled(self, run: NDArray[np.intp], levels: Floats) -> tuple[Floats, Floats]:
        """A run's levels on an even grid, and where its rows lie on that grid."""
        places = np.round((self.times[run] - self.times[run[0]]) * self.rate, 6)
        return np.interp(np.arange(int(places[-1]) + 1), places, levels), places

    def check_grid(self) -> None:
        steps = np.diff(self.times[self.rows], prepend=0)
        steps[self.starts] = 0
        if steps.sum() * self.rate > MAX_GRID_POINTS:
            raise InputError(
                f"An even grid at {self.rate:g} Hz would have over {MAX_GRID_POINTS:,} points: "
                "give a lower --rate with --spacing interpolate, or a shorter --gap."
            )


def find_timing(
    recording: Recording,
    rate: float | None = None,
    *,
    table_rate: float | None = None,
    spacing: str | None = None,
    gap: float | str | None = None,
    empty: str | None = None,
) -> Timing:
    """Work out the timing. `rate` overrules the times, and `table_rate` is used only if there are none."""
    check_choice("--spacing", spacing, SPACINGS)
    check_choice("--empty", empty, ("restart", "skip"))
    rows = np.flatnonzero(~np.isnan(recording.values))
    if len(rows) < 2:
        raise InputError(
            f"{recording.name} has {counted(len(rows), 'sample')}: a derivative takes at least 2."
        )
    times, notes = recording.times, []
    if times is None:
        if spacing not in (None, "even"):
            raise InputError(f"--spacing {spacing} needs the time of each row: name its column with --time.")
        if not rate:
            notes.append(
                f"There are no times (--time), so the rate is the table's {table_rate:g} Hz (--rate)."
                if table_rate
                else "There are no times, so the rate is taken as 1 Hz: give --rate, or --time."
            )
        rate = rate or table_rate or 1.0
        times = np.arange(len(recording.values)) / rate

    holes = np.diff(rows) > 1
    skipping = empty == "skip" and bool(holes.any())
    if missing := len(times) - len(rows):
        what = "left out (--empty)" if empty == "skip" else "a restart of the window (--empty skip runs on)"
        notes.append(f"{recording.name} has {counted(missing, 'empty cell')}, each {what}.")
    # Rows with no sample still show how the clock runs, unless they are to be left out.
    clocked = rows if skipping else np.arange(len(times))
    clock = _read_clock(times[clocked], spacing, gap, forgiving=skipping)
    times = times.copy()
    times[clocked] = clock.times
    run_of = np.zeros(len(times), np.intp)
    run_of[clocked] = np.searchsorted(clock.starts, clock.rows, "right")
    breaks = (np.diff(run_of[rows]) > 0) | (holes & (not skipping))
    timing = replace(clock, times=times, rows=rows, starts=np.flatnonzero(np.r_[True, breaks]))

    if recording.times is None:
        timing = timing if skipping else replace(timing, rate=float(rate or 1))
    elif not rate:
        notes.append(f"The times give a rate of {clock.rate:.7g} Hz (--rate).")
        if table_rate and abs(table_rate / clock.rate - 1) > 0.01:
            notes.append(
                f"The table is for {table_rate:g} Hz, but runs here at the recording's rate: to see what "
                f"the board would give, add --rate {table_rate:g} --spacing interpolate."
            )
    elif spacing in (None, "even") and abs(rate / clock.rate - 1) > _SAME_RATE:
        notes.append(
            f"The times give {clock.rate:.7g} Hz, but the rows are taken as evenly spaced at "
            f"--rate {rate:g}: --spacing interpolate would resample them."
        )
        timing = replace(timing, times=times[0] + np.arange(len(times)) / rate, rate=rate, spacing="even")
    else:
        timing = replace(timing, rate=rate)
    return replace(timing, notes=(*notes, *clock.notes))


def _read_clock(times: Floats, spacing: str | None, gap: float | str | None, forgiving: bool) -> Timing:
    steps = np.diff(times)
    forward = steps[steps > 0]
    if not len(forward) or (steps < 0).sum() > 1 + len(forward) / 4:
        raise InputError(
            f"The times {'go back too often' if (steps < 0).any() else 'never advance'}: sort the rows, "
            "name another column with --time, or give --time none and --rate."
        )
    usual = float(np.median(forward))
    blur = usual * 1e-3 + 4 * float(np.spacing(np.abs(times).max()))
    steady = np.mean(np.abs(forward - usual) <= blur) >= 0.9
    # One repeated time is a row written twice. Many mean that the clock ticks more slowly than the sampling.
    coarse = (steps == 0).sum() > max(1, len(steps) / 50)
    if gap is not None:
        longest: float | Floats = _parse_gap(gap, usual) + blur
    elif steady and not forgiving and not (forward < usual - blur).any():
        longest = _STEADY_GAP_PERIODS * usual
    else:
        longest = _GAP_PERIODS * _local_step(steps, usual) + blur
    gaps, stalls = steps > longest, (steps < 0) | ((steps == 0) & (not coarse))
    notes = []
    for found, noun, remedy in (gaps, "gap", " (--gap)"), (stalls, "repeated or earlier time", ""):
        if found.any():
            where = f"{counted(int(found.sum()), noun)}, first after {times[np.argmax(found)]:.12g} s"
            notes.append(f"The window restarts at {where}{remedy}.")
    inside = ~(gaps | stalls)
    starts, rows = np.flatnonzero(np.r_[True, ~inside]), np.arange(len(times))
    if not (steps[inside] > 0).any():
        raise InputError(f"Every step between two rows is a gap: give a --gap above {usual:g}s.")

    if coarse:
        rate, times = _under_coarse_clock(times, starts, usual)
        notes.append(
            "Stamps repeat, so the clock is coarser than the sampling: the rows are taken as evenly spaced "
            "at their mean rate (--rate)."
        )
        return Timing(times, rows, starts, rate, spacing or "even", "Times are spread evenly", tuple(notes))
    within = steps[inside]
    period = float(within.mean())
    drift = _drift(steps, inside, period)
    tick = 10.0 ** -decimals(times)
    # Even times that were rounded when they were printed stay within a tick or two of a straight line.
    even = np.ptp(within) <= 2 * blur or (
        tick < 0.9 * period and drift <= 2 * tick and np.ptp(within) < 1.5 * tick
    )
    reason = f"Steps run from {within.min() * 1e3:.4g} to {within.max() * 1e3:.4g} ms"
    means = within[: len(within) // 32 * 32].reshape(-1, 32).mean(axis=1)
    changes = len(means) > 1 and means.max() > 1.5 * means.min()
    if changes:
        reason = f"The rate changes, between {1 / means.max():.4g} and {1 / means.min():.4g} Hz"
    if spacing == "even" and not even:
        notes.append(f"{reason}, but the rows are taken as evenly spaced.")
    chosen = spacing or ("even" if even else "interpolate" if changes else "uneven")
    if changes and chosen != "even":
        rate = _simplest(1 / float(np.median(within)), 1e-4)
    else:
        doubt = drift * len(starts) / within.sum()
        rate = _simplest(1 / period, min(doubt, 1e-4 if chosen == "even" else 5e-3) + 1e-12)
    return Timing(times, rows, starts, rate, chosen, reason, tuple(notes))


def _drift(steps: Floats, inside: NDArray[np.bool_], period: float) -> float:
    """How far the times of any one run stray from an even grid."""
    strayed = np.r_[0, np.cumsum(np.where(inside, steps - period, 0))]
    starts = np.flatnonzero(np.r_[True, ~inside])
    return float((np.maximum.reduceat(strayed, starts) - np.minimum.reduceat(strayed, starts)).max())


def _local_step(steps: Floats, usual: float) -> Floats:
    """The usual step near each one, so that a slower part of a log is not taken for gaps."""
    from scipy.ndimage import median_filter

    local = np.full(len(steps), usual)
    local[steps > 0] = np.maximum(usual, median_filter(steps[steps > 0], _NEIGHBOURS, mode="mirror"))
    return local


def _under_coarse_clock(times: Floats, starts: NDArray[np.intp], tick: float) -> tuple[float, Floats]:
    """The mean rate, and even times. Only rows at which the clock has just ticked have a known time."""
    ticked = np.flatnonzero(np.diff(times) > 0) + 1
    ticked = ticked[~np.isin(ticked, starts)]
    run = np.searchsorted(starts, ticked, "right") - 1
    first, last = ticked[np.diff(run, prepend=-1) > 0], ticked[np.diff(run, append=len(starts)) > 0]
    count, took = int((last - first).sum()), float((times[last] - times[first]).sum())
    if not count:
        raise InputError(
            f"The clock ticks every {tick:g} s, too seldom to give a rate: give --time none and --rate."
        )
    rate = _simplest(count / took, min(1e-4, 1 / count))
    anchors = starts.copy()
    anchors[np.unique(run)] = first
    anchor = np.repeat(anchors, np.diff(starts, append=len(times)))
    return rate, np.round(times[anchor] + (np.arange(len(times)) - anchor) / rate, 9)


def _simplest(number: float, doubt: float) -> float:
    """Round to the fewest digits that stay within the relative error `doubt`: 100, not 99.99999999997."""
    shortened = (float(f"{number:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short / number - 1) <= doubt)


def _parse_gap(gap: float | str, period: float) -> float:
    found = re.fullmatch(r"(\d{1,15}\.?\d*|\.\d+) *(s|ms|us|µs)?", str(gap).strip())
    if not found or not float(found[1]):
        raise InputError(f"--gap {gap}: give a number of periods (10) or a time (2s, 50ms), above zero.")
    return float(found[1]) * {None: period, "s": 1.0, "ms": 1e-3}.get(found[2], 1e-6)
