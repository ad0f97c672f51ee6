"""Detects a delimited table's separator and quoting, and splits its lines into cells."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass, replace

from shiftdiff import InputError

from ..sheet import is_data
from ..times.stamp_formats import TO_SHAPE, is_stamp, stamp_in_line

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
# Matches a comment line. Spreadsheet error values such as #N/A and #DIV/0! are cells, so they do not match.
COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|%|```)", re.MULTILINE)
# The timestamps that serial monitors put before each line: `12:00:01.250 -> ` and `[12:00:01.250] `.
_ARROW_PREFIX = re.compile(r"((?:[\d/-]{8,10}[ T])?\d\d:\d\d:\d\d(?:[.,:]\d+)?) ?-?> ?")
_BRACKET_PREFIX = re.compile(r"\[([^\]]*\d:\d\d[^\]]*)\]:? *(?![,;\t| ])")
_TUPLE = re.compile(r"[(\[]([^()\[\]]*)[)\]],? *")
# Matches a whole row within one pair of quotes, like `"1,2,3"`. A spreadsheet program saves rows that way if
# it loaded the file without splitting it into columns.
_QUOTED_ROW = re.compile(r'"(?=.*[,;\t].*")((?:[^"]|"")*)";*')
_ANY_SEPARATOR = re.compile(r"\s*[;|]\s*|\s*,\s+|(?<=[^\d\s]),|,(?=[^\d\s])|\s+")
_ANY_SEPARATOR_OR_COMMA = re.compile(r"\s*[;|,]\s*|\s+")
# Matches text like `1,2.5`, `1.5,2` or `1,2,3`, in which a comma between digits must separate two cells and
# cannot be a decimal comma.
_SEPARATING_COMMA = re.compile(r"\d,-?(\d\d?|\d{4,})\.\d|\d\.(\d\d?|\d{4,}),\d|\d,\d+,(\d\d?|\d{4,})\b")
_MOST_LINES_IN_A_CELL = 20


@dataclass(frozen=True)
class Dialect:
    separator: str
    """The separator character. A space stands for any run of white space."""
    mixed: re.Pattern[str] | None = None
    """Matches every separator, in a file that uses several kinds."""
    prefix: re.Pattern[str] | None = None
    """Matches the stamp that a serial monitor put before each line, such as `12:00:01.250 -> `."""
    tuples: bool = False
    """Whether rows are printed as tuples or lists, as the plotters of Thonny and Mu want them."""
    has_quoted_rows: bool = False
    """Whether some rows are enclosed in one pair of quotes, as in `"1,2,3"`."""
    joins_stamps: bool = False
    """Whether to keep a date and its time of day as one cell, although spaces separate the other cells."""

    def unprefixed(self, lines: list[str]) -> tuple[list[str], list[str]]:
        """The lines without a serial monitor's timestamp prefix, and those timestamps."""
        if self.has_quoted_rows:
            lines = [_unquoted_row(line) for line in lines]
        if not self.prefix:
            return lines, []
        prefixes = list(map(self.prefix.match, lines))
        rest = [line[found.end() :] if found else line for line, found in zip(lines, prefixes, strict=True)]
        return rest, [found[1] if found else "" for found in prefixes]

    def split(self, lines: list[str]) -> list[list[str]]:
        """A row of cells for each line."""
        if self.tuples:
            lines = [
                found[1].replace("'", '"') if (found := _TUPLE.fullmatch(line)) else line for line in lines
            ]
        if self.joins_stamps:
            return self._around_stamps(lines)
        if self.mixed:
            return [self.mixed.split(line.strip(" \t,;|")) for line in lines]
        if not any('"' in line for line in lines):
            separator = None if self.separator == " " else self.separator
            return [line.split(separator) for line in lines]
        if self.separator == " ":
            lines = [" ".join(line.split()) for line in lines]
        try:
            if len(rows := self._unquoted(lines)) == len(lines):
                return rows
        except csv.Error:
            pass
        return [self._split_quoted(line) for line in self.rejoined(lines)]

    def regular_cells(self, block: str, width: int) -> list[str] | None:
        """A fast path: the block's cells as one list, or None unless every line is `width` plain cells.

        It is several times quicker than splitting each line, and applies to most blocks of a long table.
        """
        mark = self.separator
        if self != Dialect(mark) or not (block.isascii() and mark.isascii() and block.endswith("\n")):
            return None
        if any(odd in block for odd in ('"', "#", "//", "%", "`")):
            return None
        data, separator = block.encode(), mark.encode()
        marks = data.translate(None, bytes(set(range(128)) - {ord(mark), ord("\n"), ord("\t")}))
        is_regular = marks == (separator * (width - 1) + b"\n") * block.count("\n")
        has_empty_row = b"\n\n" in (b"\n" + data).translate(None, separator + b" ")
        cells = block[:-1].replace("\n", mark).split(mark)
        # With spaces as separators, an empty cell means a run of spaces, which the slow path must handle.
        return cells if is_regular and not has_empty_row and (mark != " " or all(cells)) else None

    def rejoined(self, lines: list[str]) -> list[str]:
        """Where a quoted CSV cell contains line breaks, join its lines into one.

        The lines that were merged are left as empty strings, so that later lines keep their line numbers.
        Fewer than 20 lines are joined, so that a stray quote does not swallow the rows after it.
        """
        joined = list(lines)
        for start, line in enumerate(joined):
            if not line.count('"') % 2 or self._strictly(line):
                continue
            for end in range(start + 2, min(start + _MOST_LINES_IN_A_CELL, len(lines) + 1)):
                if '"' in lines[end - 1] and self._strictly(whole := " ".join(lines[start:end])):
                    joined[start:end] = [whole] + [""] * (end - start - 1)
                    break
        return joined

    def _split_quoted(self, line: str) -> list[str]:
        return self._strictly(line) or line.replace('"', "").split(self.separator)

    def _strictly(self, line: str) -> list[str] | None:
        try:
            return self._unquoted([line], strict=True)[0]
        except csv.Error:
            return None

    def _unquoted(self, lines: list[str], strict: bool = False) -> list[list[str]]:
        spaced = self.separator != " "
        return list(csv.reader(lines, delimiter=self.separator, skipinitialspace=spaced, strict=strict))

    def _around_stamps(self, lines: list[str]) -> list[list[str]]:
        """Split the lines into cells, but not at the spaces and commas inside a timestamp."""
        hide, show = str.maketrans(" ,", "\1\2"), str.maketrans("\1\2", " ,")
        spans = (stamp_in_line(line.translate(TO_SHAPE)) or (0, 0) for line in lines)
        hidden = [
            line[:start] + line[start:end].translate(hide) + line[end:]
            for line, (start, end) in zip(lines, spans, strict=True)
        ]
        rows = replace(self, joins_stamps=False, tuples=False).split(hidden)
        return [
            [cell.translate(show) if "\1" in cell or "\2" in cell else cell for cell in row] for row in rows
        ]


