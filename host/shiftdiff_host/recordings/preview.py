"""The first rows of a file, used to find the time column and any sensor-ID column before the full read."""

from __future__ import annotations

from collections.abc import Sequence

from .cells import CellColumn
from .numbers import Numbers, decimal_mark, is_number, parse_numbers
from .sheet import ABSENT, PREVIEW_ROWS, Sheet, Skipped, example_of
from .where import Where


class Preview:
    def __init__(self, sheet: Sheet, signals: Sequence[int], where: Where, decimal: str | None) -> None:
        self.sheet, self.columns, self._decimal = sheet, sheet.columns, decimal
        self.cells = self._first_rows(signals, where)
        """The first rows' cells, as one list for each column."""
        self.starts_the_recording = bool(self.cells[0])
        """Whether the preview holds the first rows that will be kept. If no row near the start of the file
        meets --where, this is False, and the preview holds the unfiltered first rows instead."""
        if not self.starts_the_recording:
            self.cells = self._first_rows(signals, Where())
        self.examples = [example_of([cell.strip() for cell in cells[-300:]]) for cells in self.cells]
        sample = (cell.strip() for cells in self.cells[:100] for cell in cells[-300:])
        self._all_numbers = "\n".join(filter(is_number, sample))
        self._numbers: dict[int, Numbers] = {}

    def _first_rows(self, signals: Sequence[int], where: Where) -> list[list[str]]:
        everything = range(len(self.columns))
        rows: list[list[str]] = [[] for _ in everything]
        for batch in self.sheet.batches(signals, everything, Skipped(), start_only=True):
            for column, cells in zip(rows, where.chosen(batch, everything).cells, strict=True):
                column += cells[: PREVIEW_ROWS - len(column)]
            if len(rows[0]) >= PREVIEW_ROWS:
                break
        return rows

    def filled(self, column: int) -> list[str]:
        """The column's non-empty cells, stripped of spaces."""
        return [text for cell in self.cells[column] if (text := cell.strip()) and text != ABSENT]

    def numbers(self, column: int) -> Numbers:
        if column not in self._numbers:
            self._numbers[column] = self.parse(CellColumn(self.cells[column]), [])
        return self._numbers[column]

    def parse(self, cells: CellColumn, notes: list[str]) -> Numbers:
        """Parse cells as numbers. If their decimal mark is ambiguous, the other columns decide it."""
        mark, uncertainty = decimal_mark(cells, self._all_numbers, self.sheet.separator, self._decimal)
        notes += [uncertainty] if uncertainty else []
        return parse_numbers(cells, cells.count, mark)
