"""Copying a log from a board, and erasing from the board what has been safely copied."""

from __future__ import annotations

import base64
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from shiftdiff import InputError
from shiftdiff.storage import as_path, replacing, reporting_write_errors

from ..boards.board import Board
from ..boards.firmware_files import firmware_source, harness_source
from ..errors import BoardError
from .blocks import LOSSES_FILE, NUMBERED_FILE
from .requirements import check_board

# A file is checked in parts, so that a slow card, or a CRC written in Python, answers within the timeout.
_CHECKED_AT_ONCE = 1 << 16
_CHECKED_AT_ONCE_IN_PYTHON = 1 << 11


@dataclass(frozen=True)
class Pulled:
    files: int
    copied_bytes: int
    kept_bytes: int
    """What an earlier pull had already copied."""
    erased_files: int
    ignored: tuple[str, ...]
    """Files in the board's folder that are not part of a log. They are neither copied nor erased."""


def pull(
    board: Board,
    destination: str | os.PathLike[str],
    source: str = "log",
    *,
    erase: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Pulled:
    """Bring the folder `destination` up to date with the board's folder `source`.

    A log's files only grow, so what is already here is checked against the board and then added to.
    """
    folder = as_path(destination)
    check_destination(folder)
    if not isinstance(source, str) or not source:
        raise InputError(f"Name the LogWriter's folder on the board, such as 'log', not {source!r:.60}.")
    remote = _BoardFolder(board, source)
    sizes = {name: size for name, size in sorted(remote.sizes.items()) if NUMBERED_FILE.fullmatch(name)}
    if not sizes and LOSSES_FILE not in remote.sizes:
        raise InputError(
            f"The board's folder {source!r} holds no log. Name the LogWriter's folder with --from."
        )
    if remote.is_also(folder):
        raise InputError(f"{folder} is the emulator's own log folder: pull into another.")
    with reporting_write_errors(folder):
        kept = {name: _agreeing_bytes(remote, folder, name) for name in sizes}
        folder.mkdir(parents=True, exist_ok=True)
        done, total = sum(kept.values()), sum(sizes.values())
        for name, size in sizes.items():
            with open(folder / name, "ab") as file:
                while kept[name] < size and file.tell() < size:
                    progress(done, total)
                    done += file.write(remote.read(name, file.tell()))
                    file.flush()
                os.fsync(file.fileno())
        progress(total, total)
        if LOSSES_FILE in remote.sizes:
            with replacing(folder / LOSSES_FILE) as scratch:
                scratch.write_bytes(board.read_file(remote.path(LOSSES_FILE)))
        _sync_names(folder)
        for name, size in sizes.items():
            if (erase or kept[name] < size) and _agreeing_bytes(remote, folder, name) != size:
                raise InputError(f"{folder / name} did not keep what was written to it: check the disk.")
    filled = [name for name, size in sizes.items() if size]
    if erase and filled:
        remote.erase(list(sizes))
    return Pulled(
        files=len(filled),
        copied_bytes=total - sum(kept.values()),
        kept_bytes=sum(kept.values()),
        erased_files=len(filled) if erase else 0,
        ignored=tuple(sorted(remote.sizes.keys() - sizes.keys() - {LOSSES_FILE})),
    )


def check_destination(folder: Path) -> None:
    """Refuse a folder that cannot be made. Call this before connecting, which stops the board's program."""
    if not next(path for path in (folder, *folder.resolve().parents) if path.exists()).is_dir():
        raise InputError(f"Cannot pull into {folder}: a file is in the way. Name a folder.")


def _agreeing_bytes(remote: _BoardFolder, folder: Path, name: str) -> int:
    """How many bytes of the board's file the local copy holds. Raises if those differ from the board's."""
    path = folder / name
    data = path.read_bytes()[: remote.sizes[name]] if path.exists() else b""
    if remote.checksum(name, len(data)) != zlib.crc32(data):
        raise InputError(
            f"{path} differs from the board's {name}, so it is of another log, or damaged. "
            "Nothing was erased. Pull into another folder, or move that file away."
        )
    return len(data)


def _sync_names(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class _BoardFolder:
    def __init__(self, board: Board, name: str) -> None:
        check_board(board)
        self._board, self._name = board, name.rstrip("/") or name
        self._checked_at_once = _CHECKED_AT_ONCE
        if not board.eval("hasattr(__import__('binascii'),'crc32')"):
            board.load("shiftdiff_crc32", firmware_source("shiftdiff_crc32"))
            self._checked_at_once = _CHECKED_AT_ONCE_IN_PYTHON
        board.load("_log", harness_source("log_pull"))
        listing = board.eval(f"_log.listing({self._name!r})")
        if listing is None:
            raise InputError(
                f"The board has no folder {name!r}. Name the LogWriter's folder with --from, and the board "
                "with --port."
            )
        self.sizes: dict[str, int] = dict(listing)
        self._piece_bytes = board.chunk_bytes() * 3 // 4

    def path(self, name: str) -> str:
        return f"{self._name}/{name}"

    def is_also(self, folder: Path) -> bool:
        """An emulator shares this computer's files, and erasing would then remove the only copy."""
        if not self._board.info.on_a_pc:
            return False
        own = Path(self._board.eval("os.getcwd()"), self._name)
        return own.exists() and folder.exists() and own.samefile(folder)

    def read(self, name: str, start: int) -> bytes:
        size = min(self._piece_bytes, self.sizes[name] - start)
        data = base64.b64decode(self._board.eval(f"_log.read({self.path(name)!r},{start},{size})"))
        if len(data) != size:
            raise BoardError(
                f"The board's {name} shrank while it was read. Check its storage, and pull again."
            )
        return data

    def checksum(self, name: str, size: int) -> int:
        crc = 0
        for start in range(0, size, self._checked_at_once):
            piece = min(self._checked_at_once, size - start)
            crc = self._board.eval(f"_log.checksum({self.path(name)!r},{start},{piece},{crc})")
        return crc

    def erase(self, names: list[str]) -> None:
        """Leave an empty file with the next number, so that no later file takes the name of a pulled one."""
        *older, newest = names
        for name in older:  # first, as a full flash may have no room even for an empty file
            self._remove(name)
        if self.sizes[newest]:
            following = self.path(f"{int(newest[:8]) + 1:08d}.sdl")
            self._board.exec(f"open({following!r},'ab').close()")
            self._remove(newest)

    def _remove(self, name: str) -> None:
        if self._board.eval(f"os.stat({self.path(name)!r})[6]") != self.sizes[name]:
            raise BoardError(
                f"The board's {name} grew during the pull, so it was not erased. Stop the thread or timer "
                "that logs, and pull again."
            )
        self._board.exec(f"os.remove({self.path(name)!r})")
