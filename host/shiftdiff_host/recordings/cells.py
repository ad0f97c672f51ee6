"""Gathers the cells of a few columns from every row, in little memory."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .recording import Mask
from .sheet import ABSENT

_PACK_AFTER_BYTES = 1 << 25
MOST_LABELS = 1000


class Cells:
    """One column. Iterate for blocks of text with a cell on each line.

    A string for each cell would fill the memory, and so would the plain text of a very long column.
    """

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._blocks: list[tuple[int, str | bytes]] = []
        self._size = 0
        self.count = 0
        self.add(cells)

    def add(self, cells: Sequence[str]) -> None:
        if not cells:
            return
        text = "\n".join(cells)
        self._size += len(text)
        packed = self._size > _PACK_AFTER_BYTES
        self._blocks.append((len(cells), zlib.compress(text.encode(errors="replace"), 1) if packed else text))
        self.count += len(cells)

    def __iter__(self) -> Iterator[str]:
        return (_unpacked(block) for _, block in self._blocks)

    def cell(self, row: int) -> str:
        """One cell, short enough to quote."""
        for count, block in self._blocks:
            if row < count:
                return _unpacked(block).split("\n")[row].replace(ABSENT, "").strip()[:60]
            row -= count
        raise IndexError(row)

    def present(self) -> Mask:
        """Which rows have this column at all."""
        return np.concatenate(
            [
                np.array([cell != ABSENT for cell in text.split("\n")])
                if ABSENT in text
                else np.ones(count, bool)
                for (count, _), text in zip(self._blocks, self, strict=True)
            ]
        )


def _unpacked(block: str | bytes) -> str:
    return block if isinstance(block, str) else zlib.decompress(block).decode()


class Labels:
    """A column of few distinct values, with a number in place of each cell."""

    def __init__(self, cells: Sequence[str] = ()) -> None:
        self._numbers: dict[str, int] = {}
        self._blocks: list[NDArray[np.int16]] = [np.zeros(0, np.int16)]
        self.add(cells)

    def add(self, cells: Sequence[str]) -> None:
        """Once there are too many distinct values for labels, further cells are ignored."""
        known = {
            cell: self._numbers.setdefault(cell.replace(ABSENT, "").strip(), len(self._numbers))
            for cell in (dict.fromkeys(cells) if len(self._numbers) <= MOST_LABELS else ())
        }
        if len(self._numbers) <= MOST_LABELS:
            self._blocks.append(np.fromiter(map(known.__getitem__, cells), np.int16, len(cells)))

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    @property
    def numbers(self) -> NDArray[np.int16]:
        """For the first rows, or for all, the position of each row's label in `names`."""
        return np.concatenate(self._blocks)
