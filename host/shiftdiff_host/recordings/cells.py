"""Gathers the cells of a few columns from every row, compactly, and keeps count of what it leaves out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .dialect import ABSENT, COMMENT
from .layout import Layout
from .recording import counted

_RECENT = 20
_WHOLE_PART = re.compile(r"^[-+]?\d+")


class Cells:
    """`groups` lists the columns to gather. Those of one group are joined by a space."""

    def __init__(self, layout: Layout, groups: Sequence[Sequence[int]], blocks: Iterable[str]) -> None:
        self._layout, self._groups = layout, groups
        self.columns: list[list[str]] = [[] for _ in groups]
        """For each group, blocks of cells, one to a line: a string for each cell would fill the memory."""
        self.cut_line: int | None = None
        self._kept: list[NDArray[Any]] = [np.zeros(0, np.int32)]
        self._total = self._empty = 0
        self._recent: list[list[str]] = []
        self._not_empty: list[NDArray[Any]] = []
        for block in blocks:
            self._add(block)
        self.lines = np.concatenate(self._kept)
        """The line number of each row, from 1."""

    def cell(self, group: int, row: int) -> str:
        for block, lines in zip(self.columns[group], self._kept[1:], strict=True):
            if row < len(lines):
                return block.split("\n")[row].strip()[:40]
            row -= len(lines)
        raise IndexError(row)

    def notes(self, used: NDArray[np.bool_]) -> list[str]:
        """Accounts for every line that is neither a header nor one of the `used` rows."""
        layout = self._layout
        others = np.concatenate([*self._not_empty, self.lines[~used]])
        above = layout.start - layout.header_lines
        kinds = {
            "above the table": above,
            "empty": self._empty,
            f"with no sample (first: line {others.min() if len(others) else 0})": len(others),
            f"cut short (line {self.cut_line})": int(bool(self.cut_line)),
        }
        parts = [f"{count:,} {kind}" for kind, count in kinds.items() if count]
        return [f"Skipped {counted(sum(kinds.values()), 'line')}: {', '.join(parts)}."] if parts else []

    def _add(self, block: str) -> None:
        layout, dialect = self._layout, self._layout.dialect
        lines = block.removesuffix("\n").split("\n")
        above = min(len(lines), max(0, layout.start - self._total))
        numbers = np.arange(self._total + above + 1, self._total + len(lines) + 1, dtype=np.int32)
        self._total += len(lines)
        lines, stamps = dialect.unprefixed(lines[above:])
        rows = dialect.split(lines)
        if rows and not block.endswith("\n") and lines[-1].strip() and self._is_cut(rows[-1]):
            self.cut_line, rows, numbers = int(numbers[-1]), rows[:-1], numbers[:-1]

        stamp = len(layout.names) - 1 if dialect.prefixed else -1
        needed = max((at for group in self._groups for at in group if at != stamp), default=0) + 1
        # Extra cells after a column of numbers mean that two lines ran together, or that a number was split.
        widest = len(layout.names) - dialect.prefixed
        strict = bool(layout.examples[widest - 1])
        keep = [
            len(row) == layout.width >= needed
            or (len(row) >= needed and not (strict and any(map(str.strip, row[widest:]))))
            for row in rows
        ]
        if any(mark in block for mark in ("#", "//", "%", "`")):
            keep = [kept and not COMMENT.match(line) for kept, line in zip(keep, lines, strict=False)]
        if dialect.labels and (signal := self._groups[0][0]) != stamp:
            keep = [kept and row[signal] != ABSENT for kept, row in zip(keep, rows, strict=True)]
        blank = f' \t"{dialect.separator}'
        empty = np.array([not line.strip(blank) for line in lines[: len(rows)]], bool)
        kept = np.array(keep, bool) & ~empty
        self._empty += int(empty.sum())
        self._not_empty.append(numbers[~kept & ~empty])
        if not kept.all():
            rows, stamps = list(compress(rows, kept)), list(compress(stamps, kept))
        if rows:
            self._kept.append(numbers[kept])
            self._recent = (self._recent + rows[-_RECENT:])[-_RECENT:]
            for column, group in zip(self.columns, self._groups, strict=True):
                parts = [stamps[: len(rows)] if at == stamp else [row[at] for row in rows] for at in group]
                column.append(
                    "\n".join(parts[0] if len(parts) == 1 else map(" ".join, zip(*parts, strict=True)))
                )

    def _is_cut(self, row: list[str]) -> bool:
        """Whether a last line with no newline lost some of what is wanted from it."""
        if not self._recent or not any(re.search(r"\d", cell) for cell in row):
            return False
        row = [cell for cell in row if cell != ABSENT] if self._layout.dialect.labels else row
        last = len(row) - 1
        if not any(at >= last for group in self._groups for at in group if at < self._layout.width):
            return False
        cell = row[last].strip()
        before = [other[last].strip() for other in self._recent if len(other) > last]
        if len(row) < self._layout.width and not self._layout.dialect.labels:
            return True
        if len(before) < 3:
            return False
        # Fewer decimals than every row before it, or fewer digits and a leap: 99 after 100 is whole.
        decimals = {len(_WHOLE_PART.sub("", text)) for text in before}
        if len(decimals) == 1 and len(_WHOLE_PART.sub("", cell)) < min(decimals):
            return True
        if len(cell) >= min(map(len, before)):
            return False
        try:
            *values, value = (float(text.replace(",", ".")) for text in (*before, cell))
        except ValueError:
            return False
        return bool(abs(value - values[-1]) > 3 * np.abs(np.diff(values)).max() + abs(values[-1]) / 2)
