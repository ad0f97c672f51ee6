"""Chooses the smallest quantisation step at which a given FIR filter cannot overflow, and whether unevenly
timed samples are resampled or are filtered with their timestamps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from shiftdiff import InputError
from shiftdiff.designer import fits
from shiftdiff.options import TICKS_PER_SECOND
from shiftdiff.table import Coefficients

from ..arrays import chunks
from ..recordings.times.timing import Timing
from .preparing import PreparedSamples
from .quantising import Quantiser

_ENOUGH_COUNTS = 1 << 16
"""The least resolution, as the signal's peak-to-peak size in counts, to which values may be coarsened to keep
the differentiator for unevenly spaced samples from overflowing. If that is not coarse enough, the samples are
resampled at even intervals and an ordinary FIR filter is used."""
_LONGEST_GAP_TICKS = 2**28
"""The differentiator for unevenly spaced samples is used only if no interval between samples exceeds this
many clock ticks (ms or us). The board's timestamps wrap at 2**30 ticks, so this leaves a margin of 4
times."""


def choose_counts(
    samples: PreparedSamples, taps: Coefficients, ticks: str | None, insists: bool
) -> PreparedSamples:
    """Keep only the quantiser with the smallest step at which the filter `taps` cannot overflow.

    Unevenly timed samples use Holoborodko's differentiator for uneven spacing, if it supports these taps and
    does not overflow. Otherwise they are resampled at even intervals, or, if `insists` is true, an InputError
    is raised. `ticks` is the unit of the timestamps, `ms` or `us`, or None to choose one here.
    """
    if samples.timing.spacing == "uneven":
        if timed := _timed(taps, samples.quantisers, samples.timing, ticks):
            return samples.with_quantiser(timed)
        if insists:
            raise InputError(
                "The uneven-spacing formula takes a centred first derivative, with no --decimate, "
                "--reject or --bridge, that fits 31 bits: use --spacing interpolate."
            )
    return samples.interpolated().with_quantiser(_finest(taps, samples.quantisers) or samples.quantiser)


def _finest(taps: Coefficients, ways: Iterable[Quantiser]) -> Quantiser | None:
    return next((quantiser for quantiser in ways if fits(taps, quantiser.options)), None)


def _timed(
    taps: Coefficients, ways: tuple[Quantiser, ...], timing: Timing, asked: str | None
) -> Quantiser | None:
    """Choose a quantiser for running the filter `taps` on unevenly spaced samples, by Holoborodko's formula.

    Returns the candidate in `ways` with the smallest step that cannot overflow a signed 31-bit integer, or
    None. Its `options.ticks` is set to the timestamp unit: `asked` if given, and otherwise whichever of `us`
    and `ms` suits the sample intervals.
    """
    steps = np.delete(np.diff(timing.times[timing.rows]), timing.starts[1:] - 1)
    if not len(steps):
        return None
    shortest, usual, longest = np.quantile(steps, [0, 0.5, 1], overwrite_input=True)
    max_gaps = {}
    for ticks in [asked] if asked else TICKS_PER_SECOND:
        per_second = TICKS_PER_SECOND[ticks]
        max_gap = math.ceil(max(longest * per_second, per_second / timing.rate)) + 1
        # Rounding the timestamps to whole clock ticks must add negligible jitter. So either the median
        # interval between samples is at least 500 ticks, or every interval is a whole number of ticks.
        in_ticks = (steps[chunk] * per_second for chunk in chunks(len(steps)))
        fine = usual * per_second >= 500 or all(
            np.abs(part - np.rint(part)).max() < 0.01 for part in in_ticks
        )
        if (asked or fine) and shortest * per_second > 0.99 and max_gap <= _LONGEST_GAP_TICKS:
            max_gaps[ticks] = max_gap
    tries = (
        replace(quantiser, options=replace(quantiser.options, ticks=ticks, max_gap=max_gap))
        for quantiser in (ways[0], *(way for way in ways[1:] if way.span >= _ENOUGH_COUNTS))
        for ticks, max_gap in max_gaps.items()
    )
    try:
        return _finest(taps, tries)
    except InputError:  # The uneven-spacing formula does not support these taps or options.
        return None
