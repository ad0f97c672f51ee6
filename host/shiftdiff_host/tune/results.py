"""What `tune` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from shiftdiff import Table

from .samples import Cleaned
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
    _evidence: tuple[Cleaned, Spectra] | None = field(default=None, repr=False, compare=False)
    """What the plot draws."""
