"""Checks a capture's rows against the reference, and turns them into times, counts and derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table

from ...clamping import range_warning
from ...recordings.rows import Floats, outputs_in_units
from ...reference import Integers, Reference, TimedReference, integers
from ...runs import runs_from
from .result import Capture, Stalls, failure

OnRows = Callable[[Floats, Floats, Floats], None]

# The parts of a row's status, as in firmware/harness/capture.py.
_READY, _HAS_OUTPUT, _MISSED_SHIFT = 1, 2, 2
_MOST_SAMPLES_KEPT = 4096
_SHARE_MISSED_TO_ADVISE = 0.01


def row_length(table: Table, source_count: int) -> int:
    """A status, the lateness, a time stamp if the filter is timed, and each source's sample and output."""
    return 2 + bool(table.ticks) + 2 * source_count


class Checker:
    """Keeps `result` up to date, and gives `on_rows` the counts and derivatives with a column a source."""

    def __init__(self, table: Table, sources: Sequence[str], result: Capture, on_rows: OnRows) -> None:
        self.result = result
        self._table = table
        self._on_rows = on_rows
        self._labels = [f"{source}: " if len(sources) > 1 else "" for source in sources]
        self._twins = [_Twin(table) for _ in sources]
        self._stalls = Stalls(table.rate)

    def take(self, numbers: list[int]) -> None:
        table, result = self._table, self.result
        rows = integers(numbers).reshape(-1, row_length(table, len(self._twins)))
        status, late_us, stamps = rows[:, 0], rows[:, 1], rows[:, 2]
        pairs = rows[:, -2 * len(self._twins) :]
        samples, outputs = pairs[:, 0::2], pairs[:, 1::2]
        missed, ready, has_output = status >> _MISSED_SHIFT, status & _READY > 0, status & _HAS_OUTPUT > 0

        for index, twin in enumerate(self._twins):
            expected, expected_ready = twin.follow(samples[:, index], stamps, missed > 0, ready)
            got = np.where(has_output, outputs[:, index], np.array(None)).tolist()
            for row in range(len(rows)):
                if not result.difference and (expected[row], expected_ready[row]) != (got[row], ready[row]):
                    what = f"{self._labels[index]}sample {result.samples + row} was {samples[row, index]}"
                    result.difference = (
                        f"{what}: expected {expected[row]}, the board gave {got[row]}"
                        if expected[row] != got[row]
                        else f"{what}: expected ready() to be {expected_ready[row]}, and it was not"
                    )

        slots = result.samples + result.missed + np.cumsum(missed + 1) - 1
        valid = ready & has_output
        for slots_missed in missed.tolist():
            self._stalls.add(slots_missed)
        result.samples += len(rows)
        result.missed += int(missed.sum())
        result.valid += int(valid.sum())
        result.clipped = sum(twin.clipped for twin in self._twins)
        result._count_lateness(late_us.tolist())
        times = np.round(slots / table.rate + late_us / 1e6, 6)
        derivatives = np.where(valid[:, None], outputs_in_units(table, outputs), np.nan)
        self._on_rows(times, samples.astype(float), derivatives)

    def finish(self, missed_at_the_end: int, slots_asked_for: int | None) -> None:
        """Give the verdict. The board may have missed more slots at the end than the run had left."""
        result = self.result
        self._stalls.add(missed_at_the_end)
        result.missed += missed_at_the_end
        if slots_asked_for:
            result.missed = min(result.missed, slots_asked_for - result.samples)
        result.failure = failure(result, self._table, self._stalls)
        if not result.failure and result.missed > _SHARE_MISSED_TO_ADVISE * result.samples:
            result.notes.append(self._stalls.advice())
        result.notes += self.range_warnings()

    def range_warnings(self) -> list[str]:
        return [
            label + warning
            for label, twin in zip(self._labels, self._twins, strict=True)
            for warning in range_warning(self._table, twin.typical_samples())
        ]


class _Twin:
    """The reference for one source. It starts again wherever the board restarted its filter."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._reference = TimedReference(table) if table.ticks else Reference(table)
        self._clipped_before = 0
        self._in_window = 0
        self._seen = 0
        self._kept: Integers = np.zeros(0, np.int64)
        self._keep_every = 1
        self._extremes: tuple[int, ...] = ()

    @property
    def clipped(self) -> int:
        return self._clipped_before + self._reference.clipped

    def follow(
        self, samples: Integers, stamps: Integers, after_a_miss: NDArray[np.bool_], ready: NDArray[np.bool_]
    ) -> tuple[Sequence[int | None], list[bool]]:
        """What `update` and `ready` must have returned for each of these samples."""
        self._keep_some(samples)
        if isinstance(self._reference, TimedReference):
            # It says whether it is ready only after the last sample, so only that one is checked.
            timed = self._reference.process(samples, stamps).tolist()
            return timed, [*ready[:-1].tolist(), self._reference.ready]
        outputs: list[int | None] = []
        readiness: list[bool] = []
        window = len(self._table.taps) * self._table.decimate
        for start, end in runs_from(np.flatnonzero(after_a_miss), len(samples)):
            if after_a_miss[start]:
                self._clipped_before, self._in_window = self.clipped, 0
                self._reference = Reference(self._table)
            outputs += self._reference.updates(samples[start:end])
            readiness += [self._in_window + count >= window for count in range(1, end - start + 1)]
            self._in_window += end - start
        return outputs, readiness

    def typical_samples(self) -> Integers:
        """Evenly spread samples from the whole run, and its extremes, in little memory."""
        return np.append(self._kept, [end for end in self._extremes if end not in self._kept]).astype(
            np.int64
        )

    def _keep_some(self, samples: Integers) -> None:
        self._extremes = min([*self._extremes, samples.min()]), max([*self._extremes, samples.max()])
        self._kept = np.append(self._kept, samples[-self._seen % self._keep_every :: self._keep_every])
        self._seen += len(samples)
        if len(self._kept) > _MOST_SAMPLES_KEPT:
            self._kept, self._keep_every = self._kept[::2], 2 * self._keep_every
