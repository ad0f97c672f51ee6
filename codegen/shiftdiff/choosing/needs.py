"""Design from needs: the cheapest filter that meets them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..errors import InputError
from ..options import MAX_TAPS, NEEDS, SHAPE, Options, parse_max_lag
from ..plan import best_plan
from ..plan.fitting import unproven
from ..table import Coefficients, Table
from ..taps.families import coefficients
from ..taps.quantiser import TOLERANCE
from .analysis import frequency_grid, ideal_gain, response

DEFAULT_ATTENUATION_DB = 40.0
_PASSBAND_ERROR = 0.01
# Every short length is tried, but only some long ones. After a success, those just below it are tried too.
_LENGTHS = (*range(2, 34), *(round(33 * 1.16**k) | 1 for k in range(1, 14)), MAX_TAPS)


@dataclass(frozen=True)
class _Trial:
    options: Options
    table: Table
    misses: dict[str, float]
    """What each broken need came to, and the ratio by which it is broken."""

    @property
    def distance(self) -> float:
        return float(sum(np.log(ratio) for ratio in self.misses.values()))


def cheapest(options: Options, complete: Callable[[Coefficients], Table]) -> Table:
    """Search the families, lengths, degrees and lags that `options` leaves open.

    `complete` makes a table of some taps. Cost is the plan's operations a sample.
    """
    needs = _Needs(options)
    refusals: list[InputError] = []

    def attempt(shape: Options) -> _Trial | None:
        try:
            taps = coefficients(shape, needs.tolerance)
            table = unproven(taps, options)  # a proof takes longer than finding a miss
            if not (misses := needs.misses(table)):
                table = complete(taps)
                misses = needs.misses(table)
        except InputError as refusal:
            refusals.append(refusal)
            return None
        return _Trial(shape, table, misses)

    best: tuple[tuple[int, float], _Trial] | None = None
    nearest: _Trial | None = None
    shorter = 1
    for length in [options.taps] if options.taps else _LENGTHS:
        if best and shorter - 1 > best[0][0]:  # a filter costs at least an operation a tap
            break
        for shape in _shapes(options, length, needs.max_lag):
            trial = attempt(shape)
            if trial and trial.misses:
                nearest = min(nearest or trial, trial, key=lambda miss: miss.distance)
            elif trial:
                for between in () if options.taps else range(shorter + 1, length):
                    closer = attempt(replace(shape, taps=between))
                    if closer and not closer.misses:
                        trial = closer
                        break
                rank = best_plan(trial.table).operations, trial.table.noise_gain
                if best is None or rank < best[0]:
                    best = rank, trial
        shorter = length

    if best:
        found = best[1]
        note = f"The cheapest filter that meets the needs is {_shape_flags(found.options)}."
        return replace(found.table, notes=(*needs.notes, note, *found.table.notes))
    if nearest is None:
        raise refusals[-1]
    raise InputError(
        f"No filter meets these needs. The nearest miss is {_shape_flags(nearest.options)}, "
        f"which breaks {' and '.join(nearest.misses)}. Relax that need, or take that filter."
    )


def _shape_flags(options: Options) -> str:
    edges = {name: getattr(options, name) for name in ("passband", "stopband") if options.family == "remez"}
    return Options(**options.given(SHAPE), **edges).flags()


def _shapes(options: Options, length: int, max_lag: float | None) -> Iterator[Options]:
    derivative = options.derivative_or_default
    lag = options.lag
    if lag is None and max_lag is not None:
        width = options.decimate or 1
        # Half samples keep the integers as small as those of centred filters.
        allowed = Fraction(int((2 * max_lag - (width - 1)) // width), 2)
        lag = allowed if 2 * allowed < length - 1 else None
    families = ["smooth", "savgol", "hybrid", *(["remez"] if options.stopband else [])]
    implied = "hybrid" if options.zeros is not None else "bandpass" if options.band else None
    for family in [options.family or implied] if options.family or implied else families:
        degrees: list[int | None] = [options.degree]
        if options.degree is None and options.passband and family in ("smooth", "savgol", "hybrid"):
            degrees += [derivative + 3, derivative + 5] + [derivative + 7] * (family == "smooth")
        zeros: list[int | None] = [options.zeros]
        if options.zeros is None and family == "hybrid":
            zeros = [*sorted({2, *(length // share for share in (2, 4) if 2 < length // share < 20)})]
        for degree in degrees:
            for count in zeros:
                yield replace(options, family=family, taps=length, degree=degree, zeros=count, lag=lag)


class _Needs:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.rate = options.rate or 1
        self.max_lag = None if options.max_lag is None else parse_max_lag(options.max_lag, options.rate)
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


def has_needs(options: Options) -> bool:
    """remez at a given length takes --passband and --stopband as its band edges, not as needs."""
    edges = {"passband", "stopband"} if options.family == "remez" and options.taps else set()
    return bool(options.given(NEEDS).keys() - edges)
