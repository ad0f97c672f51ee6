"""Feeds signals to a filter that is already on the board, and compares as the answers come."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from shiftdiff import Table
from shiftdiff.table import Kind

from ...boards.board import Board
from ...reference import Integers, StreamReference, gradients, reference_for
from .blocks import Blocks, sample_type, storable
from .report import Difference, Trace
from .signals import SAVED_STATE, Stimulus
from .subjects import Subject

ALLOCATED = "MemoryError under heap_lock"
_SHOWN_INPUTS = 64
_SPARE_WORDS = 2


def numbers(values: Integers) -> str:
    return str(values.tolist()).replace(" ", "")


class Comparer:
    """Cuts signals into chunks, and finds the first difference in the answers, for MicroPython and for C."""

    _chunk_bytes: int

    def __init__(self, table: Table, seed: int, advance: Callable[[int], None]) -> None:
        self.table = table
        self.sent = 0
        self.trace: Trace | None = None
        self.output_range = (0, 0)
        """The least and the greatest output so far."""
        self._random = np.random.default_rng(seed)
        self._advance = advance

    def _chunks(self, samples: Integers, bytes_each: int = 0, copies: int = 1) -> Iterator[slice]:
        """Uneven, and broken just before and just after the sample that makes the filter ready.

        `bytes_each` is what a sample takes in the board's buffers, and `copies` how many numbers go with it.
        """
        digits = max(len(str(end)) for end in (samples.min(), samples.max())) + 1
        most = max(2, self._chunk_bytes // max(6, digits * copies, bytes_each))
        ready = len(self.table.taps) * self.table.decimate
        start = 0
        while start < len(samples):
            longest = most if len(samples) > 1000 else min(most, max(60, 4 * len(self.table.taps)))
            size = int(self._random.integers(1 if start < 100 else (longest + 1) // 2, longest + 1))
            end = min(edge for edge in (start + size, ready - 1, ready, len(samples)) if edge > start)
            yield slice(start, end)
            self.sent += end - start
            self._advance(end - start)
            start = end

    def _difference(self, call: str, sample: int, expected: object, got: object) -> Difference:
        assert self.trace
        window = min(len(self.table.taps) * self.table.decimate, _SHOWN_INPUTS)
        inputs = self.trace.samples(max(0, sample + 1 - window), sample + 1)
        return Difference(self.trace.signal, call, sample, inputs, expected, got)

    def _record(self, expected: Sequence[int | None], got: Sequence[int | None]) -> None:
        assert self.trace
        self.trace.expected.extend(expected)
        self.trace.got.extend(got)
        outputs = [*self.output_range, *filter(None, expected)]
        self.output_range = min(outputs), max(outputs)

    def _first_of(
        self, call: str, samples: Sequence[int], expected: Sequence[object], got: Sequence[object]
    ) -> Difference | None:
        if repr(list(expected)) == repr(list(got)):  # as text, so that 1.0 or True is not taken for 1
            return None
        pairs = enumerate(zip_longest(expected, got, fillvalue="nothing"))
        index, (wanted, given) = next(
            (index, pair) for index, pair in pairs if repr(pair[0]) != repr(pair[1])
        )
        return self._difference(call, samples[min(index, len(samples) - 1)], wanted, given)

    def _counters(
        self, chunk: slice, expected: Mapping[str, object], got: Sequence[object]
    ) -> Difference | None:
        pairs = zip(expected.items(), got, strict=True)
        wrong = [(call, wanted, given) for (call, wanted), given in pairs if repr(wanted) != repr(given)]
        return self._difference(wrong[0][0], chunk.stop - 1, *wrong[0][1:]) if wrong else None


class Driver(Comparer):
    """The board has `_v`, the module that `harness` names, and `_t`, the table. The filter is `_a`."""

    harness: str
    passes = 1
    """How often each signal is sent."""

    def __init__(self, board: Board, subject: Subject, seed: int, advance: Callable[[int], None]) -> None:
        super().__init__(subject.table, seed, advance)
        self.board = board
        self._native = subject.is_native
        self._set_up()
        self._chunk_bytes = board.chunk_bytes()

    def check(self, signal: Stimulus) -> Difference | None:
        raise NotImplementedError

    def _set_up(self) -> None:
        if self._native:  # Machine code has no bounds checks. Spare words after the state reveal an overrun.
            self.board.exec(f"_t.STATE=_t.STATE[0]+{_SPARE_WORDS},_t.STATE[1]")
        self.board.exec("gc.collect();_a=shiftdiff_filter.Filter(_t)")

    def _save_and_load(self) -> Difference | None:
        """Make the kernel store its cached variables in the state array and reload them, as a save and a
        load would. Report a difference if machine code has written past the end of that array."""
        self.board.exec("for _i in -2,-1:_a._block(_a._s,_a._s,_a._s,_i)")
        if self._native and any(self.board.eval(f"list(_a._s[-{_SPARE_WORDS}:])")):
            return Difference("the module", "STATE", 0, [], "room for all the state", "a write past its end")
        return None

    def _allocation(self, call: str, chunk: slice) -> Difference:
        return self._difference(call, chunk.stop - 1, "no allocation up to here", ALLOCATED)


class StreamDriver(Driver):
    """Sends each signal through `update`, and then again through `process`. Each pass ends with reset().

    For a missing sample, it calls the filter's `coast` in place of `update`.
    """

    harness = "verify_stream"
    passes = 2

    def _set_up(self) -> None:
        super()._set_up()
        self._has_memoryview = self.board.eval("hasattr(__import__('builtins'),'memoryview')")

    def check(self, signal: Stimulus) -> Difference | None:
        stored = replace(signal, samples=storable(self.table, signal.samples))
        return self._pass(signal, in_blocks=False) or self._pass(stored, in_blocks=True)

    def _pass(self, signal: Stimulus, in_blocks: bool) -> Difference | None:
        """An odd sample after the blocks goes through `update`, to show that the two share their state."""
        name, samples, missing = signal.name, signal.samples, signal.missing
        reference = reference_for(self.table)
        self.trace = Trace(name, samples, [], [], missing)
        buffer_bytes = self.table.stride * sample_type(self.table).itemsize if in_blocks else 0
        for chunk in self._chunks(samples, buffer_bytes):
            before_a_hole = int(np.argmax(np.append(missing[chunk], True)))  # a block can hold none
            count = before_a_hole // 2 if in_blocks else 0
            blocks = Blocks.choose(self.table, count, self._has_memoryview, self._random)
            if name.endswith(SAVED_STATE) and chunk.start and (difference := self._save_and_load()):
                return difference
            sent = str(self.trace.samples(chunk.start, chunk.stop)).replace(" ", "")
            allocated, first, second, source_sum, of_updates, *counters = self.board.yielded(
                f"_v.run(_a,{blocks.for_harness()},{sent},{chunk.stop == len(samples):d})"
            )
            if allocated:
                return self._allocation(allocated, chunk)
            places = range(chunk.start, chunk.stop)
            later, rest = places[count : 2 * count], places[2 * count :]
            if difference := (
                self._block_difference(reference, blocks, places[:count], None, *first)
                or self._block_difference(reference, blocks, later, first[1], *second)
            ):
                return difference
            if blocks.room and source_sum != blocks.source_sum(samples[later.start : later.stop]):
                return self._difference("process", chunk.stop - 1, "no write to src", "one")
            expected = reference.updates(*signal[rest.start : rest.stop])
            self._record(expected, of_updates)
            if difference := self._first_of("update", rest, expected, of_updates):
                return replace(difference, call="coast") if missing[difference.sample] else difference
            if difference := self._counters(chunk, reference.queries(), counters):
                return difference
        return None

    def _block_difference(
        self,
        reference: StreamReference,
        blocks: Blocks,
        places: range,
        before: list[int] | None,
        written: object,
        target: list[int],
    ) -> Difference | None:
        """`before` and `target` are the array that holds dst, before and after the block."""
        assert self.trace
        updates = reference.updates(self.trace.inputs[places.start : places.stop])
        expected = {at: output for at, output in zip(places, updates, strict=True) if output is not None}
        outputs, last = blocks.outputs(target, len(expected)), max(places.stop - 1, places.start)
        got = dict(zip(expected, outputs, strict=True))
        self._record(updates, [got.get(at) for at in places])
        if difference := self._first_of("process", list(expected), list(expected.values()), outputs):
            return difference
        if repr(written) != repr(len(expected)):
            return self._difference("the count that process returns", last, len(expected), written)
        if (stray := blocks.stray_write(before, target, len(expected))) is not None:
            return self._difference("process", last, f"no write to dst[{stray}]", "one")
        return None


class TimedDriver(Driver):
    harness = "verify_timed"

    def check(self, signal: Stimulus) -> Difference | None:
        samples, ticks, reference = signal.samples, signal.ticks, reference_for(self.table)
        if self.trace:  # the very first signal tries the filter as it was made
            self.board.exec("_a.reset()")
        self.trace = Trace(signal.name, samples, [], [])
        for chunk in self._chunks(samples, copies=3):
            if signal.name.endswith(SAVED_STATE) and chunk.start and (difference := self._save_and_load()):
                return difference
            allocated, got, *counters = self.board.yielded(
                f"_v.run(_a,{numbers(samples[chunk])},{numbers(ticks[chunk])})"
            )
            if allocated:
                return self._allocation(allocated, chunk)
            expected = reference.updates(*signal[chunk])
            self._record(expected, got)
            if difference := (
                self._first_of("update", range(chunk.start, chunk.stop), expected, got)
                or self._counters(chunk, reference.queries(), counters)
            ):
                return difference
        return None


class ImageDriver(Driver):
    harness = "verify_image"

    def _set_up(self) -> None:
        super()._set_up()
        self.board.exec(
            "from array import array;_x=array('i',range(_t.FRAME[0]*_t.FRAME[1]));_y=_x[:];_p=_x[:]"
        )

    def check(self, signal: Stimulus) -> Difference | None:
        name, frame, board = signal.name, signal.samples, self.board
        assert self.table.range
        pixels, whole = frame.ravel(), slice(0, frame.size)
        self.trace = Trace(name, pixels, [], [])
        chunks = []
        for chunk in self._chunks(pixels):
            board.exec(f"for _i,_j in enumerate({numbers(pixels[chunk])},{chunk.start}):_p[_i]=_j")
            chunks.append(chunk)
        allocated, *counters = board.yielded(
            "_v.run(_a,_p,_x,_y)", timeout_s=board.timeout_s * (1 + frame.size / 500)
        )
        if allocated:
            return self._allocation(allocated, whole)
        for call, buffer, expected in zip(
            ("gx", "gy"), ("_x", "_y"), gradients(self.table, frame), strict=True
        ):
            got: list[int | None] = [
                y for chunk in chunks for y in board.eval(f"list({buffer}[{chunk.start}:{chunk.stop}])")
            ]
            self.trace = Trace(name, pixels, [*expected.ravel().tolist()], got)
            if difference := self._first_of(call, range(frame.size), self.trace.expected, got):
                return difference
        clipped = int((pixels != pixels.clip(*self.table.range)).sum())
        state = {"ready() after reset()": False, "ready()": True, "clipped()": clipped}
        return self._counters(whole, state, counters)


def driver_for(table: Table) -> type[Driver]:
    if table.kind is Kind.IMAGE:
        return ImageDriver
    return TimedDriver if table.takes_times else StreamDriver
