"""The modules that `verify` checks, and how one is put on a board."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from shiftdiff import InputError, Table, generate, load_table
from shiftdiff.emit import checked_kernel, kernels_for
from shiftdiff.storage import as_path, module_literals, read_text, table_from_literals

from ...boards.board import Board
from ...boards.firmware_files import firmware_source, runtime_names
from ...boards.shrinking import without_methods
from ...errors import BoardError, BoardTracebackError

COUNTS_MODULE = "shiftdiff_counts"
_REPLACED_METHODS = {
    "shiftdiff_general": {"update"},
    "shiftdiff_counter": {"_block"},
    "shiftdiff_items": {"_block"},
    "shiftdiff_buffer": {"process"},
    "shiftdiff_timed": {"process"},
    "shiftdiff_interpolate": {"process", "_check"},
    "shiftdiff_image": {"process", "update"},
}
"""The methods of Filter that never run once an extra is attached."""


@dataclass(frozen=True)
class Subject:
    """One module to check, and the table that it must follow."""

    table: Table
    kernel: str
    content: bytes | str
    """Source or .mpy; or the module's name, if it and its runtime are the board's own files."""
    extras: tuple[str, ...]
    literals: Mapping[str, Any] = field(repr=False, compare=False)
    compiled: bool = False

    @staticmethod
    def of(source: str, origin: str) -> Subject:
        """From a module's text, which is read as data."""
        literals = module_literals(source, origin)
        table, extras = table_from_literals(literals, origin), literals.get("EXTRAS", ())
        if not isinstance(extras, tuple) or not all(name in runtime_names() for name in extras):
            raise InputError(f"{origin} needs firmware that this shiftdiff lacks ({extras}): upgrade it.")
        return Subject(table, str(literals.get("KERNEL")), source.encode(), extras, literals)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> Subject:
        """From a module file. Its text is taken without any byte-order mark, which no board can read."""
        source = module_source(path)
        subject = Subject.of(read_text(source), str(source))
        if source == Path(path):
            return subject
        return replace(subject, content=Path(path).read_bytes(), compiled=True)

    @property
    def is_native(self) -> bool:
        return self.kernel in ("viper", "thumb")

    @property
    def firmware(self) -> tuple[str, ...]:
        """The runtime files that a board needs for all that this module offers."""
        return ("shiftdiff_filter", *self.extras, *([COUNTS_MODULE] if self.table.has_scale else []))

    def sources(self, names: Iterable[str]) -> dict[str, bytes | str]:
        """Runtime files, in the form that `Board.restart` takes."""
        return {name: name if isinstance(self.content, str) else firmware_source(name) for name in names}

    def modules(self) -> dict[str, bytes | str]:
        return {**self.sources(["shiftdiff_filter"]), "_t": self.content, **self.sources(self.extras)}


def subjects(board: Board, table: Table | str | os.PathLike[str], kernel: str | None = None) -> list[Subject]:
    if not isinstance(table, Table) and is_table_json(table):
        table = load_table(table)
    if isinstance(table, Table):
        runnable = [name for name in kernels_for(table) if name in board.kernels]
        if kernel is not None and not str(kernel).strip():
            raise InputError("The kernel's name is empty: name one, or leave it out to check them all.")
        kernels = runnable if kernel is None else [checked_kernel(table, kernel)]
        found = [Subject.of(generate(table, name), "the table") for name in kernels]
    else:
        found = [Subject.read(table)]
        if kernel not in (None, found[0].kernel):
            raise InputError(
                f"{table} holds the {found[0].kernel} kernel, and is checked as it is: drop --kernel."
            )
    for subject in found:
        if subject.is_native and subject.kernel not in board.kernels and not subject.compiled:
            raise BoardError(
                f"{board.describe()} cannot compile the {subject.kernel} kernel. "
                f"Generate with --kernel {board.kernels[-1]}, or use another board."
            )
    return found


def is_table_json(path: str | os.PathLike[str]) -> bool:
    return read_text(module_source(path)).lstrip().startswith("{")


def module_source(path: str | os.PathLike[str]) -> Path:
    """The file to read a module's table from: for a .mpy, the .py that `generate` wrote beside it."""
    check_not_c_source(path)
    if not as_path(path).is_file():
        raise InputError(f"There is no file {path}. Name a module that shiftdiff generate wrote.")
    return Path(path).with_suffix(".py") if Path(path).suffix == ".mpy" else Path(path)


def check_not_c_source(path: object) -> None:
    if isinstance(path, str | os.PathLike) and as_path(path).suffix in (".c", ".cc", ".cpp", ".ino"):
        raise InputError(
            f"{path} is your own code, and only a header from generate -o NAME.h can be checked: name that "
            "header. To test your own code, compare its outputs with shiftdiff_host.Reference(table).process."
        )


def start_filter(
    board: Board,
    subject: Subject,
    harness: str | None = None,
    others: Mapping[str, bytes | str] | None = None,
) -> None:
    """Restart the board with the runtime as `shiftdiff_filter`, the table as `_t` and the harness as `_v`."""
    modules = {**subject.modules(), **(others or {})}
    if harness and isinstance(subject.content, bytes) and board.is_small:
        modules["shiftdiff_filter"] = _trimmed_runtime(subject, COUNTS_MODULE in modules, harness)
    try:
        board.restart(modules, harness)
    except BoardTracebackError as error:
        if not error.out_of_memory:
            raise
        # Only the first module finds a small heap in one piece, and a long table needs that most.
        board.restart({"_t": subject.content, **modules}, harness)
    imports_more = isinstance(subject.content, bytes) and (subject.extras or COUNTS_MODULE in modules)
    if imports_more and not board.eval("'shiftdiff_filter' in getattr(sys,'modules',())"):
        # A small board imported these from scratch files, so the runtime cannot find them by their names.
        board.exec("shiftdiff_filter.__import__=globals().get")


def _trimmed_runtime(subject: Subject, has_counts_module: bool, harness: str) -> bytes:
    """Filter without the methods that cannot run with this module. That leaves a small board more room."""
    unused = set() if subject.kernel == "table" else {"update", "_block"}
    unused = unused.union(*(_REPLACED_METHODS.get(extra, ()) for extra in subject.extras))
    if harness == "verify_units":  # It filters nothing, and shares the heap with the module for to_counts.
        unused |= {"process", "_check"}
    if not subject.table.resolution:
        unused.add("to_units")
    if not (has_counts_module or subject.table.has_scale):
        unused.add("to_counts")
    return without_methods(firmware_source("shiftdiff_filter").decode(), unused).encode()
