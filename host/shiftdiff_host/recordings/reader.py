"""`read_recording`: one column of a file, with its times.

A parser for the file's format, such as CSV or JSON, presents the file as a `Sheet`: named columns of text
cells. Its first rows show which columns hold the signal, the times and any series IDs, such as sensor names.
Then just those columns are read from the whole file.
"""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext, suppress
from typing import Any

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..messages import check_choice
from ..options import Conditions, ReadingOptions
from .columns import find, listing, title
from .forms import open_sheet
from .gathering import GatheredColumns
from .numbers import is_number
from .preview import Preview
from .recording import Recording
from .settings import ReadSettings
from .sheet import KEY, POSITION, FormError, Sheet
from .template_offer import offer_template
from .text_file import Text
from .times.clock_search import find_clock
from .times.seconds import TimeReader
from .times.stamps import DATE_ORDERS
from .times.time_units import checked_unit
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
    missing: float | Sequence[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Read a column, given by name or by number from 1. The path `-` is standard input.

    `column` may be left out if only one holds numbers besides the time. `time` is a column, two of them
    (`"Date,Time"`) or `"none"`; by default it is whatever in the file looks like a time. `where` chooses one
    of several series: `"sensor=a"`, a list of such conditions, or `{"sensor": "a"}`. `line` is a template
    such as `"at {time}: {level} cm"`. `missing` is a number that stands for a failed reading, or several.
    The other keywords overrule what the file suggests. `progress` is told the bytes read and the total.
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
        missing=missing if isinstance(missing, list | tuple | None) else [missing],  # type: ignore[list-item]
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
    settings = _checked(reading)
    with closing(Text(str(as_path(path)), reading.encoding, progress)) as text:
        try:
            return _read(text, settings)
        except FormError as error:
            raise InputError(f"{error}{offer_template(text, settings, _read)}") from None


def _checked(reading: ReadingOptions) -> ReadSettings:
    decimal = "point" if reading.decimal == "." else "comma" if reading.decimal == "," else reading.decimal
    check_choice("--date-order", reading.date_order, DATE_ORDERS)
    check_choice("--decimal", decimal, ("point", "comma"))
    if not isinstance(reading.separator, str | None):
        raise InputError("Give the separator as text.")
    try:
        missing = [float(number) for number in reading.missing or ()]
    except (TypeError, ValueError):
        raise InputError("--missing takes a number, such as 0. Text is taken as empty without it.") from None
    return ReadSettings(
        # Drop repeated names. An error message may suggest options that include --column, and the user may
        # paste them onto a command that already has the same --column.
        columns=list(dict.fromkeys(_column_name(column, "--column") for column in reading.column or ())),
        missing=missing,
        time=None if reading.time is None else _column_name(reading.time, "--time"),
        time_unit=checked_unit(reading.time_unit),
        date_order=reading.date_order,
        line=reading.line,
        separator=reading.separator,
        decimal=decimal,
        where=parse_conditions(reading.where),
    )


def _read(text: Text, settings: ReadSettings) -> list[Recording]:
    sheet = open_sheet(text, settings)
    where, notes = Where.of(sheet, settings.where), list(sheet.notes)
    signals = [_signal(sheet, name, notes) for name in settings.columns] or [
        _only_signal(sheet, where, settings)
    ]
    if len(set(signals)) < len(signals):
        raise InputError("--column names the same column twice: give each just once.")

    preview = Preview(sheet, signals, where, settings.decimal)
    clock = find_clock(preview, settings.time, signals, settings.time_unit, notes)
    if clock and (both := set(signals) & set(clock.columns)):
        raise InputError(
            f"--column and --time both name {title(sheet.columns, both.pop())}: "
            f"choose from {listing(sheet.columns)}."
        )
    time_reader = TimeReader(preview, signals, settings)
    gathered = GatheredColumns(preview, signals, clock, where, time_reader)
    if not len(gathered.lines):
        where.check_found(sheet)
        meeting = " that meets every --where" if where.values else ""
        raise FormError(
            f"No row of {text.name}{meeting} reaches {title(sheet.columns, max(signals))}. "
            f"The columns are {listing(sheet.columns)}."
        )
    if clock and settings.time is None:
        notes += time_reader.disagreement(clock)
    if text.legacy:
        notes.insert(
            0, f"{text.name} is not UTF-8, so it is read as cp1252. Give --encoding if that is wrong."
        )
    return [gathered.recording(signal, notes) for signal in signals]


def as_recording(given: Any, use_index: bool = True) -> Recording:
    """Convert a path, list, array, pandas Series or Recording to a Recording with its oldest row first.

    With `use_index`, a Series whose index holds dates or durations takes its times from that index.
    """
    if isinstance(given, str | os.PathLike):
        return read_recording(given)
    if not isinstance(given, Recording):
        # The index of a pandas Series is the clock if it holds dates or durations.
        index = getattr(given, "index", None)
        is_clock = use_index and getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m")
        given = Recording(given, index if is_clock else None)
    recording: Recording = given.oldest_first()
    return recording


def _column_name(given: object, option: str) -> str:
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral) or not str(given).strip():
        raise InputError(f"{option} {given!r}: give the name of a column, or its number from 1.")
    return str(given).strip()


