"""The public `verify`. It hands a C header to `c/`, and a MicroPython module or a table to `verify/`."""

from __future__ import annotations

import os

from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.storage import as_path, is_header

from ..boards.board import Board
from .c import Program, target_of, verify_header
from .verify.report import Report
from .verify.run import NOISE_SAMPLES, Progress, verify_subjects
from .verify.subjects import subjects


def verify(
    board: Board | str | None,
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
    With `--bridge`, None or NaN among them is a missing sample.
    For a C header, `board` is None for this computer, "uno" for the emulator, or an Arduino's port.
    """
    if is_header(table):
        program = Program(as_path(table), kernel)
        with target_of(board, program) as target:
            return verify_header(target, program, samples, ticks, noise_samples, seed, progress)
    if board is None or isinstance(board, str):
        raise InputError(f"Only a C header is checked on {board!r}: give a board from connect().")
    return verify_subjects(
        board, subjects(board, table, kernel), samples, ticks, noise_samples, seed, progress
    )
