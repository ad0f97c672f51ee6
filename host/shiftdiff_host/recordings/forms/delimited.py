"""A table with a row on each line, and separators between its cells."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from ..columns import base_name, unit_in
from ..numbers import MISSING
from ..settings import ReadSettings
from ..sheet import Batch, Column, Sheet, Skipped, has_lost_digits, is_data
from ..text_file import Lines
from .dialect import COMMENT
from .layout import TableLayout, find_layout, header_facts

_RECENT_ROWS, _MOST_WORDS_IN_A_UNIT = 20, 3


def read_delimited(text: Lines, settings: ReadSettings) -> Sheet | None:
    layout = find_layout(text.head, settings)
    return _Delimited(text, layout) if layout else None


class _Delimited(Sheet):
    has_footers = True

    def __init__(self, text: Lines, layout: TableLayout) -> None:
        self._text, self._layout, dialect = text, layout, layout.dialect
        self.notes, self.separator, self.head = layout.notes, dialect.separator, text.head
        words = [
            cell for cell, example in zip(layout.sample[-1], layout.examples, strict=False) if not example
        ]
        self.is_free_text = not any(layout.names) and any(
            re.search(r"[^\W\d]{2}", cell)
            and (dialect.separator == " " or (" " in cell and re.search(r"\d", cell)))
            for cell in words
        )
        self.columns = [
            Column(name, _unit(unit) or unit_in(name), example)
            for name, unit, example in zip(layout.names, layout.units, layout.examples, strict=True)
        ]
        lines, stamps = dialect.unprefixed(text.head)
        # The timestamp that a serial monitor puts before each line becomes the last column and not the first,
        # so that `--column 1` still means the first value that the device printed.
        if dialect.prefix:
            name = "stamp" if "time" in map(base_name, layout.names) else "time"
            self.columns.append(Column(name, None, next(filter(None, stamps), "")))
        comments = [line for line in lines[layout.start :][:50] if COMMENT.match(line)]
        self.preamble = [*lines[: layout.start], *header_facts(layout), *comments]
        # LabVIEW files have an empty first column, and repeat their block of metadata before each segment of
        # data. Store the first cell of each metadata line, so that the repeats can be recognised and skipped.
        self._preamble_starts: set[str] = set()
        if 2 * sum(not row[0] for row in layout.sample) > len(layout.sample):
            first_cells = (row[0].strip() for row in dialect.split(lines[: layout.start]) if row)
            self._preamble_starts = {cell for cell in first_cells if cell and not is_data(cell)}

    def batches(
        self, signals: Sequence[int], wanted: Sequence[int], skipped: Skipped, start_only: bool = False
    ) -> Iterator[Batch]:
        layout, dialect = self._layout, self._layout.dialect
        stamp_column = len(layout.names)
        # `signals` are the indices of the columns to be filtered. A row needs enough cells to reach the
        # rightmost of those, or it is skipped. Cells missing further right are read as empty.
        needed = max((at for at in signals if at != stamp_column), default=0) + 1
        skipped.above = layout.start - layout.header_lines
        recent: list[list[str]] = []
        lines_read = 0
        for block in self._text.blocks(start_only):
            if lines_read >= layout.start and (cells := dialect.regular_cells(block, layout.width)):
                count, width = len(cells) // layout.width, layout.width
                if needed <= width and not self._preamble_starts:
                    recent = [cells[at : at + width] for at in range(0, len(cells), width)[-_RECENT_ROWS:]]
                    columns = [cells[at::width] if at < width else [""] * count for at in wanted]
                    yield Batch(np.arange(lines_read + 1, lines_read + count + 1, dtype=np.int32), columns)
                    lines_read += count
                    continue
            lines = block.removesuffix("\n").split("\n")
            above = min(len(lines), max(0, layout.start - lines_read))
            numbers = np.arange(lines_read + above + 1, lines_read + len(lines) + 1, dtype=np.int32)
            lines_read += len(lines)
            lines, stamps = dialect.unprefixed(lines[above:])
            rows = dialect.split(lines)
            if rows and not block.endswith("\n") and self._is_cut(rows[-1], recent, signals, wanted):
                skipped.cut_line = int(numbers[-1])
                lines, rows, numbers = lines[:-1], rows[:-1], numbers[:-1]

            kept = self._are_rows(block, lines, rows, needed)
            blank = f' \t"{dialect.separator}'
            empty = np.array([not line.strip(blank) for line in lines], bool)
            kept &= ~empty
            skipped.empty += int(empty.sum())
            if len(others := numbers[~kept & ~empty]):
                skipped.add(int(others[0]), len(others))
            if not kept.all():
                rows, stamps = list(compress(rows, kept)), list(compress(stamps, kept))
            if rows:
                recent = (recent + rows[-_RECENT_ROWS:])[-_RECENT_ROWS:]
                columns = [stamps[: len(rows)] if at == stamp_column else _column(rows, at) for at in wanted]
                yield Batch(numbers[kept], columns)

    def _are_rows(self, block: str, lines: list[str], rows: list[list[str]], needed: int) -> np.ndarray:
        width = self._layout.width
        keep = [len(row) >= needed and (len(row) == width or self._lines_up(row)) for row in rows]
        if any(mark in block for mark in ("#", "//", "%", "`")):
            keep = [kept and not COMMENT.match(line) for kept, line in zip(keep, lines, strict=True)]
        if starts := self._preamble_starts:
            keep = [kept and row[0].strip() not in starts for kept, row in zip(keep, rows, strict=True)]
        return np.array(keep, bool)

    def _lines_up(self, row: list[str]) -> bool:
        """Whether a row with an unusual number of cells still has each cell in the right column."""
        examples = self._layout.examples
        under_data = [cell.strip() for cell, example in zip(row, examples, strict=False) if example]
        if not any(map(is_data, under_data)):
            return False
        if len(row) < self._layout.width:
            # The row has too few cells. With commas or tabs, the missing cells must be the last ones. With
            # spaces, a blank cell anywhere shifts the later cells left, so the row is trusted only if the
            # columns past its end never hold data (their `examples` are empty).
            return self.separator != " " or not any(examples[len(row) :])
        # Reject a row with extra cells if the table's last column is numeric: two lines probably ran
        # together, or a number was split. (A last column of free text may well contain the separator.)
        if examples[-1] and "".join(row[len(examples) :]).strip():
            return False
        return all(is_data(cell) or MISSING.fullmatch(cell) for cell in under_data)

    def _is_cut(
        self, row: list[str], recent: list[list[str]], signals: Sequence[int], wanted: Sequence[int]
    ) -> bool:
        """Whether logging stopped partway through `row`, the file's last line, so that a requested column is
        missing or has lost digits. `recent` holds the preceding rows, for comparison."""
        last, layout = len(row) - 1, self._layout
        numeric = [at for at in wanted if at < layout.width and (at in signals or layout.examples[at])]
        if not recent or not re.search(r"\d", "".join(row)) or all(at < last for at in numeric):
            return False
        before = [other[last].strip() for other in recent if len(other) > last]
        return len(row) < layout.width or has_lost_digits(row[last].strip(), before)


def _unit(cell: str) -> str | None:
    """The unit given by a cell of the row below the column names: `V` for `(V)`.

    None if the cell has over three words, since it is then a description and not a unit.
    """
    return cell.strip("()[] -") if len(cell.split()) <= _MOST_WORDS_IN_A_UNIT else None


def _column(rows: list[list[str]], index: int) -> list[str]:
    try:
        return [row[index] for row in rows]
    except IndexError:
        return [row[index] if index < len(row) else "" for row in rows]
