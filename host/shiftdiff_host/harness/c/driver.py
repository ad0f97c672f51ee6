"""Feeds signals to the checking program, and compares as the answers come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from shiftdiff import Table

from ...reference import Integers, Mask, Outputs, reference_for
from ..verify.blocks import GUARD, sample_type, storable
from ..verify.drivers import Comparer
from ..verify.report import Difference, Trace
from ..verify.signals import Stimulus
from .targets import CrashError, Target

_WIDEST_NUMBER = 12


class HeaderDriver(Comparer):
    """Sends each test signal through a C header's `update`, and again through its `process` if it has one."""

    def __init__(
        self, target: Target, table: Table, most_samples: int, seed: int, advance: Callable[[int], None]
    ) -> None:
        super().__init__(table, seed, advance)
        self._target, self._chunk_bytes = target, most_samples * _WIDEST_NUMBER
        self._latest = 0

    def check(self, signal: Stimulus) -> Difference | None:
        if self.table.takes_times:
            # Arduino's clocks have 32 bits and the filter must ignore the top two, so set those at random.
            top_bits = self._random.integers(4, size=len(signal.ticks)) << 30
            signal = replace(signal, ticks=signal.ticks + top_bits)
        difference = self._pass(signal)
        if difference or not self.table.offers("process"):
            return difference
        return self._pass(replace(signal, samples=storable(self.table, signal.samples)), in_blocks=True)

    def _pass(self, signal: Stimulus, in_blocks: bool = False) -> Difference | None:
        """Among the blocks, some chunks go through `update`, to show that the two share their state."""
        samples, missing, reference = signal.samples, signal.missing, reference_for(self.table)
        # The C test program (check.h) reads two integers per sample. The second is the time stamp if the
        # filter uses them, and otherwise a flag that is 1 for a missing sample.
        extras = signal.ticks if self.table.takes_times else missing.astype(np.int64)
        self._target.ask("r" if self.trace else "z")  # reset, or at first test a zero-filled struct
        self.trace, self._latest = Trace(signal.name, samples, [], [], missing), 0
        for chunk in self._chunks(samples, _WIDEST_NUMBER):
            outputs, is_new = self._expected(reference.trace(*signal[chunk]), missing[chunk])
            state = {call: int(answer) for call, answer in reference.queries().items()}
            if in_blocks and not missing[chunk].any() and self._random.random() < 0.8:
                call, ask, compare = "process", self._ask_block, self._block_difference
            else:
                call, ask, compare = "update", self._ask_updates, self._update_difference
            try:
                answer = ask(samples[chunk], extras[chunk])
            except CrashError as error:
                return self._difference(call, chunk.stop - 1, "no fault up to here", str(error))
            if difference := compare(range(chunk.start, chunk.stop), outputs, is_new, answer[: -len(state)]):
                return replace(difference, call="coast") if missing[difference.sample] else difference
            if difference := self._counters(chunk, state, answer[-len(state) :]):
                return difference
        return None

    def _expected(self, trace: Outputs, missing: Mask) -> tuple[list[int], list[int]]:
        """What `update` returns for each sample, and 1 where that is a new output."""
        outputs, restarts = [], missing & ~trace.bridged
        for output, changes in zip(trace.outputs.tolist(), trace.has_output | restarts, strict=True):
            self._latest = output if changes else self._latest  # a restart's is 0
            outputs.append(self._latest)
        return outputs, trace.has_output.astype(int).tolist()

    def _ask_updates(self, samples: Integers, extras: Integers) -> list[int]:
        return self._target.ask("u", np.c_[samples, extras].ravel().tolist())

    def _ask_block(self, samples: Integers, extras: Integers) -> list[int]:
        table = self.table
        in_place = int(table.buffer == "i32" and self._random.random() < 0.4)
        items = samples.astype(sample_type(table)).view(table.buffer_type.array_code)
        return [in_place, *self._target.ask("p", [in_place, *items.tolist()])]

    def _update_difference(
        self, places: range, outputs: list[int], is_new: list[int], answer: list[int]
    ) -> Difference | None:
        got, fresh = (answer[::2], answer[1::2]) if self.table.offers("fresh") else (answer, is_new)
        self._record(outputs, got)
        return self._first_of("update", places, outputs, got) or self._first_of(
            "fresh()", places, is_new, fresh
        )

    def _block_difference(
        self, places: range, outputs: list[int], is_new: list[int], answer: list[int]
    ) -> Difference | None:
        in_place, written, src_changed, *dst = answer
        wanted = dict(compress(zip(places, outputs, strict=True), is_new))
        got = dict(zip(wanted, dst, strict=False))
        self._record([wanted.get(at) for at in places], [got.get(at) for at in places])
        if difference := self._first_of("process", list(wanted), list(wanted.values()), list(got.values())):
            return difference
        if written != len(wanted):
            return self._difference("the count that process returns", places[-1], len(wanted), written)
        if not in_place and (src_changed or set(dst[written:]) != {GUARD}):
            return self._difference("process", places[-1], f"no write but to {written} items of dst", "one")
        return None
