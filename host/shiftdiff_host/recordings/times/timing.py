"""Works out from a recording's times the sample rate, whether the spacing is even, and where a filter must
restart with an empty window, such as after a gap."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ...arrays import Floats, Indices, chunks
from ...messages import check_choice, counted
from ...options import SamplingOptions
from ...runs import run_starts, runs_from
from ..recording import Recording
from .intervals import Intervals, analyse_intervals, checked_for_arrival_times
from .time_units import duration_in_words

SPACINGS = ("even", "uneven", "interpolate")
MAX_GRID_POINTS = 20_000_000
_SAME_RATE = 0.05
"""--rate agrees with the timestamps if it is within this fraction of their rate."""


@dataclass(frozen=True, eq=False)
class Timing:
    """When a recording's samples were taken. A *run* is a stretch of rows with no restart of the filter."""

    times: Floats
    """The time of every row, in seconds."""
    rows: Indices
    """The indices of the rows whose value is not empty."""
    starts: NDArray[np.intp]
    """The indices into `rows` at which the filter starts afresh: at the first row, and after each gap or
    other break in the data."""
    rate: float
    spacing: str
    reason: str = ""
    """A description of how the times are uneven, for the notices. Empty if they are even."""
    slots: NDArray[np.int64] | None = None
    """With --bridge, each row's position on the even sampling grid, in sample periods. Otherwise None.

    A position with no value is a missing sample, which the filter replaces with a prediction.
    """
    summary: str = ""
    """A sentence for the user that gives the sample rate and its source."""
    notes: tuple[str, ...] = ()
    lost_turns: int = 0
    """How many filter restarts were added because a wrapping counter, such as an encoder, could have moved
    half its range between two rows, and so cannot be unwrapped. No option removes these restarts."""

    def runs(self, least: int = 1) -> Iterator[Indices]:
        """Yield the row indices of each stretch between filter restarts that has `least` or more samples."""
        return (self.rows[start:end] for start, end in runs_from(self.starts, len(self.rows), least))

    def with_holes(self, run: Indices, trailing: int = 0) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """Add the empty rows to `run`, so that --bridge can fill them in with predicted values.

        `run` indexes the rows that have a value, in one stretch between filter restarts. Returns the indices
        of all rows from its first to `trailing` sample periods after its last, and each one's position in
        sample periods from the first.
        """
        assert self.slots is not None
        rows = np.arange(run[0], np.searchsorted(self.slots, self.slots[run[-1]] + trailing, "right"))
        return rows, self.slots[rows] - self.slots[run[0]]

    def too_short(self, who: str, needed: int, remedy: str, longest: int | None = None) -> InputError:
        """Build the error for a recording that never has `needed` samples in a row without a filter restart.

        `who` names what needs them, such as "The filter", and `remedy` is advice for the user. `longest` is
        the most samples in a row that there are. It is counted from the rows unless given, as it must be
        after resampling.
        """
        longest = int(np.diff(self.starts, append=len(self.rows)).max()) if longest is None else longest
        if self.lost_turns:
            remedy += ", or read the counter more often, since it can go half a turn between two rows"
        elif len(self.starts) > 1:
            remedy += ", or run on with --bridge, --empty skip or a longer --gap"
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

    def resampled(self, run: Indices, levels: Floats) -> tuple[Floats, Floats]:
        """Linearly interpolate the values `levels`, of the rows with indices `run`, at the even rate `rate`.

        Returns the new samples, and each original row's time in sample periods from the first row.
        """
        places = self.places(run)
        return np.interp(np.arange(int(places[-1]) + 1), places, levels), places

    def places(self, run: Indices) -> Floats:
        """The time of each row whose index is in `run`, in sample periods since the first of those rows."""
        places = np.empty(len(run))
        for chunk in chunks(len(run)):
            places[chunk] = np.round((self.times[run[chunk]] - self.times[run[0]]) * self.rate, 6)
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
    recording: Recording, sampling: SamplingOptions, rate: float | None, table_rate: float | None, bridge: int
) -> Timing:
    """Find a recording's sample rate, whether its rows are evenly spaced, and where the filter must restart.

    `rate` is the user's --rate, which overrules the timestamps. `table_rate` is the filter's design rate,
    used if there are neither timestamps nor --rate. `bridge` is the most missing samples in a row to fill in.
    """
    spacing, gap, empty = sampling.spacing, sampling.gap, sampling.empty
    check_choice("--spacing", spacing, SPACINGS)
    check_choice("--empty", empty, ("restart", "skip"))
    # Row indices are int32 to halve the memory that a long recording takes.
    rows = np.arange(len(recording.values), dtype=np.int32)[~np.isnan(recording.values)]
    if len(rows) < 2:
        raise InputError(
            f"{recording.name} has {counted(len(rows), 'sample')}: a derivative takes at least 2."
        )
    times, notes, summary = recording.times, [], f"The rate is {rate or 1:.7g} Hz."
    if times is None:
        if spacing not in (None, "even"):
            raise InputError(f"--spacing {spacing} needs the time of each row: name its column with --time.")
        if rate:
            length = duration_in_words((len(recording.values) - 1) / rate)
            summary = f"The rate is {rate:.7g} Hz, so the recording lasts {length}."
        elif table_rate:
            summary = (
                f"There are no times, so the rate is the table's {table_rate:g} Hz. Give --rate for another."
            )
        else:
            summary = (
                "There are no times, so the derivative is per sample. The rate is taken as 1 Hz: "
                "give --rate, --period or --time for another."
            )
        rate = rate or table_rate or 1.0
        times = np.arange(len(recording.values)) / rate

    breaks = np.diff(rows) > 1
    skipping, slots = empty == "skip" and bool(breaks.any()), None
    # The timestamps of empty rows are analysed too, unless --empty skip drops those rows.
    if skipping:
        clock = analyse_intervals(times[rows], spacing, gap, forgiving=True)
        times = times.copy()
        times[rows], breaks[:] = clock.times, False
        restarts = clock.starts
    else:
        clock = analyse_intervals(times, spacing, gap, forgiving=False, bridge=bridge)
        if not spacing and clock.spacing != "even":
            clock = checked_for_arrival_times(recording.values, clock, gap)
        times, restarts = clock.times, np.searchsorted(rows, clock.starts.astype(np.int32))
        if bridge:
            slots = _slots(clock, recording.series, bridge)
            breaks = np.diff(slots[rows]) > bridge + 1
    if recording.series is not None:
        breaks |= np.diff(recording.series[rows]) != 0
    starts = np.union1d(run_starts(breaks), restarts[restarts < len(rows)])
    timing = Timing(times, rows, starts, clock.rate, clock.spacing, clock.reason, slots)
    notes += _about_holes(recording.name, timing, skipping)

    if recording.times is None:
        timing = timing if skipping else replace(timing, rate=float(rate or 1))
    elif not rate:
        period = f", which is a sample every {duration_in_words(1 / clock.rate)}" if clock.rate < 1 else ""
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
            f"--rate {rate:g}, and not at their times. To resample them, give --spacing interpolate."
        )
        timing = replace(timing, times=times[0] + np.arange(len(times)) / rate, rate=rate, spacing="even")
    else:
        timing = replace(timing, rate=rate)
    return replace(timing, summary=summary, notes=(*notes, *clock.notes))


