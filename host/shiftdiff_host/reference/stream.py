"""The one way to feed samples, times and holes to the reference of any filter."""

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
    """What a filter did, with one item in each array for every sample, missing or not."""

    outputs: Integers
    """0 where there is none."""
    has_output: Mask
    ready: Mask
    """What `ready()` says after the sample."""
    bridged: Mask
    """Which samples were missing, and were replaced."""

    @property
    def new_outputs(self) -> Integers:
        """The outputs alone, with no place kept for a sample that has none."""
        return self.outputs[self.has_output]

    @property
    def once_ready(self) -> NDArray[np.float64]:
        """The outputs of a filter that is ready, and NaN in all other places."""
        return np.where(self.has_output & self.ready, self.outputs, np.nan)


class StreamReference(ABC):
    """The host's twin of `Filter`. Samples may come all at once or in pieces of any size."""

    def __init__(self, table: Table) -> None:
        self.table = as_table(table)
        self.clipped = 0
        """How many samples were clamped, replaced as spikes, or bridged."""

    @property
    @abstractmethod
    def ready(self) -> bool: ...

    @abstractmethod
    def trace(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> Outputs:
        """Filter these samples, and say what happened at each.

        `missing` marks the readings that failed. `ticks` are the time stamps, which an even filter ignores.
        """

    def updates(
        self, samples: ArrayLike, missing: ArrayLike | None = None, ticks: ArrayLike | None = None
    ) -> list[int | None]:
        """What `update`, or `coast`, returns for each sample: None where there is no output."""
        trace = self.trace(samples, missing, ticks)
        outputs = trace.outputs.astype(object)
        outputs[~trace.has_output] = None
        return list(outputs)

    def queries(self) -> dict[str, int]:
        """What the board must answer now to each call that only reports on the filter."""
        return {"ready()": self.ready, "clipped()": self.clipped}
