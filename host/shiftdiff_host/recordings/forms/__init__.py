"""A reader for each format of log file. Each returns a `Sheet`: the file as named columns of text cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from shiftdiff import InputError

from ..columns import matches
from ..settings import ReadSettings
from ..sheet import FormError, Sheet
from ..text_file import HEAD_LINES, Text
from .delimited import read_delimited
from .labelled import is_labelled, read_labelled
from .records import is_records, read_records
from .template import Template, TemplateSheet
from .workbook import read_workbook


def open_sheet(text: Text, settings: ReadSettings) -> Sheet:
    """Open a log as columns of text cells. The file formats are tried in order of likelihood, until one
    yields the column that the user asked for."""
    if settings.line is not None:
        return _by_template(text, Template(settings.line))
    if text.is_binary_workbook():
        return read_workbook(text, settings)
    sheets = []
    for read in _forms_to_try(text, settings):
        if sheet := read(text, settings):
            if not settings.name or any(
                sheet.columns[at].example for at in matches(sheet.columns, settings.name)
            ):
                return sheet
            sheets.append(sheet)
    if sheets:
        # No file format gave numbers in the requested column, so the caller will raise an error that lists
        # the file's columns. Return the parse that gives the most useful list: one that has the requested
        # name, or failing that, one that has any named column of data.
        return max(sheets, key=lambda sheet: (bool(matches(sheet.columns, settings.name)), _has_names(sheet)))
    problem = "has no rows of numbers" if any(map(str.strip, text.head)) else "is empty"
    within = f" in its first {HEAD_LINES:,} lines" if len(text.head) == HEAD_LINES else ""
    raise FormError(f"{text.name} {problem}{within}. Check the file, its --separator and its --encoding.")


def _by_template(text: Text, template: Template) -> Sheet:
    if text.is_binary_workbook():
        raise InputError(f"--line reads text, and {text.name} is a workbook: leave it out.")
    if not any(map(str.strip, text.head)):
        raise InputError(f"{text.name} is empty. Check the file.")
    sheet = TemplateSheet(text, template)
    if not sheet.columns:
        raise FormError(f"--line matches none of the first lines of {text.name}. It must match a whole line.")
    return sheet


def _has_names(sheet: Sheet) -> bool:
    return any(column.name and column.example for column in sheet.columns)


def _forms_to_try(
    text: Text, settings: ReadSettings
) -> Sequence[Callable[[Text, ReadSettings], Sheet | None]]:
    if settings.separator is None and is_records(text):
        return [read_records] if text.has_long_lines else [read_records, read_labelled, read_delimited]
    text.refuse_long_lines()
    if settings.separator is not None:
        return [read_delimited]
    if is_labelled(text.head):
        return [read_labelled, read_delimited, read_records]
    return [read_delimited, read_records, read_labelled]
