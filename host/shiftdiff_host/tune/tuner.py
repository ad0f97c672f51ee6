"""`tune` itself: the advice for a recording, what other choices would give, and what the user should know."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from shiftdiff import InputError, Options, Table
from shiftdiff.choosing import lag_in_words, samples_in_words, step_in_words, step_response
from shiftdiff.options import MAX_TAPS, parse_number, plain, with_keywords

from ..options import SamplingOptions, Span
from ..recordings import as_recording
from ..recordings.recording import Recording
from ..samples.doubts import about_little_output
from ..samples.filtering import filter_runs
from .advice import Advice, advise, error_on
from .expected_error import true_delay
from .request import USUAL_OVERSHOOT, Request, families_of
from .results import Choice, Stretch, Trade, Tuned, figure, filter_in_words, physical_size, span_option
from .ripple import ripple

_TRADED_DELAYS = (0, 1, 2, 4, 8, 16, 32, 64, 127)
_VERY_DIFFERENT = 2
"""A stretch wants another filter if that would cut its error by this factor."""
_STAGES = 4
_NEARLY_NYQUIST = 0.45
_MUCH_BETTER = 1.3
"""An option is mentioned if it would cut the error by this factor."""


def tune(
    recording: Recording,
    options: Options | None = None,
    /,
    *,
    family: str | Sequence[str] | None = None,
    max_taps: int | None = None,
    bandwidth: float | None = None,
    spacing: str | None = None,
    gap: float | str | None = None,
    empty: str | None = None,
    values: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    span: Span | None = None,
    tight: bool = False,
    keep_spikes: bool = False,
    keep_disturbances: bool = False,
    **keywords: Any,
) -> Tuned:
    """Find the filter that suits a recording: `tune(recording, max_lag="20ms")`.

    The other keywords are those of `shiftdiff.design`; `taps`, `degree` and `lag` fix what they name.
    `family` may be `fitted`, or a list, and `decimate` may be `auto`. `bandwidth`, in Hz, overrules where the
    signal seems to end.
    """
    if auto_decimate := isinstance(keywords.get("decimate"), str) and keywords["decimate"] == "auto":
        del keywords["decimate"]
    options = with_keywords(options, keywords)
    request = Request(
        options=options,
        families=families_of(options.family if family is None else family),
        max_taps=plain(max_taps),
        bandwidth=None if bandwidth is None else parse_number("bandwidth", bandwidth),
        auto_decimate=auto_decimate,
        tight=tight,
        keep_spikes=keep_spikes,
        keep_disturbances=keep_disturbances,
        sampling=SamplingOptions(span=span, spacing=spacing, gap=gap, empty=empty, values=values),
    )
    return tuned_to(as_recording(recording), request, progress or (lambda done, total: None))


def tuned_to(recording: Recording, request: Request, report: Callable[[int, int], None]) -> Tuned:
    """`report` is told how many stages are done, and how many there are."""
    report(0, _STAGES)
    advice = advise(recording, request)
    report(1, _STAGES)
    trade, decimated = tuple(_trade(advice)), _much_better_decimated(advice)
    report(2, _STAGES)
    stretches = _stretches(recording, advice)
    report(3, _STAGES)
    best, spectra = advice.best, advice.spectra
    return Tuned(
        best,
        _textbook(advice, best),
        trade,
        noise=spectra.sensor_noise * abs(best.table.count_scale),
        bandwidth=spectra.bandwidth * best.table.rate,
        derivative_rms=spectra.derivative_rms * physical_size(best.table),
        notes=(*advice.samples.notes, *_about_stretches(stretches), *_cautions(advice, decimated)),
        disturbances=advice.samples.disturbances,
        stretches=stretches,
        decimated=decimated,
        _evidence=(advice.samples, spectra),
    )


def _textbook(advice: Advice, best: Choice) -> Choice | None:
    textbook = advice.winners.textbook
    if textbook is advice.winners.best:
        return best
    if textbook is None and advice.request.options.max_overshoot is None:
        # It is there for comparison, so one that passes the usual overshoot is better than none.
        textbook = advice.search.best_textbook(replace(advice.needs, max_overshoot=math.inf))
    return advice.choice(textbook) if textbook else None


def _trade(advice: Advice) -> Iterator[Trade]:
    problem, size = advice.search.problem, physical_size(advice.winners.best.table)
    decimate, most = problem.decimate, float(problem.delays[-1])
    asked = advice.needs.max_delay(decimate)
    delays = {most} if problem.delay is not None else {min(delay, most) for delay in (*_TRADED_DELAYS, asked)}
    least = None
    for delay in sorted(delays):
        max_lag = delay * decimate + (decimate - 1) / 2
        needs = replace(advice.needs, max_lag=max_lag)
        found, textbook = advice.search.least(needs), advice.search.least_textbook(needs)
        # What a lower limit allows, this one allows too.
        if least := min(filter(None, (found, least)), key=lambda one: one.error, default=None):
            errors = least.error * size, textbook.error * size if textbook else None
            yield Trade(float(max_lag), least.family, len(least.taps), *errors)


def _much_better_decimated(advice: Advice) -> Choice | None:
    request = advice.request
    if request.auto_decimate or request.options.decimate or request.delay is not None:
        return None
    best = advice.decimated().winners.best
    return advice.choice(best) if best.error * _MUCH_BETTER < advice.winners.best.error else None


def _stretches(recording: Recording, whole: Advice) -> tuple[Stretch, ...]:
    table, found = whole.winners.best.table, []
    for span, spectra in whole.stretches.items():
        # A stretch may be too short or too still to tune to. Then there is nothing to say about it.
        with suppress(InputError):
            sampling = replace(whole.request.sampling, span=span_option(*span))
            best = advise(recording, replace(whole.request, sampling=sampling)).best
            found.append(Stretch(*span, best, error_on(spectra, table) * physical_size(table)))
    differ = any(stretch.overall_error > _VERY_DIFFERENT * stretch.best.error for stretch in found)
    return tuple(found) if differ else ()


def _about_stretches(stretches: tuple[Stretch, ...]) -> Iterator[str]:
    if stretches:
        spans = " or ".join(f"--span {span_option(stretch.start, stretch.end)}" for stretch in stretches)
        yield (
            "Long stretches of the recording want very different filters, and this one is a compromise. "
            f"To tune for one stretch alone, give {spans}."
        )


def _cautions(advice: Advice, decimated: Choice | None) -> Iterator[str]:
    best, spectra = advice.best, advice.spectra
    table, unit = best.table, best.table.output_unit
    if advice.understated > 1:
        yield (
            f"WARNING: On the recording itself the filter errs {advice.understated:.2g} times as much as the "
            "spectra predict. Its expected error includes that, but the errors of the other filters do not, "
            "and one of them may be better. Record for longer, so that no one event decides the error."
        )
    yield from _about_ripple(advice)
    yield from (note for note in table.notes if note.startswith("WARNING: "))
    # Restarts also limit the length, and then their remedy is the one that helps.
    yield from _about_restarts(advice) or _about_length(advice)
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
    yield from _about_the_split(advice)
    share = best.error / max(spectra.derivative_rms * physical_size(table), best.error)
    if share > 0.7:
        yield (
            "WARNING: The error is about as large as the derivative itself: record the sensor while it "
            "moves, allow more --max-lag, or give the signal's --bandwidth."
        )
    elif spectra.bandwidth and not decimated and share > 0.4:
        yield (
            f"The error is {share:.0%} of the derivative. "
            "If only slower changes matter, give a --bandwidth well under "
            f"{spectra.bandwidth * table.rate:.2g} Hz."
        )


def _about_the_split(advice: Advice) -> Iterator[str]:
    """What a spectrum cannot tell for certain to be signal or noise."""
    spectra, table = advice.spectra, advice.winners.best.table
    if spectra.bandwidth > _NEARLY_NYQUIST and not advice.request.bandwidth:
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
    best, table = advice.best, advice.winners.best.table
    found = ripple(advice.samples.runs, table.wrap, table.derivative) if table.wrap else None
    if not found or advice.spectra.bandwidth < found.times_a_turn * found.slowest * 0.9:
        return  # Above the signal's band it is noise, and the expected error has it.
    if (size := found.size * physical_size(table)) > best.error:
        yield (
            f"WARNING: A ripple {'once' if found.times_a_turn == 1 else 'twice'} a turn, of {figure(size)} "
            f"{table.output_unit} RMS, is taken as motion and is not in the expected error. If it comes "
            "from the sensor, as it does when a magnet is off its axis, give "
            f"--bandwidth {figure(found.slowest * table.rate / 2)} to remove it."
        )


def _about_restarts(advice: Advice) -> list[str]:
    samples, table = advice.samples.prepared, advice.winners.best.table
    if len(samples.timing.starts) == 1:
        return []
    derivatives, _ = filter_runs(table, samples, align=False)
    return about_little_output(table, samples, derivatives)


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
    if limited and free and free.error * _MUCH_BETTER < min(limited.error, advice.winners.best.error):
        yield (
            f"The overshoot is held to {USUAL_OVERSHOOT:.0%}. A higher --max-overshoot would cut the "
            f"expected error to as little as {free.error * physical_size(table):.3g} {table.output_unit}."
        )


def _trailing(table: Table) -> float | None:
    """The true delay on a steadily changing derivative, in samples, if it is more than the table's lag."""
    more = (true_delay(np.array(table.taps, float), table.derivative) - table.delay) * table.decimate
    return round(table.lag + more, 1) if table.degree == table.derivative and more >= 0.5 else None
