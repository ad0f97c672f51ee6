"""The search as a whole: options in, the best filters and the trade with lag out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shiftdiff import InputError, Options
from shiftdiff.choosing import cost
from shiftdiff.options import FAMILIES, MAX_TAPS, flag, parse_lag, parse_max_lag, with_keywords

from ...recordings.recording import Recording, check_choice
from ..spacing import find_timing
from .candidates import FITTED, Search, Shape
from .expected_error import ErrorModel
from .finalists import Choice, choose, ranked
from .samples import prepare
from .spectra import estimate

_SEARCHED = ("taps", "family", "degree", "lag", "max_lag")
_KEPT = ("derivative", "range", "wrap", "max_step", "rate", "scale", "unit", "frac_bits", "resolution")
_TRADED_LAGS = (0, 1, 2, 4, 8, 16, 32, 64, 127)
_SAMPLES_A_TAP = 4
_HIGHEST_DEGREE = 12
_TIE = 1.04
"""Textbook taps suit any signal, so they win if their error is within this of the fitted ones'."""


@dataclass(frozen=True)
class Trade:
    """The best that a limit on the lag allows, before its taps are made integers."""

    max_lag: float
    family: str
    taps: int
    error: float
    textbook_error: float | None


@dataclass(frozen=True)
class Tuned:
    """Errors are RMS, in `best.table.output_unit`, against the true derivative at the filter's own lag."""

    best: Choice
    textbook: Choice | None
    """The best of the named families, which may be `best` itself."""
    trade: tuple[Trade, ...]
    noise: float
    """RMS, in the recording's physical unit."""
    bandwidth: float
    """Where the signal ends, in Hz."""
    derivative_rms: float
    """How large the derivative itself is."""
    notes: tuple[str, ...]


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
    **keywords: Any,
) -> Tuned:
    """Find the filter of least expected error: `tune(recording, max_lag="20ms")`.

    The other keywords are those of `shiftdiff.design`; `taps`, `degree` and `lag` fix what they name.
    `family` may be `fitted`, or a list. `bandwidth`, in Hz, overrules where the signal seems to end.
    """
    options = with_keywords(options, keywords)
    derivative = options.derivative_or_default
    families = _families(family or options.family)
    _check(options, derivative, max_taps)
    timing = find_timing(recording, options.rate, spacing=spacing, gap=gap, empty=empty)
    rate = timing.rate
    if bandwidth is not None and not 0 < bandwidth < rate / 2:
        raise InputError(f"--bandwidth {bandwidth:g}: give a frequency under half the rate, {rate / 2:g} Hz.")
    known_rate = rate if options.rate or recording.times is not None else None
    max_lag = math.inf if options.max_lag is None else parse_max_lag(options.max_lag, known_rate)
    lag = None if options.lag is None else float(parse_lag(options.lag))
    if lag is not None and not -MAX_TAPS <= lag <= min(max_lag, MAX_TAPS):
        raise InputError(f"--lag {options.lag} is past --max-lag, or past {MAX_TAPS} samples: lower it.")
    samples = prepare(recording, timing, Options(**{name: getattr(options, name) for name in _KEPT}), values)
    spectra = estimate(samples.runs, samples.step, derivative, bandwidth and bandwidth / rate)
    notes = samples.notes
    if spectra.hum:
        notes.append(
            f"A peak near {spectra.hum * rate:.3g} Hz is taken as noise: --bandwidth overrules that."
        )

    # A filter must be ready for most of each run, and a short recording says little about a long filter.
    supported = sum(len(run) ** 2 for run in samples.runs) // spectra.samples // _SAMPLES_A_TAP
    if options.taps and options.taps > supported:
        raise InputError(
            f"The recording is too short to weigh {options.taps} taps: use {supported} or fewer."
        )
    longest = options.taps or min(max_taps or MAX_TAPS, supported)
    if not options.taps and longest < (max_taps or MAX_TAPS):
        notes.append(f"The recording is too short to weigh more than {longest} taps.")
    # Half samples keep the integers as small as those of centred filters.
    model = ErrorModel(
        spectra, derivative, longest, (np.arange(longest) / 2).tolist() if lag is None else [lag]
    )
    only_fitted = families == (FITTED,)
    weighed = (*FAMILIES, FITTED) if only_fitted else families
    search = Search(model, weighed, longest, options.taps, options.degree, max_lag, lag is not None, rate)
    shapes = list(search.shapes(progress or (lambda done, total: None)))
    named = [shape for shape in shapes if shape.family != FITTED]
    fitted = [shape for shape in shapes if shape.family == FITTED]
    best, textbook = _winners(fitted, named, search, only_fitted, samples.options)

    per_second = abs(best.table.count_scale) * rate**derivative
    size = spectra.derivative_rms * per_second
    if best.error > 0.7 * size:
        notes.append(
            "The error is about as large as the derivative itself: record the sensor while it moves, "
            "allow more --max-lag, or give the signal's --bandwidth."
        )
    return Tuned(
        best,
        textbook,
        _trade(fitted, named, search, only_fitted, per_second),
        noise=math.sqrt(spectra.noise.sum()) * abs(best.table.count_scale),
        bandwidth=spectra.bandwidth * rate,
        derivative_rms=size,
        notes=tuple(notes),
    )


