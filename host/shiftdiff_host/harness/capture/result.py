"""How a capture went, and the verdict on it."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from shiftdiff import Table

_LEAST_VALID_SHARE = 0.25  # of the outputs that a run with no miss would have had
_SPARE_TIME = 1.25


@dataclass
class Capture:
    """How a capture went. It is kept up to date as samples arrive."""

    kernel: str
    samples: int = 0
    missed: int = 0
    """Sampling times that passed while the board was busy."""
    clipped: int = 0
    worst_late_us: int = 0
    interrupted: bool = False
    difference: str | None = None
    """The first output that departs from the reference."""
    valid: int = 0
    """How many rows have a derivative, for the source that has fewest."""
    failure: str | None = None
    """Why the capture is no success: a difference, or almost no valid output. None if it passed."""
    notes: list[str] = field(default_factory=list)
    """What else the user should be told, a line each."""
    failed: int = 0
    """Readings that failed, over all sources. Without `--bridge`, the first ends the run."""
    bridged: int = 0
    """How many failed readings and missed samples the filters replaced. `clipped` counts them too."""
    _late_sums: tuple[int, int] = field(default=(0, 0), repr=False)

    def __bool__(self) -> bool:
        """Whether the capture is a success so far."""
        return not (self.failure or self.difference)

    @property
    def jitter_us(self) -> float:
        """The standard deviation of how late the samples were taken."""
        mean, mean_square = (total / max(self.samples, 1) for total in self._late_sums)
        return math.sqrt(max(0, mean_square - mean * mean))

    def _count_lateness(self, late_us: list[int]) -> None:
        total, squares = self._late_sums
        self._late_sums = total + sum(late_us), squares + sum(late * late for late in late_us)
        self.worst_late_us = max(self.worst_late_us, *late_us)


class Stalls:
    """The latest times that the board missed slots. They show what rate it could keep."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._slots_missed: deque[int] = deque(maxlen=1000)

    def add(self, slots_missed: int) -> None:
        if slots_missed:
            self._slots_missed.append(slots_missed)

    def advice(self) -> str:
        """A period that covers nine stalls in ten leaves time for the work, whatever it was."""
        slots = np.percentile(self._slots_missed, 90, method="higher") + 1
        rate = self._rate / slots / _SPARE_TIME
        digit = 10.0 ** (math.floor(math.log10(rate)) - 1)
        return f"The board could keep --rate {math.floor(rate / digit) * digit:g}."


def failure(result: Capture, table: Table, stalls: Stalls) -> str | None:
    """The verdict on a run that has ended."""
    if result.difference:
        return result.difference
    slots, window = result.samples + result.missed, len(table.taps) * table.decimate
    possible = slots // table.decimate - len(table.taps) + 1
    if result.valid >= max(1, _LEAST_VALID_SHARE * possible):
        return None
    if possible <= 0:
        return (
            f"there is no derivative, because the filter needs {window} samples and the run ended after "
            f"{slots}. Let it run for longer, or use fewer --taps."
        )
    found = f"only {result.valid:,} of {possible:,} derivatives are valid"
    if result.failed > result.missed:
        return f"{found}, because {result.failed:,} readings failed. Check the sensor and its wires."
    if not result.missed:
        return f"{found}, because the timed filter kept restarting. Use --ticks us, or a longer --max-gap."
    return f"{found}, because {result.missed:,} samples were missed at {table.rate:g} Hz. {stalls.advice()}"
