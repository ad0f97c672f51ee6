"""`--span A:B`: the part of a recording that `apply` and `tune` work on."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shiftdiff import InputError
from shiftdiff.options import SECONDS_IN

from ...arrays import Floats
from ...options import SamplingOptions, Span
from ..recording import Recording
from .time_units import unit_named
from .timing import Timing, find_timing

_END = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?) *(\D*)")


def select_span(
    recording: Recording, sampling: SamplingOptions, rate: float | None, table_rate: float | None, bridge: int
) -> tuple[Recording, Timing]:
    """Cut the recording to the times in --span, ends included, and find the timing of the rows that remain.

    Times are not shifted to start at 0. `rate` is --rate, and `table_rate` is the filter's design rate, used
    if there are neither timestamps nor --rate. `bridge` is the most missing samples in a row to fill in.
    """
    notes: list[str] = []
    start = 0.0
    if sampling.span is not None:
        times = recording.times
        if times is None:
            times = np.arange(len(recording.values)) / (rate or table_rate or 1.0)
        inside = _rows_within(times, sampling.span, notes)
        if recording.times is None:
            start = float(times[np.argmax(inside)])
        recording = recording.rows(inside)
    timing = find_timing(recording, sampling, rate, table_rate, bridge)
    shifted = np.round(timing.times + start, 9) if start else timing.times
    return recording, replace(timing, times=shifted, notes=(*notes, *timing.notes))


def _rows_within(times: Floats, span: Span, notes: list[str]) -> np.ndarray:
    low, high = _parse_span(span)
    first, last = float(times.min()), float(times.max())
    # --span normally refers to the file's own times. If it ends before they begin, as `10:25` (10 s to 25 s)
    # does for Unix times, count it from the first row instead. Do the same for an open span such as `10:`
    # that starts before the first time, if that time is larger than the recording's duration.
    relative = high < first or (high == math.inf and low < first and first > last - first)
    zero = first if relative and high > 0 else 0.0
    slack = 2 * float(np.spacing(max(abs(first), abs(last))))
    inside: np.ndarray = (times >= zero + low - slack) & (times <= zero + high + slack)
    if inside.sum() < 2:
        raise InputError(
            f"--span {span} holds fewer than two rows. The recording runs from {first:.12g} to "
            f"{last:.12g} s: give a span within that."
        )
    if zero:
        notes.append(f"The recording starts at {first:.12g} s, so --span is counted from there.")
    return inside


def _parse_span(span: Span) -> tuple[float, float]:
    ends = span.split(":") if isinstance(span, str) else span
    if isinstance(ends, Sequence | np.ndarray) and len(ends) == 2:
        low, high = _seconds(ends[0], -math.inf), _seconds(ends[1], math.inf)
        if low < high and (low, high) != (-math.inf, math.inf):
            return low, high
    raise InputError(
        f"--span {span}: give a start and a later end in seconds, such as 10:25, 10: or :25. "
        "Either may have a unit, as in 2min:1h."
    )


def _seconds(end: object, unlimited: float) -> float:
    """One end of --span in seconds: `unlimited` if it is left out, and NaN if it cannot be parsed."""
    if end is None or (isinstance(end, str) and not end.strip()):
        return unlimited
    if not isinstance(end, str):
        try:
            return float(end)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return math.nan
    found = _END.fullmatch(end.strip())
    unit = found and unit_named(found[2] or "s")
    return float(found[1]) * SECONDS_IN[unit] if found and unit else math.nan
