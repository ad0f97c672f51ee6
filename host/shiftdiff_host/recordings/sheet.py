"""`Sheet`, the interface that the parsers of all file formats share: named columns of text cells."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ..messages import counted
from .numbers import MISSING, is_number
from .times.stamp_formats import is_stamp

ABSENT = "\x1a"
"""Marks a cell that a row does not have at all, such as a missing JSON key, as against an empty cell."""
POSITION, KEY = "item", "key"
"""The names of two columns that the reader adds when it turns nested data, such as JSON, into rows: `item`
holds an entry's index in its list, and `key` holds an entry's key in its mapping."""
PREVIEW_ROWS = 2000


class FormError(InputError):
    """An input error whose cause may be that the file's format was detected wrongly.

    `read_recordings` catches it, and adds to its message a suggested --line template for parsing the file.
    """


@dataclass(frozen=True)
class Column:
    name: str
    """The column's name, which is empty if the file gives none."""
    unit: str | None = None
    example: str = ""
    """A typical number or timestamp from the column, or empty if most of its cells are other text."""
    note: str = ""
    """A notice to print if the user chooses this column."""


@dataclass(frozen=True)
class Batch:
    """A block of consecutive rows."""

    lines: Sequence[int] | NDArray[np.int32]
    """The line of the file on which each row starts, from 1."""
    cells: list[list[str]]
    """The cells of each column that was asked for. No cell holds a line break."""


@dataclass
class Skipped:
    """Counts the lines that gave no row, so that none is dropped in silence."""

    above: int = 0
    empty: int = 0
    no_sample: int = 0
    first_with_no_sample: int = 0
    cut_line: int = 0

    def add(self, first_line: int, count: int = 1) -> None:
        self.first_with_no_sample = min(first_line, self.first_with_no_sample or first_line)
        self.no_sample += count

    def notes(self) -> list[str]:
        kinds = {
            "above the table": self.above,
            "empty": self.empty,
            f"with no sample (first: line {self.first_with_no_sample})": self.no_sample,
            f"cut short (line {self.cut_line})": int(bool(self.cut_line)),
        }
        total = sum(kinds.values())
        if total == self.empty:
            return []
        parts = [f"{count:,} {kind}" for kind, count in kinds.items() if count]
        return [f"Skipped {counted(total, 'line')}: {', '.join(parts)}."]


class Sheet(ABC):
    """A file seen as columns of cells. Only its start has been read, until `batches` reads the rest."""

    columns: list[Column]
    preamble: list[str]
    """Lines of text that may state facts about the recording, such as `Sample rate: 100 Hz`."""
    head: Sequence[str]
    """The file's first lines, for quoting in messages."""
    notes: Sequence[str] = ()
    settled: Sequence[str] = ()
    """The names in `--where NAME=VALUE` that the parser has already handled, so that they are not looked up
    as columns. An example is `--where sheet=Data`, which picks a worksheet of a workbook."""
    is_free_text = False
    """Whether the lines are sentences with unnamed numbers in them, such as `moved 12 mm in 3 steps`. If so,
    a number is not taken as the time merely because it comes first and rises."""
    has_footers = False
    """Whether a footer or a message could be mistaken for a data row, as it can in a delimited table."""
    separator = " "
    """The separator between cells. It is evidence for the decimal mark: semicolons suggest decimal commas."""

    @abstractmethod
    def batches(
        self, signals: Sequence[int], wanted: Sequence[int], skipped: Skipped, start_only: bool = False
    ) -> Iterator[Batch]:
        """Yield the file's rows in blocks, with only the `wanted` columns. Both sequences are column indices.

        A line that has none of the `signals` columns gives no row. Lines that are left out are counted in
        `skipped`. The whole file can be read only once. With `start_only`, the rows come from the start of
        the file, which is buffered and can be read any number of times before that.
        """


def is_data(cell: str) -> bool:
    cell = cell.strip()
    return is_number(cell) or is_stamp(cell)


def example_of(cells: Sequence[str]) -> str:
    """A number or timestamp from the middle of a column, or "" if half or more of its values are text."""
    present = [cell for cell in cells if cell != ABSENT and not MISSING.fullmatch(cell)]
    data = [cell for cell in present if is_data(cell)]
    return data[len(data) // 2] if 2 * len(data) > len(present) else ""


def has_lost_digits(cell: str, before: Sequence[str]) -> bool:
    """Whether the last cell of a file with no final newline was cut short, judged by the cells above it."""

    def after_whole_part(text: str) -> int:
        return len(re.sub(r"^[-+]?\d+", "", text))

    if len(before) < 3:
        return False
    usual = set(map(after_whole_part, before))
    if len(usual) == 1 and after_whole_part(cell) < min(usual):
        return True
    if len(cell) >= min(map(len, before)):
        return False
    # A shorter number may be complete, as 99 is after 100. Take it as cut only if its value also jumps.
    try:
        *values, value = (float(text.replace(",", ".")) for text in (*before, cell))
    except ValueError:
        return False
    largest_step = max(abs(later - earlier) for earlier, later in pairwise(values))
    return abs(value - values[-1]) > 3 * largest_step + abs(values[-1]) / 2
