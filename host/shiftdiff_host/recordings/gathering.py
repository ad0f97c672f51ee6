"""Reads the chosen columns from the whole file, and makes a `Recording` of each signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shiftdiff import InputError

from ..arrays import Floats, Mask
from ..messages import counted
from .cells import CellColumn, Labels
from .columns import listing, title
from .failed_reads import lost_samples
from .first_row import quote_line, what_was_taken
from .numbers import LARGEST, Numbers, overflows
from .preview import Preview
from .recording import Recording
from .series import check_series, check_unlabelled_series, possible_labels
from .sheet import FormError, Skipped
from .times.clock_search import Clock
from .times.seconds import TimeReader
from .times.stamp_formats import is_stamp
from .times.stamps import Times, parse_stamps
from .where import EVERY, Where


class GatheredColumns:
    """Reads the needed columns from the whole file: the signals, their times, and any column that may say
    which series a row belongs to, such as a sensor ID."""

    def __init__(
        self, preview: Preview, signals: Sequence[int], clock: Clock | None, where: Where, reader: TimeReader
    ) -> None:
        self._preview, self._columns, self._clock = preview, preview.columns, clock
        self._skipped, self._takes_every_series = Skipped(), EVERY in where.values.values()
        self._missing = reader.settings.missing
        time_columns = clock.columns if clock else ()
        watched, self._labels = possible_labels(preview, [*signals, *time_columns, *where.values])
        self._labels.update((at, Labels()) for at in watched)
        # A footer such as `Total, 52` has a number in the signal's column, so it looks like data. In a file
        # with times, its unreadable time gives it away. In a file with none, read a second column of numbers
        # or dates for that purpose: the footer has text there.
        others = [at for at, example in enumerate(preview.examples) if example and at not in signals]
        self._second_column = others[:1] if not time_columns and preview.sheet.has_footers else []
        self._cells = {at: CellColumn() for at in (*signals, *self._second_column)}
        self._time_cells = CellColumn()

        wanted = list(dict.fromkeys([*self._cells, *time_columns, *watched, *where.values]))
        lines = bytearray()
        for batch in preview.sheet.batches(signals, wanted, self._skipped):
            batch = where.chosen(batch, wanted)
            lines += np.asarray(batch.lines, np.int32).tobytes()
            cells = dict(zip(wanted, batch.cells, strict=True))
            for at in self._cells:
                self._cells[at].add(cells[at])
            for at in watched:
                self._labels[at].add(cells[at])
            if clock and time_columns:
                self._time_cells.add(reader.cells(clock, [cells[at] for at in time_columns]))
        self.lines = np.frombuffer(lines, np.int32)
        """For each row, the number of the line in the file on which it starts."""
        self._times = reader.read(clock, self._time_cells) if clock and self._time_cells.count else None

    def recording(self, signal: int, notes: Sequence[str]) -> Recording:
        name, cells, said = title(self._columns, signal), self._cells[signal], list(notes)
        numbers, present = self._preview.parse(cells, said), cells.present()
        if self._missing:
            numbers.values[np.isin(numbers.values, self._missing)] = np.nan
        if self._times:
            said += self._times.notes
            times: Floats | None = self._row_times(self._times, present & ~np.isnan(numbers.values), said)
            used = present & ~np.isnan(times)  # type: ignore[arg-type]
        else:
            times, used = None, present & self._are_rows(numbers)
        skipped = Skipped(**vars(self._skipped))
        if (left_out := present & ~used).any():
            skipped.add(int(self.lines[np.argmax(left_out)]), int(left_out.sum()))
        said += skipped.notes() + self._check_values(numbers, used, cells, name)

        rows = slice(None) if used.all() else used
        values, times = numbers.values[rows], None if times is None else times[rows]
        series_notes, series = check_series(self._columns, self._labels, used, values, times, name)
        said += series_notes
        if not series_notes and not self._takes_every_series:
            said += check_unlabelled_series(values, times, name)
        first = int(np.argmax(used & ~np.isnan(numbers.values)))
        first_sample = int(np.argmin(np.isnan(values)))
        if times is None and len(lost := lost_samples(values, self.lines[rows])):
            said.append(
                f"There is no clock, and {name} seems to lack {counted(len(lost), 'reading')}, first before "
                f"line {self.lines[rows][lost[0]]}. Each is taken as an empty cell."
            )
            first_sample += int(np.sum(lost <= first_sample))
            values = np.insert(values, lost, np.nan)
            series = None if series is None else np.insert(series, lost, series[lost])
        if self._clock and (period := self._clock.period):
            times = np.arange(len(values)) * float(period.numerator) / period.denominator
        origin, zones = (self._times.origin, self._times.utc_offsets_s) if self._times else (None, None)
        source = self._clock.source if self._clock else None
        if self._times and self._times.is_assumed:
            source = f"{source}, taken as seconds,"
        unit = self._columns[signal].unit or numbers.unit
        recording = Recording(
            values,
            times,
            name,
            unit and unit[:40],
            tuple(dict.fromkeys(said)),
            origin=origin,
            utc_offsets_s=None if zones is None else zones[rows],
            series=series,
            clock=source,
        )
        stamp = self._time_cells.cell(first) if self._clock and self._clock.is_stamp else None
        quoted = quote_line(self._preview.sheet.head, int(self.lines[first]), cells.cell(first))
        taken = what_was_taken(recording, first_sample, stamp)
        return replace(recording, first_row=(quoted, taken)).oldest_first()

    def _quote(self, cells: CellColumn, rows: Mask) -> str:
        row = int(np.argmax(rows))
        return f"line {self.lines[row]} has {cells.cell(row)!r}"

    def _row_times(self, times: Times, sampled: Mask, notes: list[str]) -> Floats:
        """Each row's time in seconds, or NaN to drop the row. `sampled` masks the rows that have a value.

        Raises an error if too many of those rows have an unreadable time: over half in all, or over a tenth
        (and over 3) between the first and the last readable time.
        """
        assert self._clock
        seconds, unknown, source = times.seconds, np.isnan(times.seconds), self._clock.source
        lost = times.unreadable & sampled
        within = lost[np.argmin(unknown) : len(lost) - np.argmin(unknown[::-1])]
        if unknown.all() or 2 * lost.sum() > sampled.sum() or within.sum() > max(3, sampled.sum() / 10):
            raise FormError(
                f"{source} does not hold times: "
                f"{self._quote(self._time_cells, lost if lost.any() else unknown)}. Give --time none and "
                f"--rate, or give --time one of these: {listing(self._columns)}."
            )
        if within.any():
            lost[: np.argmin(unknown)] = False
            notes.append(
                f"Left out {counted(int(within.sum()), 'sample')} whose time cannot be read: "
                f"{self._quote(self._time_cells, lost)}."
            )
        untimed = unknown & ~times.unreadable & sampled
        if untimed.sum() > max(3, sampled.sum() / 10):
            notes.append(
                f"{source} is empty in {counted(int(untimed.sum()), 'row')}, which take the time above them."
            )
            latest = np.maximum.accumulate(np.where(unknown, 0, np.arange(len(seconds))))
            return np.where(untimed, seconds[latest], seconds)
        if untimed.sum() > 3:  # Up to three such rows may be a footer, which needs no notice.
            notes.append(f"Left out {counted(int(untimed.sum()), 'sample')} for which {source} is empty.")
        return seconds

    def _are_rows(self, numbers: Numbers) -> Mask:
        """In a file with no times, a mask of the lines that are data rows, and not footers or messages."""
        for at in self._second_column:
            cells = self._cells[at]
            if is_stamp(self._preview.examples[at]):
                rows = ~np.isnan(parse_stamps(cells, cells.count, None, None).seconds)
            else:
                other = self._preview.parse(cells, [])
                rows = ~other.unreadable & ~(numbers.unreadable & np.isnan(other.values))
            # `rows` masks the lines that look like data in a column other than the signal's. Trust it only if
            # it keeps over half as many lines as the signal's own column would. A column of dates can fail
            # this test if the logger's real-time clock was never set.
            if 2 * rows.sum() > (~numbers.unreadable).sum():
                return rows
        # Decide on lines that have text in place of the signal's number. In a CSV-like table (`has_footers`),
        # such a line is a footer or a message, and is dropped. In other formats it names the signal, as in
        # `v: error`, and is kept as a failed reading.
        return ~numbers.unreadable | (not self._preview.sheet.has_footers)

    def _check_values(self, numbers: Numbers, used: Mask, cells: CellColumn, name: str) -> list[str]:
        """Refuse a column that is mostly not numbers, and say so if a few of its cells are not."""
        values, text = numbers.values, numbers.unreadable & used
        good = int((used & ~np.isnan(values)).sum())
        if not good or text.sum() > good:
            problem = (
                f"does not hold numbers: {self._quote(cells, text if text.any() else numbers.unreadable)}"
            )
            raise FormError(
                f"{name} {problem if numbers.unreadable.any() else 'is empty'}. "
                f"Check --decimal, or give --column one of these: {listing(self._columns)}."
            )
        notes = []
        if (huge := used & overflows(values)).any():
            if 2 * huge.sum() >= good:
                raise InputError(
                    f"{name} is past {LARGEST:g}: {self._quote(cells, huge)}. Scale the column down."
                )
            values[huge] = np.nan
            count = counted(int(huge.sum()), "cell")
            notes.append(f"An overflow is taken as empty in {count} of {name}: {self._quote(cells, huge)}.")
        if text.any():
            count = counted(int(text.sum()), "cell")
            notes.append(f"Text is taken as empty in {count} of {name}: {self._quote(cells, text)}.")
        return notes
