"""A decoded log as rows of channels side by side, and as CSV."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Table

from ..recordings import derivative_csv
from ..recordings.rows import Channel, Rows
from .contents import Log, Stretch
from .dates import epoch


def write_csv(
    log: Log, file: TextIO, *, clock: bool = False, dates: bool = False, physical: bool = False
) -> None:
    """The values are counts, or with `physical` in their tables' units.

    The times are seconds, with `clock` Unix times, or with `dates` ISO 8601. A run with no date gets none.
    """
    if clock and dates:
        raise InputError("Give --clock for Unix times or --dates for ISO 8601, not both.")
    origin = epoch(log.zone) if dates else None
    derivative_csv.write_csv(file, as_rows(log, clock or dates), physical=physical, origin=origin)


def as_rows(log: Log, unix_times: bool) -> list[Rows]:
    if unix_times and all(stretch.clock_s is None for stretch in log.stretches):
        raise InputError(
            "The board's clock was not set, so the log has no dates. Give --start DATE to say when it began."
        )
    # A channel that has no sample in some rows gets empty cells there, under its most recent table.
    tables, all_rows = dict(log.channels), []
    for together in _side_by_side(log.stretches):
        tables |= {stretch.channel: stretch.table for stretch in together}
        all_rows.append(_aligned(together, tables, unix_times))
    return all_rows


def _side_by_side(stretches: tuple[Stretch, ...]) -> Iterator[list[Stretch]]:
    """Groups of stretches that share rows."""
    group: list[Stretch] = []
    end_row = 0
    for stretch in stretches:
        if group and (not stretch.channel or stretch.first_row >= end_row):
            yield group
            group = []
        group.append(stretch)
        end_row = max(end_row, stretch.first_row + len(stretch.counts))
    if group:
        yield group


def _aligned(stretches: list[Stretch], tables: Mapping[str, Table], unix_times: bool) -> Rows:
    first_row = stretches[0].first_row
    length = max(stretch.first_row + len(stretch.counts) for stretch in stretches) - first_row
    times = np.full(length, np.nan)
    counts, derivatives = ({name: np.full(length, np.nan) for name in tables} for _ in range(2))
    for stretch in stretches:
        start = stretch.first_row - first_row
        rows = slice(start, start + len(stretch.counts))
        times[rows] = _unix_times(stretch) if unix_times else np.round(stretch.time_s, 9)
        counts[stretch.channel][rows] = stretch.counts
        derivatives[stretch.channel][rows] = stretch.derivative
    return Rows(
        times, [Channel(name or "value", tables[name], counts[name], derivatives[name]) for name in tables]
    )


def _unix_times(stretch: Stretch) -> NDArray[np.float64]:
    start_s = np.nan if stretch.clock_s is None else stretch.clock_s
    return np.asarray(np.round(start_s + (stretch.time_s - stretch.time_s[0]), 6))
