"""Gathers the cells of a few columns from every row, in little memory."""

from __future__ import annotations

import zlib
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .recording import Mask
from .sheet import ABSENT

_PACK_AFTER_BYTES = 1 << 25
MOST_LABELS = 1000


class Cells:
    """One column. Iterate for blocks of text with a cell on each line.

    A string for each cell would fill the memory, and so would the plain text of a very long column. The
    blocks share one buffer, because the memory of many small objects is seldom given back.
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
        """One cell, short enough to quote."""
        for count, place in self._blocks:
            if row < count:
                return self._text(place).split("\n")[row].replace(ABSENT, "").strip()[:60]
            row -= count
        raise IndexError(row)

    def present(self) -> Mask:
        """Which rows have this column at all."""
        present, start = np.ones(self.count, bool), 0
        for (count, _), text in zip(self._blocks, self, strict=True):
            if ABSENT in text:
                present[start : start + count] = [cell != ABSENT for cell in text.split("\n")]
            start += count
        return present


class Labels:
    """A column of few distinct values, with a number in place of each cell."""

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._numbers: dict[str, int] = {}
        self._rows = array("h")
        self.add(cells)

    def add(self, cells: Sequence[str]) -> None:
        """Once there are too many distinct values for labels, further cells are ignored."""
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
        """For the first rows, or for all, the position of each row's label in `names`."""
        return np.asarray(self._rows)
