"""Where a delimited table starts, and what its columns are called."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..columns import base_name, named, normalised, words
from ..numbers import MISSING, is_number
from ..settings import ReadSettings
from ..sheet import FormError, example_of, is_data
from ..times.names import is_named_like_time, part_named
from ..times.stamp_formats import is_stamp, stamp_parts
from .dialect import COMMENT, Dialect, sniff
from .suggestion import described_rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|\W*|.*[/°%].*|[munµμkh]?(s|m|g|v|pa|n|hz|bar|rad)|sec|deg[cf]?|counts?|rpm|psi|units?|[ck]"
    r"|seconds?|volts?|sequence|ts|rn|smp|avg",
    re.IGNORECASE,
)
_HEADER_MARK = re.compile(r"^\s*(#+(?![,;\t#])|//|% )")
_ROW_NUMBER_WORDS = frozenset(("n", "i", "no", "nr", "id", "index", "idx", "sample", "seq", "count", "row"))
_MOST_HEADERS_TRIED, _LINES_UNDER_A_HEADER = 10, 12


@dataclass(frozen=True)
class TableLayout:
    dialect: Dialect
    start: int
    """How many lines lie above the first row."""
    header_lines: int
    names: list[str]
    """A name for each column, which is empty if it has none."""
    units: list[str]
    """The row of units under the names."""
    width: int
    """How many cells a row usually has. There may be more names than that."""
    longest: int
    """The most cells that any of the first rows has."""
    examples: list[str]
    sample: list[list[str]]
    """Example data rows: up to 300 with `width` cells, the last such among the lines read to detect the
    layout."""
    notes: tuple[str, ...] = ()


def find_layout(lines: list[str], settings: ReadSettings) -> TableLayout | None:
    """The layout of a table that starts with these lines, or None if they hold no numbers."""
    if not settings.where and described_rows(lines, settings.name):
        raise FormError(
            f"The file has several types of row, and {settings.name} is a cell of just one of them."
        )
    layout = _likeliest(lines, settings)
    if not settings.name or (layout and named(layout.names, settings.name)):
        return layout
    # The requested column was not found. If the table is short and the metadata around it is long, the
    # metadata may have been mistaken for the table. So retry on a few lines at a time, each time starting at
    # a line that contains the column's name and so may be the real header.
    word = re.compile(rf"(?<!\w){re.escape(settings.name)}(?!\w)", re.IGNORECASE)
    for at in [at for at, line in enumerate(lines) if word.search(line)][:_MOST_HEADERS_TRIED]:
        near = _likeliest(lines[at : at + _LINES_UNDER_A_HEADER], settings)
        if near and near.header_lines and named(near.names, settings.name):
            return replace(near, start=near.start + at)
    return layout


def _likeliest(lines: list[str], settings: ReadSettings) -> TableLayout | None:
    dialect = sniff(lines, settings.separator, settings.decimal)
    layout = _layout(dialect, lines, settings)
    if layout is None:
        return None
    if dialect.separator == " " and not all(layout.names):
        joined = _layout(replace(dialect, joins_stamps=True), lines, settings)
        # In a space-separated table, `layout` splits a timestamp at its spaces, and `joined` keeps it as one
        # cell. Prefer `joined` if the header then names every column, or if `layout` breaks up a date such as
        # `15 Mar 2024`. A split into just a date and a time of day is harmless.
        if joined and joined.width < layout.width and (all(joined.names) or _splits_a_stamp(layout, joined)):
            return joined
    cells = layout.examples[: _filled_length(layout.examples[: layout.width])]
    name_count = _filled_length(layout.names[: layout.width])
    splits_number = any(
        re.fullmatch(r"[-+]?\d+", whole) and rest.isdigit() for whole, rest in pairwise(cells)
    )
    if dialect.separator == "," and not settings.separator and settings.decimal != "point" and splits_number:
        if layout.width == 2 and name_count < 2:
            return _one_number_or_two(layout, lines, settings)
        if 0 < name_count < len(cells):
            raise FormError(
                f"The header has {name_count} names and the rows have {len(cells)} cells, so a name is "
                "missing or some commas may be inside numbers. Save the file with semicolons, or give "
                "--separator comma if every comma separates two cells."
            )
    if 0 < name_count < len(cells):
        return _with_short_header(layout, name_count, len(cells), settings)
    return _with_long_header(layout, settings) if _filled_length(layout.names) > layout.longest else layout


def _splits_a_stamp(apart: TableLayout, joined: TableLayout) -> bool:
    stamps = [stamp_parts(cell) for cell in apart.examples if is_stamp(cell)]
    return apart.width - joined.width > len(stamps) - 1


def _one_number_or_two(layout: TableLayout, lines: list[str], settings: ReadSettings) -> TableLayout:
    """Decide whether rows such as `1,5` are two columns or one number with a decimal comma.

    The returned layout carries a warning that tells the user which was assumed.
    """
    shown = ",".join(layout.examples[:2])
    single = _layout(replace(layout.dialect, separator=";"), lines, settings)
    # Read `1,5` as one number if the header is the requested column's name or is a single word, since it then
    # names just one column. Several words could be a title above two unnamed columns.
    if single and (named(single.names, settings.name) or len(base_name(single.names[0]).split()) == 1):
        return replace(
            single, notes=(f"WARNING: {shown} is read as one number: for two, give --separator comma.",)
        )
    return replace(
        layout, notes=(f"WARNING: {shown} is read as two columns: for one number, give --decimal comma.",)
    )


def _with_short_header(
    layout: TableLayout, name_count: int, cell_count: int, settings: ReadSettings
) -> TableLayout:
    """Decide which columns the names belong to, when the header has fewer names than the rows have cells.

    Normally the names go to the leftmost columns. If the rows start with a time column that the header omits,
    the names go to the columns after it. If the evidence is unclear, all names are dropped, or FormError is
    raised if the user selected a column by one of those names.
    """
    shortfall = f"The header has {name_count} names for {cell_count} columns"
    leading = [row[0] for row in layout.sample]
    numbers = [float(cell) for cell in leading if re.fullmatch(r"\d+(\.\d+)?", cell)]
    steps = np.diff(numbers)
    rises = len(steps) >= 3 and len(numbers) == len(leading) and np.mean(steps > 0) >= 0.9
    over_stamps = [name for name, cell in zip(layout.names, layout.examples, strict=True) if is_stamp(cell)]
    starts_rightly = _suits_a_first_column(layout.names[0])
    is_by_number = not (named(layout.names, settings.name) or rises or over_stamps)
    if is_by_number or (starts_rightly and all(map(is_named_like_time, filter(None, over_stamps)))):
        return replace(layout, notes=(f"{shortfall}: they are given to the first ones.",))
    missing = cell_count - name_count
    steady = rises and np.mean(np.abs(steps - np.median(steps)) <= np.median(steps) / 4) >= 0.9
    if not starts_rightly and missing == max(sum(map(is_stamp, layout.examples[:2])), steady):
        names, units = (([""] * missing + row)[: len(row)] for row in (layout.names, layout.units))
        note = (
            f"{shortfall}. The rows start with a time that has no name, so the names are given to the rest."
        )
        return replace(layout, names=names, units=units, notes=(note,))
    if named(layout.names, settings.name):
        raise FormError(
            f"{shortfall}, so {settings.name} could be any of several. Add the missing names, or give "
            "--column a number from 1."
        )
    return replace(layout, names=[""] * len(layout.names), notes=(f"{shortfall}, so they are not used.",))


def _with_long_header(layout: TableLayout, settings: ReadSettings) -> TableLayout:
    """Decide which columns the names belong to, when the header has more names than the rows have cells.

    The surplus names are assumed to be the last ones. The user is warned if they could be the first ones,
    since the requested column would then be a different one.
    """
    names = layout.names[: _filled_length(layout.names)]
    spare = len(names) - layout.width
    surplus = f"The header has {len(names)} names for {layout.longest} cells"
    # This header has too many cells and some are numbers, so there is no telling which name goes with which
    # column. Drop the names, or raise an error if the user asked for one of them.
    if any(map(is_data, names)):
        if named(names, settings.name):
            raise FormError(
                f"{surplus}, so {settings.name} could be any of them. Give --column a number from 1."
            )
        return replace(layout, names=[""] * len(layout.names), notes=(f"{surplus}, so they are not used.",))
    wanted = [at for at in named(names, settings.name) if spare <= at < layout.width]
    if not wanted or _suits_a_first_column(names[0]) or header_facts(layout):
        return layout
    at, row = wanted[0], layout.sample[0]
    warning = (
        f"WARNING: {surplus}. {names[at]} is taken as cell {at + 1}, like {row[at][:20]}. If the first names "
        f"are the spare ones it is like {row[at - spare][:20]}: then give --column {at - spare + 1}."
    )
    return replace(layout, notes=(warning,))


def _suits_a_first_column(name: str) -> bool:
    return is_named_like_time(name) or bool(part_named(name)) or not _ROW_NUMBER_WORDS.isdisjoint(words(name))


def _filled_length(cells: list[str]) -> int:
    """The number of cells up to the last non-empty one."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _layout(dialect: Dialect, lines: list[str], settings: ReadSettings) -> TableLayout | None:
    lines = dialect.rejoined(dialect.unprefixed(lines)[0])
    rows = [[cell.strip() for cell in row] for row in dialect.split(lines)]
    filled = [at for at, row in enumerate(rows) if not COMMENT.match(lines[at]) and any(map(is_data, row))]
    if not filled:
        return None
    # With --where, take the layout from the matching rows only: other types of row may have other columns.
    wanted = {normalised(value) for value in settings.where.values()}
    typical = [at for at in filled if wanted <= set(map(normalised, rows[at]))] if wanted else filled
    sample = [rows[at] for at in (typical or filled)[-300:]]
    width = Counter(len(row) for row in reversed(sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    examples = [example_of(column) for column in zip(*sample, strict=True)]

    def is_row(at: int) -> bool:
        pairs = [(cell, example) for cell, example in zip(rows[at], examples, strict=False) if example]
        fitting = [is_stamp(cell) == is_stamp(example) for cell, example in pairs if is_data(cell)]
        blank = sum(bool(MISSING.fullmatch(cell)) for cell, _ in pairs)
        return any(fitting) and sum(fitting) + blank == sum(map(bool, examples))

    # The table starts at the first three consecutive data rows, since one preamble line can look like a row.
    first = next((at for n, at in enumerate(filled) if all(map(is_row, filled[n : n + 3]))), filled[0])
    header, names, units = _header(dialect, lines[:first], settings.name, examples)
    start = header[-1] + 1 if header else next(filter(is_row, filled), first)
    count = max(width, len(names))
    names, units, examples = ((row + [""] * count)[:count] for row in (names, units, examples))
    longest = max([width, *(len(rows[at]) for at in filled if at >= start)])
    return TableLayout(dialect, start, len(header), names, units, width, longest, examples, sample)


def _header(
    dialect: Dialect, lines: list[str], wanted: str, examples: list[str]
) -> tuple[list[int], list[str], list[str]]:
    """Find the header among `lines`, the lines above a table's first data row.

    `wanted` is the column name that the user asked for. `examples` has a sample cell for each column. Returns
    the header's line indices, the column names and their units.
    """
    width, spaced = len(examples), dialect.separator == " "
    candidates = {}
    for at, line in enumerate(lines):
        row = _names(dialect, _HEADER_MARK.sub("", line), width)
        data = sum(map(is_data, row))
        worded = sum(bool(re.search(r"[^\W\d_]|%", cell)) and not is_data(cell) for cell in row)
        if worded and (not data or worded > data + 1 or named(row, wanted)):
            candidates[at] = row
    least = _filled_length(examples)
    whole = [at for at, row in candidates.items() if (len(row) == width if spaced else len(row) >= least)]
    holding = [at for at, row in candidates.items() if named(row, wanted)]
    # `holding` lists the lines that contain the requested column's name. In a space-separated file, a
    # sentence could contain it too, so also require one word per column (one fewer is allowed for 3 or more
    # columns).
    fewest = width - 1 if width > 2 else width
    holding = [at for at in holding if not spaced or fewest <= len(candidates[at]) <= width]
    # A commented line, such as `# t,x,y`, is taken as the header only if it has a name for each column.
    usual = [at for at in whole if not COMMENT.match(lines[at]) or len(candidates[at]) == width > 1]
    # A line that holds only units, such as `s,V,V`, is not the line of column names. With 3 or more columns
    # the first cell is not checked, since it may be a caption, as in `Unit,V,V`.
    titles = [at for at in usual if not all(map(_UNIT.fullmatch, candidates[at][1 if width > 2 else 0 :]))]
    # A line split by tabs, bars or semicolons is not prose, so it may be a header even with too few names.
    short = [at for at, row in candidates.items() if 2 * len(row) > width and dialect.separator not in " ,"]
    choices = [at for at in holding if at in whole] or holding or titles or usual[:1]
    if not (choices := choices or [at for at in short if at == len(lines) - 1]):
        return [], [], []
    chosen = choices[-1]
    # An oscilloscope may write the header `x-axis,1,2` and then the units `second,Volt,Volt`. The numbered
    # channels make the first line look like data, so the search above picks the units line (`chosen`) as the
    # header. In that case, take the column names from the line before it.
    above = _names(dialect, lines[chosen - 1], width) if chosen and not (titles or holding) else []
    if len(above) == width > 1 and not is_data(above[0]) and all(map(str.isdigit, above[1:])):
        return [chosen - 1, chosen], above, candidates[chosen]
    for below in range(chosen + 1, min(chosen + 3, len(lines))):
        row = _names(dialect, _HEADER_MARK.sub("", lines[below]), width)
        # Test whether this line under the column names gives their units. Check only its first `least` cells,
        # which have data below them: some oscilloscopes append extras, such as the sample interval.
        all_units = len(row) >= least and any(row) and all(map(_UNIT.fullmatch, row[:least]))
        if (below in usual and not COMMENT.match(lines[below])) or (
            all_units and re.search(r"\w", lines[below])
        ):
            return [chosen, below], candidates[chosen], row
    return [chosen], candidates[chosen], []


def _names(dialect: Dialect, line: str, width: int) -> list[str]:
    row = [cell.strip() for cell in dialect.split([line])[0]]
    if dialect.separator == " " and len(row) != width:
        # The names may contain spaces, so try other separators until the count fits.
        for pattern in r"\s*[,;|]\s*", r"\s{2,}|\t", r"(?<!\s),?\s+(?![\s(\[])", r"\n":
            if len(names := re.split(pattern, line.strip())) == width:
                return names
    return row


def header_facts(layout: TableLayout) -> list[str]:
    """Metadata that an oscilloscope stores in its two header rows, as lines such as `Increment: 1e-6`.

    Each is a name in the first row that has a number under it in the second row, where a unit would be.
    """
    pairs = zip(layout.names, layout.units, strict=True)
    return [f"{name}: {value}" for name, value in pairs if is_number(value)]