def _families(asked: str | Sequence[str] | None) -> tuple[str, ...]:
    known = (*FAMILIES, FITTED)
    lists = [asked] if isinstance(asked, str) else asked or known
    names = tuple(dict.fromkeys(name.strip() for given in lists for name in given.split(",")))
    for name in names:
        check_choice("--family", name, known)
    return names


def _check(options: Options, derivative: int, max_taps: int | None) -> None:
    if others := [flag(name) for name in options.given() if name not in _SEARCHED + _KEPT]:
        raise InputError(f"tune does not take {', '.join(others)}: drop it, or use design.")
    if max_taps is not None and not max(derivative + 1, options.taps or 2) <= max_taps <= MAX_TAPS:
        least = max(derivative + 1, options.taps or 2)
        raise InputError(f"--max-taps {max_taps}: give a whole number from {least} to {MAX_TAPS}.")
    if options.degree is not None and not max(derivative, 1) <= options.degree <= _HIGHEST_DEGREE:
        raise InputError(f"--degree {options.degree}: tune takes {max(derivative, 1)} to {_HIGHEST_DEGREE}.")


def _winners(
    fitted_shapes: list[Shape], named: list[Shape], search: Search, only_fitted: bool, options: Options
) -> tuple[Choice, Choice | None]:
    found: list[Choice | None] = []
    refusal = InputError(
        "No filter of those families has so little lag or so few taps: "
        "relax --max-lag, --max-taps, --degree or --family."
    )
    for group in named, fitted_shapes:
        try:
            found.append(choose(search, group, options))
        except InputError as error:
            found.append(None)
            refusal = error
    textbook, fitted = found
    tied = textbook and (not fitted or textbook.error <= fitted.error * _TIE)
    if textbook and fitted and fitted.error <= textbook.error * _TIE:
        # Exact taps can be so large that the board must multiply them in many parts.
        tied = tied and cost(textbook.table).operations <= 2 * cost(fitted.table).operations
    if not (best := textbook if tied and not only_fitted else fitted):
        raise refusal
    return best, textbook


def _trade(
    fitted: list[Shape], named: list[Shape], search: Search, only_fitted: bool, per_second: float
) -> tuple[Trade, ...]:
    most = float(search.model.lags[-1])
    limits = {most} if search.fixed_lag else {min(limit, most) for limit in (*_TRADED_LAGS, search.max_lag)}
    rows = []
    for limit in sorted(limits):
        own, textbook = (next(ranked(shapes, limit), None) for shapes in (fitted, named))
        tied = textbook and (not own or textbook.error <= own.error * _TIE)
        if best := textbook if tied and not only_fitted else own:
            errors = best.error * per_second, textbook.error * per_second if textbook else None
            rows.append(Trade(float(limit), best.shape.family, best.shape.length, *errors))
    return tuple(rows)