def _signal(sheet: Sheet, name: str, notes: list[str]) -> int:
    index = find(sheet.columns, name, "--column")
    column = sheet.columns[index]
    notes += [column.note] if column.note else []
    # `--column 2` means the second column, but in an oscilloscope's header `time,1,2` the third column is
    # named `2`. Warn when the user's number is also the name of a different column.
    namesakes = [at for at, other in enumerate(sheet.columns) if other.name == name]
    if namesakes and index not in namesakes:
        notes.append(
            f"WARNING: --column {name} counts from the left, to the column named {column.name!r}. "
            f"For the one named {name!r}, give --column {namesakes[0] + 1}."
        )
    return index


def _only_signal(sheet: Sheet, where: Where, settings: ReadSettings) -> int:
    """With no --column: the index of the only numeric column besides the clock. Several are refused."""
    found = [
        at for at, column in enumerate(sheet.columns) if is_number(column.example) and at not in where.values
    ]
    found = [at for at in found if sheet.columns[at].name not in (POSITION, KEY)] or found
    if not found:
        raise FormError(f"Name the signal with --column, one of these: {listing(sheet.columns)}.")
    preview = Preview(sheet, found, where, settings.decimal)
    if len(found) > 1 or settings.time not in (None, "none"):
        # The time column is numeric too, but is not a candidate for the signal. With --time none, still
        # detect it and leave it out, ignoring any error from the detection.
        with suppress(InputError) if settings.time == "none" else nullcontext():
            clock = find_clock(preview, None if settings.time == "none" else settings.time, [], None, [])
            found = [at for at in found if not (clock and at in clock.columns)]
    is_doubtful = sheet.is_free_text or (
        len(found) == 1 and not sheet.has_footers and len(set(preview.filled(found[0]))) == 1
    )
    if is_doubtful and (len(found) > 1 or _has_numbers_in_words(preview)):
        raise FormError("The lines are free text, with several numbers and no names for them.")
    if len(found) != 1:
        raise InputError(f"Name the signal with --column, one of these: {listing(sheet.columns)}.")
    return found[0]


def _has_numbers_in_words(preview: Preview) -> bool:
    """Whether a text column has digits that vary between rows, as in `adc512`, `adc530`, `adc498`.

    Such a column may hold the real signal, so it is unsafe to pick a numeric column by default.
    """
    texts = (preview.filled(at) for at, example in enumerate(preview.examples) if not example)
    return any(len({re.sub(r"\D", "", cell) for cell in cells}) > 2 for cells in texts)
