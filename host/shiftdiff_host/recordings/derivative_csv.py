"""Writes the CSV of times, values and derivatives for the `apply`, `capture` and `log decode` commands."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import TextIO

import numpy as np

from shiftdiff import InputError

from ..arrays import Floats, floats
from .csv_cells import ByteMatrix, lines, number_cells, text_cells
from .rows import Channel, Rows, dates_at

_ROWS_AT_ONCE = 1 << 14
_ONE_CHANNEL = ("value", "derivative")
_MICROSECONDS_IN = {"s": 1_000_000, "ms": 1000, "us": 1}


def write_csv(
    file: TextIO,
    stretches: Sequence[Rows],
    *,
    physical: bool = False,
    origin: datetime | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Write one header line, and then the rows of each of `stretches` in turn. NaN becomes an empty cell.

    With `physical`, the input values are written in physical units, such as mm, and the header names the
    units. `origin` is the date at time 0. If it is given, the times are written as ISO 8601 dates, in its
    time zone if it has one.
    """
    headers = dict.fromkeys(header(rows.channels, physical) for rows in stretches) or [header([], False)]
    if len(headers) > 1:
        raise InputError(
            "The units change part-way through, so one header cannot name them. Leave out --physical."
        )
    date_unit = _coarsest_date_unit(stretches, origin) if origin else "us"
    file.write(*headers)
    done, total = 0, sum(np.size(rows.times) for rows in stretches)
    for rows in stretches:
        for text in row_lines(rows, physical, origin, date_unit):
            file.write(text)
            if progress:
                done += text.count("\n")
                progress(done, total)


def header(channels: Sequence[Channel], physical: bool) -> str:
    """The CSV header. A single channel's columns are `value,derivative`, and several keep their own names."""
    if len(channels) > 1:
        names = [channel.name + suffix for channel in channels for suffix in ("", "_derivative")]
    else:
        names = list(_ONE_CHANNEL)
    for name in names:
        if ["time", *names].count(name) > 1:
            raise InputError(f"Two columns of the CSV would be called {name!r}. Give each its own name.")
    if physical:
        units = [unit for channel in channels for unit in (channel.table.unit, channel.table.output_unit)]
        names = [f"{name} ({unit})" for name, unit in zip(names, units, strict=True)]
    return ",".join(["time", *map(_as_text, names)]) + "\n"


def row_lines(rows: Rows, physical: bool, origin: datetime | None, date_unit: str = "us") -> Iterator[str]:
    """Yield the CSV's data lines, several thousand at a time, so that the memory in use stays small.

    With `physical`, input values are in physical units. With `origin`, the date at time 0, times are written
    as dates with a precision of `date_unit` (s, ms or us).
    """
    times = np.asarray(rows.times)
    for part in _parts(len(times)):
        if origin:
            offsets_s = None if rows.utc_offsets_s is None else floats(rows.utc_offsets_s)[part]
            columns = [_date_cells(floats(times[part]), origin, offsets_s, date_unit)]
        else:
            columns = [number_cells(floats(times[part]))]
        for channel in rows.channels:
            values = channel.physical_values(part) if physical else np.asarray(channel.values)[part]
            columns += number_cells(floats(values)), number_cells(floats(channel.derivatives)[part])
        yield lines(columns)


def _parts(count: int) -> Iterator[slice]:
    return (slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE))


def _as_text(name: str) -> str:
    """Escape a column name, so that a spreadsheet neither runs it as a formula nor splits it in two."""
    if re.match(r"\s*[-+=@]", name):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', name) else name


def _coarsest_date_unit(stretches: Sequence[Rows], origin: datetime) -> str:
    """The coarsest of s, ms and us that writes every date exactly. CSV readers need one format throughout."""
    step_us = _MICROSECONDS_IN["s"]
    for rows in stretches:
        times = np.asarray(rows.times)
        for part in _parts(len(times)):
            dates = dates_at(floats(times[part]), origin)
            step_us = np.gcd.reduce(dates[~np.isnat(dates)].astype(np.int64), initial=step_us)
    return next(unit for unit, size in _MICROSECONDS_IN.items() if step_us % size == 0)


def _date_cells(times: Floats, origin: datetime, offsets_s: Floats | None, unit: str) -> ByteMatrix:
    own_offset = origin.utcoffset()
    zones = np.zeros((len(times), 0), np.uint8)
    if own_offset is not None:
        own_s = own_offset.total_seconds()
        offsets_s = np.full(len(times), own_s) if offsets_s is None else np.nan_to_num(offsets_s, nan=own_s)
        times = times + (offsets_s - own_s)
        distinct, which = np.unique(offsets_s, return_inverse=True)
        zones = text_cells(np.array([_zone(round(offset_s)) for offset_s in distinct]))[which]
    dates = dates_at(times, origin).astype(f"datetime64[{unit}]")
    cells = np.hstack([text_cells(dates), zones])
    cells[np.isnat(dates)] = 0
    return cells


def _zone(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" if offset_s else "Z"
