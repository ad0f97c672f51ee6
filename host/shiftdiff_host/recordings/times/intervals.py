"""Analyses the intervals between timestamps: the sample rate, the gaps, and whether the spacing is even."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError
from shiftdiff.options import parse_samples

from ...arrays import Floats, Mask, decimal_places
from ...messages import counted
from ...runs import run_starts
from .arrival import only_jitter, residuals_of
from .coarse_clock import simplest, spread_between_ticks
from .time_units import duration_in_words

# By default, an interval between timestamps counts as a gap in the data if it is over 4 sample periods. If
# the timestamps are evenly spaced, the limit is 1.5 periods, so that a single missed sample is a gap.
_GAP_PERIODS, _STEADY_GAP_PERIODS = 4, 1.5
_NEIGHBOURS = 31
"""The local period is the median of this many intervals."""
_SUSPECT_RATIO, _CERTAIN_RATIO = 2, 4
"""Thresholds for deciding that timestamps show when each row arrived at a computer, not when it was sampled.

They apply to the signal's roughness when plotted against its timestamps, divided by its roughness against row
number. Above 2 the user is warned, and above 4 the rows may be taken as evenly spaced. With true sample
times, the ratio is at most 1.15 for white noise and 2 for a step.
"""


class Intervals(NamedTuple):
    """The sample rate, spacing and filter restarts found from the timestamps alone, whatever the values are.

    `times` is in seconds and `rate` in Hz. `starts` holds the indices into `times` at which the filter starts
    afresh. `spacing` is `even`, `uneven` or `interpolate`, and `reason` describes any unevenness for the
    user.
    """

    times: Floats
    starts: NDArray[np.intp]
    rate: float
    spacing: str
    reason: str
    notes: list[str]
    after_a_miss: NDArray[np.intp] = np.zeros(0, np.intp)
    """The index of each row that follows a few missed samples, few enough for --bridge to fill them in."""


def analyse_intervals(
    times: Floats,
    spacing: str | None,
    gap: float | str | None,
    forgiving: bool,
    is_unbroken: bool = False,
    bridge: int = 0,
) -> Intervals:
    """From timestamps in seconds, find the sample rate, whether the spacing is even, and the filter restarts.

    The filter restarts at a gap, or where time goes back. `spacing`, `gap` and `bridge` are the command-line
    options of those names. Without `gap`, a gap is an interval of over 4 sample periods, or over 1.5 if the
    timestamps are evenly spaced. `forgiving` uses 4 in both cases. With `is_unbroken`, no interval is a gap.
    """
    steps = np.diff(times)
    forward, backward = int((steps > 0).sum()), int((steps < 0).sum())
    if not forward or backward > 1 + forward / 4:
        raise InputError(
            f"The times {'go back too often' if backward else 'never advance'}: sort the rows, "
            "name another column with --time, or give --time none and --rate."
        )
    usual = float(np.median(steps[steps > 0], overwrite_input=True))
    # Intervals within this tolerance count as equal: 0.1% of the period, plus floating-point error.
    tolerance = usual * 1e-3 + 4 * float(np.spacing(max(times.max(), -times.min())))
    is_short = (steps > 0) & (steps < usual - tolerance)
    steady = not is_short.any() and ((steps > 0) & (steps <= usual + tolerance)).sum() >= 0.9 * forward
    # A few repeated timestamps are duplicate rows. If more than one repeats, and over 2% of them, the clock's
    # resolution is coarser than the sample period, as with whole seconds in a 10 Hz log.
    coarse = len(steps) - forward - backward > max(1, len(steps) / 50)
    if is_unbroken:
        gaps = np.zeros(len(steps), bool)
    elif gap is not None:
        gaps = steps > _parse_gap(gap, usual) + tolerance
    elif steady and not forgiving:
        gaps = steps > _STEADY_GAP_PERIODS * usual
    else:
        gaps = _far_longer_than_their_neighbours(steps, usual, tolerance)
    missed = gaps & (steps < (bridge + 1.5) * usual) & (bridge > 0 and not coarse and gap is None)
    stalls, notes = (steps < 0) | ((steps == 0) & (not coarse)), []
    for found, noun, remedy in (
        (gaps & ~missed, "gap", " Give a longer --gap to run on."),
        (stalls, "repeated or earlier time", ""),
    ):
        if found.any():
            where = f"{counted(int(found.sum()), noun)}, first after {times[np.argmax(found)]:.12g} s"
            notes.append(f"The window restarts at {where}.{remedy}")
    inside = ~(gaps | stalls)
    starts = run_starts(~(inside | missed))
    if not (inside & (steps > 0)).any():
        raise InputError(f"Every step between two rows is a gap: give a --gap above {usual:g}s.")

    if coarse:
        # Rows with repeated timestamps are spread evenly in time below. Do that separately on each side of a
        # long pause, even if the user's --gap lets the filter run through it: no row was sampled during it.
        pauses = inside & (gap is not None and _far_longer_than_their_neighbours(steps, usual, tolerance))
        del steps
        rate, times, changes = spread_between_ticks(times, run_starts(~inside | pauses), usual)
        changes |= bool(pauses.any())
        how = "spread evenly between its ticks" if changes else "taken as evenly spaced at their mean rate"
        notes.append(f"Stamps repeat, so the clock is coarser than the sampling: the rows are {how}.")
        reason = "" if spacing in (None, "even") else "Times are spread evenly"
        reason = "The rate changes" if changes else reason
        return Intervals(times, starts, rate, spacing or ("uneven" if changes else "even"), reason, notes)
    rate, chosen, reason = _rate_and_spacing(times, steps, inside, tolerance, spacing)
    return Intervals(times, starts, rate, chosen, reason, notes, np.flatnonzero(missed) + 1)


def checked_for_arrival_times(values: Floats, clock: Intervals, gap: float | str | None) -> Intervals:
    """Check whether uneven timestamps only show when evenly sampled readings arrived at a computer.

    The evidence is that `values` are smoother against row number than against time. If they are over 4 times
    smoother, and the timestamps only jitter about a steady rate, return `clock` with even spacing. With
    weaker evidence (over 2 times), add a warning to it. `gap` is the user's --gap.
    """
    evidence = residuals_of(clock.times, values)
    if not (evidence and evidence.by_stamp > _SUSPECT_RATIO * evidence.by_row):
        return clock
    finding, jitters = "The samples are far smoother by row than by stamp", only_jitter(clock.times)
    # If a row is logged at each encoder pulse, the count is a perfect ramp against row number although the
    # timestamps are true. So smoothness by row number is no evidence of arrival times in such a log.
    if evidence.counts_events and not jitters:
        return clock
    if jitters and not evidence.counts_events and evidence.by_stamp > _CERTAIN_RATIO * evidence.by_row:
        even = analyse_intervals(clock.times, "even", gap, forgiving=False, is_unbroken=gap is None)
        return even._replace(reason=finding)
    uncertainty = f"WARNING: {finding}. If the stamps only say when each row arrived, give --spacing even."
    return clock._replace(notes=[*clock.notes, uncertainty])


def _rate_and_spacing(
    times: Floats, steps: Floats, inside: Mask, tolerance: float, spacing: str | None
) -> tuple[float, str, str]:
    """The sample rate in Hz, the spacing (`even`, `uneven` or `interpolate`), and a note on any unevenness.

    `steps` are the intervals between `times`, and `inside` is False for those at which the filter restarts.
    Intervals that differ by up to twice `tolerance` seconds count as equal. `spacing` is the user's
    --spacing, which wins if it is given.
    """
    within = steps if inside.all() else steps[inside]
    period = float(within.mean())
    drift = _drift(steps, inside, period)
    tick = 10.0 ** -decimal_places(times)
    # The spacing is even if all intervals are equal, or differ only because the times were rounded for
    # printing. `tick` is the last printed decimal place, in seconds. Rounding keeps the times within 2 ticks,
    # peak to peak, of an even grid, and the intervals within 1 tick of each other.
    even = np.ptp(within) <= 2 * tolerance or (
        tick < 0.9 * period and drift <= 2 * tick and np.ptp(within) < 1.5 * tick
    )
    reason = f"Steps run from {duration_in_words(within.min())} to {duration_in_words(within.max())}"
    # The rate changes, and does not merely jitter, if its means over 32 intervals differ by a factor of 1.5.
    means = within[: len(within) // 32 * 32].reshape(-1, 32).mean(axis=1)
    changes = len(means) > 1 and means.max() > 1.5 * means.min()
    if changes:
        reason = f"The rate changes, between {1 / means.max():.4g} and {1 / means.min():.4g} Hz"
    chosen = spacing or ("even" if even else "interpolate" if changes else "uneven")
    reason = "" if even and chosen == "even" else reason
    if changes and chosen != "even":
        return simplest(1 / float(np.median(within)), 1e-4), chosen, reason
    runs = 1 + len(steps) - len(within)
    uncertainty = min(drift * runs / within.sum(), 1e-4 if chosen == "even" else 5e-3) + 1e-12
    # Round either the rate or the period to a short decimal. Use the period if the timestamps are exact and
    # it is far shorter to write: a period of 60 s is exact, while its rate of 0.01666... Hz would be rounded.
    rate, round_period = simplest(1 / period, uncertainty), simplest(period, uncertainty)
    is_rounder = uncertainty < 1e-9 and len(repr(round_period)) + 6 < len(repr(rate))
    return float(1 / Fraction(repr(round_period))) if is_rounder else rate, chosen, reason


def _drift(steps: Floats, inside: Mask, period: float) -> float:
    """How far the timestamps stray from multiples of `period`, peak to peak, in seconds.

    `steps` are the intervals between timestamps. Each stretch between filter restarts (where `inside` is
    False) is measured separately, and the largest result is returned.
    """
    strayed = np.zeros(len(steps) + 1)
    np.subtract(steps, period, out=strayed[1:], where=inside)
    np.cumsum(strayed, out=strayed)
    starts = run_starts(~inside)
    return float((np.maximum.reduceat(strayed, starts) - np.minimum.reduceat(strayed, starts)).max())


def _far_longer_than_their_neighbours(steps: Floats, usual: float, tolerance: float) -> Mask:
    """A mask of the intervals that are over 4 times both the overall median `usual` and the local median.

    The local test keeps a stretch that was sampled more slowly from counting as a series of gaps.
    """
    gaps: Mask = steps > _GAP_PERIODS * usual + tolerance
    if gaps.any():
        from scipy.ndimage import median_filter

        forward = steps[steps > 0]
        local = median_filter(forward, _NEIGHBOURS, mode="mirror")[gaps[steps > 0]]
        gaps[gaps] = steps[gaps] > _GAP_PERIODS * local + tolerance
    return gaps


def _parse_gap(gap: float | str, period: float) -> float:
    if not (periods := parse_samples("gap", gap, 1 / period)):
        raise InputError(f"--gap {gap}: give a number of periods (10) or a time (2s, 50ms), above zero.")
    return periods * period
