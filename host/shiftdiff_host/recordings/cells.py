"""Compact storage for the text of one column of a file, which may have millions of rows."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Mask
from .sheet import ABSENT

_PACK_AFTER_BYTES = 1 << 25
MOST_LABELS = 1000


class CellColumn:
    """The cells of one column, as text. Iterating gives blocks of text with one cell on each line.

    A Python string for each cell would take too much memory, so the blocks share one buffer. Past the first
    32 MB they are also compressed.
    """

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._buffer = bytearray()
        self._blocks: list[tuple[int, slice]] = []
        """How many cells each block has, and where in the buffer it lies."""
        self.count = 0
        self.add(cells)

    def add(self, cells: Sequence[str]) -> None:
        if cells:
            data, start = "\n".join(cells).encode(errors="replace"), len(self._buffer)
            self._buffer += zlib.compress(data, 1) if start > _PACK_AFTER_BYTES else data
            self._blocks.append((len(cells), slice(start, len(self._buffer))))
            self.count += len(cells)

    def _text(self, place: slice) -> str:
        data = self._buffer[place]
        return (zlib.decompress(data) if place.start > _PACK_AFTER_BYTES else data).decode()

    def __iter__(self) -> Iterator[str]:
        return (self._text(place) for _, place in self._blocks)

    def cell(self, row: int) -> str:
        """The cell of this row, cut to 60 characters for quoting in a message."""
        for count, place in self._blocks:
            if row < count:
                return self._text(place).split("\n")[row].replace(ABSENT, "").strip()[:60]
            row -= count
        raise IndexError(row)

    def present(self) -> Mask:
        """For each row, False if it lacks this column, as with a missing JSON key. True for an empty cell."""
        present, start = np.ones(self.count, bool), 0
        for (count, _), text in zip(self._blocks, self, strict=True):
            if ABSENT in text:
                present[start : start + count] = [cell != ABSENT for cell in text.split("\n")]
            start += count
        return present


class Labels:
    """A categorical column, such as sensor names. Each row is stored as an int16 index into `names`."""

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._numbers: dict[str, int] = {}
        self._rows = array("h")
        self.add(cells)

    def add(self, cells: Sequence[str]) -> None:
        """Append cells. After 1,000 (`MOST_LABELS`) distinct values, the column is taken not to be
        categorical, and no more rows are stored."""
        known = {
            cell: self._numbers.setdefault(cell.replace(ABSENT, "").strip(), len(self._numbers))
            for cell in (dict.fromkeys(cells) if len(self._numbers) <= MOST_LABELS else ())
        }
        if len(self._numbers) <= MOST_LABELS:
            self._rows.extend(map(known.__getitem__, cells))

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    @property
    def numbers(self) -> NDArray[np.int16]:
        """Each row's index into `names`. Incomplete if the column has over 1,000 distinct values."""
        return np.asarray(self._rows)
