"""JSON and printed Python records: one on each line or a whole document, nested or in batches."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from shiftdiff import InputError

from ..settings import ReadSettings
from ..sheet import KEY, POSITION, PREVIEW_ROWS, Sheet, Skipped, is_data
from ..text_file import MAX_RECORD_LENGTH, Text
from .keyed import HEADING, WORDS, KeyedSheet, NamedCells, Node, cells_by_key
from .labelled_line import parse_line

# Leave JSON numbers as text, so that they are parsed later like the cells of any other format.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_RECORD = re.compile(r"""\{\s*(?:["']|\d+:)""")
_LISTS_ONLY = re.compile(r"""\s*\[\s*(?:[\[(]\s*[-\d"']|[-\d][-+\d.eE,\s]*\]\s*\Z)""")
_BLANK = re.compile(r"\s*")
_PYTHON = re.compile(
    r"""
    ( " (?: [^"\\\n] | \\. )* " )                                # text that is already JSON
    | b? ' ( (?: [^'\\\n] | \\. )* ) '                           # text in single quotes
    | datetime\.datetime\( ([\d,\ ]+) (?: [^()] | \([^()]*\) )* \)
    | (?: np\.\w+ | Decimal ) \( '? ([^()']*) '? \)              # a number in a wrapper
    | \b ( None | True | False | nan | inf ) \b
    | (?<=[{,]) \ ? (\d+) : (?=\ )                               # a number as a key
    | ,? ( \) ) | \(                                             # the ends of a tuple
    """,
    re.VERBOSE,
)
_PYTHON_WORDS = {"None": "null", "True": "true", "False": "false", "nan": "NaN", "inf": "Infinity"}
# A JSON list of up to 16 entries may be a vector, so each entry also gets its own column, such as `accel[0]`.
# Lists and objects nested more than 30 levels deep are ignored.
_LONGEST_VECTOR, _DEEPEST = 16, 30
_CONTAINERS = (dict, list)


def is_records(text: Text) -> bool:
    """Whether most of the start of the file is JSON, or printed Python dicts or lists."""
    start = "".join(text.blocks(start_only=True))
    if _LISTS_ONLY.match(start):
        return True
    lines = [line for line in text.head if re.search(r"\d", line)]
    keyed = sum(
        bool(re.search(r"""[{,\s]["'][^"']*["']\s*:|^\s*[-\d.eE]+,$""", line[:2000])) for line in lines
    )
    return bool(_RECORD.search(start)) and (2 * keyed > len(lines) or text.has_long_lines)


def read_records(text: Text, settings: ReadSettings) -> Sheet | None:
    start = "".join(text.blocks(start_only=True))
    if not (_RECORD.search(start) or _LISTS_ONLY.match(start)):
        return None
    sheet = _Records(text, start)
    return sheet if any(column.example for column in sheet.columns) else None


class _Records(KeyedSheet):
    def __init__(self, text: Text, start: str) -> None:
        self._text, self.head = text, text.head
        self._is_python = len(re.findall(r"[{,(\[]\s*'|{\d", start[:10_000])) > start[:10_000].count('":')
        self._opener = "[" if _LISTS_ONLY.match(start) else "{"
        self._first = list(islice(self._records(Skipped(), start_only=True), PREVIEW_ROWS))
        if self._unfinished_at is not None and self._unfinished_at < len(start) / 2:
            # A long record runs past the end of the text read so far, so read more and parse again.
            text.extend_start(MAX_RECORD_LENGTH)
            self._first = list(islice(self._records(Skipped(), start_only=True), PREVIEW_ROWS))
        nodes = [node for _, node in self._first]
        cells = cells_by_key(nodes)
        self.set_columns({key: cells[key] for key in sorted(cells, key=lambda key: key.startswith(" "))})
        self.preamble = [line for line in text.head[:50] if len(line) < 200 and not _RECORD.search(line)]
        # A key that is in the first JSON record but not the second is metadata, such as a sample rate. Add it
        # to `preamble`, the lines of metadata that describe the recording.
        if nodes:
            once = nodes[0].cells.keys() - (nodes[1].cells.keys() if len(nodes) > 1 else set())
            self.preamble += [f"{key}: {cell}" for key, cell in nodes[0].cells.items() if key in once]

    def rows(
        self, signals: frozenset[str], skipped: Skipped, start_only: bool
    ) -> Iterator[tuple[int, NamedCells]]:
        for line, node in self._first if start_only else self._records(skipped, start_only=False):
            for row in node.rows(signals, {}):
                yield line, row

    def _records(self, skipped: Skipped, start_only: bool) -> Iterator[tuple[int, Node]]:
        """Yield (line number, record) for each top-level JSON value in the file.

        A timestamp or label printed before the JSON on its line is added to the record. Unreadable lines are
        counted in `skipped`. If `start_only` is true, only the start of the file is read, as a preview.
        """
        blocks = (_as_json(block) if self._is_python else block for block in self._text.blocks(start_only))
        self._unfinished_at: int | None = None
        text, done, line, position, prefix = "", 0, 1, 0, NamedCells()
        while True:
            start = text.find(self._opener, done)
            between = text[done : start if start >= 0 else None]
            if between == "\n" and position:  # The common case: one record on each line.
                line, position, prefix = line + 1, 0, {}
            elif "\n" in between or not done:
                *whole_lines, before = between.split("\n")
                for number, skipped_line in enumerate(whole_lines, line):
                    if re.search(r"\w", skipped_line) and (number > line or not position):
                        skipped.add(number)
                line, position, prefix = line + len(whole_lines), 0, _prefix(before)
            if start < 0:
                if (text := next(blocks, "")) == "":
                    return
                done = 0
                continue
            try:
                value, done = _DECODER.raw_decode(text, start)
            except json.JSONDecodeError as error:
                is_unfinished = _BLANK.fullmatch(text, error.pos)
                if is_unfinished and (more := self._more(blocks, len(text) - start, line)):
                    text, done = " " + text[start:] + more, 1
                    continue
                if is_unfinished and self._unfinished_at is None:
                    self._unfinished_at = start
                skipped.add(line)
                # This record is invalid JSON. Resume the search just after its opening bracket, since a
                # truncated record may be followed by valid ones that seemed to be part of it.
                done, position = start + 1, 1
                continue
            except RecursionError:
                raise InputError(f"Line {line} of {self._text.name} is nested too deeply to read.") from None
            node = _node(value, "", 0)
            if position or between.rstrip().endswith("["):
                node.cells.setdefault(POSITION, str(position))
            yield line, Node({**prefix, **node.cells}, node.children) if prefix else node
            line, position = line + text.count("\n", start, done), position + 1

    def _more(self, blocks: Iterator[str], length: int, line: int) -> str:
        """Read at least `length` more characters, if the file has them, to complete a partly read JSON
        record.

        `length` is the record's size so far, so the buffer doubles each time and the record is re-parsed only
        a few times.
        """
        if length > MAX_RECORD_LENGTH:
            raise InputError(
                f"The record at line {line} of {self._text.name} is over {MAX_RECORD_LENGTH:,} characters "
                "long: save the recording with one record to a line."
            )
        more, size = [], 0
        for block in blocks:
            more.append(block)
            if (size := size + len(block)) >= length:
                break
        return "".join(more)


def _prefix(text: str) -> NamedCells:
    if not re.search(r"\w", text) or len(text) > 200:
        return {}
    return {WORDS if key == HEADING else key: cell for key, cell in parse_line(text).cells.items()}


def _as_json(text: str) -> str:
    """Convert printed Python literals to JSON. This is many times quicker than `ast.literal_eval`."""

    def respelled(found: re.Match[str]) -> str:
        double_quoted, quoted, date, wrapped, word, number_key, closing = found.groups()
        if quoted is not None:
            return json.dumps(quoted)
        if date:
            parts = [*map(int, re.findall(r"\d+", date)), 0, 0, 0, 0, 0, 0, 0]
            return '"{}-{}-{} {}:{:02}:{:02}.{:06}"'.format(*parts)
        if wrapped is not None or number_key:
            return json.dumps(wrapped or number_key) + (":" if number_key else "")
        return double_quoted or _PYTHON_WORDS.get(word) or ("]" if closing else "[")

    return _PYTHON.sub(respelled, text)


def _node(value: Any, name: str, depth: int) -> Node:
    cells: NamedCells = {}
    lists: list[list[Node]] = []
    _flatten(value, name, depth, cells, lists)
    if len(lists) < 2:
        return Node(cells, lists[0] if lists else ())
    # Lists of equal length are parallel columns, as in {"t": [...], "level": [...]}, so merge them by index.
    merged: dict[int, list[Node]] = {}
    for entries in lists:
        others = merged.get(len(entries), [Node({})] * len(entries))
        merged[len(entries)] = [
            Node({**other.cells, **entry.cells}, [*other.children, *entry.children])
            for other, entry in zip(others, entries, strict=True)
        ]
    return Node(cells, [entry for entries in merged.values() for entry in entries])


def _flatten(value: Any, name: str, depth: int, cells: NamedCells, lists: list[list[Node]]) -> None:
    """Put each plain value into `cells` under its dotted name, and each list's entries into `lists`."""
    if not isinstance(value, _CONTAINERS):
        cells[name or "value"] = _cell(value)
    elif depth > _DEEPEST:
        return
    elif isinstance(value, dict) and not _is_list_by_keys(value):
        for key, inner in value.items():
            inner_name = f"{name}.{key}" if name else key.strip() or "value"
            # The commonest case, handled here to save a recursive call.
            if type(inner) is str and "\n" not in inner:
                cells[inner_name] = inner
            else:
                _flatten(inner, inner_name, depth + 1, cells, lists)
    else:
        if isinstance(value, list) and len(value) <= _LONGEST_VECTOR:
            plain = ((at, entry) for at, entry in enumerate(value) if not isinstance(entry, _CONTAINERS))
            cells.update((f"{name or 'value'}[{at}]", _cell(entry)) for at, entry in plain)
        key_name = KEY if isinstance(value, dict) else POSITION
        entries = []
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            entries.append(entry := _node(inner, name, depth + 1))
            entry.cells.setdefault(
                f"{name or 'outer'}.{key_name}" if entry.children else key_name, _cell(key)
            )
        lists.append(entries)


def _is_list_by_keys(value: dict[str, Any]) -> bool:
    """Whether a JSON object is really a list of rows keyed by index, time or ID, as pandas writes one."""
    if len(value) < 2 or (len(value) <= _LONGEST_VECTOR and not next(iter(value))[:1].isdigit()):
        return False
    if len(value) > _LONGEST_VECTOR and all(isinstance(inner, dict) for inner in value.values()):
        return len({tuple(inner) for inner in value.values()}) <= len(value) / 4
    return all(key[:1].isdigit() and is_data(key) for key in islice(value, 20))


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\n", " ")
    return "" if value is None else str(int(value))  # type: ignore[call-overload]
