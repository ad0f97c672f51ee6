"""Check a table on a board against the reference, bit for bit."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Table, generate, load_table
from shiftdiff.emit import kernels_for
from shiftdiff.storage import module_literals, read_text, table_from_literals
from shiftdiff.table import SMALL_INT_MAX

from ...boards.board import Board, is_mpy
from ...boards.firmware_files import firmware_source, runtime_names
from ...errors import BoardError, BoardTracebackError
from ...reference import Integers, TimedReference, integers
from .drivers import Driver, ImageDriver, StreamDriver, TimedDriver
from .report import KernelResult, Report
from .signals import frames, stream_signals, timed_signals

NOISE_SAMPLES = 200
_RECORDING = "recording"
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Subject:
    """One module to check, and the table that it must follow."""

    table: Table
    kernel: str
    content: bytes | str
    """Source or .mpy; or the module's name, if it and its runtime are the board's own files."""
    extras: tuple[str, ...]

    @staticmethod
    def of(source: str, origin: str) -> Subject:
        """From a module's text, which is read as data."""
        literals = module_literals(source, origin)
        table, extras = table_from_literals(literals, origin), literals.get("EXTRAS", ())
        if not isinstance(extras, tuple) or not all(name in runtime_names() for name in extras):
            raise InputError(f"{origin} needs firmware that this shiftdiff lacks ({extras}): upgrade it.")
        return Subject(table, str(literals.get("KERNEL")), source.encode(), extras)

    def modules(self) -> dict[str, bytes | str]:
        runtime = ("shiftdiff_filter", *self.extras)
        sources = {name: name if isinstance(self.content, str) else firmware_source(name) for name in runtime}
        return {"_t": self.content, **sources}  # the largest first, while a small heap is whole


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


def subjects(board: Board, table: Table | str | os.PathLike[str], kernel: str | None = None) -> list[Subject]:
    if isinstance(table, Table):
        kernels = [kernel] if kernel else [name for name in kernels_for(table) if name in board.kernels]
        found = [Subject.of(generate(table, name), "the table") for name in kernels]
    else:
        source = module_source(table)
        if (text := read_text(source)).lstrip().startswith("{"):
            return subjects(board, load_table(source), kernel)
        found = [replace(Subject.of(text, str(source)), content=Path(table).read_bytes())]
        if kernel not in (None, found[0].kernel):
            raise InputError(
                f"{table} holds the {found[0].kernel} kernel, and is checked as it is: drop --kernel."
            )
    for subject in found:
        compiled = isinstance(subject.content, bytes) and is_mpy(subject.content)
        if subject.kernel in ("viper", "thumb") and subject.kernel not in board.kernels and not compiled:
            raise BoardError(
                f"{board.describe()} cannot compile the {subject.kernel} kernel. "
                f"Generate with --kernel {board.kernels[-1]}, or use another board."
            )
    return found


def module_source(path: str | os.PathLike[str]) -> Path:
    """The file to read a module's table from: for a .mpy, the .py that `generate` wrote beside it."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Name a module that shiftdiff generate wrote.")
    return Path(path).with_suffix(".py") if Path(path).suffix == ".mpy" else Path(path)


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


def start_filter(
    board: Board, subject: Subject, harness: str | None = None, others: dict[str, bytes] | None = None
) -> None:
    """Restart the board with the runtime as `shiftdiff_filter`, the table as `_t` and the harness as `_v`."""
    board.restart(subject.modules() | (others or {}), harness)
    if subject.extras and isinstance(subject.content, bytes):
        board.exec("shiftdiff_filter.__import__=globals().get")  # a small board had them under scratch names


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
