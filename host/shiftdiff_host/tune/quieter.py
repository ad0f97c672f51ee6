"""A second filter that smooths more, for a user who wants only the slow part of the signal.

A spectrum cannot tell a gust or a slosh from the motion to be measured, so the best filter follows those too.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from shiftdiff import InputError, Table

from .advice import Advice, advise_on
from .expected_error import errors_of
from .results import Quieter, physical_size

_CYCLES_IN_THE_LAG = 0.4
"""Bandwidth * lag, for a low-pass filter that makes full use of its lag."""
_LEAST_LAG = 16
"""The bandwidth is worked out from a lag of at least this many samples. With less, the filter would hardly
smooth.
"""
_CLEARLY_QUIETER = 1.5
"""The second filter is offered only if it cuts the noise by this factor."""


def quieter(advice: Advice) -> Quieter | None:
    """The quieter filter, or None if the best one already smooths about as much as it can, or the user gave
    --bandwidth.
    """
    request, best, problem = advice.request, advice.best, advice.search.problem
    # An FIR gains nothing from a lag past its centre, so more lag than this can be used only by decimating.
    reach = (problem.longest * problem.decimate - 1) / 2
    lag = min(advice.allowed_lag, advice.spectra.samples / 8)
    if request.options.max_lag is None or request.options.decimate or request.options.taps:
        lag = min(lag, reach)
    if request.bandwidth or not (2 * best.table.lag < lag or _hardly_smooths(best.table)):
        return None
    cycles = min(_CYCLES_IN_THE_LAG / max(lag, _LEAST_LAG), advice.spectra.bandwidth / 2)
    # The bandwidth is rounded before it is used, so that pasting the printed figure gives exactly this
    # filter.
    if not (bandwidth := float(f"{cycles * best.table.rate:.2g}")):
        return None
    options = f"--bandwidth {bandwidth:g}"
    if lag > 2 * reach and not request.auto_decimate and request.delay is None:
        request, options = replace(request, auto_decimate=True), f"{options} --decimate auto"
    with suppress(InputError):  # The first answer stands, even if no quieter filter meets the limits.
        in_band = advise_on(advice.samples, replace(request, bandwidth=bandwidth)).stated
        table = in_band.table
        distortion, noise = (error * physical_size(table) for error in errors_of(table, advice.spectra))
        if noise * _CLEARLY_QUIETER < best.noise:
            return Quieter(table, distortion, noise, bandwidth, options, in_band.error)
    return None


def _hardly_smooths(table: Table) -> bool:
    """Whether the white-noise gain is over 1 / 2**(derivative + 1) of a plain difference's: a quarter, for a
    first derivative.
    """
    plain_difference = math.sqrt(math.comb(2 * table.derivative, table.derivative))
    return bool(table.noise_gain > plain_difference / 2 ** (table.derivative + 1))
