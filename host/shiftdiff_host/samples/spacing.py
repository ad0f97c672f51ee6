"""What a recording's times mean for a filter: its rate, its spacing, and where the window restarts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError
from shiftdiff.choosing import time_in_words
from shiftdiff.options import parse_samples

from ..options import SamplingOptions
from ..recordings.recording import Floats, Mask, Recording, check_choice, counted, decimals, pieces
from ..runs import run_starts, runs_from
from .coarse_clock import simplest, spread_between_ticks
from .stamps import weigh_stamps

SPACINGS = ("even", "uneven", "interpolate")
MAX_GRID_POINTS = 20_000_000
_GAP_PERIODS, _STEADY_GAP_PERIODS = 4, 1.5
_NEIGHBOURS = 31
_SAME_RATE = 0.05


@dataclass(frozen=True, eq=False)
class Timing:
    times: Floats
    """The time of every row, in seconds."""
    rows: NDArray[np.integer]
    """The rows that hold a sample."""
    starts: NDArray[np.intp]
    """Where in `rows` each unbroken run starts."""
    rate: float
    spacing: str
    reason: str = ""
    """What is uneven about the times, if anything is."""
    summary: str = ""
    """Where the rate is from."""
    notes: tuple[str, ...] = ()

    def runs(self, least: int = 1) -> Iterator[NDArray[np.integer]]:
        """The rows of each unbroken run of at least that many."""
        return (self.rows[start:end] for start, end in runs_from(self.starts, len(self.rows), least))

    def too_short(self, who: str, needed: int, remedy: str, longest: int | None = None) -> InputError:
        """The refusal when no run is long enough. `longest` is in samples, if those are not the rows."""
        longest = int(np.diff(self.starts, append=len(self.rows)).max()) if longest is None else longest
        remedy += ", or bridge the breaks with --empty skip or a longer --gap" * (len(self.starts) > 1)
        return InputError(
            f"{who} needs {needed} samples in succession, and the recording has {longest} at most: {remedy}."
        )

    def spacing_notes(self) -> list[str]:
        if self.spacing == "even":
            how = "the rows are taken as evenly spaced"
        elif self.spacing == "uneven":
            how = "the uneven-spacing formula is used"
        else:
            how = f"values are interpolated at {self.rate:.7g} Hz"
        return [f"{self.reason}, and {how}. Give --spacing for another way."] if self.reason else []

    def resampled(self, run: NDArray[np.integer], levels: Floats) -> tuple[Floats, Floats]:
        """A run's levels on an even grid, and where its rows lie on that grid."""
        places = self.places(run)
        return np.interp(np.arange(int(places[-1]) + 1), places, levels), places

    def places(self, run: NDArray[np.integer]) -> Floats:
        """Where a run's rows lie on an even grid that starts with the first of them."""
        places = np.empty(len(run))
        for piece in pieces(len(run)):
            places[piece] = np.round((self.times[run[piece]] - self.times[run[0]]) * self.rate, 6)
        return places

    def on_a_grid(self) -> Timing:
        firsts, lasts = self.rows[self.starts], self.rows[np.r_[self.starts[1:], len(self.rows)] - 1]
        if (self.times[lasts] - self.times[firsts]).sum() * self.rate > MAX_GRID_POINTS:
            raise InputError(
                f"An even grid at {self.rate:g} Hz would have over {MAX_GRID_POINTS:,} points: "
                "give a lower --rate with --spacing interpolate, or a shorter --gap."
            )
        return replace(self, spacing="interpolate")


