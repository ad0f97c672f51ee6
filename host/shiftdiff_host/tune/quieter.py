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
"""The quieter filter's bandwidth in Hz is this number divided by the allowed lag in seconds: a rule of thumb
for a low-pass filter that uses all of that lag. A lag of 0.1 s gives 4 Hz.
"""
_LEAST_LAG = 16
"""In bandwidth = `_CYCLES_IN_THE_LAG` / lag, the lag is taken as at least this many samples. A shorter one
would give so wide a bandwidth that the filter would hardly smooth.
"""
_CLEARLY_QUIETER = 1.5
"""The second filter is offered only if it cuts the noise by this factor."""


def quieter(advice: Advice) -> Quieter | None:
    """A filter of lower bandwidth and less noise than the best one, to offer as an alternative. None if the
    best one already smooths about as much as the lag allows, or if the user gave --bandwidth.
    """
    request, best, problem = advice.request, advice.best, advice.search.problem
    # `reach` is the delay at the centre of the longest allowed filter, in input samples. A delay past the
    # centre lowers the noise no further, so more lag than `reach` is of use only with more decimation.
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
    """Whether the filter passes nearly as much white noise as an unsmoothed finite difference: an RMS gain of
    over 1/4 of the difference's for a first derivative, 1/8 for a second, and so on.
    """
    plain_difference = math.sqrt(math.comb(2 * table.derivative, table.derivative))
    return bool(table.noise_gain > plain_difference / 2 ** (table.derivative + 1))
