"""The base for formats in which each value has a name and may be nested: labelled lines, and JSON."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from ..columns import base_name, unit_in
from ..sheet import ABSENT, PREVIEW_ROWS, Batch, Column, Sheet, Skipped, example_of

NamedCells = dict[str, str]
# Dictionary keys for the parts of a log line that have no name. STAMP: its timestamp. NUMBER: an unlabelled
# number. WORDS: the leftover text on a line with data. HEADING: the text of a line with no data. Each key
# starts with a space, so that it cannot clash with a name from the file.
STAMP, NUMBER, WORDS, HEADING = " time", " ", " label", " heading"
_ROWS_IN_A_BATCH, _MOST_COLUMNS = 4096, 2000


class Node(NamedTuple):
    """A parsed log line or JSON record, as a tree.

    `cells` maps each name to its value. `children` has a node for each entry of a nested list. When the tree
    is flattened into rows, a child's row also gets its parent's values, such as the timestamp.
    """

    cells: NamedCells
    children: Sequence[Node] = ()

    def rows(self, signals: frozenset[str], shared: NamedCells) -> Iterator[NamedCells]:
        """Flatten the record into rows: one for each node of the tree that has a key in `signals`.

        `signals` are the columns to be filtered. `shared` holds the values inherited from the parent nodes.
        """
        cells = {**shared, **self.cells} if shared else self.cells
        if not signals.isdisjoint(self.cells):
            yield cells
        if self.children:
            shared = {key: cell for key, cell in cells.items() if key not in signals}
            for child in self.children:
                yield from child.rows(signals, shared)


def cells_by_key(nodes: Iterable[Node]) -> dict[str, list[str]]:
    """All the values of each key in these records and their children. Keys are in order of appearance."""
    found: dict[str, list[str]] = {}

    def visit(node: Node) -> None:
        for key, cell in node.cells.items():
            if key in found or len(found) < _MOST_COLUMNS:
                found.setdefault(key, []).append(cell)
        for child in node.children[:PREVIEW_ROWS]:
            visit(child)

    for node in nodes:
        visit(node)
    return {key: cells for key, cells in found.items() if any(cells)}


class KeyedSheet(Sheet):
    def set_columns(self, cells: Mapping[str, list[str]]) -> None:
        """Set `self.columns` to one column for each key of `cells`, which maps a name to example values."""
        self._keys = list(cells)
        names = {key: key.strip() for key in cells}
        if STAMP in names and any(base_name(key) == "time" for key in names if key != STAMP):
            names[STAMP] = "stamp"
        self.columns = [
            Column(name, unit_in(name), "" if key in (WORDS, HEADING) else example_of(cells[key][-100:]))
            for key, name in names.items()
        ]

    @abstractmethod
    def rows(
        self, signals: frozenset[str], skipped: Skipped, start_only: bool
    ) -> Iterator[tuple[int, NamedCells]]:
        """Each row that holds one of the signals, with the number of its line."""

    def batches(
        self, signals: Sequence[int], wanted: Sequence[int], skipped: Skipped, start_only: bool = False
    ) -> Iterator[Batch]:
        rows = self.rows(frozenset(self._keys[at] for at in signals), skipped, start_only)
        keys = [self._keys[at] for at in wanted]
        while batch := list(islice(rows, _ROWS_IN_A_BATCH)):
            cells = [[row.get(key, ABSENT) for _, row in batch] for key in keys]
            yield Batch([line for line, _ in batch], cells)
