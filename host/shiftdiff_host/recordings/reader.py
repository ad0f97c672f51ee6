"""`read_recording`: one column of a file, with its times.

A reader for the file's form gives a `Sheet`. From its first rows we find the signal, the times and any
labels of series. Then the cells of just those columns are gathered from the whole file.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from contextlib import closing
from typing import Any

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..options import Conditions, ReadingOptions
from .columns import find, listing, named, title
from .forms import Hints, open_sheet
from .gathering import Gathered
from .numbers import is_number
from .preview import Preview
from .recording import Recording, check_choice
from .sheet import KEY, POSITION, Sheet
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
    progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Read a column, given by name or by number from 1. The path `-` is standard input.

    `column` may be left out if only one holds numbers besides the time. `time` is a column, two of them
    (`"Date,Time"`) or `"none"`; by default it is whatever in the file looks like a time. `where` chooses one
    of several series: `"sensor=a"`, a list of such conditions, or `{"sensor": "a"}`. The other keywords
    overrule what the file suggests. `progress` is told the bytes read and the total.
    """
    reading = ReadingOptions(
        column=[] if column is None else [column],
        where=where,
        time=time,
        time_unit=time_unit,
        date_order=date_order,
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
    names = [_column_name(column, "--column") for column in reading.column or ()]
    time = None if reading.time is None else _column_name(reading.time, "--time")
    conditions, time_unit = parse_conditions(reading.where), checked_unit(reading.time_unit)
    decimal = "point" if reading.decimal == "." else "comma" if reading.decimal == "," else reading.decimal
    check_choice("--date-order", reading.date_order, DATE_ORDERS)
    check_choice("--decimal", decimal, ("point", "comma"))
    if not isinstance(reading.separator, str | None) or not (progress is None or callable(progress)):
        raise InputError("Give the separator as text, and progress as a function.")

    expected = next((name for name in (*names, time) if name and name != "none" and not name.isdigit()), "")
    hints = Hints(expected, reading.separator, decimal, conditions)
    with closing(Text(str(as_path(path)), reading.encoding, progress)) as text:
        return _read(text, hints, names, time, time_unit, reading.date_order)


def _read(
    text: Text,
    hints: Hints,
    names: list[str],
    time: str | None,
    time_unit: str | None,
    date_order: str | None,
) -> list[Recording]:
    sheet = open_sheet(text, hints)
    where, notes = Where.of(sheet, hints.where), list(sheet.notes)
    signals = [_signal(sheet, name, notes) for name in names] or [
        _only_signal(sheet, where, time, hints.decimal)
    ]
    if len(set(signals)) < len(signals):
        raise InputError("--column names the same column twice: give each just once.")

    preview = Preview(sheet, signals, where, hints.decimal)
    clock = find_clock(preview, time, signals, time_unit, notes)
    if clock and (both := set(signals) & set(clock.columns)):
        raise InputError(
            f"--column and --time both name {title(sheet.columns, both.pop())}: "
            f"choose from {listing(sheet.columns)}."
        )
    gathered = Gathered(preview, signals, clock, where, TimeReader(preview, signals, time_unit, date_order))
    if not len(gathered.lines):
        where.check_found(sheet)
        meeting = " that meets every --where" * bool(where.values)
        raise InputError(
            f"No row of {text.name}{meeting} reaches {title(sheet.columns, max(signals))}. "
            f"The columns are {listing(sheet.columns)}."
        )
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
    if not (name.isdigit() or named([column.name], name)):
        notes.append(f"--column {name} is taken to mean {column.name}.")
    notes += [column.note] if column.note else []
    return index


def _only_signal(sheet: Sheet, where: Where, time: str | None, decimal: str | None) -> int:
    """The one column of numbers that is not the time."""
    found = [
        at for at, column in enumerate(sheet.columns) if is_number(column.example) and at not in where.values
    ]
    found = [at for at in found if sheet.columns[at].name not in (POSITION, KEY)] or found
    if len(found) > 1 or (found and time):
        clock = find_clock(Preview(sheet, found, where, decimal), time, [], None, [])
        found = [at for at in found if not (clock and at in clock.columns)]
    if len(found) != 1:
        raise InputError(f"Name the signal with --column, one of these: {listing(sheet.columns)}.")
    return found[0]
