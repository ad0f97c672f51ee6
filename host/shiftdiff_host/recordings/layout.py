"""Where a file's table starts, and what its columns are called."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from shiftdiff import InputError

from .dialect import ABSENT, COMMENT, Dialect, is_data, sniff
from .numbers import MISSING, is_number
from .stamps import stamp_parts

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNIT = re.compile(
    r"[(\[].*[)\]]|\W*|.*[/°%].*|[munµμkh]?(s|m|g|v|pa|n|hz|bar|rad)|sec|deg[cf]?|counts?|rpm|psi|units?|[ck]",
    re.IGNORECASE,
)
_HEADER_MARK = re.compile(r"^\s*(#+|//|% )")
_MOST_LISTED, _MOST_HEADERS_TRIED, _LINES_UNDER_A_HEADER = 40, 10, 12


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    start: int
    """How many lines lie above the first row."""
    header_lines: int
    names: list[str]
    """Empty for a column with none. The stamp of a prefix comes last."""
    units: list[str | None]
    width: int
    """How many cells a row usually has."""
    examples: list[str]
    """A number or stamp from each column, or nothing for one that seldom holds any."""
    numbers: str
    """Some numbers from every column, one to a line."""
    notes: tuple[str, ...] = ()

    def title(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"

    def listing(self) -> str:
        """The columns as a user can name them."""
        shown = [
            f"{index + 1} {name[:40]!r}" if name else f"{index + 1} (like {example[:40] or 'text'})"
            for index, (name, example) in enumerate(zip(self.names, self.examples, strict=True))
        ]
        return ", ".join(shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)

    def matches(self, wanted: str) -> list[int]:
        """The columns of that number, or else those whose names are nearest to it."""
        wanted = wanted.strip()
        if re.fullmatch(r"[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(self.names):
            return [int(wanted) - 1]
        for form in str.strip, plain, bare:
            if found := [at for at, name in enumerate(self.names) if name and form(name) == form(wanted)]:
                return found if form is not bare or bare(wanted) == plain(wanted) else []
        return []

    def find(self, wanted: str, option: str) -> int:
        found = self.matches(wanted)
        if len(found) != 1:
            problem = "Several columns are called" if found else "There is no column"
            raise InputError(f"{problem} {wanted!r}. Give {option} one of these: {self.listing()}.")
        return found[0]


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """A name without its unit in brackets."""
    return plain(_BRACKETED.sub("", name))


def find_layout(lines: list[str], wanted: str, separator: str | None, decimal: str | None) -> Layout | None:
    """The layout of a file that starts with these lines, or None if they hold no numbers.

    `wanted` is a name to expect in the header, if the user gave one.
    """
    layout = _likeliest(lines, wanted, separator, decimal)
    if not wanted or (layout and layout.matches(wanted)):
        return layout
    # Details above or below a short table can outnumber its rows. Look just under the name instead.
    word = re.compile(rf"(?<!\w){re.escape(wanted)}(?!\w)", re.IGNORECASE)
    for at in [at for at, line in enumerate(lines) if word.search(line)][:_MOST_HEADERS_TRIED]:
        near = _likeliest(lines[at : at + _LINES_UNDER_A_HEADER], wanted, separator, decimal)
        if near and near.header_lines and near.matches(wanted):
            return replace(near, start=near.start + at)
    return layout


def _likeliest(lines: list[str], wanted: str, separator: str | None, decimal: str | None) -> Layout | None:
    dialect = sniff(lines, separator, decimal)
    layout = _layout(dialect, lines, wanted)
    if layout is None or dialect.labels:
        return layout
    if dialect.separator == " " and not all(layout.names):
        joined = _layout(replace(dialect, joins_dates=True), lines, wanted)
        if joined and joined.width < layout.width and all(joined.names):
            return joined
    cells = layout.examples[: _reach(layout.examples[: layout.width])]
    named = _reach(layout.names[: layout.width])
    split_number = any(re.fullmatch(r"[-+]?\d+", whole) and rest.isdigit() for whole, rest in pairwise(cells))
    if dialect.separator == "," and not separator and decimal != "point" and split_number:
        if layout.width == 2 and named < 2:
            single = _layout(replace(dialect, separator=";"), lines, wanted)
            # A line of several words may be a title, and no sign of how many columns there are.
            if single and (_holds(single.names, wanted) or len(bare(single.names[0]).split()) == 1):
                note = f"{','.join(cells)} is read as one number: for two, give --separator comma."
                return replace(single, notes=(note,))
            note = f"{','.join(cells)} is read as two columns: for one number, give --decimal comma."
            return replace(layout, notes=(note,))
        if 0 < named < len(cells):
            raise InputError(
                f"The header has {named} names and the rows have {len(cells)} cells, so some commas may be "
                "inside numbers. Save the file with semicolons, or give --separator comma if they are not."
            )
    if 0 < named < len(cells):
        note = f"The header has {named} names for {len(cells)} columns: they are given to the first ones."
        return replace(layout, notes=(note,))
    return layout


def _reach(cells: list[str]) -> int:
    """How many cells there are, less the empty ones at the end."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _layout(dialect: Dialect, lines: list[str], wanted: str) -> Layout | None:
    lines, stamps = dialect.unprefixed(lines)
    rows = [[cell.strip() for cell in row] for row in dialect.split(lines)]
    filled = [at for at, row in enumerate(rows) if not COMMENT.match(lines[at]) and any(map(is_data, row))]
    if not filled:
        return None
    sample = [rows[at] for at in filled[-300:]]
    widths = Counter(len(row) for row in reversed(sample))
    width = widths.most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    examples = [_example(column) for column in zip(*sample, strict=True)]
    numbers = "\n".join(cell for row in sample for cell in row if is_number(cell))

    def is_row(at: int) -> bool:
        pairs = [(cell, example) for cell, example in zip(rows[at], examples, strict=False) if example]
        fitting = [stamp_parts(cell) == stamp_parts(example) for cell, example in pairs if is_data(cell)]
        blank = sum(bool(MISSING.fullmatch(cell)) for cell, _ in pairs)
        return any(fitting) and sum(fitting) + blank == sum(map(bool, examples))

    header: list[int] = []
    if dialect.labels:
        start, names, units = 0, list(dialect.labels), [""] * width
    else:
        # Details above a table can look like a row, but seldom like several in succession.
        runs = (at for n, at in enumerate(filled) if all(map(is_row, filled[n : n + 3])))
        first = next(runs, filled[0])
        header, names, units = _header(dialect, lines[:first], wanted, examples)
        start = header[-1] + 1 if header else next(filter(is_row, filled), first)
    count = max(width, len(names))
    names, units, examples = ((column + [""] * count)[:count] for column in (names, units, examples))
    if dialect.prefixed:
        names.append("stamp" if "time" in map(bare, names) else "time")
        units.append("")
        examples.append(next(filter(None, stamps)))
    found = [_BRACKETED.search(name) for name in names]
    known = [
        unit.strip("()[] -") or (own and own[1].strip()) or None
        for unit, own in zip(units, found, strict=True)
    ]
    return Layout(dialect, start, len(header), names, known, width, examples, numbers)