def find_timing(
    recording: Recording, sampling: SamplingOptions, rate: float | None, table_rate: float | None
) -> Timing:
    """Work out the timing. `rate` overrules the times, and `table_rate` is used only if there are none."""
    spacing, gap, empty = sampling.spacing, sampling.gap, sampling.empty
    check_choice("--spacing", spacing, SPACINGS)
    check_choice("--empty", empty, ("restart", "skip"))
    # Row numbers of 32 bits, and few copies of the times, keep a long recording within the memory.
    rows = np.arange(len(recording.values), dtype=np.int32)[~np.isnan(recording.values)]
    if len(rows) < 2:
        raise InputError(
            f"{recording.name} has {counted(len(rows), 'sample')}: a derivative takes at least 2."
        )
    times, notes, summary = recording.times, [], f"The rate is {rate or 1:.7g} Hz."
    if times is None:
        if spacing not in (None, "even"):
            raise InputError(f"--spacing {spacing} needs the time of each row: name its column with --time.")
        if table_rate and not rate:
            summary = (
                f"There are no times, so the rate is the table's {table_rate:g} Hz. Give --rate for another."
            )
        elif not rate:
            summary = (
                "There are no times, so the derivative is per sample. The rate is taken as 1 Hz: "
                "give --rate, --period or --time for another."
            )
        rate = rate or table_rate or 1.0
        times = np.arange(len(recording.values)) / rate

    breaks = np.diff(rows) > 1
    if missing := len(times) - len(rows):
        what = "left out." if empty == "skip" else "a restart of the window. Give --empty skip to run on."
        notes.append(f"{recording.name} has {counted(missing, 'empty cell')}, each {what}")
    # Rows with no sample still show how the clock runs, unless they are to be left out.
    if skipping := empty == "skip" and bool(breaks.any()):
        clock = _read_clock(times[rows], spacing, gap, forgiving=True)
        times = times.copy()
        times[rows], breaks[:] = clock.times, False
        restarts = clock.starts
    else:
        clock = _read_clock(times, spacing, gap, forgiving=False)
        if not spacing and clock.spacing != "even":
            clock = _checked_against(recording.values, clock, gap)
        times, restarts = clock.times, np.searchsorted(rows, clock.starts.astype(np.int32))
    if recording.series is not None:
        breaks |= np.diff(recording.series[rows]) != 0
    starts = np.union1d(run_starts(breaks), restarts[restarts < len(rows)])
    timing = Timing(times, rows, starts, clock.rate, clock.spacing, clock.reason)

    if recording.times is None:
        timing = timing if skipping else replace(timing, rate=float(rate or 1))
    elif not rate:
        period = (
            f", which is a sample every {time_in_words(_short(1 / clock.rate))}" if clock.rate < 1 else ""
        )
        source = "" if recording.clock in (None, "time", "Time", "t") else f" from {recording.clock}"
        summary = f"The times{source} give a rate of {clock.rate:.7g} Hz{period}."
        if table_rate and abs(table_rate / clock.rate - 1) > 0.01:
            notes.append(
                f"WARNING: The table is for {table_rate:g} Hz, but runs here at the recording's rate: "
                f"to see what the board would give, add --rate {table_rate:g} --spacing interpolate."
            )
    elif spacing in (None, "even") and abs(rate / clock.rate - 1) > _SAME_RATE:
        notes.append(
            f"WARNING: The times give {clock.rate:.7g} Hz, but the rows are taken as evenly spaced at "
            f"--rate {rate:g}: --spacing interpolate would resample them."
        )
        timing = replace(timing, times=times[0] + np.arange(len(times)) / rate, rate=rate, spacing="even")
    else:
        timing = replace(timing, rate=rate)
    return replace(timing, summary=summary, notes=(*notes, *clock.notes))


class _Clock(NamedTuple):
    """What a column of times says by itself. The fields are those of `Timing`."""

    times: Floats
    starts: NDArray[np.intp]
    rate: float
    spacing: str
    reason: str
    notes: list[str]


def _read_clock(
    times: Floats, spacing: str | None, gap: float | str | None, forgiving: bool, is_unbroken: bool = False
) -> _Clock:
    steps = np.diff(times)
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    if not forward or backward > 1 + forward / 4:
        raise InputError(
            f"The times {'go back too often' if backward else 'never advance'}: sort the rows, "
            "name another column with --time, or give --time none and --rate."
        )
    usual = float(np.median(steps[steps > 0], overwrite_input=True))
    # Steps that differ by less than this are the same, but for the rounding of their times.
    blur = usual * 1e-3 + 4 * float(np.spacing(max(times.max(), -times.min())))
    is_short = (steps > 0) & (steps < usual - blur)
    steady = not is_short.any() and ((steps > 0) & (steps <= usual + blur)).sum() >= 0.9 * forward
    # One repeated time is a row written twice. Many mean that the clock ticks more slowly than the sampling.
    coarse = len(steps) - forward - backward > max(1, len(steps) / 50)
    if is_unbroken:
        gaps = np.zeros(len(steps), bool)
    elif gap is not None:
        gaps = steps > _parse_gap(gap, usual) + blur
    elif steady and not forgiving:
        gaps = steps > _STEADY_GAP_PERIODS * usual
    else:
        gaps = _far_longer_than_their_neighbours(steps, usual, blur)
    stalls, notes = (steps < 0) | ((steps == 0) & (not coarse)), []
    for found, noun, remedy in (
        (gaps, "gap", " Give a longer --gap to run on."),
        (stalls, "repeated or earlier time", ""),
    ):
        if found.any():
            where = f"{counted(int(found.sum()), noun)}, first after {times[np.argmax(found)]:.12g} s"
            notes.append(f"The window restarts at {where}.{remedy}")
    inside = ~(gaps | stalls)
    starts = run_starts(~inside)
    if not (inside & (steps > 0)).any():
        raise InputError(f"Every step between two rows is a gap: give a --gap above {usual:g}s.")

    if coarse:
        del steps
        rate, times, changes = spread_between_ticks(times, starts, usual)
        how = "spread evenly between its ticks" if changes else "taken as evenly spaced at their mean rate"
        notes.append(f"Stamps repeat, so the clock is coarser than the sampling: the rows are {how}.")
        reason = (
            "The rate changes" if changes else "Times are spread evenly" * (spacing not in (None, "even"))
        )
        return _Clock(times, starts, rate, spacing or ("uneven" if changes else "even"), reason, notes)
    rate, chosen, reason = _rate_and_spacing(times, steps, inside, blur, spacing)
    return _Clock(times, starts, rate, chosen, reason, notes)


