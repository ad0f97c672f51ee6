"""What `tune` returns, and how its filters and times are written."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from shiftdiff import Table
from shiftdiff.options import SECONDS_PER

if TYPE_CHECKING:
    from .cleaning import Cleaned
    from .spectra import Spectra


@dataclass(frozen=True)
class Choice:
    """A filter with its expected RMS error, in `table.output_unit`."""

    table: Table
    distortion: float
    """The part that comes from bending the signal."""
    noise: float

    @property
    def error(self) -> float:
        return math.hypot(self.distortion, self.noise)


@dataclass(frozen=True)
class Quieter(Choice):
    """A filter that takes all above `bandwidth` Hz as noise.

    Its errors are on the best filter's spectra, so `distortion` holds the fast part that it drops.
    """

    bandwidth: float
    options: str
    """Added to the same command, these make it the best filter."""
    error_in_band: float
    """Its expected error if the fast part is noise, as that command would state it."""


@dataclass(frozen=True)
class OnePole:
    """The best `y += (difference - y) * dt / (time_constant + dt)` within the allowed lag."""

    time_constant: float
    """In seconds."""
    error: float
    ratio: float
    """Its error over the best filter's, on the same spectra."""


@dataclass(frozen=True)
class Trade:
    """The least error that a limit on the lag allows, before the taps are made integers."""

    max_lag: float
    family: str
    taps: int
    error: float
    textbook_error: float | None


@dataclass(frozen=True)
class Stretch:
    """A long part of the recording, from `start` to `end` seconds, and the filter that suits it alone."""

    start: float
    end: float
    best: Choice
    overall_error: float
    """What the filter for the whole recording is expected to give here."""


@dataclass(frozen=True)
class Tuned:
    """Errors are RMS, in `best.table.output_unit`, against the true derivative at the filter's own lag."""

    best: Choice
    textbook: Choice | None
    """The best of the named families, which may be `best` itself."""
    trade: tuple[Trade, ...]
    noise: float
    """RMS in the quiet stretches, in the recording's physical unit."""
    bandwidth: float
    """Where the signal ends, in Hz."""
    derivative_rms: float
    """How large the derivative itself is."""
    notes: tuple[str, ...]
    disturbances: tuple[tuple[float, float], ...] = ()
    """The first and last second of each."""
    stretches: tuple[Stretch, ...] = ()
    """Empty unless some long stretch wants a very different filter."""
    decimated: Choice | None = None
    """What `decimate="auto"` would give, if that is much better."""
    quieter: Quieter | None = None
    """A second answer, if the best leaves most of the allowed lag unused, or hardly smooths."""
    one_pole: OnePole | None = None
    """What a filter written by hand would give."""
    _evidence: tuple[Cleaned, Spectra] | None = field(default=None, repr=False, compare=False)
    """What the plot draws."""


def physical_size(table: Table) -> float:
    """A derivative of one count per input sample, in the table's output unit."""
    return float(abs(table.count_scale) * (table.rate * SECONDS_PER[table.per]) ** table.derivative)


def span_option(start: float, end: float) -> str:
    """What --span takes for these seconds, rounded inwards to about a hundredth of their length."""
    places = max(0, 2 - math.floor(math.log10(end - start))) if end > start else 0
    unit = 10**places
    low, high = math.ceil(round(start * unit, 6)) / unit, math.floor(round(end * unit, 6)) / unit
    return f"{low:.15g}:{high:.15g}"


def filter_in_words(table: Table) -> str:
    summed = f", on sums of {table.decimate}" if table.decimate > 1 else ""
    return f"{table.family}, {len(table.taps)} taps{summed}"


def figure(size: float) -> str:
    """To three digits, and with no exponent for thousands."""
    return f"{float(f'{size:.3g}'):g}"
