"""`read_recording`: one column of a file, with its times."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from shiftdiff import InputError

from .cells import Cells
from .clock import check_unit, in_seconds, time_columns
from .layout import Layout, find_layout
from .numbers import Numbers, decimal_mark, is_number, parse_numbers
from .recording import Floats, Recording, check_choice, counted
from .stamps import DATE_ORDERS, parse_stamps, stamp_parts
from .text import Text

_HEAD_LINES, _HEAD_CHARACTERS = 2000, 1 << 20
_LARGEST = 1e30


def read_recording(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    time: str | int | None = None,
    *,
    time_unit: str | None = None,
    date_order: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Recording:
    """Read a column, given by name or by number from 1. The path `-` is standard input.

    `column` may be left out if only one holds numbers besides the time. `time` is a column, two of them
    (`"Date,Time"`) or `"none"`; by default it is one that is named or written like a time, if there is one.
    The other keywords overrule what the file suggests. `progress` is told the bytes read and the total.
    """
    time_unit = check_unit(time_unit)
    check_choice("--date-order", date_order, DATE_ORDERS)
    decimal = {".": "point", ",": "comma"}.get(decimal or "", decimal)
    check_choice("--decimal", decimal, ("point", "comma"))
    text = Text(path, encoding, progress)
    blocks = iter(text)
    head = _head(blocks)
    lines = "".join(head).split("\n")[:_HEAD_LINES]
    names = [str(name).strip() for name in (column, time) if name not in (None, "none")]
    layout = find_layout(lines, next((name for name in names if not name.isdigit()), ""), separator, decimal)
    if layout is None:
        problem = "has no rows of numbers" if "".join(head).strip() else "is empty"
        within = f" in its first {_HEAD_LINES:,} lines" * (len(lines) == _HEAD_LINES)
        raise InputError(
            f"{text.name} {problem}{within}. Check the file, its --separator and its --encoding."
        )

    signal = None if column is None else layout.find(str(column), "--column")
    clock = time_columns(layout, None if time is None else str(time), signal)
    signal = _only_signal(layout, clock) if signal is None else signal
    if signal in clock:
        raise InputError(
            f"--column and --time both name {layout.title(signal)}: choose from {layout.listing()}."
        )
    # With no times, another column of numbers tells a row from a footer that has a number in it.
    witness = [at for at in range(layout.width) if at != signal and layout.examples[at]][:1]
    second = clock or ([] if layout.dialect.labels else witness)
    cells = Cells(layout, [[signal], second] if second else [[signal]], chain(head, blocks))
    name = layout.title(signal)
    if not len(cells.lines):
        raise InputError(f"No row of {text.name} reaches {name}. The columns are {layout.listing()}.")

    notes = list(layout.notes)
    if text.legacy:
        notes.append(f"{text.name} is not UTF-8, so it is read as cp1252 (--encoding).")
    numbers = _numbers(cells.columns[0], layout, decimal, notes)
    times, used = None, ~numbers.unreadable
    if second and any(stamp_parts(layout.examples[second[0]])):
        times, doubts = parse_stamps(cells.columns[1], date_order, time_unit)
        notes += doubts if clock else []
        used = ~np.isnan(times)
    elif second:
        other = _numbers(cells.columns[1], layout, decimal, notes if clock else [])
        times, used = other.values, ~other.unreadable & (used | ~np.isnan(other.values))
    if clock and times is not None:
        used = np.abs(times) < _LARGEST
        title = ",".join(map(layout.title, clock))
        if 2 * used.sum() < len(used):
            row = int(np.argmin(used))
            raise InputError(
                f"{title} does not hold times: line {cells.lines[row]} has {cells.cell(1, row)!r}. "
                f"Give --time none and --rate, or one of these: {layout.listing()}."
            )
        if time is None:
            notes.append(f"Times are taken from {title} (--time).")
        if not any(stamp_parts(layout.examples[clock[0]])):
            times, doubts = in_seconds(times, title, [time_unit, other.unit, layout.units[clock[0]]])
            notes += doubts
    notes += cells.notes(used) + _check_values(numbers, used, cells, layout, name)
    values, times = numbers.values[used], times[used] if clock and times is not None else None
    if times is not None and _runs_backwards(times):
        notes.append("The newest row comes first, so the rows are taken in reverse.")
        values, times = values[::-1], times[::-1]
    unit = layout.units[signal] or numbers.unit
    return Recording(values, times, name, unit and unit[:40], tuple(dict.fromkeys(notes)))


def _head(blocks: Iterator[str]) -> list[str]:
    head: list[str] = []
    for block in blocks:
        head.append(block)
        if sum(part.count("\n") for part in head) >= _HEAD_LINES or sum(map(len, head)) > _HEAD_CHARACTERS:
            break
    return head


def _only_signal(layout: Layout, clock: list[int]) -> int:
    found = [at for at, example in enumerate(layout.examples) if is_number(example) and at not in clock]
    if len(found) != 1:
        raise InputError(f"Name the signal with --column, one of these: {layout.listing()}.")
    return found[0]


def _numbers(blocks: list[str], layout: Layout, decimal: str | None, notes: list[str]) -> Numbers:
    mark, doubt = decimal_mark(blocks, layout.numbers, layout.dialect.separator, decimal)
    notes += [doubt] if doubt else []
    return parse_numbers(blocks, mark)


def _check_values(numbers: Numbers, used: np.ndarray, cells: Cells, layout: Layout, name: str) -> list[str]:
    """Refuse a column that is mostly not numbers, and say so if a few of its cells are not."""

    def where(rows: np.ndarray) -> str:
        row = int(np.argmax(rows))
        return f"line {cells.lines[row]} has {cells.cell(0, row)!r}"

    good, text = int((used & ~np.isnan(numbers.values)).sum()), numbers.unreadable & used
    if not good or text.sum() > good:
        problem = f"does not hold numbers: {where(text if text.any() else numbers.unreadable)}"
        raise InputError(
            f"{name} {problem if numbers.unreadable.any() else 'is empty'}. "
            f"Check --decimal, or give --column one of these: {layout.listing()}."
        )
    if (huge := used & (np.abs(numbers.values) > _LARGEST)).any():
        raise InputError(f"{name} is past {_LARGEST:g}: {where(huge)}. Empty that cell, or scale the column.")
    if text.any():
        return [f"Text is taken as empty in {counted(int(text.sum()), 'cell')} of {name}: {where(text)}."]
    return []


def _runs_backwards(times: Floats) -> bool:
    steps = np.diff(times)
    return bool((steps < 0).any() and not (steps > 0).any())
