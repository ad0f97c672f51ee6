"""The buffers that `verify` gives to `process`: of the table's type, and laid out in every allowed way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shiftdiff import Table

from ...reference import Integers

GUARD = 90
"""What firmware/harness/verify_stream.py puts in every item that holds no sample."""


def sample_type(table: Table) -> np.dtype[np.integer]:
    return np.dtype(table.buffer_type.layout)


def storable(table: Table, samples: Integers) -> Integers:
    """The nearest signal that the table's buffer can hold. A counter wraps into it."""
    if table.buffer == "i32":
        return samples
    limits = np.iinfo(sample_type(table))
    within = samples if table.wrap else samples.clip(limits.min, limits.max)
    return within.astype(sample_type(table)).astype(np.int64)


@dataclass(frozen=True)
class Blocks:
    """One pair of buffers, which a chunk uses for two blocks."""

    table: Table
    count: int
    """The samples in each block."""
    items: int
    """The length of src."""
    room: int
    """The outputs that dst must have room for. With 0, dst is src itself."""
    offset: int
    """If not 0, both buffers are memoryviews that start this many items into an array."""

    @staticmethod
    def choose(table: Table, count: int, has_memoryview: bool, random: np.random.Generator) -> Blocks:
        width = sample_type(table).itemsize // np.dtype(table.buffer_type.array_code).itemsize
        # src may end anywhere from just after the last sample to just before the end of one more.
        spare = int(random.integers(width * table.stride))
        items = count and width * ((count - 1) * table.stride + 1) + spare
        in_place = table.buffer == "i32" and random.random() < 0.4
        room = 0 if in_place else max(1, -(-count // table.decimate))
        return Blocks(table, count, items, room, int(random.integers(4)) if has_memoryview else 0)

    def for_harness(self) -> str:
        """A separate dst gets one guard word after it, and `offset` of them before."""
        code, layout = self.table.buffer_type.array_code, self.table.buffer_type.layout
        arrays = code, self.offset + self.items, self.room and self.offset + self.room + 1, self.offset
        return repr((self.count, *arrays, layout, *self._byte_places())).replace(" ", "")

    def outputs(self, target: list[int], count: int) -> list[int]:
        """What a block left in dst, given the whole array that dst is part of."""
        return target[self.offset : self.offset + count]

    def stray_write(self, before: list[int] | None, target: list[int], count: int) -> int | None:
        """Where in dst a block of `count` outputs changed a word that it must leave alone."""
        pairs = enumerate(zip(before or [GUARD] * len(target), target, strict=True), -self.offset)
        return next(
            (at for at, (old, new) in pairs if self.room and old != new and not 0 <= at < count), None
        )

    def source_sum(self, samples: Integers) -> int:
        """The sum of the array that src is part of, as the harness fills it with these samples."""
        source = np.full(self.offset + self.items, GUARD, self.table.buffer_type.array_code)
        kind, (first, spacing) = sample_type(self.table), self._byte_places()
        if self.count:
            np.ndarray(self.count, kind, source, first, (spacing,))[:] = samples.astype(kind)
        return int(source.sum(dtype=np.int64))

    def _byte_places(self) -> tuple[int, int]:
        """Where the first sample lies in that array, and how far apart the samples are."""
        item_bytes = np.dtype(self.table.buffer_type.array_code).itemsize
        return self.offset * item_bytes, self.table.stride * sample_type(self.table).itemsize
