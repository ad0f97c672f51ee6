"""Labelled values, as a program prints them: `speed: 5, load: 20` on one line, or a record over several."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from ..settings import ReadSettings
from ..sheet import Column, Sheet, Skipped, has_lost_digits, is_data
from ..text_file import Lines
from ..times.stamp_formats import TO_SHAPE, is_stamp
from .dialect import COMMENT, Dialect, data_lines, rows_with_data, sniff
from .keyed import HEADING, NUMBER, STAMP, WORDS, KeyedSheet, NamedCells, Node, cells_by_key
from .labelled_line import LONGEST_VECTOR, has_marked_data, parse_line, without_pairs

_MOST_LINES_IN_A_RECORD, _RECENT_LINES = 1000, 40
Line = tuple[int, Node]


def is_labelled(lines: list[str]) -> bool:
    """Whether most lines with numbers are like `name: 5`, and are not table rows with such text in a cell."""
    body = [line[:2000] for line in data_lines(lines) if not is_stamp(line)]
    if not body or 2 * sum(map(has_marked_data, body)) < len(body):
        return False
    unlabelled = [without_pairs(line) for line in sniff(body, " ", None).unprefixed(body)[0]]
    return not any(rows_with_data(Dialect(mark), unlabelled) > max(2, len(body) / 2) for mark in "\t;|,")


def read_labelled(text: Lines, settings: ReadSettings) -> Sheet | None:
    sheet = _Labelled(text)
    return sheet if any(column.example for column in sheet.columns) else None


class _Labelled(KeyedSheet):
    def __init__(self, text: Lines) -> None:
        self._text, self.head = text, text.head
        nodes = [Node({}) if COMMENT.match(line) else parse_line(line) for line in text.head]
        counts = Counter(key for node in nodes for key in _labels(node))
        # A label (the `speed` in `speed: 5`) becomes a column only if it occurs more than once. A label that
        # occurs once is metadata. Exception: if no label repeats, yet most lines have one, the whole log is a
        # single record, and every label becomes a column.
        self._recurring = {key for key, count in counts.items() if count > 1}
        if not self._recurring and 2 * sum(bool(_labels(node)) for node in nodes) > len(
            data_lines(text.head)
        ):
            self._recurring = set(counts)
        details = [
            at for at, node in enumerate(nodes) if not self._recurring.issuperset(_labels(node) or [""])
        ]
        self.preamble = [text.head[at] for at in details[:200]]
        self._opener = _opening_key(nodes, self._recurring)
        cells = cells_by_key(nodes)
        # Order the columns for --column NUMBER: labels followed by `:` or `=` first, and unnamed values last.
        marked = {
            key
            for line, node in zip(text.head, nodes, strict=True)
            if has_marked_data(line)
            for key in _labels(node)
            if line.partition(key)[2].lstrip(" \t\"'").startswith((":", "="))
        }
        keys = [key for key in cells if key in self._recurring or key in (STAMP, NUMBER, WORDS, HEADING)]
        keys.sort(key=lambda key: (key not in marked, key != STAMP, key.startswith(" ")))
        self.set_columns({key: cells[key] for key in keys})
        # If each line is a complete record with every column, `rows` can skip the slower step of merging
        # values from neighbouring lines.
        self._has_one_line_records = len({len(cells[key]) for key in keys}) == 1 and any(
            node.cells.keys() >= set(keys) for node in nodes
        )
        for at, column in enumerate(self.columns):
            if (
                2 * counts[f"{(name := column.name)}[1]"] > counts[name]
                and not counts[f"{name}[{LONGEST_VECTOR}]"]
            ):
                note = (
                    f"{name} is followed by several numbers, and the first is taken. The second is {name}[1]."
                )
                self.columns[at] = replace(column, note=note)
        # If only one line has a timestamp, as in a terminal's opening banner, it says when logging began.
        # Name that column `start`, so that it is not taken for the time of each sample.
        stamped = [node for node in nodes if STAMP in node.cells]
        if len(stamped) == 1 and (HEADING in stamped[0].cells or WORDS in stamped[0].cells):
            self.columns[keys.index(STAMP)] = Column("start", None, "")

    def rows(
        self, signals: frozenset[str], skipped: Skipped, start_only: bool
    ) -> Iterator[tuple[int, NamedCells]]:
        lines = self._lines(signals, skipped, start_only)
        if self._has_one_line_records:
            return ((number, row) for number, node in lines for row in node.rows(signals, {}))
        return self._rows_of_records(lines, signals)

    def _rows_of_records(
        self, lines: Iterator[Line], signals: frozenset[str]
    ) -> Iterator[tuple[int, NamedCells]]:
        record: list[Line] = []
        latest: NamedCells = {}
        for number, node in lines:
            opens = _is_bare_stamp(node) if self._opener == STAMP else self._opener in node.cells
            if opens or not self._opener or len(record) >= _MOST_LINES_IN_A_RECORD:
                yield from _record_rows(record, signals, latest)
                record = []
            record.append((number, node))
        yield from _record_rows(record, signals, latest)

    def _lines(self, signals: frozenset[str], skipped: Skipped, start_only: bool) -> Iterator[Line]:
        recent: deque[Node] = deque(maxlen=_RECENT_LINES)
        number = 0
        for block in self._text.blocks(start_only):
            lines, is_open = block.removesuffix("\n"), not block.endswith("\n")
            has_comments = COMMENT.search(block)
            for line, shape in zip(lines.split("\n"), lines.translate(TO_SHAPE).split("\n"), strict=True):
                number += 1
                node = Node({}) if has_comments and COMMENT.match(line) else parse_line(line, shape)
                if is_open and _is_cut(line, node, signals, recent):
                    skipped.cut_line = number
                    continue
                if not line.strip():
                    skipped.empty += 1
                elif self._recurring.isdisjoint(node.cells) and not (node.children or _is_bare_stamp(node)):
                    skipped.add(number)
                recent.append(node)
                yield number, node


def _labels(node: Node) -> list[str]:
    return [key for part in (node, *node.children[:1]) for key in part.cells if not key.startswith(" ")]


def _is_bare_stamp(node: Node) -> bool:
    return STAMP in node.cells and not _labels(node)


def _opening_key(nodes: list[Node], recurring: set[str]) -> str | None:
    """In a log whose records span several lines, the label on the line that starts each record."""

    def key_of(node: Node) -> str | None:
        labels = [key for key in _labels(node) if key in recurring]
        if labels or HEADING in node.cells:
            return labels[0] if labels else HEADING
        return STAMP if STAMP in node.cells and not stamped_throughout else None

    stamped_throughout = sum(STAMP in node.cells for node in nodes) > 0.9 * sum(
        bool(node.cells) for node in nodes
    )
    keys = [key_of(node) for node in nodes]
    counts = Counter(key for key in keys if key)
    # Blank lines or rulers between records show where they start, even if the log began in mid-record.
    after_a_break = Counter(key for before, key in pairwise(keys) if key and not before)
    for key, count in after_a_break.most_common(1):
        if count > 1 and 2 * count > counts[key] and 2 * count > after_a_break.total():
            return key
    frequent = [key for key in counts if 10 * counts[key] >= max(counts.values()) and counts[key] > 1]
    return STAMP if STAMP in frequent else next((key for key in frequent if key != HEADING), None)


def _record_rows(
    record: list[Line], signals: frozenset[str], latest: NamedCells
) -> Iterator[tuple[int, NamedCells]]:
    """Turn a record printed over several lines, such as `t: 5` and then `speed: 20`, into table rows.

    Each line with a value for one of `signals`, the columns to be filtered, gives a row. The row's other
    columns come from other lines. A column printed above the record's first signal, like `t` here, takes its
    most recent value, which this function keeps in `latest`. A column printed only below takes its next value
    in the record, if there is one.
    """
    leading = {HEADING}
    seen_signal = False
    for at, (number, node) in enumerate(record):
        if not seen_signal:
            leading.update(node.cells)
        if node.children or not signals.isdisjoint(node.cells):
            following: NamedCells = {}
            for _, later in record[:at:-1]:
                following.update((key, cell) for key, cell in later.cells.items() if key not in leading)
            shared = {**latest, **following}
            for key in (*signals, WORDS):
                shared.pop(key, None)
            for row in node.rows(signals, shared):
                seen_signal = True
                yield number, row
        latest.update(node.cells)
        if len(latest) > _MOST_LINES_IN_A_RECORD:  # Bound the memory in a log whose labels keep changing.
            latest.clear()


def _is_cut(line: str, node: Node, signals: frozenset[str], recent: deque[Node]) -> bool:
    """Whether the file's unterminated last line was cut off in the middle of a signal or time value, as
    judged by the same field in the `recent` lines."""
    for key, cell in node.cells.items():
        if cell and line.rstrip().endswith(cell) and is_data(cell):
            before = [other.cells[key] for other in recent if key in other.cells]
            if (key in signals or re.match(r"t|millis", key, re.IGNORECASE)) and has_lost_digits(
                cell, before
            ):
                return True
    return False
