"""What `tune` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from shiftdiff import Table
from shiftdiff.options import SECONDS_PER

from .cleaning import Cleaned
from .spectra import Spectra


@dataclass(frozen=True)
class Choice:
    """A filter with its expected RMS error, in `table.output_unit`."""

    table: Table
    distortion: float
    """The part of the error that comes from distorting the signal."""
    noise: float

    @property
    def error(self) -> float:
        return math.hypot(self.distortion, self.noise)


@dataclass(frozen=True)
class Quieter(Choice):
    """An alternative to the best filter that smooths more, since it treats everything above `bandwidth` Hz as
    noise.

    Its `distortion` and `noise` are computed from the same spectra as the best filter's, so that the two can
    be compared. Any signal above `bandwidth` that it removes therefore counts as distortion.
    """

    bandwidth: float
    options: str
    """The options to add to the same command, so that `tune` chooses this filter."""
    error_in_band: float
    """This filter's expected RMS error if everything above `bandwidth` really is noise."""


@dataclass(frozen=True)
class OnePole:
    """The best `y += (difference - y) * dt / (time_constant + dt)` within the allowed lag."""

    time_constant: float
    """In seconds."""
    error: float
    ratio: float
    """This low-pass filter's expected error over the best filter's."""


@dataclass(frozen=True)
class Trade:
    """One point of the trade-off between lag and error: the least error within `max_lag` samples, for taps
    that are not yet rounded.
    """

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
    """The expected error, in this stretch, of the filter that was chosen for the whole recording."""


@dataclass(frozen=True)
class Tuned:
    """The result of `tune`: the best filter for a recording, the alternatives, and what was found in the
    data.

    Every error is the RMS difference, in `best.table.output_unit`, between a filter's output and the true
    derivative delayed by that filter's lag.
    """

    best: Choice
    textbook: Choice | None
    """The best standard filter, such as Savitzky-Golay, as opposed to taps fitted to the recording. It may be
    `best` itself.
    """
    trade: tuple[Trade, ...]
    noise: float
    """The RMS of the sensor's noise in the quiet parts of the recording, in its physical unit."""
    bandwidth: float
    """The highest frequency that is taken as signal, in Hz."""
    derivative_rms: float
    """The RMS of the signal's derivative, in the output's unit, for comparison with the RMS error."""
    notes: tuple[str, ...]
    disturbances: tuple[tuple[float, float], ...] = ()
    """The start and end of each short disturbance, in seconds."""
    stretches: tuple[Stretch, ...] = ()
    """The best filter for each long stretch. It is empty unless some stretch needs a very different filter.
    """
    decimated: Choice | None = None
    """What `decimate="auto"` would give, if that is much better."""
    quieter: Quieter | None = None
    """A filter that smooths more. It is None unless the best filter hardly smooths or leaves most of the
    allowed lag unused.
    """
    one_pole: OnePole | None = None
    """What a plain difference with a one-pole low-pass would give."""
    _evidence: tuple[Cleaned, Spectra] | None = field(default=None, repr=False, compare=False)
    """The samples and the spectra, for the plot."""


def physical_size(table: Table) -> float:
    """The factor that converts a derivative from counts / (input sample)**derivative to the filter's output
    unit. For example, 0.001 m a count at 100 Hz gives 0.1 m/s for a first derivative.
    """
    return float(abs(table.count_scale) * (table.rate * SECONDS_PER[table.per]) ** table.derivative)
