"""A spreadsheet's workbook. Each of its sheets is read as a table with tabs between the cells."""

from __future__ import annotations

import io
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError, fromstring
from zipfile import BadZipFile, ZipFile

from shiftdiff import InputError

from ...messages import counted
from ..columns import matches, named, normalised
from ..settings import ReadSettings
from ..sheet import Sheet
from ..text_file import Lines, Text
from .delimited import read_delimited

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SHEET = "sheet"
"""The name by which --where chooses a sheet."""
_INDEXES = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_MOST_EMPTY_CELLS = 1_000_000
_NOT_IN_A_CELL = str.maketrans('\t\n\r"', "   '")


def read_workbook(text: Text, settings: ReadSettings) -> Sheet:
    """Read one worksheet of a spreadsheet file.

    `--where sheet=NAME` selects the worksheet. Without that option, the one that has the requested column is
    used, and InputError is raised if several have it.
    """
    from python_calamine import CalamineError, load_workbook

    chosen = next((value for name, value in settings.where.items() if normalised(name) == SHEET), None)
    where = {name: value for name, value in settings.where.items() if normalised(name) != SHEET}
    settings, tables = replace(settings, separator="tab", where=where), {}
    try:
        file = io.BytesIO(b"".join(text.byte_blocks()))
        book = load_workbook(file)
        names = book.sheet_names
        if chosen is not None and not (names := [names[at] for at in named(names, chosen)]):
            raise InputError(f"{text.name} has no sheet {chosen!r}. It has {_listed(book.sheet_names)}.")
        for name in names:
            _refuse_stray_cells(file, name)
            if table := read_delimited(Lines(_blocks(book.get_sheet_by_name(name))), settings):
                tables[name] = table
    except (CalamineError, OSError):
        raise InputError(
            f"{text.name} is an archive, or a workbook that cannot be opened: unpack it, or save it as CSV."
        ) from None
    if not tables:
        raise InputError(f"{text.name} has no rows of numbers in {_listed(names)}.")
    holding = [
        name for name, table in tables.items() if not settings.name or matches(table.columns, settings.name)
    ]
    if len(holding) > 1:
        raise InputError(
            f"{text.name} has a table on each of the sheets {_listed(holding)}. "
            f"Choose one, as with --where '{SHEET}={holding[0]}'."
        )
    table = tables[(holding or list(tables))[0]]
    table.settled = (SHEET,)
    return table


def _refuse_stray_cells(file: io.BytesIO, name: str) -> None:
    """Raise InputError if a worksheet has a few stray cells very far from its data. The spreadsheet library,
    calamine, allocates memory for every cell in the enclosing rectangle, which can take gigabytes."""
    count, last_row, columns = 0, 0, {b"A"}
    for block in _xml_of_sheet(file, name):
        if cells := _FILLED_CELL.findall(block):
            count, last_row = count + len(cells), int(cells[-1][1])
            columns.update(column for column, _ in cells)
    last_column = max(columns, key=lambda letters: (len(letters), letters))
    width = reduce(lambda number, letter: 26 * number + letter - ord("@"), last_column, 0)
    if width * last_row > _MOST_EMPTY_CELLS + 20 * count:
        raise InputError(
            f"The sheet {name!r} has only {counted(count, 'cell')}, but it reaches "
            f"{last_column.decode()}{last_row}. Delete the stray cells far from the table, "
            "or copy the table to a new workbook."
        )


def _xml_of_sheet(file: io.BytesIO, name: str) -> Iterator[bytes]:
    """The raw XML of a sheet, in blocks. It yields nothing for a workbook that is not .xlsx."""
    with suppress(BadZipFile, KeyError, StopIteration, ParseError), ZipFile(file) as archive:
        sheets, links = (fromstring(archive.read(part)) for part in _INDEXES)
        sheet = next(each for each in sheets.iterfind(".//{*}sheet") if each.get("name") == name)
        link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
        with archive.open(posixpath.join("/xl", target)[1:]) as part:
            yield from iter(lambda: part.read(1 << 22), b"")


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def _blocks(sheet: CalamineSheet) -> Iterator[str]:
    rows = iter(sheet.to_python(skip_empty_area=False))
    while batch := list(islice(rows, 4096)):
        yield "".join("\t".join(map(_cell, row)) + "\n" for row in batch)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return str(value).translate(_NOT_IN_A_CELL)