def _example(column: tuple[str, ...]) -> str:
    present = [cell for cell in column if cell != ABSENT and not MISSING.fullmatch(cell)]
    data = [cell for cell in present if is_data(cell)]
    return data[len(data) // 2] if 2 * len(data) > len(present) else ""


def _header(
    dialect: Dialect, lines: list[str], wanted: str, examples: list[str]
) -> tuple[list[int], list[str], list[str]]:
    """Among the lines above the table: which hold its names and units, the names, and the units."""
    width, spaced = len(examples), dialect.separator == " "
    candidates = {}
    for at, line in enumerate(lines):
        row = _names(dialect, _HEADER_MARK.sub("", line), width)
        data = sum(map(is_data, row))
        words = sum(bool(re.search(r"[^\W\d_]|%", cell)) and not is_data(cell) for cell in row)
        if words and (not data or words > data + 1 or _holds(row, wanted)):
            candidates[at] = row
    whole = [
        at
        for at, row in candidates.items()
        if (len(row) == width if spaced else len(row) >= _reach(examples))
    ]
    named = [at for at, row in candidates.items() if _holds(row, wanted) and (at in whole or not spaced)]
    # A comment is a header only if it has the look of one.
    usual = [at for at in whole if not COMMENT.match(lines[at]) or len(candidates[at]) == width > 1]
    # A row of units may start with a word like "Unit".
    titles = [at for at in usual if not all(map(_UNIT.fullmatch, candidates[at][1 if width > 2 else 0 :]))]
    choices = [at for at in named if at in whole] or named or titles or usual[:1]
    if not choices:
        return [], [], []
    chosen = choices[-1]
    below = next((at for at in usual if chosen < at <= chosen + 2 and not COMMENT.match(lines[at])), None)
    if below is None:
        return [chosen], candidates[chosen], []
    return [chosen, below], candidates[chosen], candidates[below]


def _holds(row: list[str], wanted: str) -> bool:
    return bool(wanted) and plain(wanted) in (*map(plain, row), *map(bare, row))


def _names(dialect: Dialect, line: str, width: int) -> list[str]:
    row = [cell.strip() for cell in dialect.split([line])[0]]
    if dialect.separator == " " and len(row) != width:
        # Names may hold spaces themselves.
        for pattern in r"\s{2,}|\t", r"(?<!\s)\s+(?![\s(\[])", r"\n":
            if len(names := re.split(pattern, line.strip())) == width:
                return names
    return row
