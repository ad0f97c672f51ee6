"""Feeds signals to a filter that is already on the board, and compares as the answers come."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from shiftdiff import Table

from ...boards.board import Board
from ...reference import Integers, Reference, TimedReference, gradients
from .report import Difference, Trace

_SHOWN_INPUTS = 64


def numbers(values: Integers) -> str:
    return str(values.tolist()).replace(" ", "")


class Driver:
    """The board has `_v`, the module that `harness` names, and `_t`, the table."""

    harness: str
    passes = 1
    """How often each signal is sent."""

    def __init__(self, board: Board, table: Table, seed: int, advance: Callable[[int], None]) -> None:
        self.board = board
        self.table = table
        self.sent = 0
        self.trace: Trace | None = None
        self._random = np.random.default_rng(seed)
        self._advance = advance
        self._set_up()
        self._chunk_bytes = board.chunk_bytes()

    def check(self, name: str, *inputs: Integers) -> Difference | None:
        raise NotImplementedError

    def _set_up(self) -> None:
        self.board.exec("_a=shiftdiff_filter.Filter(_t)")

    def _chunks(self, samples: Integers, copies: int = 1) -> Iterator[slice]:
        """Uneven, and broken just before and just after the sample that makes the filter ready."""
        digits = max(len(str(end)) for end in (samples.min(), samples.max())) + 1
        most = max(2, min(self._chunk_bytes // digits // copies, self._chunk_bytes // 6))
        ready = len(self.table.taps) * self.table.decimate
        start = 0
        while start < len(samples):
            longest = most if len(samples) > 1000 else min(most, 40)
            size = int(self._random.integers(1 if start < 100 else (longest + 1) // 2, longest + 1))
            end = min(edge for edge in (start + size, ready - 1, ready, len(samples)) if edge > start)
            yield slice(start, end)
            self.sent += end - start
            self._advance(end - start)
            start = end

    def _difference(self, call: str, sample: int, expected: object, got: object) -> Difference:
        assert self.trace
        window = min(len(self.table.taps) * self.table.decimate, _SHOWN_INPUTS)
        inputs = self.trace.inputs[max(0, sample + 1 - window) : sample + 1].tolist()
        return Difference(self.trace.signal, call, sample, inputs, expected, got)

    def _allocation(self, call: str, chunk: slice) -> Difference:
        return self._difference(
            call, chunk.stop - 1, "no allocation up to here", "MemoryError under heap_lock"
        )

    def _first_of(
        self, call: str, samples: Sequence[int], expected: Sequence[object], got: Sequence[object]
    ) -> Difference | None:
        if list(expected) == list(got):
            return None
        pairs = enumerate(zip_longest(expected, got, fillvalue="nothing"))
        index, (wanted, given) = next((index, pair) for index, pair in pairs if pair[0] != pair[1])
        return self._difference(call, samples[min(index, len(samples) - 1)], wanted, given)

    def _counters(
        self, chunk: slice, expected: dict[str, object], got: Sequence[object]
    ) -> Difference | None:
        pairs = zip(expected.items(), got, strict=True)
        wrong = [(call, wanted, given) for (call, wanted), given in pairs if wanted != given]
        return self._difference(wrong[0][0], chunk.stop - 1, *wrong[0][1:]) if wrong else None


class StreamDriver(Driver):
    harness = "verify_stream"

    passes = 2

    def check(self, name: str, *inputs: Integers) -> Difference | None:
        return self._pass(name, inputs[0], False) or self._pass(name, inputs[0], True)

    def _pass(self, name: str, samples: Integers, in_blocks: bool) -> Difference | None:
        """An odd sample after a block goes through `update`, to show that the two share their state."""
        reference, width = Reference(self.table), self.table.decimate
        self.trace = trace = Trace(name, samples, [], [])
        self.board.exec("_a.reset()")
        for chunk in self._chunks(samples):
            size = (chunk.stop - chunk.start) // 2 * in_blocks
            allocated, of_blocks, of_updates, *counters = self.board.yielded(
                f"_v.run(_a,{size},{numbers(samples[chunk])})"
            )
            if allocated:
                return self._allocation(allocated, chunk)
            everywhere, first_due = range(chunk.start, chunk.stop), (-chunk.start - 1) % width
            expected = reference.updates(samples[chunk])
            due = slice(first_due, 2 * size, width)
            got: list[int | None] = [None] * (2 * size)
            got[due] = (of_blocks + [None] * len(got))[: len(got[due])]
            trace.expected.extend(expected)
            trace.got.extend(got + of_updates)
            if difference := (
                self._first_of("process", everywhere[due] or everywhere, expected[due], of_blocks)
                or self._first_of("update", everywhere[2 * size :], expected[2 * size :], of_updates)
                or self._counters(
                    chunk, {"ready()": reference.ready, "clipped()": reference.clipped}, counters
                )
            ):
                return difference
        return None


class TimedDriver(Driver):
    harness = "verify_timed"

    def check(self, name: str, *inputs: Integers) -> Difference | None:
        (samples, ticks), reference = inputs, TimedReference(self.table)
        self.trace = trace = Trace(name, samples, [], [])
        self.board.exec("_a.reset()")
        for chunk in self._chunks(samples, 3):
            allocated, got, *counters = self.board.yielded(
                f"_v.run(_a,{numbers(samples[chunk])},{numbers(ticks[chunk])})"
            )
            if allocated:
                return self._allocation(allocated, chunk)
            expected = reference.process(samples[chunk], ticks[chunk]).tolist()
            trace.expected.extend(expected)
            trace.got.extend(got)
            state = {
                "ready()": reference.ready,
                "clipped()": reference.clipped,
                "restarts()": reference.restarts,
            }
            if difference := (
                self._first_of("update", range(chunk.start, chunk.stop), expected, got)
                or self._counters(chunk, dict(state), counters)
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

    def check(self, name: str, *inputs: Integers) -> Difference | None:
        (frame,), board = inputs, self.board
        assert self.table.range
        pixels, whole = frame.ravel(), slice(0, frame.size)
        self.trace = Trace(name, pixels, [], [])
        chunks = []
        for chunk in self._chunks(pixels):
            board.exec(f"for _i,_j in enumerate({numbers(pixels[chunk])},{chunk.start}):_p[_i]=_j")
            chunks.append(chunk)
        allocated, clipped = board.yielded("_v.run(_a,_p,_x,_y)", timeout_s=10 + frame.size / 50)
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
        return self._counters(
            whole, {"clipped()": int((pixels != pixels.clip(*self.table.range)).sum())}, [clipped]
        )
