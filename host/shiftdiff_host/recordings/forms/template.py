"""Reads a log by the user's `--line` template: a pattern such as `T={temp} C`, with a field for each value.

Each field ends at the first occurrence of the literal text that follows it, so matching never backtracks. The
`parse` library is not used, since its regular expressions can backtrack for minutes on one long line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from shiftdiff import InputError

from ..sheet import Skipped, has_lost_digits
from ..text_file import Lines
from ..times.stamp_formats import TO_SHAPE, stamp_in_line
from .keyed import KeyedSheet, NamedCells, Node, cells_by_key

_PART = re.compile(r"(?P<brace>\{\{|\}\})|\{(?P<name>[^{}]*)\}|[^{}]+|(?P<stray>.)")
_SPACED_NUMBERS = re.compile(r"[-+]?\d+( [\d.]+)+")
_TIME_OF_DAY = re.compile(r"(?<![-+\d:])\d\d?:\d\d|[ap]\.?m\b", re.IGNORECASE)
_RECENT_ROWS = 20
CUT_STAMP = "WARNING: {time} ends at the first space"


def single_spaced(line: str) -> str:
    """Collapse each run of white space to one space, so that padded columns still match a template."""
    return " ".join(line.split())


class Template:
    def __init__(self, text: object) -> None:
        self.names: list[str] = []
        """The name of each field, which is empty for `{}`."""
        self._literals = [""]
        """The literal text before the first field, and after each field."""
        for part in _PART.finditer(single_spaced(text) if isinstance(text, str) else ""):
            if part["stray"]:
                raise InputError(
                    f"--line has a stray {part[0]}: write {part[0] * 2} for a brace in the line."
                )
            if part["name"] is None:
                self._literals[-1] += part[0][0] if part["brace"] else part[0]
            else:
                self.names.append(part["name"].strip())
                self._literals.append("")
        named = [name for name in self.names if name]
        if not named or len(set(named)) < len(named):
            raise InputError(
                "--line must name each column once, in braces, as in --line 'at {time}: {level}'."
            )
        if not all(self._literals[1:-1]):
            raise InputError("--line has two fields side by side: put the text that parts them in between.")

    def cells(self, line: str) -> NamedCells | None:
        """The named fields of a line, or None if it does not match."""
        first, *between, last = self._literals
        line = single_spaced(line)
        if not (line.startswith(first) and line[len(first) :].endswith(last)):
            return None
        rest, fields = line[len(first) : len(line) - len(last)], []
        for literal in between:
            field, found, rest = rest.partition(literal)
            if not found:
                return None
            fields.append(field)
        # The last field captures the rest of the line. Matching `{a},{b}` to `7,1,5` would give b = `1,5`,
        # which would later be misread as 1.5. Likewise `{a} {b}` and `7 1 500` would give 1500. Reject such
        # lines.
        mark = between[-1] if between and self.names[-1] else None
        if (mark == "," and "," in rest) or (mark == " " and _SPACED_NUMBERS.fullmatch(rest)):
            return None
        return {name: field.strip() for name, field in zip(self.names, [*fields, rest], strict=True) if name}


def _about_a_cut_stamp(line: str, cells: NamedCells) -> list[str]:
    """Warn if the template's {time} field matches only the date of a timestamp like `2024-03-15 12:00:01`, or
    otherwise loses its end, and no other field captures the time of day."""
    line, taken = single_spaced(line), cells.get("time")
    span = stamp_in_line(line.translate(TO_SHAPE))
    lost = line[slice(*span)].partition(f"{taken} ")[2] if span and taken else ""
    if not _TIME_OF_DAY.search(lost) or (":" in lost and lost in cells.values()):
        return []
    return [f"{CUT_STAMP}, so it lacks {lost!r}. For a date and a time of day, write {{date}} {{time}}."]


class TemplateSheet(KeyedSheet):
    def __init__(self, text: Lines, template: Template) -> None:
        self._text, self._template, self.head = text, template, text.head
        found = [template.cells(line) for line in text.head]
        self.preamble = [line for line, cells in zip(text.head[:200], found, strict=False) if cells is None]
        self.set_columns(cells_by_key(Node(cells) for cells in found if cells))
        first = next(((line, cells) for line, cells in zip(text.head, found, strict=True) if cells), None)
        self.notes = _about_a_cut_stamp(*first) if first else []

    def rows(
        self, signals: frozenset[str], skipped: Skipped, start_only: bool
    ) -> Iterator[tuple[int, NamedCells]]:
        recent: list[NamedCells] = []
        number, last = 0, self._template.names[-1]
        for block in self._text.blocks(start_only):
            for line in block.removesuffix("\n").split("\n"):
                number += 1
                if not line.strip():
                    skipped.empty += 1
                elif (cells := self._template.cells(line)) is None:
                    skipped.add(number)
                elif (
                    last
                    and not block.endswith("\n")
                    and has_lost_digits(cells[last], [row[last] for row in recent])
                ):
                    skipped.cut_line = number
                else:
                    recent = [*recent[-_RECENT_ROWS:], cells]
                    yield number, cells
