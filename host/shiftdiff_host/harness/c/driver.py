"""Feeds signals to the checking program, and compares as the answers come."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from shiftdiff import Table

from ...reference import Integers, Reference, TimedReference
from ..verify.blocks import GUARD, sample_type, storable
from ..verify.drivers import Comparer
from ..verify.report import Difference, Trace
from .targets import CrashError, Target

_WIDEST_NUMBER = 12


class HeaderDriver(Comparer):
    """Sends each signal through `update`, and then, unless the filter is timed, through `process`."""

    def __init__(
        self, target: Target, table: Table, most_samples: int, seed: int, advance: Callable[[int], None]
    ) -> None:
        super().__init__(table, seed, advance)
        self._target, self._chunk_bytes = target, most_samples * _WIDEST_NUMBER
        self._latest = 0

    def check(self, name: str, samples: Integers, ticks: Integers | None = None) -> Difference | None:
        if ticks is not None:  # micros() and millis() have two more bits than the filter looks at
            return self._pass(name, samples, ticks + (self._random.integers(4, size=len(ticks)) << 30), False)
        stored = storable(self.table, samples)
        return self._pass(name, samples, 0 * samples, False) or self._pass(name, stored, 0 * samples, True)

    def _pass(self, name: str, samples: Integers, ticks: Integers, in_blocks: bool) -> Difference | None:
        """Among the blocks, some chunks go through `update`, to show that the two share their state."""
        reference = TimedReference(self.table) if self.table.ticks else Reference(self.table)
        self._target.ask("r" if self.trace else "z")  # the very first signal tries a filter of all zeros
        self.trace, self._latest = Trace(name, samples, [], []), 0
        for chunk in self._chunks(samples, _WIDEST_NUMBER):
            expected: Sequence[int | None]
            if isinstance(reference, TimedReference):
                expected = reference.process(samples[chunk], ticks[chunk]).tolist()
                restarts = {"restarts()": reference.restarts}
            else:
                expected, restarts = reference.updates(samples[chunk]), {}
            state: dict[str, object] = {"ready()": int(reference.ready), "clipped()": reference.clipped}
            state |= restarts
            as_block = in_blocks and self._random.random() < 0.8
            try:
                answer = (
                    self._ask_block(samples[chunk]) if as_block else self._ask(samples[chunk], ticks[chunk])
                )
            except CrashError as error:
                call = "process" if as_block else "update"
                return self._difference(call, chunk.stop - 1, "no fault up to here", str(error))
            compare = self._block_difference if as_block else self._update_difference
            if difference := (
                compare(range(chunk.start, chunk.stop), expected, answer[: -len(state)])
                or self._counters(chunk, state, answer[-len(state) :])
            ):
                return difference
        return None

    def _ask(self, samples: Integers, ticks: Integers) -> list[int]:
        return self._target.ask("u", np.c_[samples, ticks].ravel().tolist())

    def _ask_block(self, samples: Integers) -> list[int]:
        table = self.table
        in_place = int(table.buffer == "i32" and self._random.random() < 0.4)
        items = samples.astype(sample_type(table)).view(table.buffer_type.array_code)
        return [in_place, *self._target.ask("p", [in_place, *items.tolist()])]

    def _update_difference(
        self, places: range, expected: Sequence[int | None], answer: list[int]
    ) -> Difference | None:
        outputs, fresh, held = answer[::2], answer[1::2], []
        for output in expected:  # between the outputs of a decimating filter, update returns the latest
            self._latest = self._latest if output is None else output
            held.append(self._latest)
        self._record(held, outputs)
        is_new = [int(output is not None) for output in expected]
        return self._first_of("update", places, held, outputs) or self._first_of(
            "fresh()", places, is_new, fresh
        )

    def _block_difference(
        self, places: range, expected: Sequence[int | None], answer: list[int]
    ) -> Difference | None:
        in_place, written, src_changed, *dst = answer
        wanted = {at: output for at, output in zip(places, expected, strict=True) if output is not None}
        got = dict(zip(wanted, dst, strict=False))
        self._record(expected, [got.get(at) for at in places])
        self._latest = [self._latest, *wanted.values()][-1]
        if difference := self._first_of("process", list(wanted), list(wanted.values()), list(got.values())):
            return difference
        if written != len(wanted):
            return self._difference("the count that process returns", places[-1], len(wanted), written)
        if not in_place and (src_changed or set(dst[written:]) != {GUARD}):
            return self._difference("process", places[-1], f"no write but to {written} items of dst", "one")
        return None