def _slots(clock: Intervals, series: NDArray[np.int32] | None, bridge: int) -> NDArray[np.int64]:
    """Each row's position on the even sampling grid, in sample periods. A missed sample skips a position.

    At a filter restart or a change of series, the position jumps by `bridge + 2`. That looks like
    `bridge + 1` missing samples, one more than --bridge fills in, so the filter never bridges a restart.
    """
    advances = np.ones(len(clock.times), np.int64)
    advances[clock.after_a_miss] = np.rint(np.diff(clock.times)[clock.after_a_miss - 1] * clock.rate)
    advances[clock.starts] = bridge + 2
    if series is not None:
        advances[run_starts(np.diff(series) != 0)] = bridge + 2
    return np.cumsum(advances)


def _about_holes(name: str, timing: Timing, skipping: bool) -> list[str]:
    if timing.slots is not None:
        holes = np.delete(np.diff(timing.slots[timing.rows]) - 1, timing.starts[1:] - 1)
        too_long = int(np.count_nonzero(np.diff(timing.rows)[timing.starts[1:] - 1] > 1))
        said = [f"Bridged {counted(int(holes.sum()), 'missing sample')} of {name}."] if holes.any() else []
        return [*said, f"The window restarts at {counted(too_long, 'longer hole')}."] if too_long else said
    if not (empty := len(timing.times) - len(timing.rows)):
        return []
    what = "left out." if skipping else "a restart of the window. Give --bridge or --empty skip to run on."
    return [f"{name} has {counted(empty, 'empty cell')}, each {what}"]
