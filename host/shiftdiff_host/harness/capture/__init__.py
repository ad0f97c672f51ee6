"""`capture`: sample real sources on the board, and check each output as it arrives."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple
from itertools import compress
from typing import Any

from shiftdiff import InputError, Table
from shiftdiff.options import plain
from shiftdiff.storage import as_table

from ...arrays import Floats
from ...boards.board import Board
from ...boards.firmware_files import firmware_source
from ...errors import BoardError, BoardTracebackError, LinkError
from ..loading import load_fastest
from .checker import Checker, OnRows, row_length
from .frames import FrameStream, Framing
from .request import CaptureRequest, bind_sources
from .result import Capture

__all__ = ["Capture", "CaptureRequest", "capture", "run_capture"]

# A sample that is later than this share of a period is missed, as in the sampler. A timed filter allows
# for lateness, so it takes a sample at any time before the next slot.
_TOLERANCE, _TIMED_TOLERANCE = 0.25, 0.99
# ticks_us cannot measure much over eight minutes, so a source that blocks for longer must end the run.
_LONGEST_READ_S = 240


def capture(
    board: Board,
    table: Table | str | os.PathLike[str],
    source: str | Sequence[str],
    on_rows: OnRows,
    *,
    samples: int | None = None,
    setup: str = "",
    kernel: str | None = None,
) -> Capture:
    """Sample `source` at the table's rate, for `samples` periods or until KeyboardInterrupt.

    `source` is a function of no arguments, or an expression to work out each time. `on_rows` gets times,
    counts, and derivatives in physical units, as they come. Given a list of sources, it gets the counts
    and the derivatives with a column for each. With `--bridge`, a reading that failed is NaN.
    The run was a success if the result has no `failure`.
    """
    if not isinstance(board, Board) or not callable(on_rows) or not isinstance(setup, str):
        raise InputError("capture takes a board from connect(), a function as on_rows, and text as setup.")

    def on_one_source(times: Floats, counts: Floats, derivatives: Floats) -> None:
        on_rows(times, counts[:, 0], derivatives[:, 0])

    sources, take = ([source], on_one_source) if isinstance(source, str) else (source, on_rows)
    return run_capture(board, CaptureRequest(as_table(table), sources, plain(samples), setup, kernel), take)


def run_capture(
    board: Board, request: CaptureRequest, on_rows: OnRows, stopped: Callable[[], bool] = lambda: False
) -> Capture:
    """Like `capture`, but it also ends once `stopped()`, and `on_rows` always gets a column a source."""
    table, sources = request.table, request.sources
    _check_board(board)
    takes_floats = table.has_scale
    converter = {"shiftdiff_counts": firmware_source("shiftdiff_counts")} if takes_floats else {}
    kernel = load_fastest(board, table, request.kernel, "capture", beside=converter).subject.kernel
    bind_sources(board, request)
    board.exec("_filters=[shiftdiff_filter.Filter(_t) for _s in _sources]")
    framing = Framing.fitting(
        row_length(table, len(sources)), table.rate, board.free_bytes(), board.info.word_bits // 8
    )
    settings = table.ticks, table.bridge or 0, takes_floats, astuple(framing)
    board.exec(f"_v.prepare(_sources,_filters,*{settings!r})")

    checker = Checker(table, sources, Capture(kernel), on_rows)
    stream = FrameStream(board, framing, checker.take)
    period_ns = round(10**9 / table.exact_rate)
    tolerance_us = int(period_ns / 1000 * (_TIMED_TOLERANCE if table.takes_times else _TOLERANCE))
    try:
        board.start(f"_v.run({period_ns},{int(request.samples or -1)},{tolerance_us})")
        stream.follow(board.timeout_s + min(2 / table.rate, _LONGEST_READ_S), stopped)
        checker.result.interrupted = stopped()
    except KeyboardInterrupt:
        checker.result.interrupted = True
    except Exception as error:
        if not isinstance(error, BoardError):  # on_rows failed, and the board is still sampling
            with suppress(BoardError):
                board.exec("pass")
        raise
    rows_sent, missed_at_the_end, finished, raised, were_reading = _stop(board, sources)
    culprit = next(compress(sources, were_reading), None)
    stream.fetch_the_rest(rows_sent)
    if raised:
        raise _source_error(raised, culprit, table)
    if not finished and not checker.result.interrupted:
        raise BoardError(
            "The capture stopped early. Check the cable, and that --source never blocks for long."
            if culprit is None
            else f"--source {culprit} did not return. Check the sensor, or give a longer --timeout."
        )
    checker.finish(missed_at_the_end, request.samples)
    return checker.result


def _check_board(board: Board) -> None:
    if board.info.version < (1, 20) or not board.eval("hasattr(sys,'stdout')"):
        raise BoardError(
            f"capture needs MicroPython 1.20 or later, in a build that has sys.stdout, and this is "
            f"{board.describe()}. Update its firmware, or use another board."
        )


def _stop(board: Board, sources: Sequence[str]) -> Any:
    """Any command stops a run that is still going. This one also asks how it went."""
    try:
        return board.eval("_v.outcome()", board.timeout_s)
    except LinkError as error:
        raise LinkError(
            f"The board does not answer. Either --source {' or '.join(sources)} did not return and Ctrl-C "
            "cannot stop it, or the link was lost. Reset the board, and check the sensor and the cable."
        ) from error


def _source_error(raised: str, source: str | None, table: Table) -> BoardError:
    if not source:
        return BoardTracebackError(raised)
    if not table.has_scale and "a filter takes whole counts" in raised:
        return BoardError(
            f"--source {source}: {raised.removeprefix('TypeError: ')}. For a source of floats, give --scale, "
            "the size of one count in the source's units, and --unit."
        )
    message = f"{raised.removesuffix(': ')}, as it sampled --source {source}"
    if not table.takes_times and raised.startswith(("OSError", "ValueError: the reading failed")):
        message += ". To run on through a few failed readings, give --bridge 3"
    return BoardTracebackError(message)
