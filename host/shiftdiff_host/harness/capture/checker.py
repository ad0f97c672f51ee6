"""Checks a capture's rows against the reference, and turns them into times, counts and derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from shiftdiff import Table

from ...arrays import Floats
from ...clamping import range_warning
from ...recordings.rows import outputs_in_units
from ...reference import Integers, Mask, integers, reference_for
from ...restarts import restart_warning
from .result import Capture, Stalls, failure

OnRows = Callable[[Floats, Floats, Floats], None]

# The parts of a row's status, as in firmware/harness/capture.py.
_READY, _HAS_OUTPUT, _MISSED_SHIFT, _FAILED = 1, 2, 2, 4
_MOST_SAMPLES_KEPT = 4096
_SHARE_MISSED_TO_ADVISE = 0.01


def row_length(table: Table, source_count: int) -> int:
    """A status, the lateness, a time stamp if the filter is timed, and the numbers of each source."""
    return (3 if table.takes_times else 2) + _numbers_a_source(table) * source_count


def _numbers_a_source(table: Table) -> int:
    """Its sample and its output, and with `--bridge` a status of its own."""
    return 3 if table.bridge else 2


class Checker:
    """Keeps `result` up to date, and gives `on_rows` the counts and derivatives with a column a source."""

    def __init__(self, table: Table, sources: Sequence[str], result: Capture, on_rows: OnRows) -> None:
        self.result = result
        self._table = table
        self._on_rows = on_rows
        self._labels = [f"{source}: " if len(sources) > 1 else "" for source in sources]
        self._twins = [_Twin(table) for _ in sources]
        self._stalls = Stalls(table.rate)
        self._valid = np.zeros(len(sources), np.int64)

    def take(self, numbers: list[int]) -> None:
        table, result = self._table, self.result
        rows = integers(numbers).reshape(-1, row_length(table, len(self._twins)))
        status, late_us, stamps = rows[:, 0], rows[:, 1], rows[:, 2]
        width = _numbers_a_source(table)
        by_source = rows[:, -width * len(self._twins) :].reshape(len(rows), -1, width)
        samples, outputs = by_source[:, :, 0], by_source[:, :, 1]
        missed = status >> _MISSED_SHIFT
        shared = np.broadcast_to(status[:, None] & (_READY | _HAS_OUTPUT), samples.shape)
        statuses = by_source[:, :, 2] if table.bridge else shared
        are_ready, has_output, failed = (statuses & part > 0 for part in (_READY, _HAS_OUTPUT, _FAILED))

        for index, twin in enumerate(self._twins):
            ready = are_ready[:, index]
            expected, expected_ready = twin.follow(samples[:, index], failed[:, index], stamps, missed)
            got = np.where(has_output[:, index], outputs[:, index], np.array(None)).tolist()
            for row in range(len(rows)):
                if not result.difference and (expected[row], expected_ready[row]) != (got[row], ready[row]):
                    sample = "missing" if failed[row, index] else samples[row, index]
                    what = f"{self._labels[index]}sample {result.samples + row} was {sample}"
                    result.difference = (
                        f"{what}: expected {expected[row]}, the board gave {got[row]}"
                        if expected[row] != got[row]
                        else f"{what}: expected ready() to be {expected_ready[row]}, and it was not"
                    )

        slots = result.samples + result.missed + np.cumsum(missed + 1) - 1
        valid = are_ready & has_output
        for slots_missed in missed.tolist():
            self._stalls.add(slots_missed)
        result.samples += len(rows)
        result.missed += int(missed.sum())
        self._valid += valid.sum(axis=0)
        result.valid = int(self._valid.min())
        result.failed += int(failed.sum())
        result.bridged = sum(twin.bridged for twin in self._twins)
        result.clipped = sum(twin.clipped for twin in self._twins)
        result._count_lateness(late_us.tolist())
        times = np.round(slots / table.rate + late_us / 1e6, 6)
        derivatives = np.where(valid, outputs_in_units(table, outputs), np.nan)
        self._on_rows(times, np.where(failed, np.nan, samples), derivatives)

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
        if not (result.difference or self._table.takes_times):
            result.notes += restart_warning(self._table, result.samples, result.valid)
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
        self._reference = reference_for(table)
        self.bridged = 0
        self._seen = 0
        self._kept: Integers = np.zeros(0, np.int64)
        self._keep_every = 1
        self._extremes: tuple[int, ...] = ()

    @property
    def clipped(self) -> int:
        return self._reference.clipped

    def follow(
        self, samples: Integers, failed: Mask, stamps: Integers, missed: Integers
    ) -> tuple[Sequence[int | None], list[bool]]:
        """What `update` or `coast`, and `ready`, must have returned for each of these rows."""
        if not failed.all():
            self._keep_some(samples[~failed])
        # Each missed slot is a missing sample, up to the one that restarts the filter.
        places = np.cumsum(np.minimum(missed, (self._table.bridge or 0) + 1) + 1) - 1
        counts, missing = np.zeros(places[-1] + 1, np.int64), np.ones(places[-1] + 1, bool)
        ticks = np.zeros_like(counts)
        counts[places], missing[places], ticks[places] = samples, failed, stamps
        trace = self._reference.trace(counts, missing, ticks)
        self.bridged += int(trace.bridged.sum())
        outputs = np.where(trace.has_output, trace.outputs, np.array(None))
        return outputs[places].tolist(), trace.ready[places].tolist()

    def typical_samples(self) -> Integers:
        """Evenly spread samples from the whole run, and its extremes, in little memory."""
        return np.append(self._kept, [end for end in self._extremes if end not in self._kept]).astype(
            np.int64
        )

    def _keep_some(self, samples: Integers) -> None:
        ends = *self._extremes, int(samples.min()), int(samples.max())
        self._extremes = min(ends), max(ends)
        self._kept = np.append(self._kept, samples[-self._seen % self._keep_every :: self._keep_every])
        self._seen += len(samples)
        if len(self._kept) > _MOST_SAMPLES_KEPT:
            self._kept, self._keep_every = self._kept[::2], 2 * self._keep_every
