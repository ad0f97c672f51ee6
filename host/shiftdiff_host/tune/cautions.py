"""What the user should know before taking the advice."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import lag_in_words, samples_in_words, step_in_words, step_response
from shiftdiff.options import MAX_TAPS

from .advice import Advice, physical_size
from .needs import USUAL_OVERSHOOT
from .problem import true_delay
from .results import Choice
from .words import filter_in_words

_NEARLY_NYQUIST = 0.45
MUCH_BETTER = 1.3
"""An option is mentioned if it would cut the error by this factor."""


def cautions(advice: Advice, decimated: Choice | None) -> Iterator[str]:
    best, spectra = advice.choice(advice.winners.best), advice.spectra
    table, unit = best.table, best.table.output_unit
    yield from _about_length(advice)
    yield from _about_overshoot(advice)
    if not (advice.winners.safe_when_faster or advice.request.tight):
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
    if spectra.bandwidth > _NEARLY_NYQUIST and not advice.request.bandwidth:
        yield (
            "The signal stands above the noise at every frequency, so the filter hardly smooths. If the fast "
            "part is vibration, give the --bandwidth of what you want to measure."
        )
    if spectra.wander:
        yield (
            f"A random wander of {spectra.wander * abs(table.count_scale):.3g} {table.unit} RMS, above "
            f"{spectra.bandwidth * table.rate:.2g} Hz, is taken as noise. If it is signal, give a higher "
            "--bandwidth."
        )
    if spectra.hum:
        yield (
            f"A peak near {spectra.hum * table.rate:.3g} Hz is taken as noise. If it is signal, give a "
            "--bandwidth above it."
        )
    if advice.winners.best.error > 0.7 * spectra.derivative_rms:
        yield (
            "The error is about as large as the derivative itself: record the sensor while it moves, "
            "allow more --max-lag, or give the signal's --bandwidth."
        )
    elif spectra.bandwidth and not decimated and advice.winners.best.error > 0.4 * spectra.derivative_rms:
        yield (
            f"The error is {advice.winners.best.error / spectra.derivative_rms:.0%} of the derivative. "
            "If only slower changes matter, give a --bandwidth well under "
            f"{spectra.bandwidth * table.rate:.2g} Hz."
        )


def _about_length(advice: Advice) -> Iterator[str]:
    request, longest = advice.request, advice.search.problem.longest
    limited_by_recording = not request.options.taps and longest < (request.max_taps or MAX_TAPS)
    if limited_by_recording and len(advice.winners.best.table.taps) > 0.7 * longest:
        yield f"The recording is too short to weigh more than {longest} taps: a longer one may help."


def _about_overshoot(advice: Advice) -> Iterator[str]:
    if advice.request.options.max_overshoot is not None:
        return
    table = advice.winners.best.table
    if (overshoot := step_response(table).overshoot) > USUAL_OVERSHOOT:
        yield (
            f"No filter within your limits overshoots by {USUAL_OVERSHOOT:.0%} or less. This one overshoots "
            f"a step by {overshoot:.0%}, so take care with it in a control loop."
        )
        return
    limited, free = (
        advice.search.least(replace(advice.needs, max_overshoot=most)) for most in (USUAL_OVERSHOOT, math.inf)
    )
    if limited and free and free.error * MUCH_BETTER < min(limited.error, advice.winners.best.error):
        yield (
            f"The overshoot is held to {USUAL_OVERSHOOT:.0%}. A higher --max-overshoot would cut the "
            f"expected error to as little as {free.error * physical_size(table):.3g} {table.output_unit}."
        )


def _trailing(table: Table) -> float | None:
    """The true delay on a steadily changing derivative, in samples, if it is more than the table's lag."""
    more = (true_delay(np.array(table.taps, float), table.derivative) - table.delay) * table.decimate
    return round(table.lag + more, 1) if table.degree == table.derivative and more >= 0.5 else None
