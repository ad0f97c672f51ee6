"""A spreadsheet's workbook. Each of its sheets is read as a table with tabs between the cells."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import islice
from typing import TYPE_CHECKING

from shiftdiff import InputError

from ..columns import matches, named, plain
from ..sheet import Sheet
from ..text import Lines, Text
from .delimited import read_delimited
from .layout import Hints

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

SHEET = "sheet"
"""The name by which --where chooses a sheet."""
_NOT_IN_A_CELL = str.maketrans('\t\n\r"', "   '")


def read_workbook(text: Text, hints: Hints) -> Sheet:
    """The one sheet that has the wanted column, or the one that `--where sheet=NAME` chooses."""
    from python_calamine import CalamineError, load_workbook

    chosen = next((value for name, value in hints.where.items() if plain(name) == SHEET), None)
    where = {name: value for name, value in hints.where.items() if plain(name) != SHEET}
    hints, tables = replace(hints, separator="tab", where=where), {}
    try:
        book = load_workbook(io.BytesIO(b"".join(text.byte_blocks())))
        names = book.sheet_names
        if chosen is not None and not (names := [names[at] for at in named(names, chosen)]):
            raise InputError(f"{text.name} has no sheet {chosen!r}. It has {_listed(book.sheet_names)}.")
        for name in names:
            if table := read_delimited(Lines(_blocks(book.get_sheet_by_name(name))), hints):
                tables[name] = table
    except (CalamineError, OSError):
        raise InputError(
            f"{text.name} is an archive, or a workbook that cannot be opened: unpack it, or save it as CSV."
        ) from None
    if not tables:
        raise InputError(f"{text.name} has no rows of numbers in {_listed(names)}.")
    holding = [name for name, table in tables.items() if not hints.name or matches(table.columns, hints.name)]
    if len(holding) > 1:
        raise InputError(
            f"{text.name} has a table on each of the sheets {_listed(holding)}. "
            f"Choose one, as with --where '{SHEET}={holding[0]}'."
        )
    table = tables[(holding or list(tables))[0]]
    table.settled = (SHEET,)
    return table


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
