"""What a decoded log holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table

from ..recordings.rows import outputs_in_units
from ..reference import Integers


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples of one channel that went through its filter one after another, with no restart between."""

    table: Table
    run: int
    """Counts from 1. A run lasts from one opening of the log to the next."""
    time_s: NDArray[np.float64]
    """From the start of the first run."""
    counts: NDArray[Any]
    """Integers. With `--bridge` they are floats, and NaN stands where the filter bridged a missing sample."""
    output: NDArray[np.float64]
    """What the board's `update` returned, exactly. NaN until the filter is ready, and between outputs."""
    clock_s: float | None
    """The Unix time of the first sample, if the board's clock was set or the run's start was given."""
    missed: int
    """Periods just before this stretch in which the board took no sample."""
    skipped: int
    """Samples just before it that the board chose not to log."""
    missing: int
    """Samples just before it that were appended, but are not in the folder."""
    restarted: bool
    """Whether the board's filter was reset since the stretch before, in the same run."""
    timed_restarts: Integers
    """The indices at which a timed filter restarted by itself, as a step was zero or too long."""
    channel: str = ""
    """The name of its table's module. It is empty in a log of one channel."""
    first_row: int = 0
    """Where its first sample stands among the rows of the log. Channels line up by this."""
    run_start_s: float = 0.0
    """When its run began, on the scale of `time_s`. The run's first samples may be missing."""
    unsure: int = 0
    """Samples at its start for which the log does not show the trend of `--reject` or `--bridge`."""

    @property
    def bridged(self) -> int:
        """How many of the counts are NaN."""
        return int(np.isnan(self.counts).sum())

    @property
    def derivative(self) -> NDArray[np.float64]:
        """In physical units."""
        return outputs_in_units(self.table, self.output)


@dataclass(frozen=True)
class Damage:
    """The bytes `start:end` of a file, which gave no samples."""

    file: str
    start: int
    end: int
    reason: str


@dataclass(frozen=True)
class Silence:
    """A channel whose sensor gave nothing from this time until the run ended."""

    channel: str
    run: int
    time_s: float
    clock_s: float | None
    rows: int


@dataclass(frozen=True)
class Log:
    stretches: tuple[Stretch, ...]
    """In order of their first samples."""
    damage: tuple[Damage, ...]
    dropped: int
    """Samples that the board did not store because its flash was full."""
    removed: int
    """Old samples that it removed to make room. In both counts, a row of several channels is one."""
    channels: Mapping[str, Table] = field(default_factory=dict)
    """Each channel's latest table, by the name in `Stretch.channel`."""
    silences: tuple[Silence, ...] = ()
    given_starts: frozenset[int] = frozenset()
    """The runs that were dated by the caller."""
    zone: tzinfo | None = None
    """The time zone of the starts that the caller gave, if they had one."""

    @property
    def samples(self) -> int:
        return sum(len(stretch.counts) - stretch.bridged for stretch in self.stretches)
