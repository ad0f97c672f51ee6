"""The files on a board."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import BoardTracebackError
from .commands import Commands
from .firmware_files import harness_source

SCRATCH = "_sd_tmp"
"""How the names of our temporary files begin. firmware/harness/remove_scratch.py has the same prefix."""


class FileSystem:
    """Paths are relative to the board's current folder."""

    def __init__(self, board: Commands) -> None:
        self._board = board

    def names(self) -> list[str]:
        """The files and folders in the current folder."""
        return list(self._board.eval("os.listdir()"))

    def write(self, path: str, data: bytes) -> None:
        board = self._board
        board.exec(f"_f=open({path!r},'wb')")
        with board.afterwards("_f.close()"):
            for piece in board.pieces(data):
                if board.eval(f"_f.write({piece!r})") != len(piece):
                    raise BoardTracebackError("OSError: ENOSPC")

    def read(self, path: str, most_bytes: int) -> bytes:
        board = self._board
        piece_bytes = board.chunk_bytes() // 4  # The repr of a byte takes up to four characters.
        data = b""
        board.exec(f"_f=open({path!r},'rb')")
        with board.afterwards("_f.close()"):
            while len(data) < most_bytes and (
                piece := board.eval(f"_f.read({min(piece_bytes, most_bytes - len(data))})")
            ):
                data += piece
        return data

    def remove(self, path: str) -> None:
        self._board.exec(f"os.remove({path!r})")

    def can_rename(self) -> bool:
        return bool(self._board.eval("hasattr(os,'rename')"))

    def rename(self, old: str, new: str) -> None:
        self._board.exec(f"os.rename({old!r},{new!r})")

    @contextmanager
    def removing_scratch(self) -> Iterator[None]:
        """Remove every temporary file, both before the block and after it.

        A run that was cut short leaves some behind, and an old .py would be imported in place of a new .mpy.
        """
        remove = harness_source("remove_scratch").decode()
        self._board.exec(remove)
        with self._board.afterwards(remove):
            yield
