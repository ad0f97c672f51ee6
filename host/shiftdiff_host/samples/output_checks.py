"""Warnings about a filter's output on a recording, each with the options that would mend it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from shiftdiff import InputError, Table

from ..arrays import Floats, Indices, Mask
from ..messages import counted
from ..recordings.motion import usual_move
from ..recordings.times.arrival import residuals_of
from ..recordings.times.timing import Timing
from ..restarts import MUCH_LOST, restart_warning
from .count_choice import choose_counts
from .outliers import JUMP_STEPS, dropout_warning, spike_warning
from .preparing import PreparedSamples

_SHORT_HOLE = 3
"""--bridge, which extrapolates missing samples, is suggested for up to this many missing in a row, however
short the filter is."""


def output_warnings(table: Table, samples: PreparedSamples, derivatives: Floats) -> list[str]:
    return [
        *(about_lost_output(table, samples, derivatives) or _changes_in_gaps(table, samples)),
        *(
            []
            if samples.warns_of_error_codes
            else dropout_warning(table, samples) or spike_warning(table, samples, derivatives)
        ),
        *_about_interpolated_pulses(table, samples),
    ]


def about_lost_output(table: Table, samples: PreparedSamples, derivatives: Floats) -> list[str]:
    """A warning if restarts leave many rows with no derivative, with the remedy that suits their cause."""
    timing, window = samples.timing, len(table.taps) * table.decimate
    if len(timing.starts) == 1:
        return []
    last, first, pauses = _restarts(timing)
    # `hole` is how many consecutive samples are missing where the filter restarts (the 90th percentile over
    # all restarts). --bridge, which extrapolates missing samples, is suggested below if `hole` is at most
    # max(3, filter length / 4).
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
    """For each place where the filter restarts, as at a gap: the last row before it, the first row after it,
    and the seconds between the two.
    """
    last, first = timing.rows[timing.starts[1:] - 1], timing.rows[timing.starts[1:]]
    return last, first, timing.times[first] - timing.times[last]


def _gap_options(timing: Timing, window: int, pauses: Floats, is_gap: Mask) -> str | None:
    """Suggest a longer --gap, the longest pause between samples that does not restart the filter.

    Returns the options as text, or None if too much output would still be lost to restarts. `window` is the
    filter's length in samples. `pauses` gives the seconds between the samples on either side of each restart.
    `is_gap` marks the restarts that a longer --gap would remove.
    """

    def share_lost(gap: float) -> float:
        starts = timing.starts[np.r_[True, ~is_gap | (pauses > gap)]]
        outputs = np.maximum(np.diff(starts, append=len(timing.rows)) - window + 1, 0).sum()
        return float(1 - outputs / max(len(timing.rows) - window + 1, 1))

    # Choose a --gap just long enough to recover most of the output, and not simply the longest pause: that
    # may be the night between two sessions, where the filter should still restart.
    gaps = np.quantile(pauses[is_gap], np.linspace(0.5, 1, 11), method="higher")
    gap = next((gap for gap in gaps if share_lost(gap) < MUCH_LOST / 2), gaps[-1])
    duration, options = np.ptp(timing.times), f"--gap {_round_time(gap)}"
    # If pauses take up most of the time and most of the output is lost, the logger probably writes a row only
    # when the value changes. Suggest resampling, at a period of about the median pause.
    if share_lost(0) > 0.5 and 2 * pauses.sum() > duration:
        period = min(float(np.median(pauses)), duration / (4 * window))
        return f"{options} --spacing interpolate --period {_round_time(period)}"
    return options if share_lost(gap) < MUCH_LOST else None


def _changes_in_gaps(table: Table, samples: PreparedSamples) -> list[str]:
    """Warn if the signal's largest changes happen during gaps in the recording. The filter restarts at a gap,
    so those changes never show in the derivative. This is common if a row is logged only when the value
    changes."""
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
    is_hidden = is_gap & (np.abs(jumps) > max(shown, JUMP_STEPS * usual_move(values)))
    if not is_hidden.any():
        return []
    hidden = jumps[is_hidden]
    # A large change across a gap may just be slow drift while the logger was off. Warn only if the signal is
    # known to move in jumps: it also jumps between adjacent rows, or it jumps across gaps at least twice
    # upward and twice downward.
    leaps_between_rows = shown > max(JUMP_STEPS * usual_move(values), np.abs(hidden).max() / 4)
    if not (
        leaps_between_rows
        or min(np.sum(hidden > JUMP_STEPS * shown), np.sum(hidden < -JUMP_STEPS * shown)) >= 2
    ):
        return []
    return [
        f"WARNING: The largest changes lie in {counted(len(hidden), 'gap')}, where there is no derivative: "
        f"first {hidden[0]:+.6g} after {timing.times[last[is_hidden][0]]:.12g} s. To show them, give "
        f"--gap {_round_time(pauses[is_hidden].max())}."
    ]


def _about_interpolated_pulses(table: Table, samples: PreparedSamples) -> list[str]:
    """Warn against resampling a log that has one row per pulse, as from a flow meter.

    Its count rises by one on every row, so the rate is carried only by the timestamps. Resampling at even
    times and rounding to whole counts loses that precision.
    """
    timing, count = samples.timing, abs(samples.quantiser.step)
    is_centred = table.derivative == 1 and table.taps == tuple(-tap for tap in reversed(table.taps))
    if timing.spacing != "interpolate" or not is_centred or table.decimate > 1 or table.reject:
        return []
    evidence = residuals_of(timing.times, samples.recording.values)
    if not (evidence and evidence.counts_events and evidence.by_stamp < count / 4):
        return []
    remedy = "Give --spacing uneven, with a --span in which the steps are more alike."
    # Suggest --spacing uneven for the whole recording only if it would work. `choose_counts` raises
    # InputError if the intervals are so unequal that the formula for uneven spacing could overflow.
    with suppress(InputError):
        unbroken = replace(timing, spacing="uneven", starts=timing.starts[:1])
        choose_counts(replace(samples, timing=unbroken), table, None, insists=True)
        remedy = f"Give --spacing uneven --gap {_round_time(np.diff(timing.times).max())}."
    finding = "Each row is one step on, so the rate lies in the stamps, and interpolation blurs it."
    return [f"WARNING: {finding} {remedy}"]


def _round_time(seconds: float) -> str:
    """A duration for an option, such as `20min`: `seconds` rounded up to 1, 2 or 5 times a power of ten."""
    unit, size = next((each for each in (("h", 3600), ("min", 60)) if seconds > each[1]), ("s", 1))
    power = 10.0 ** math.floor(math.log10(seconds / size))
    return f"{next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power * size >= seconds):g}{unit}"
