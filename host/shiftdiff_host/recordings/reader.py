"""`read_recording`: one column of a file, with its times.

A reader for the file's form gives a `Sheet`. From its first rows we find the signal, the times and any
labels of series. Then the cells of just those columns are gathered from the whole file.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import product
from typing import Any

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..options import Conditions, ReadingOptions
from .columns import find, for_a_shell, listing, title
from .forms import open_sheet
from .forms.suggestion import suggest
from .gathering import Gathered
from .hints import Hints
from .numbers import is_number
from .preview import Preview
from .recording import Recording, check_choice
from .sheet import KEY, POSITION, FormError, Sheet
from .text import Text
from .time_units import checked_unit
from .times.clock import find_clock
from .times.seconds import TimeReader
from .times.stamps import DATE_ORDERS
from .where import Where, parse_conditions

File = str | os.PathLike[str]


def read_recording(
    path: File,
    column: str | int | None = None,
    time: str | int | None = None,
    *,
    where: Conditions | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    line: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Read a column, given by name or by number from 1. The path `-` is standard input.

    `column` may be left out if only one holds numbers besides the time. `time` is a column, two of them
    (`"Date,Time"`) or `"none"`; by default it is whatever in the file looks like a time. `where` chooses one
    of several series: `"sensor=a"`, a list of such conditions, or `{"sensor": "a"}`. `line` is a template
    such as `"at {time}: {level} cm"`. The other keywords overrule what the file suggests.
    `progress` is told the bytes read and the total.
    """
    reading = ReadingOptions(
        column=[] if column is None else [column],
        where=where,
        time=time,
        time_unit=time_unit,
        date_order=date_order,
        line=line,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    (recording,) = read_recordings(path, reading, progress)
    return recording


def read_recordings(
    path: File, reading: ReadingOptions, progress: Callable[[int, int], None] | None = None
) -> list[Recording]:
    """Like `read_recording`, for several columns in one pass over the file."""
    if not (progress is None or callable(progress)):
        raise InputError("Give progress as a function.")
    hints = _checked(reading)
    with closing(Text(str(as_path(path)), reading.encoding, progress)) as text:
        try:
            return _read(text, hints)
        except FormError as error:
            raise InputError(f"{error}{_way_out(text, hints)}") from None


def _checked(reading: ReadingOptions) -> Hints:
    decimal = "point" if reading.decimal == "." else "comma" if reading.decimal == "," else reading.decimal
    check_choice("--date-order", reading.date_order, DATE_ORDERS)
    check_choice("--decimal", decimal, ("point", "comma"))
    if not isinstance(reading.separator, str | None):
        raise InputError("Give the separator as text.")
    return Hints(
        columns=[_column_name(column, "--column") for column in reading.column or ()],
        time=None if reading.time is None else _column_name(reading.time, "--time"),
        time_unit=checked_unit(reading.time_unit),
        date_order=reading.date_order,
        line=reading.line,
        separator=reading.separator,
        decimal=decimal,
        where=parse_conditions(reading.where),
    )


def _way_out(text: Text, hints: Hints) -> str:
    """Quotes a line, and gives options that read such lines. They were tried on the file's start."""
    wanted = next((name for name in hints.columns if not name.isdigit()), "")
    if text.is_binary_workbook() or not (found := suggest(text.head, wanted)):
        return ""
    quoted = f"\nLine {found.line} is: {text.head[found.line - 1].strip()}"
    # A clock or a row number usually comes first in a line, so the last field is the likeliest signal.
    columns = [wanted] if wanted in found.columns else found.columns[::-1]
    for time, column in product((None, "none"), columns):
        with suppress(InputError):
            _read(text.start(), Hints(columns=[column], time=time, line=found.template))
            options = f"--line {for_a_shell(found.template)} --column {for_a_shell(column)}"
            options += f" --time {time}" if time else ""
            return f"{quoted}\nTo read such lines, naming their fields as you like: {options}"
    return quoted


def _read(text: Text, hints: Hints) -> list[Recording]:
    sheet = open_sheet(text, hints)
    where, notes = Where.of(sheet, hints.where), list(sheet.notes)
    signals = [_signal(sheet, name, notes) for name in hints.columns] or [_only_signal(sheet, where, hints)]
    if len(set(signals)) < len(signals):
        raise InputError("--column names the same column twice: give each just once.")

    preview = Preview(sheet, signals, where, hints.decimal)
    clock = find_clock(preview, hints.time, signals, hints.time_unit, notes)
    if clock and (both := set(signals) & set(clock.columns)):
        raise InputError(
            f"--column and --time both name {title(sheet.columns, both.pop())}: "
            f"choose from {listing(sheet.columns)}."
        )
    time_reader = TimeReader(preview, signals, hints)
    gathered = Gathered(preview, signals, clock, where, time_reader)
    if not len(gathered.lines):
        where.check_found(sheet)
        meeting = " that meets every --where" * bool(where.values)
        raise FormError(
            f"No row of {text.name}{meeting} reaches {title(sheet.columns, max(signals))}. "
            f"The columns are {listing(sheet.columns)}."
        )
    if clock and hints.time is None:
        notes += time_reader.disagreement(clock)
    if text.legacy:
        notes.insert(
            0, f"{text.name} is not UTF-8, so it is read as cp1252. Give --encoding if that is wrong."
        )
    return [gathered.recording(signal, notes) for signal in signals]


def as_recording(given: Any) -> Recording:
    """A recording as it is, or the only signal of a file, or a list or an array of values."""
    if isinstance(given, Recording):
        return given
    return read_recording(given) if isinstance(given, str | os.PathLike) else Recording(given)


def _column_name(given: object, option: str) -> str:
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral) or not str(given).strip():
        raise InputError(f"{option} {given!r}: give the name of a column, or its number from 1.")
    return str(given).strip()


def _signal(sheet: Sheet, name: str, notes: list[str]) -> int:
    index = find(sheet.columns, name, "--column")
    column = sheet.columns[index]
    notes += [column.note] if column.note else []
    # An oscilloscope names its channels 1 and 2, and puts them after the time.
    namesakes = [at for at, other in enumerate(sheet.columns) if other.name == name]
    if namesakes and index not in namesakes:
        notes.append(
            f"WARNING: --column {name} counts from the left, to the column named {column.name!r}. "
            f"For the one named {name!r}, give --column {namesakes[0] + 1}."
        )
    return index


def _only_signal(sheet: Sheet, where: Where, hints: Hints) -> int:
    """The one column of numbers that is not the time."""
    found = [
        at for at, column in enumerate(sheet.columns) if is_number(column.example) and at not in where.values
    ]
    found = [at for at in found if sheet.columns[at].name not in (POSITION, KEY)] or found
    if len(found) > 1 or (found and hints.time):
        clock = find_clock(Preview(sheet, found, where, hints.decimal), hints.time, [], None, [])
        found = [at for at in found if not (clock and at in clock.columns)]
    if len(found) != 1:
        refusal = InputError if found else FormError
        raise refusal(f"Name the signal with --column, one of these: {listing(sheet.columns)}.")
    return found[0]
