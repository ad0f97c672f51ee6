"""The notices and warnings about a tuned filter, each with its remedy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import lag_in_words, samples_in_words, step_in_words, step_response
from shiftdiff.options import MAX_TAPS

from ..samples.filtering import filter_runs
from ..samples.main_loop import about_ignored_times
from ..samples.output_checks import about_lost_output
from .advice import Advice
from .cleaning import START_UP
from .expected_error import true_delay
from .headroom import about_running_one_way
from .limits import overshoot_and_settling
from .request import USUAL_OVERSHOOT
from .results import Tuned, physical_size
from .ripple import ripple
from .validation import ready_outputs
from .wording import figure, filter_in_words, span_option

_NEARLY_NYQUIST = 0.45
_NOTICEABLE = 1.1
"""A cause of error is mentioned if it raises the error by this factor."""
_AT_THE_LIMIT = 0.01
"""If a filter's step overshoot is within this of the limit (0.01 is 1% of the step), the user is told that
the limit decided the choice of filter.
"""


def cautions(advice: Advice, tuned: Tuned) -> Iterator[str]:
    best, decimated = advice.best, tuned.decimated
    table, unit = best.table, best.table.output_unit
    if tuned.stretches:
        spans = " or ".join(f"--span {span_option(part.start, part.end)}" for part in tuned.stretches)
        yield (
            "Long stretches of the recording want very different filters, and this one is a compromise. "
            f"To tune for one stretch alone, give {spans}."
        )
    if advice.request.guesses_range:
        yield from about_running_one_way(advice.samples, table)
    if advice.request.sampling.spacing != "even":
        yield from about_ignored_times(table, advice.samples.prepared, tuned.best.error)
    if tuned.best.error > _NOTICEABLE * best.error:
        yield (
            "WARNING: A spike just after a start reaches the output, before any --reject has a trend to "
            f"judge it by. The expected error includes it. Discard the first {START_UP} ready outputs after "
            f"each start, and the error is {figure(best.error)} {unit}."
        )
    if advice.underestimate > 1:
        yield (
            f"WARNING: On the recording itself the filter errs {advice.underestimate:.2g} times as much as "
            "the spectra predict. Its expected error includes that, but the errors of the other filters do "
            "not, and one of them may be better. Record for longer, so that no one event decides the error."
        )
    yield from _about_ripple(advice)
    yield from (note for note in table.notes if note.startswith("WARNING: "))
    # A filter restarts at each gap in the recording. Frequent gaps also trigger the notice that the recording
    # is too short for a long filter, but recording for longer would not help. So that notice is given only if
    # there is none about restarts.
    yield from _about_restarts(advice) or _about_length(advice)
    yield from _about_overshoot(advice)
    if not (advice.selection.is_robust or advice.request.tight):
        yield (
            "Within your limits the taps could not be given room for faster motion, so they are a tight fit. "
            "Record the fastest motion that you expect."
        )
    if (trailing := _trailing(table)) is not None:
        yield (
            f"While the derivative changes steadily, the output trails it by "
            f"{samples_in_words(trailing, table.rate)}, which is more than the stated lag. The expected "
            f"error includes that. Give --degree {table.degree + 1} for a lag that holds exactly."
        )
    if decimated:
        other = decimated.table
        yield (
            f"--decimate auto would cut the expected error from {best.error:.3g} to {decimated.error:.3g} "
            f"{unit} ({filter_in_words(other)}), with a lag of {lag_in_words(other)} and one output for "
            f"every {other.decimate} samples. Its step response: {step_in_words(other)}."
        )
    yield from _about_the_split(advice, tuned)
    yield from _about_a_large_error(advice, tuned)


def _about_a_large_error(advice: Advice, tuned: Tuned) -> Iterator[str]:
    best = advice.best
    # The warning should compare the error with the derivative during motion only, but the RMS figures cover
    # the whole recording. If the sensor moves for a fraction p of the time, the derivative's RMS and the
    # distortion are sqrt(p) times their values during motion, while the noise is the same at rest.
    # Multiplying the noise by sqrt(p) too makes error / derivative equal to its value during motion.
    noise = best.noise * math.sqrt(_share_in_motion(advice))
    error = math.hypot(best.distortion, noise)
    share = error / max(tuned.derivative_rms, error)
    if share > 0.7:
        yield (
            "WARNING: The error is about as large as the derivative itself: record the sensor while it "
            "moves, allow more --max-lag, or give the signal's --bandwidth."
        )
    elif tuned.bandwidth and not (tuned.decimated or tuned.quieter) and share > 0.4:
        yield (
            f"The error is {share:.0%} of the derivative. "
            "If only slower changes matter, give a --bandwidth well under "
            f"{tuned.bandwidth:.2g} Hz."
        )


def _share_in_motion(advice: Advice) -> float:
    """Estimates the fraction p of the time in which the sensor moves, from the kurtosis of the filter's
    output. A signal that is Gaussian for a fraction p of the time, and otherwise zero, has a kurtosis of 3 /
    p.
    """
    squares = ready_outputs(advice.selection.best.table, advice.samples.runs) ** 2
    return min(3 * float(np.mean(squares) ** 2 / np.mean(squares**2)), 1) if squares.any() else 1


def _about_the_split(advice: Advice, tuned: Tuned) -> Iterator[str]:
    """Notices that tell the user where the split of the spectrum into signal and noise may be wrong, and how
    to correct it with --bandwidth.
    """
    spectra, table = advice.spectra, advice.selection.best.table
    if spectra.bandwidth > _NEARLY_NYQUIST and not (advice.request.bandwidth or tuned.quieter):
        yield (
            "The signal stands above the noise at every frequency, so the filter hardly smooths. If the fast "
            "part is vibration, give the --bandwidth of what you want to measure."
        )
    if spectra.wander:
        lowest, size = spectra.wander
        yield (
            f"A random wander of {size * abs(table.count_scale):.3g} {table.unit} RMS, above "
            f"{lowest * table.rate:.2g} Hz, is taken as noise. If it is signal, give a higher --bandwidth."
        )
    if spectra.hum:
        yield (
            f"A peak near {spectra.hum * table.rate:.3g} Hz is taken as noise. If it is signal, give a "
            "--bandwidth above it."
        )


def _about_ripple(advice: Advice) -> Iterator[str]:
    best, table = advice.best, advice.selection.best.table
    found = ripple(advice.samples.runs, table.wrap, table.derivative) if table.wrap else None
    if not found or advice.spectra.bandwidth < found.times_a_turn * found.slowest * 0.9:
        return  # A ripple above the signal's band counts as noise, so the expected error includes it.
    if (size := found.size * physical_size(table)) > best.error:
        yield (
            f"WARNING: A ripple {'once' if found.times_a_turn == 1 else 'twice'} a turn, of {figure(size)} "
            f"{table.output_unit} RMS, is taken as motion and is not in the expected error. If it comes "
            "from the sensor, as it does when a magnet is off its axis, give "
            f"--bandwidth {figure(found.slowest * table.rate / 2)} to remove it."
        )


def _about_restarts(advice: Advice) -> list[str]:
    samples, table = advice.samples.prepared, advice.selection.best.table
    if len(samples.timing.starts) == 1:
        return []
    derivatives, _ = filter_runs(table.on_the_grid, samples, align=False)
    return about_lost_output(table, samples, derivatives)


def _about_length(advice: Advice) -> Iterator[str]:
    request, longest = advice.request, advice.search.problem.longest
    limited_by_recording = not request.options.taps and longest < (request.max_taps or MAX_TAPS)
    if limited_by_recording and len(advice.selection.best.table.taps) > 0.7 * longest:
        yield f"The recording is too short to weigh more than {longest} taps: a longer one may help."


def _about_overshoot(advice: Advice) -> Iterator[str]:
    if advice.request.options.max_overshoot is not None:
        return
    table = advice.selection.best.table
    if (overshoot := step_response(table).overshoot) > USUAL_OVERSHOOT:
        yield (
            f"No filter within your limits overshoots by {USUAL_OVERSHOOT:.0%} or less. This one overshoots "
            f"a step by {overshoot:.0%}, so take care with it in a control loop."
        )
        return
    limited, free = (
        advice.search.least(replace(advice.limits, max_overshoot=most))
        for most in (USUAL_OVERSHOOT, math.inf)
    )
    if not (limited and free):
        return
    held = f"This filter was decided by tune's own limit of {USUAL_OVERSHOOT:.0%} on overshoot."
    excursion = float(overshoot_and_settling(free.taps[:, None], table.derivative)[0][0])
    if free.error * _NOTICEABLE < min(limited.error, advice.selection.best.error):
        yield (
            f"{held} A higher --max-overshoot would cut the expected error to as little as "
            f"{figure(free.error * physical_size(table))} {table.output_unit}."
        )
    elif excursion > USUAL_OVERSHOOT or overshoot > USUAL_OVERSHOOT - _AT_THE_LIMIT:
        yield f"{held} A higher --max-overshoot would hardly cut the error."


def _trailing(table: Table) -> float | None:
    """The filter's group delay at 0 Hz in input samples, if that exceeds `table.lag` by at least half a
    sample, and otherwise None. The two can differ only if `table.degree` equals the order of the derivative.
    """
    more = (true_delay(np.array(table.taps, float), table.derivative) - table.delay) * table.decimate
    return round(table.lag + more, 1) if table.degree == table.derivative and more >= 0.5 else None
