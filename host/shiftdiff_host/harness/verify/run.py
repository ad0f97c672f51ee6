"""Sends every signal through every subject, and gathers the report."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.table import SMALL_INT_MAX

from ...boards.board import Board
from ...errors import BoardTracebackError
from ...reference import Integers, TimedReference, integers
from .drivers import Driver, ImageDriver, StreamDriver, TimedDriver
from .report import KernelResult, Report
from .signals import frames, stream_signals, timed_signals
from .subjects import Subject, start_filter, subjects

NOISE_SAMPLES = 200
_RECORDING = "recording"
Progress = Callable[[int, int], None]


def verify(
    board: Board,
    table: Table | str | os.PathLike[str],
    *,
    kernel: str | None = None,
    samples: ArrayLike | None = None,
    ticks: ArrayLike | None = None,
    noise_samples: int = NOISE_SAMPLES,
    seed: int = 0,
    progress: Progress | None = None,
) -> Report:
    """Check a module file as it is, or a table through `kernel` or every kernel that the board can run.

    `samples` are the user's own, in counts (for an image table, frames); `ticks` are their time stamps.
    """
    return verify_subjects(
        board, subjects(board, table, kernel), samples, ticks, noise_samples, seed, progress
    )


def verify_subjects(
    board: Board,
    chosen: Sequence[Subject],
    samples: ArrayLike | None = None,
    ticks: ArrayLike | None = None,
    noise_samples: int = NOISE_SAMPLES,
    seed: int = 0,
    progress: Progress | None = None,
) -> Report:
    table, retries_before = chosen[0].table, board.retries
    kind, signals = _signals(table, noise_samples, seed)
    recorded = [] if samples is None else _recorded(table, samples, ticks)
    total, done = len(chosen) * kind.passes * sum(signal[1].size for signal in signals + recorded), 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    results, too_large = [], []
    for subject in chosen:
        try:
            start_filter(board, subject, kind.harness)
            driver = kind(board, table, seed, advance)
            difference = next(filter(None, (driver.check(*signal) for signal in signals + recorded)), None)
        except BoardTracebackError as error:
            too_large.append(subject.kernel)
            if not error.out_of_memory or len(too_large) == len(chosen):
                raise
            continue
        own = 0 if difference else sum(signal[1].size for signal in recorded)
        results.append(
            KernelResult(subject.kernel, driver.sent // kind.passes, own, difference, driver.trace)
        )
    return Report(
        board.describe(), board.emulated, tuple(results), tuple(too_large), board.retries - retries_before
    )


Signals = list[tuple[str, Integers] | tuple[str, Integers, Integers]]


def _signals(table: Table, noise_samples: int, seed: int) -> tuple[type[Driver], Signals]:
    if table.frame:
        return ImageDriver, list(frames(table, seed))
    if table.ticks:
        return TimedDriver, list(timed_signals(table, noise_samples, seed))
    return StreamDriver, list(stream_signals(table, noise_samples, seed))


def _recorded(table: Table, samples: ArrayLike, ticks: ArrayLike | None) -> Signals:
    given = integers(samples)
    if not given.size:
        raise InputError("The recording holds no samples: check the column.")
    if table.wrap:
        given = given if np.abs(given).max() <= SMALL_INT_MAX else given % table.wrap
    elif np.abs(given).max() > SMALL_INT_MAX:
        raise InputError("The recording has samples past 31 bits, which no board filters: scale them down.")
    if table.frame:
        width, height = table.frame
        if given.size % (width * height):
            raise InputError(
                f"{given.size} pixels are not whole frames of {width}x{height}: check the column."
            )
        return [(_RECORDING, frame) for frame in given.reshape(-1, height, width)]
    if not table.ticks:
        return [(_RECORDING, given.ravel())]
    stamps = np.arange(given.size) * table.period_ticks if ticks is None else integers(ticks)
    return [(_RECORDING, given.ravel(), stamps % TimedReference.TICKS_PERIOD)]
