"""A second answer, for a user who wants only the slow part of what stands above the noise floor.

A spectrum cannot tell a gust or a slosh from the signal, so the best filter follows them too.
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
"""The bandwidth times the lag, for a low-pass filter that uses all of that lag."""
_LEAST_LAG = 16
"""A shorter limit counts as this many samples in that product. Otherwise the band would exclude little."""
_CLEARLY_QUIETER = 1.5


def quieter(advice: Advice) -> Quieter | None:
    """None if the best filter smooths about as much as the limits allow, or if the user gave a bandwidth."""
    request, best, problem = advice.request, advice.best, advice.search.problem
    # Taps add nothing by a lag past their centre, so only decimation can use more than this.
    reach = (problem.longest * problem.decimate - 1) / 2
    lag = min(advice.allowed_lag, advice.spectra.samples / 8)
    if request.options.max_lag is None or request.options.decimate or request.options.taps:
        lag = min(lag, reach)
    if request.bandwidth or not (2 * best.table.lag < lag or _hardly_smooths(best.table)):
        return None
    cycles = min(_CYCLES_IN_THE_LAG / max(lag, _LEAST_LAG), advice.spectra.bandwidth / 2)
    # It is rounded before use, so that the printed figure gives this very filter.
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
    """For a first derivative: whether it passes over a quarter as much white noise as a plain difference."""
    plain_difference = math.sqrt(math.comb(2 * table.derivative, table.derivative))
    return bool(table.noise_gain > plain_difference / 2 ** (table.derivative + 1))
