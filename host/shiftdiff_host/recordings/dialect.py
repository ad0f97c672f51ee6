"""How a file's lines fall into cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace

from shiftdiff import InputError

from .numbers import is_number
from .stamps import DATE, stamp_parts

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
# A spreadsheet's #N/A is a cell, not a comment.
COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|%|```)", re.MULTILINE)
_PREFIX = re.compile(r"\d\d:\d\d:\d\d[.,:]\d+ -> ?")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]] *")
_WORD = r"[^\W\d][\w.]{0,40}"
_WORDS_BEFORE = rf"(?<![^,;\t|])(?: ?{_WORD} ){{1,3}}"  # only where a separator shows that a label starts
_LABEL = rf"(?:{_WORDS_BEFORE}|(?<![\w.])){_WORD}(?: ?[(\[][^)\]]{{1,12}}[)\]])?"
_VALUE = r"[^\s,;|}]+(?:,\d+(?![\w.:]))?"
_LABELLED = re.compile(rf'({_LABEL})"? {{0,20}}[:=](?:[ \t]{{0,20}}(?!{_WORD} ?[:=])({_VALUE}))?')
_DATE_THEN_CLOCK = re.compile(rf"(?<!\S)({DATE}) +(?=\d\d?:\d\d)")
_MOST_LINES_IN_A_CELL = 20


def is_data(cell: str) -> bool:
    cell = cell.strip()
    return is_number(cell) or any(stamp_parts(cell))


@dataclass(frozen=True)
class Dialect:
    separator: str
    """A space stands for any run of white space."""
    labels: tuple[str, ...] = ()
    """Those of `label:value` lines, which then are the columns."""
    prefixed: bool = False
    """Whether lines start with the Arduino monitor's `12:00:01.250 -> `."""
    bracketed: bool = False
    """Whether rows are printed as tuples or lists, as the plotters of Thonny and Mu want them."""
    joins_dates: bool = False
    """Whether a date and a time are one cell, though spaces separate cells."""

    def unprefixed(self, lines: list[str]) -> tuple[list[str], list[str]]:
        """The lines without their prefixes, and the stamps that those held."""
        if not self.prefixed:
            return lines, []
        ends = [found.end() if (found := _PREFIX.match(line)) else 0 for line in lines]
        stamps = [line[:end].rstrip("-> ") for line, end in zip(lines, ends, strict=True)]
        return [line[end:] for line, end in zip(lines, ends, strict=True)], stamps

    def split(self, lines: list[str]) -> list[list[str]]:
        """A row of cells for each line."""
        if self.labels:
            pairs = ({label.strip(): cell for label, cell in _LABELLED.findall(line)} for line in lines)
            return [[row.get(label, ABSENT) for label in self.labels] if row else [] for row in pairs]
        if self.bracketed:
            lines = [found[1] if (found := _BRACKETS.fullmatch(line)) else line for line in lines]
        quoted = any('"' in line for line in lines)
        if self.joins_dates:
            lines = [_DATE_THEN_CLOCK.sub(r"\1T", line) for line in lines]
        if not quoted:
            separator = None if self.separator == " " else self.separator
            return [line.split(separator) for line in lines]
        if self.separator == " ":
            lines = [" ".join(line.split()) for line in lines]
        try:
            if len(rows := self._unquoted(lines)) == len(lines):
                return rows
        except csv.Error:
            pass
        return self._with_line_breaks(lines)

    def _unquoted(self, lines: list[str], strict: bool = False) -> list[list[str]]:
        spaced = self.separator != " "
        return list(csv.reader(lines, delimiter=self.separator, skipinitialspace=spaced, strict=strict))

    def _with_line_breaks(self, lines: list[str]) -> list[list[str]]:
        """A quoted cell may run over a few lines, but a stray quote must not swallow the rows after it."""
        rows: list[list[str]] = []
        while (start := len(rows)) < len(lines):
            row, count = lines[start].replace('"', "").split(self.separator), 1
            for length in range(1, _MOST_LINES_IN_A_CELL):
                if length == 1 or '"' in "".join(lines[start + length - 1 : start + length]):
                    try:
                        (row,), count = (
                            self._unquoted([" ".join(lines[start : start + length])], True),
                            length,
                        )
                        break
                    except csv.Error:
                        continue
            rows += [row] + [[]] * (count - 1)
        return rows


ABSENT = "\x1a"
"""Stands for the cell of a label that a line does not have."""


def sniff(lines: list[str], separator: str | None, decimal: str | None) -> Dialect:
    """The dialect of a file that starts with these lines."""
    stamped = sum(bool(_PREFIX.match(line)) for line in lines)
    filled = sum(bool(line.strip()) for line in lines)
    dialect = Dialect(" ", prefixed=2 * stamped > filled)
    lines = dialect.unprefixed(lines)[0]
    bracketed = sum(bool(_BRACKETS.fullmatch(line)) for line in lines)
    dialect = replace(dialect, bracketed=2 * bracketed > filled)
    if separator is not None:
        mark = SEPARATORS.get(separator, "\t" if separator == r"\t" else separator)
        if len(mark) != 1 or mark.isalnum() or mark in '"\n\r.-+':
            raise InputError(f"--separator {separator}: use {', '.join(SEPARATORS)}, or one such character.")
        return replace(dialect, separator=mark)

    body = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)][-300:]
    scores = {mark: _score(replace(dialect, separator=mark), body) for mark in SEPARATORS.values()}
    pairs = [_LABELLED.findall(line[:2000]) for line in body]
    labelled = [found for found in pairs if any(is_data(cell) for _, cell in found)]
    # Labels in a column of remarks, or in details above a short table, do not make a labelled file.
    if 2 * len(labelled) > len(body) and not any(
        _score(Dialect(mark), [_LABELLED.sub("label", line[:2000]) for line in body]) > 2 for mark in "\t;|,"
    ):
        seen = Counter(label.strip() for found in labelled for label, _ in found)
        return replace(dialect, labels=tuple(seen))
    if decimal == "comma" and not any('"' in line for line in body):
        scores[","] = 0
    best = max(scores.values())
    return replace(dialect, separator=next((mark for mark in scores if scores[mark] > 0.6 * best), " "))


def _score(dialect: Dialect, lines: list[str]) -> int:
    """How many lines fall into several cells, with data among them and no two numbers in one."""

    def run_together(cell: str) -> bool:
        return len(words := cell.split()) > 1 and not is_data(cell) and all(map(is_data, words))

    rows = [row[:50] for row in dialect.split(lines) if len(row) > 1 or dialect.separator == " "]
    return sum(any(map(is_data, row)) and not any(map(run_together, row)) for row in rows)