def _checked_against(values: Floats, clock: _Clock, gap: float | str | None) -> _Clock:
    """The uneven clock, or an even one if the samples were clearly not taken when they were stamped."""
    evidence = weigh_stamps(clock.times, values)
    if not (evidence and evidence.is_smoother_by_row) or (
        evidence.counts_events and not evidence.only_jitters
    ):
        return clock
    finding = "The samples are far smoother by row than by stamp"
    if evidence.counts_events or not evidence.only_jitters:
        doubt = f"WARNING: {finding}. If the stamps only say when each row arrived, give --spacing even."
        return clock._replace(notes=[*clock.notes, doubt])
    even = _read_clock(clock.times, "even", gap, forgiving=False, is_unbroken=gap is None)
    return even._replace(reason=finding)


def _rate_and_spacing(
    times: Floats, steps: Floats, inside: Mask, blur: float, spacing: str | None
) -> tuple[float, str, str]:
    """`inside` marks the steps that lie within a run."""
    within = steps if inside.all() else steps[inside]
    period = float(within.mean())
    drift = _drift(steps, inside, period)
    tick = 10.0 ** -decimals(times)
    # Even times that were rounded when they were printed stay within a tick or two of a straight line.
    even = np.ptp(within) <= 2 * blur or (
        tick < 0.9 * period and drift <= 2 * tick and np.ptp(within) < 1.5 * tick
    )
    reason = f"Steps run from {time_in_words(_short(within.min()))} to {time_in_words(_short(within.max()))}"
    means = within[: len(within) // 32 * 32].reshape(-1, 32).mean(axis=1)
    changes = len(means) > 1 and means.max() > 1.5 * means.min()
    if changes:
        reason = f"The rate changes, between {1 / means.max():.4g} and {1 / means.min():.4g} Hz"
    chosen = spacing or ("even" if even else "interpolate" if changes else "uneven")
    reason = "" if even and chosen == "even" else reason
    if changes and chosen != "even":
        return simplest(1 / float(np.median(within)), 1e-4), chosen, reason
    runs = 1 + len(steps) - len(within)
    doubt = min(drift * runs / within.sum(), 1e-4 if chosen == "even" else 5e-3) + 1e-12
    # One sample a minute is exactly 1/60 Hz, which no decimal rate is.
    rate, round_period = simplest(1 / period, doubt), simplest(period, doubt)
    is_rounder = doubt < 1e-9 and len(repr(round_period)) + 6 < len(repr(rate))
    return float(1 / Fraction(repr(round_period))) if is_rounder else rate, chosen, reason


def _short(seconds: float) -> float:
    return float(f"{seconds:.4g}")


def _drift(steps: Floats, inside: Mask, period: float) -> float:
    """How far the times of any one run stray from an even grid."""
    strayed = np.zeros(len(steps) + 1)
    np.subtract(steps, period, out=strayed[1:], where=inside)
    np.cumsum(strayed, out=strayed)
    starts = run_starts(~inside)
    return float((np.maximum.reduceat(strayed, starts) - np.minimum.reduceat(strayed, starts)).max())


def _far_longer_than_their_neighbours(steps: Floats, usual: float, blur: float) -> Mask:
    """The gaps of an uneven log. A step is judged by those near it, since part of a log may be slower."""
    gaps: Mask = steps > _GAP_PERIODS * usual + blur
    if gaps.any():
        from scipy.ndimage import median_filter

        forward = steps[steps > 0]
        local = median_filter(forward, _NEIGHBOURS, mode="mirror")[gaps[steps > 0]]
        gaps[gaps] = steps[gaps] > _GAP_PERIODS * local + blur
    return gaps


def _parse_gap(gap: float | str, period: float) -> float:
    if not (periods := parse_samples("gap", gap, 1 / period)):
        raise InputError(f"--gap {gap}: give a number of periods (10) or a time (2s, 50ms), above zero.")
    return periods * period
