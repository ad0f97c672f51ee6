"""What the logger needs of a board."""

from __future__ import annotations

from ..boards.board import Board
from ..errors import BoardError

LOGGER_MODULES = (
    "shiftdiff_crc32",
    "shiftdiff_logger",
    "shiftdiff_channels",
    "shiftdiff_sampler",
    "shiftdiff_state",
    "shiftdiff_counts",
)
"""Every module that `LogWriter` or `Sampler` may import, besides the filter's runtime."""


def check_board(board: Board) -> None:
    if board.info.version < (1, 20):
        raise BoardError(f"{board.describe()} is too old for the logger: install MicroPython 1.20 or later.")
