"""The modules that `verify` checks, and how one is put on a board."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

from shiftdiff import InputError, Table, generate, load_table
from shiftdiff.emit import kernels_for
from shiftdiff.storage import module_literals, read_text, table_from_literals

from ...boards.board import Board, is_mpy
from ...boards.firmware_files import firmware_source, runtime_names
from ...errors import BoardError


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


def start_filter(
    board: Board, subject: Subject, harness: str | None = None, others: dict[str, bytes] | None = None
) -> None:
    """Restart the board with the runtime as `shiftdiff_filter`, the table as `_t` and the harness as `_v`."""
    board.restart(subject.modules() | (others or {}), harness)
    if subject.extras and isinstance(subject.content, bytes):
        board.exec("shiftdiff_filter.__import__=globals().get")  # a small board had them under scratch names
