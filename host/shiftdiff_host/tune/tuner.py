"""`tune` itself: the best filter for a recording, and the alternatives that are shown beside it."""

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
from .advice import Advice, advise, error_on
from .cautions import cautions
from .one_pole import best_one_pole
from .quieter import quieter
from .request import Request, families_of
from .results import Choice, OnePole, Stretch, Trade, Tuned, physical_size
from .wording import span_option

_TRADED_DELAYS = (0, 1, 2, 4, 8, 16, 32, 64, 127)
_VERY_DIFFERENT = 2
"""A stretch of the recording needs its own filter if that would cut its error by this factor."""
_STAGES = 4
_MUCH_BETTER = 1.3
"""Decimation is offered if it would cut the error by this factor."""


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

    Further keywords are those of `shiftdiff.design`. If `taps`, `degree` or `lag` is given, it is held at
    that value and not searched. `family` is a name or a list of names, and may include `fitted`, for taps
    fitted to the recording. `decimate="auto"` searches the decimation ratio. `bandwidth` is the signal's
    highest frequency in Hz, which is otherwise estimated from the recording.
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


def tuned_to(
    recording: Recording, request: Request, report: Callable[[int, int], None], brief: bool = False
) -> Tuned:
    """Runs `tune`, and calls `report(done, total)` after each stage.

    With `brief`, the table of error against lag (`Tuned.trade`) leaves out lags below the best filter's. The
    printed report does not need them, and they are slow to compute.
    """
    report(0, _STAGES)
    advice = advise(recording, request)
    report(1, _STAGES)
    trade, decimated = tuple(_trade(advice, brief)), _much_better_decimated(advice)
    report(2, _STAGES)
    stretches = _stretches(recording, advice)
    report(3, _STAGES)
    best, spectra = advice.stated, advice.spectra
    tuned = Tuned(
        best,
        _textbook(advice, best),
        trade,
        noise=spectra.sensor_noise * abs(best.table.count_scale),
        bandwidth=spectra.bandwidth * best.table.rate,
        derivative_rms=spectra.derivative_rms * physical_size(best.table),
        notes=(),
        disturbances=advice.samples.disturbances,
        stretches=stretches,
        decimated=decimated,
        quieter=quieter(advice),
        one_pole=_one_pole(advice),
        _evidence=(advice.samples, spectra),
    )
    return replace(tuned, notes=(*advice.samples.notes, *cautions(advice, tuned)))


def _one_pole(advice: Advice) -> OnePole:
    best, table = advice.selection.best, advice.selection.best.table
    samples, error = best_one_pole(advice.spectra, table.derivative, advice.allowed_lag)
    return OnePole(samples / table.rate, error * physical_size(table), error / best.error)


def _textbook(advice: Advice, best: Choice) -> Choice | None:
    textbook = advice.selection.textbook
    if textbook is advice.selection.best:
        return best
    if textbook is None and advice.request.options.max_overshoot is None:
        # The textbook filter is shown only for comparison, so it may break the default limit on overshoot if
        # none meets it.
        textbook = advice.search.best_textbook(replace(advice.limits, max_overshoot=math.inf))
    return advice.choice(textbook) if textbook else None


def _trade(advice: Advice, brief: bool) -> Iterator[Trade]:
    """The least error at each of several limits on the lag."""
    problem, size = advice.search.problem, physical_size(advice.selection.best.table)
    decimate, most = problem.decimate, float(problem.delays[-1])
    traded = [*(delay - advice.limits.hold for delay in _TRADED_DELAYS), advice.limits.max_delay(decimate)]
    delays = {most} if problem.delay is not None else {min(delay, most) for delay in traded}
    least, unlimited = None, advice.search.least(advice.limits.with_max_delay(most, decimate))
    for delay in sorted(delay for delay in delays if not brief or delay >= advice.selection.best.delay):
        limits = advice.limits.with_max_delay(delay, decimate)
        # `unlimited` is the best filter with no limit on its lag. If it meets this limit anyway, no new
        # search is needed.
        found = unlimited if unlimited and unlimited.delay <= delay else advice.search.least(limits)
        textbook = advice.search.least_textbook(limits)
        # The search is not exhaustive, so it can miss a filter that it found under a tighter limit on the
        # lag. That earlier filter (`least`) meets this limit too, so it is kept if it is better.
        if least := min(filter(None, (found, least)), key=lambda one: one.error, default=None):
            errors = least.error * size, textbook.error * size if textbook else None
            yield Trade(float(limits.max_lag), least.family, len(least.taps), *errors)


def _much_better_decimated(advice: Advice) -> Choice | None:
    request = advice.request
    if request.auto_decimate or request.options.decimate or request.delay is not None:
        return None
    best = advice.decimated().selection.best
    return advice.choice(best) if best.error * _MUCH_BETTER < advice.selection.best.error else None


def _stretches(recording: Recording, whole: Advice) -> tuple[Stretch, ...]:
    table, found = whole.selection.best.table, []
    for span, spectra in whole.stretches.items():
        # A stretch that is too short or too still to tune to is left out.
        with suppress(InputError):
            sampling = replace(whole.request.sampling, span=span_option(*span))
            best = advise(recording, replace(whole.request, sampling=sampling)).best
            found.append(Stretch(*span, best, error_on(spectra, table) * physical_size(table)))
    differ = any(stretch.overall_error > _VERY_DIFFERENT * stretch.best.error for stretch in found)
    return tuple(found) if differ else ()