def _unquoted_row(line: str) -> str:
    found = line.startswith('"') and line.rstrip(";").endswith('"') and _QUOTED_ROW.fullmatch(line)
    return found[1].replace('""', '"') if found and not is_data(found[1]) else line


def sniff(lines: list[str], separator: str | None, decimal: str | None) -> Dialect:
    """The dialect of a table that starts with these lines."""
    has_quoted_rows = any(_unquoted_row(line) != line for line in data_lines(lines))
    dialect = Dialect(" ", prefix=_prefix(lines), has_quoted_rows=has_quoted_rows)
    lines = dialect.unprefixed(lines)[0]
    dialect = replace(dialect, tuples=_most(lines, [bool(_TUPLE.fullmatch(line)) for line in lines]))
    if separator is not None:
        mark = SEPARATORS.get(separator, "\t" if separator == r"\t" else separator)
        if len(mark) != 1 or mark.isalnum() or mark in '"\n\r.-+':
            raise InputError(f"--separator {separator}: use {', '.join(SEPARATORS)}, or one such character.")
        return replace(dialect, separator=mark)

    body = data_lines(lines)
    scores = {mark: rows_with_data(replace(dialect, separator=mark), body) for mark in SEPARATORS.values()}
    if decimal == "comma" and not any('"' in line for line in body):
        scores[","] = 0
    good_enough = 0.6 * max(scores.values())
    dialect = replace(dialect, separator=next((mark for mark in scores if scores[mark] > good_enough), " "))
    return _mixed(dialect, body[-50:], decimal) or dialect


def data_lines(lines: list[str]) -> list[str]:
    """The last 300 of `lines` that contain a digit and are not comments, as a sample of the data rows.

    The last are taken because the first may be metadata above the table.
    """
    return [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)][-300:]


def rows_with_data(dialect: Dialect, lines: list[str]) -> int:
    """How many of `lines` look like data rows when split by `dialect`, as a score for choosing the separator.

    A line counts if a cell holds a number or a timestamp, and no cell holds several numbers left unsplit.
    """

    def runs_together(cell: str) -> bool:
        return len(words := cell.split()) > 1 and not is_data(cell) and all(map(is_data, words))

    rows = [row[:50] for row in dialect.split(lines) if len(row) > 1 or dialect.separator == " "]
    # Prose splits at spaces too, so a space-separated line counts as a data row only if at least half of its
    # cells are numbers or timestamps.
    least_share = 0.5 if dialect.separator == " " else 0
    return sum(
        sum(map(is_data, row)) >= max(1, least_share * len(row)) and not any(map(runs_together, row))
        for row in rows
    )


def _most(lines: list[str], chosen: list[bool]) -> bool:
    return 2 * sum(chosen) > sum(bool(line.strip()) for line in lines)


def _prefix(lines: list[str]) -> re.Pattern[str] | None:
    if _most(lines, [bool(_ARROW_PREFIX.match(line)) for line in lines]):
        return _ARROW_PREFIX
    # In `[12:00:01] 5,6`, the timestamp must be stripped as a prefix, since no comma separates it from the 5.
    # In `[12:00:01] 5 6`, splitting at spaces already makes it a cell, so it is not treated as a prefix.
    prefixes = filter(None, map(_BRACKET_PREFIX.match, lines))
    glued = [
        is_stamp(found[1]) and bool(re.search(r"[,;\t|]", found.string[found.end() :])) for found in prefixes
    ]
    return _BRACKET_PREFIX if _most(lines, glued) else None


def _mixed(dialect: Dialect, lines: list[str], decimal: str | None) -> Dialect | None:
    """A dialect that splits at any separator, if `dialect` mostly leaves several numbers in one cell."""
    text = "\n".join(lines)
    if '"' in text or not lines:
        return None
    splits = decimal != "comma" and _SEPARATING_COMMA.search(text)
    pattern = _ANY_SEPARATOR_OR_COMMA if splits else _ANY_SEPARATOR

    def is_glued(cell: str) -> bool:
        parts = pattern.split((cell := cell.strip()) + " ")
        readable = is_stamp(cell) or (
            is_data(cell) and not (pattern is _ANY_SEPARATOR_OR_COMMA and "," in cell)
        )
        if readable and not cell.endswith(","):
            return False
        return (
            (len(parts) > 2 or cell.endswith(","))
            and any(parts)
            and all(is_data(part) for part in parts if part)
        )

    glued = [any(map(is_glued, row[:50])) for row in dialect.split(lines)]
    return replace(dialect, separator=" ", mixed=pattern) if _most(lines, glued) else None
