"""Where the window's samples come from. A feed runs them through whatever filter the controls describe."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from shiftdiff import Options, Table, design
from shiftdiff.options import AUTO, MAX_TAPS, SHAPE
from shiftdiff.table import options_of

from ..apply import apply_options
from ..arrays import Floats
from ..boards.board import Board
from ..clamping import range_warning
from ..harness.capture import CaptureRequest, run_capture
from ..options import SamplingOptions
from ..recordings import Recording
from ..recordings.rows import Channel, Rows, outputs_in_units, values_in_units
from ..reference import reference_for, unwrapped
from ..restarts import restart_warning
from ..runs import runs_from


@dataclass(frozen=True)
class View:
    """What one filter makes of the samples."""

    table: Table
    rows: Rows
    notes: Sequence[str]
    """What the user should be told once, about the samples and the filter."""
    warnings: Sequence[str]
    """What is wrong with the picture."""
    live_span: tuple[float, float] | None = None
    """The seconds to show, if the samples scroll by."""


class Feed(Protocol):
    name: str

    def view(self, options: Options, stored: Table | None = None) -> View:
        """Through a stored table, or else the filter of the options. Raises InputError if there is none."""

    def has_news(self) -> bool:
        """Whether samples have come since the last view."""


class StoredFeed:
    """Another feed, seen through a stored table. The controls can give it other taps, and keep the rest."""

    def __init__(self, feed: Feed, table: Table, given: Options | None = None) -> None:
        """Show the samples of `feed` through the saved filter `table`.

        `given` holds command-line options that override the table's. They are passed on to `feed`, which must
        then be a recording, as what they mean depends on the values in its data column.
        """
        self.name = feed.name
        self._feed, self._stored, self._given = feed, table, given or Options()
        self._shape, self._table = Options(), table
        """What the controls last asked for, and the table of that."""

    def view(self, options: Options, stored: Table | None = None) -> View:
        shape = Options(**options.given(SHAPE))
        if shape != self._shape:
            kept = replace(options_of(self._stored), derivative=self._stored.derivative, frac_bits=AUTO)
            self._table, self._shape = design(kept, **shape.given()) if shape.given() else self._stored, shape
        view, given = self._feed.view(self._given, self._table), self._given
        if given.scale:  # To deploy it is the size of a count, even if here it converted the column.
            given = replace(given, scale=view.table.count_scale, offset=view.table.offset or None)
        return replace(view, table=replace(view.table, flags=f"{self._table.flags} {given.flags()}".strip()))

    def has_news(self) -> bool:
        return self._feed.has_news()


class FileFeed:
    """A recording, filtered as `apply` does it."""

    def __init__(self, recording: Recording, sampling: SamplingOptions | None = None) -> None:
        self.name = recording.name
        self._recording, self._sampling = recording, sampling or SamplingOptions()

    def view(self, options: Options, stored: Table | None = None) -> View:
        applied = apply_options(self._recording, options, self._sampling, stored)
        warnings = [note for note in applied.notes if "WARNING" in note]
        unwrapped_signal = replace(applied.rows.channels[0], physical=applied.signal)
        return View(
            applied.table, replace(applied.rows, channels=[unwrapped_signal]), applied.notes, warnings
        )

    def has_news(self) -> bool:
        return False


class BoardFeed:
    """The latest samples from a board. The host filters them, so that a change of filter needs no reload."""

    def __init__(self, name: str, options: Options, seconds: float) -> None:
        self.name = name
        self._designed = options, design(options)
        table = self._designed[1]
        self._seconds, self._rate = seconds, table.rate
        # Enough for the longest filter to be ready at the left edge.
        self._most_rows = round(seconds * table.rate) + (MAX_TAPS + 1) * table.decimate
        self._rows: deque[tuple[float, float, int]] = deque(maxlen=self._most_rows)
        """The time, the count or NaN, and how many samples came before it with no restart."""
        self._in_a_row = -1
        self._lock = threading.Lock()
        self._news = threading.Event()
        self._error: BaseException | None = None

    @contextmanager
    def streaming(self, board: Board, source: str, setup: str, samples: int | None = None) -> Iterator[None]:
        """Sample in the background during the block, which begins once the first sample has come.

        Given a number of `samples`, it begins once they have all come.
        """
        stop, own = threading.Event(), self._designed[0]
        # The board runs the cheapest filter. It has no output just after a restart, which marks each.
        kept = "rate", "range", "wrap", "scale", "offset", "unit", "bridge"
        cheapest = design(taps=2, frac_bits=0, **{name: getattr(own, name) for name in kept})

        def sample() -> None:
            try:
                run_capture(board, CaptureRequest(cheapest, [source], samples, setup), self._add, stop.is_set)
            except BaseException as error:
                self._error = error
            self._news.set()

        thread = threading.Thread(target=sample, daemon=True)
        thread.start()
        try:
            thread.join() if samples else self._news.wait()
            self.has_news()
            yield
        finally:
            stop.set()
            thread.join()

    def has_news(self) -> bool:
        """It also raises the error that stopped the sampling, if any did."""
        if self._error:
            raise self._error
        return self._news.is_set()

    def view(self, options: Options, stored: Table | None = None) -> View:
        if not stored and options != self._designed[0]:
            self._designed = options, design(options)
        table = stored or self._designed[1]
        with self._lock:
            self._news.clear()
            times, counts, in_a_row = np.array(self._rows).T
        end = max(times[-1], self._seconds)
        shown = times >= end - self._seconds
        warnings = range_warning(table, counts[shown])
        if missed := round(np.ptp(times[shown]) * table.rate) + 1 - np.count_nonzero(shown):
            warnings.append(
                f"The board missed {missed} of these samples, and each gap restarts the filter. "
                "If that happens often, lower --rate."
            )
        derivatives = _derivatives(table, counts, in_a_row)
        warnings += restart_warning(table, len(counts), int(np.isfinite(derivatives).sum()))
        channel = Channel(self.name, table, counts, derivatives, _signal(table, counts))
        return View(table, Rows(times, [channel]), table.notes, warnings, (end - self._seconds, end))

    def _add(self, times: Floats, counts: Floats, derivatives: Floats) -> None:
        with self._lock:
            for time, count, derivative in zip(times, counts[:, 0], derivatives[:, 0], strict=True):
                if np.isnan(derivative):
                    self._in_a_row = -1
                else:  # the filter ran on, so it bridged any slots that the board missed
                    for slot in range(round(self._rows[-1][0] * self._rate) + 1, round(time * self._rate)):
                        self._append(slot / self._rate, np.nan)
                self._append(time, count)
            self._news.set()

    def _append(self, time: float, count: float) -> None:
        self._in_a_row += 1
        self._rows.append((time, count, self._in_a_row))


def _signal(table: Table, counts: Floats) -> Floats:
    """In physical units. A counter is followed across the samples that are missing."""
    levels, present = counts.copy(), ~np.isnan(counts)
    if present.any():
        levels[present] = unwrapped(counts[present], table.wrap)
    return values_in_units(table, levels)


def _derivatives(table: Table, counts: Floats, in_a_row: Floats) -> Floats:
    """The reference's output for each unbroken run of samples, and NaN where it is not ready."""
    outputs, width = np.full(len(counts), np.nan), table.decimate
    for start, end in runs_from(np.flatnonzero(in_a_row == 0), len(counts)):
        start += int(-in_a_row[start] % width)  # so that the same samples are summed as the view scrolls
        run, ticks = counts[start:end], np.arange(start, end) * table.period_ticks
        outputs[start:end] = reference_for(table).trace(run, np.isnan(run), ticks).once_ready
    return outputs_in_units(table, outputs)
