"""Chooses the finest quantiser with which given taps cannot overflow, and how to treat uneven times."""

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
"""Counts are coarsened to fit the uneven-spacing formula only while the signal still spans 16 bits."""
_LONGEST_GAP_TICKS = 2**28
"""The longest interval for the uneven-spacing formula: a quarter of the period of a board's tick counter."""


def choose_counts(
    samples: PreparedSamples, taps: Coefficients, ticks: str | None, insists: bool
) -> PreparedSamples:
    """Choose one quantiser. Uneven times use Holoborodko's formula if it fits, or else interpolation.

    `ticks` is the formula's unit of time, if the user chose one. If the user `insists` on the formula and it
    cannot run these taps, that is an error.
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
    """The finest quantiser and unit of time with which the uneven-spacing formula fits 31 bits, or None."""
    steps = np.delete(np.diff(timing.times[timing.rows]), timing.starts[1:] - 1)
    if not len(steps):
        return None
    shortest, usual, longest = np.quantile(steps, [0, 0.5, 1], overwrite_input=True)
    max_gaps = {}
    for ticks in [asked] if asked else TICKS_PER_SECOND:
        per_second = TICKS_PER_SECOND[ticks]
        max_gap = math.ceil(max(longest * per_second, per_second / timing.rate)) + 1
        # Rounding to ticks must add no jitter: a period needs 500 ticks, or each interval must be whole.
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
