"""`tune` itself: the filter for a recording, and what other lags, stretches or decimation would give."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from shiftdiff import InputError, Options
from shiftdiff.options import parse_number, plain, with_keywords

from ..options import SamplingOptions, Span
from ..recordings import as_recording
from ..recordings.recording import Recording
from .advice import Advice, advise, physical_size
from .cautions import MUCH_BETTER, cautions
from .expected_error import table_error
from .request import Request, families_of
from .results import Choice, Stretch, Trade, Tuned
from .stretches import long_stretches
from .words import span_option

_TRADED_DELAYS = (0, 1, 2, 4, 8, 16, 32, 64, 127)
_VERY_DIFFERENT = 2
"""A stretch wants another filter if that would cut its error by this factor."""
_STAGES = 4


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
    recording, report = as_recording(recording), progress or (lambda done, total: None)
    report(0, _STAGES)
    advice = advise(recording, request)
    report(1, _STAGES)
    trade, decimated = tuple(_trade(advice)), _much_better_decimated(advice)
    report(2, _STAGES)
    stretches = _stretches(recording, advice)
    report(3, _STAGES)
    best, spectra = advice.choice(advice.winners.best), advice.spectra
    return Tuned(
        best,
        _textbook(advice, best),
        trade,
        noise=spectra.sensor_noise * abs(best.table.count_scale),
        bandwidth=spectra.bandwidth * best.table.rate,
        derivative_rms=spectra.derivative_rms * physical_size(best.table),
        notes=(*advice.samples.notes, *_about_stretches(stretches), *cautions(advice, decimated)),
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
    decimate, most = problem.decimate, float(problem.model.delays[-1])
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
    return advice.choice(best) if best.error * MUCH_BETTER < advice.winners.best.error else None


def _stretches(recording: Recording, whole: Advice) -> tuple[Stretch, ...]:
    samples, table, found = whole.samples, whole.winners.best.table, []
    for start, end in long_stretches(samples.runs, samples.times, samples.step):
        # A stretch may be too short or too still to tune to. Then there is nothing to say about it.
        with suppress(InputError):
            sampling = replace(whole.request.sampling, span=span_option(start, end))
            part = advise(recording, replace(whole.request, sampling=sampling))
            best = part.choice(part.winners.best)
            overall_error = table_error(part.spectra, table) * physical_size(best.table)
            found.append(Stretch(start, end, best, overall_error))
    differ = any(stretch.overall_error > _VERY_DIFFERENT * stretch.best.error for stretch in found)
    return tuple(found) if differ else ()


def _about_stretches(stretches: tuple[Stretch, ...]) -> Iterator[str]:
    if stretches:
        spans = " or ".join(f"--span {span_option(stretch.start, stretch.end)}" for stretch in stretches)
        yield (
            "Long stretches of the recording want very different filters, and this one is a compromise. "
            f"To tune for one stretch alone, give {spans}."
        )
