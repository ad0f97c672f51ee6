"""A decoded log as CSV, or as a picture."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ..plots.recordings import plain_difference, plot_derivative
from ..recordings.derivative_csv import write_derivative_csv
from ..reference import unwrapped
from .decoding import Log, Stretch


def write_csv(log: Log, file: TextIO, *, clock: bool = False) -> None:
    """The values are the raw counts. With `clock` the times are Unix times, or empty if unknown."""
    if clock and all(stretch.clock_s is None for stretch in log.stretches):
        raise InputError("The board's clock was never set, so the log has no dates: drop --clock.")
    write_derivative_csv(
        file,
        _joined(_times(stretch, clock) for stretch in log.stretches),
        _joined(stretch.counts for stretch in log.stretches),
        _joined(stretch.derivative for stretch in log.stretches),
    )


def plot_log(log: Log, path: str | os.PathLike[str], title: str = "") -> None:
    """The signal and its derivative in physical units, with a break in the lines at each gap."""
    if not log.stretches:
        raise InputError("The log holds no whole sample, so there is nothing to plot. Pull it again.")
    parts, blank = log.stretches, np.array([np.nan])
    tables = dict.fromkeys(part.table for part in parts)
    plot_derivative(
        path,
        _joined(np.append(part.time_s, part.time_s[-1]) for part in parts),
        _joined(np.append(part.counts * part.table.count_scale, blank) for part in parts),
        _joined(np.append(part.derivative, blank) for part in parts),
        plain=_joined(np.append(_plain(part), blank) for part in parts),
        title=title,
        unit=", then ".join(dict.fromkeys(table.unit for table in tables)),
        derivative_unit=", then ".join(dict.fromkeys(table.output_unit for table in tables)),
        order=parts[0].table.derivative,
    )


def _times(stretch: Stretch, clock: bool) -> NDArray[Any]:
    if not clock:
        return np.round(stretch.time_s, 9)
    start_s = np.nan if stretch.clock_s is None else stretch.clock_s
    return np.asarray(np.round(start_s + (stretch.time_s - stretch.time_s[0]), 6))


def _plain(stretch: Stretch) -> NDArray[Any]:
    table = stretch.table
    levels = unwrapped(stretch.counts.astype(float), table.wrap)
    return plain_difference(stretch.time_s, levels * table.count_scale, table.derivative)


def _joined(columns: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([np.zeros(0), *columns])
