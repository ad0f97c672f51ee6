"""The interface that the reference models share, for filters with and without time stamps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import Table
from shiftdiff.storage import as_table

from .arithmetic import Integers, Mask


@dataclass(frozen=True)
class Outputs:
    """A filter's results. Each array has one item per input sample, including the missing samples."""

    outputs: Integers
    """The output for each sample, or 0 where `has_output` is False."""
    has_output: Mask
    ready: Mask
    """Whether the filter's window is full after each sample, as `ready()` reports on a board."""
    bridged: Mask
    """Which samples were missing, and were replaced by extrapolation."""

    @property
    def new_outputs(self) -> Integers:
        """The outputs, without the zeros that stand in for samples that gave no output."""
        return self.outputs[self.has_output]

    @property
    def once_ready(self) -> NDArray[np.float64]:
        """The outputs as floats, with NaN while the filter warms up and for a sample that gave no output."""
        return np.where(self.has_output & self.ready, self.outputs, np.nan)


class StreamReference(ABC):
    """The base of the bit-exact models of the firmware's `Filter`. They keep their state between calls."""

    def __init__(self, table: Table) -> None:
        self.table = as_table(table)
        self.clipped = 0
        """How many samples were clamped, replaced as spikes, or filled in because they were missing."""

    @property
    @abstractmethod
    def ready(self) -> bool: ...

    @abstractmethod
    def trace(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> Outputs:
        """Filter these samples, and return the output and the status flags for each.

        `missing` marks the readings that failed. `ticks` are time stamps, used only with `--ticks`.
        """

    def updates(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> list[int | None]:
        """For each sample, what a board's `update` (or `coast`, if it is missing) returns: maybe None."""
        trace = self.trace(samples, missing, ticks)
        outputs = trace.outputs.astype(object)
        outputs[~trace.has_output] = None
        return list(outputs)

    def queries(self) -> dict[str, int]:
        """The value that each of the board's status calls, such as ready(), must return at this point."""
        return {"ready()": self.ready, "clipped()": self.clipped}
