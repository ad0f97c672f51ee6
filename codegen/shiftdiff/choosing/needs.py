"""What a user needs of a filter, and by how much a given filter misses it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..options import NEEDS, Options, parse_samples
from ..table import Table
from ..taps.quantiser import TOLERANCE
from .analysis import frequency_grid, ideal_gain, response
from .step import step_response

DEFAULT_ATTENUATION_DB = 40.0
_PASSBAND_ERROR = 0.01


class Needs:
    """Every need but --max-ops, which takes a plan to judge."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.rate = options.rate or 1
        self.max_lag, self.max_settling = (
            None if (value := getattr(options, name)) is None else parse_samples(name, value, options.rate)
            for name in ("max_lag", "max_settling")
        )
        self.attenuation = options.attenuation or DEFAULT_ATTENUATION_DB
        self.notes: tuple[str, ...] = ()
        if options.attenuation and not options.stopband:
            raise InputError("--attenuation needs --stopband, the frequency from which it applies.")
        if self.attenuation > 160:
            raise InputError("--attenuation past 160 dB is beyond 31-bit taps: ask for less.")
        if options.stopband and not options.attenuation:
            self.notes = (f"The stopband is held {self.attenuation:g} dB down. --attenuation changes that.",)
        edges = [edge for edge in (options.passband, options.stopband) if edge]
        if edges and max(edges) > self.rate / 2:
            raise InputError(
                f"{max(edges):g} Hz is past half the sample rate of {self.rate:g} Hz: give the true --rate."
            )
        if len(edges) == 2 and edges[0] >= edges[1]:
            raise InputError("--stopband must lie above --passband.")
        self.tolerance = min(TOLERANCE, 10 ** (-self.attenuation / 20) / 4)

    def misses(self, table: Table) -> dict[str, float]:
        options, missed = self.options, {}
        if self.max_lag is not None and table.lag > self.max_lag + 1e-9:
            missed[f"--max-lag (its lag is {table.lag:g} samples)"] = (table.lag + 1) / (self.max_lag + 1)
        if options.max_noise and table.noise_gain > options.max_noise:
            missed[f"--max-noise (its gain is {table.noise_gain:.3g})"] = table.noise_gain / options.max_noise
        if options.max_overshoot is not None or self.max_settling is not None:
            missed |= self._step_misses(table)
        if options.passband:
            inside = np.linspace(0.02, 1, 200) * options.passband / self.rate
            error = np.abs(np.abs(response(table, inside)) / ideal_gain(table, inside) - 1).max()
            if error > _PASSBAND_ERROR:
                missed[f"--passband (its gain there is off by {error:.1%})"] = error / _PASSBAND_ERROR
        if options.stopband:
            edge = options.stopband / self.rate
            everywhere = np.r_[edge, frequency_grid(table, max(512, 16 * len(table.taps)))]
            gain = np.abs(response(table, everywhere))
            leak = (gain / np.minimum(gain.max(), ideal_gain(table, everywhere)))[everywhere >= edge].max()
            reached = -20 * np.log10(max(leak, 1e-30))
            if reached < self.attenuation:
                # Scaled down, or a deep stopband would outweigh every other need.
                missed[f"--attenuation (it gives {reached:.1f} dB)"] = 10 ** (
                    (self.attenuation - reached) / 60
                )
        return missed

    @staticmethod
    def wants_fewer_taps(misses: Iterable[str]) -> bool:
        """Whether one of these needs would only be missed by more in a longer filter of the same kind."""
        return any(miss.startswith(("--passband", "--max-lag", "--max-settling")) for miss in misses)

    def _step_misses(self, table: Table) -> dict[str, float]:
        step, most_overshoot, missed = step_response(table), self.options.max_overshoot, {}
        overshoot = 100 * step.overshoot
        if most_overshoot is not None and overshoot > most_overshoot + 1e-9:
            missed[f"--max-overshoot (it overshoots by {overshoot:.3g}%)"] = (overshoot + 10) / (
                most_overshoot + 10
            )
        if self.max_settling is not None and step.settling is None:
            missed["--max-settling (it removes slow change, so it never settles)"] = 1e6
        elif self.max_settling is not None and step.settling and step.settling > self.max_settling + 1e-9:
            missed[f"--max-settling (it takes {step.settling} samples)"] = (step.settling + 1) / (
                self.max_settling + 1
            )
        return missed


def has_needs(options: Options) -> bool:
    """remez at a given length takes --passband and --stopband as its band edges, not as needs."""
    edges = {"passband", "stopband"} if options.family == "remez" and options.taps else set()
    return bool(options.given(NEEDS).keys() - edges)
