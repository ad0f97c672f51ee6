"""Saves a capture's rows as they come, so that they outlast whatever ends the run."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import TextIO

import numpy as np

from shiftdiff import Table
from shiftdiff.storage import reporting_write_errors

from ..arrays import Floats
from ..clamping import range_warning
from ..plots.recordings import plot_channels
from ..recordings.derivative_csv import header, row_lines
from ..recordings.rows import Channel, Rows
from .console import notice
from .outputs import is_standard_output

_ROWS_BEFORE_A_WARNING = 20


class Saver(ExitStack):
    """Writes the CSV row by row, and draws the plot when its block ends, well or badly.

    `csv` may be "-" for standard output. Its file is opened only for the first row, so that a run which
    fails before that leaves an earlier file as it was.
    """

    def __init__(
        self,
        table: Table,
        names: Sequence[str],
        csv: Path | None,
        plot: Path | None,
        *,
        physical: bool,
        dates: bool,
    ) -> None:
        super().__init__()
        self.rows = 0
        self._table, self._names, self._csv, self._plot = table, names, csv, plot
        self._physical, self._dates = physical, dates
        nothing = np.zeros((0, len(names)))
        self._header = header(self._rows(nothing[:, 0], nothing, nothing).channels, physical)
        self._file: TextIO | None = None
        self._origin: datetime | None = None
        self._kept = array("d")
        """Row by row: the time, each source's count, and each source's derivative."""
        self.callback(self._draw)

    def add(self, times: Floats, counts: Floats, derivatives: Floats) -> None:
        if self._dates and not self._origin:
            self._origin = datetime.now().astimezone() - timedelta(seconds=times[-1])
        if self._csv:
            self._write(self._csv, self._rows(times, counts, derivatives))
        starting = self.rows < _ROWS_BEFORE_A_WARNING
        self.rows += len(times)
        if self._plot or starting:
            self._kept.frombytes(np.column_stack([times, counts, derivatives]).tobytes())
        if starting and self.rows >= _ROWS_BEFORE_A_WARNING:
            # The end of a long run would be too late to learn that the range is wrong.
            for channel in self._kept_rows().channels:
                for warning in range_warning(self._table, channel.values):
                    notice(f"{channel.name}: {warning}" if len(self._names) > 1 else warning)

    def _write(self, csv: Path, rows: Rows) -> None:
        text = "".join(row_lines(rows, self._physical, self._origin))
        with reporting_write_errors(csv):
            if not self._file:
                self._file, text = self._open(csv), self._header + text
            self._file.write(text)
            self._file.flush()

    def _open(self, csv: Path) -> TextIO:
        if is_standard_output(csv):
            return sys.stdout
        file = csv.open("w", encoding="utf-8", newline="")
        self.callback(_close, file)
        return file

    def _draw(self) -> None:
        if self._plot and self.rows:
            table = self._table
            title = f"{', '.join(self._names)}: {table.family}, {len(table.taps)} taps"
            plot_channels(self._plot, [self._kept_rows()], title=title, origin=self._origin)

    def _kept_rows(self) -> Rows:
        count = len(self._names)
        kept = np.array(self._kept).reshape(-1, 1 + 2 * count)
        return self._rows(kept[:, 0], kept[:, 1 : 1 + count], kept[:, 1 + count :])

    def _rows(self, times: Floats, counts: Floats, derivatives: Floats) -> Rows:
        columns = zip(self._names, counts.T, derivatives.T, strict=True)
        return Rows(times, [Channel(name, self._table, *pair) for name, *pair in columns])


def _close(file: TextIO) -> None:
    # Every write was flushed. If one failed, closing fails in the same way, and that is reported already.
    with suppress(OSError):
        file.close()
