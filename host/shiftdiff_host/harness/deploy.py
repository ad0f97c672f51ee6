"""Put filters on a board, in the fastest form that it can run, and check what is then there."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from shiftdiff import InputError, Table
from shiftdiff.emit import MARK, MPY_MARK, check_module_name, checked_kernel, compile_mpy
from shiftdiff.storage import as_path, as_table

from ..boards.board import Board, read_module
from ..boards.commands import ROOMY_BYTES
from ..boards.file_system import SCRATCH, FileSystem
from ..boards.firmware_files import FIRMWARE_MARK, compact, firmware_source
from ..boards.loader import is_mpy
from ..log.requirements import LOGGER_MODULES, check_board
from .loading import load_fastest
from .verify import Subject, verify_subjects
from .verify.report import Report

TableOrPath = Table | str | os.PathLike[str]
_HEAD_BYTES = 100  # Enough of a file to hold the mark by which we know our own.
_MAIN = "main.py"


@dataclass(frozen=True)
class Deployment:
    kernel: str
    """Where several tables got different kernels, their names are joined by commas."""
    files: tuple[str, ...]
    notes: tuple[str, ...]
    """What was chosen, and why."""
    report: Report
    """It has one result for each table, in the order in which they were given."""
    tables: tuple[str, ...] = ()
    """The names of their modules."""


def deploy(
    board: Board,
    table: TableOrPath | Mapping[str, TableOrPath],
    name: str | None = None,
    *,
    kernel: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
    logger: bool = False,
    main: str | os.PathLike[str] | None = None,
) -> Deployment:
    """Copy the runtime, and the table as the module `name`. For several tables, give a dict by name.

    `logger` adds the logger's modules. `main` is a file to copy as main.py once every table has passed.
    `force` replaces files that shiftdiff did not write.
    """
    tables = _named_tables(table, name)
    for each in tables.values():
        checked_kernel(each, kernel)
    program = None if main is None else read_module(as_path(main))
    board.restart()
    if logger:
        check_board(board)
    if not force:
        _check_ours(board, tables)  # Before the trials, which take a while.
        _check_main(board, program)

    notes: list[str] = []
    subjects = _choose(board, tables, kernel, notes)
    board.restart()  # Free the memory that the trials took, since the copy needs it.
    runtime = _runtime(board, subjects.values(), logger)
    if not force:
        _check_ours(board, runtime)
    modules = runtime | {module: _content(subject) for module, subject in subjects.items()}
    files = _as_files(board, modules)
    _copy(board.files, files)
    _remove_stale_twins(board.files, files, notes)

    report = _verify(board, subjects, progress)
    if logger:
        board.restart(
            {module: module for module in LOGGER_MODULES}
        )  # Shows that they fit and can be imported.
    if program is not None and report.passed:
        board.restart()
        _copy(board.files, {_MAIN: program})
        files[_MAIN] = program
    kernels = ", ".join(dict.fromkeys(subject.kernel for subject in subjects.values()))
    return Deployment(kernels, tuple(files), tuple(dict.fromkeys(notes)), report, tuple(tables))


def _named_tables(table: TableOrPath | Mapping[str, TableOrPath], name: str | None) -> dict[str, Table]:
    if isinstance(table, Mapping):
        if name is not None or not table:
            raise InputError("For several tables, give a dict with a name for each, and no other name.")
        given = dict(table)
    elif name is None and isinstance(table, Table):
        raise InputError("Give --name, the name that the module gets on the board.")
    else:
        given = {as_path(table).stem if name is None else name: table}
    for module in given:
        if not isinstance(module, str):
            raise InputError(f"Give a module's name as text, not as {module!r:.60}.")
        check_module_name(module)
    return {module: as_table(each) for module, each in given.items()}


def _choose(
    board: Board, tables: Mapping[str, Table], kernel: str | None, notes: list[str]
) -> dict[str, Subject]:
    """Find the fastest form of each table that loads together with the tables before it."""
    subjects: dict[str, Subject] = {}
    for name, table in tables.items():
        earlier = {f"_t{index}": _content(subject) for index, subject in enumerate(subjects.values())}
        loaded = load_fastest(board, table, kernel, compiled_as=name, beside=earlier)
        subject = subjects[name] = loaded.subject
        form = "compiled with mpy-cross" if subject.compiled else "as source"
        which = f" for {name}" if len(tables) > 1 else ""
        notes += [*loaded.notes, f"Chose the {subject.kernel} kernel{which}, {form}."]
    return subjects


def _content(subject: Subject) -> bytes:
    assert isinstance(subject.content, bytes)
    return subject.content


def _runtime(board: Board, subjects: Iterable[Subject], logger: bool) -> dict[str, bytes]:
    """The firmware that the tables need. It is compiled if the board has been seen to load our .mpy."""
    names: list[str] = []
    compiled = False
    for subject in subjects:
        names += subject.firmware
        compiled |= subject.compiled
    sources = {name: firmware_source(name) for name in (*names, *(LOGGER_MODULES if logger else ()))}
    if not compiled:
        return sources
    return {name: compile_mpy(data.decode(), name, board.info.architecture) for name, data in sources.items()}


def _as_files(board: Board, modules: Mapping[str, bytes]) -> dict[str, bytes]:
    is_small = board.free_bytes() < ROOMY_BYTES  # A small heap comes with a small flash.
    files = {}
    for name, data in modules.items():
        if is_mpy(data):
            files[f"{name}.mpy"] = data
        else:
            files[f"{name}.py"] = compact(data) if is_small else data
    return files


def _check_ours(board: Board, modules: Iterable[str]) -> None:
    """Refuse to replace or to hide a module that shiftdiff did not write."""
    present = board.files.names()
    for module in modules:
        if module in present:
            raise InputError(
                f"The board has a folder {module}, which would hide the module: use another --name."
            )
        for path in (module + ".py", module + ".mpy"):
            head = board.read_file(path, _HEAD_BYTES) if path in present else b""
            marked = (
                MPY_MARK.encode() in head if is_mpy(head) else head.startswith((MARK.encode(), FIRMWARE_MARK))
            )
            if head and not marked:
                raise InputError(
                    f"The board has a {path} that shiftdiff did not write: use another --name, or --force."
                )


def _check_main(board: Board, program: bytes | None) -> None:
    if program is None or _MAIN not in board.files.names():
        return
    if board.read_file(_MAIN, len(program) + 1) not in (program, b""):
        raise InputError(f"The board has a different {_MAIN}. Give --force to replace it.")


def _copy(on_board: FileSystem, files: Mapping[str, bytes]) -> None:
    """Write under temporary names first if the board can rename, so that a cut copy changes nothing."""
    with on_board.removing_scratch():
        if on_board.can_rename():
            for index, data in enumerate(files.values()):
                on_board.write(f"{SCRATCH}{index}", data)
            for index, path in enumerate(files):
                on_board.rename(f"{SCRATCH}{index}", path)
        else:
            for path, data in files.items():
                on_board.write(path, data)


def _remove_stale_twins(on_board: FileSystem, files: Iterable[str], notes: list[str]) -> None:
    """Remove each module's other form, since an old .py would be imported in place of a new .mpy."""
    present = on_board.names()
    for path in files:
        module, _, suffix = path.rpartition(".")
        if (twin := f"{module}.{'py' if suffix == 'mpy' else 'mpy'}") in present:
            on_board.remove(twin)
            notes.append(f"Removed the stale {twin}.")


def _verify(
    board: Board, subjects: Mapping[str, Subject], progress: Callable[[int, int], None] | None
) -> Report:
    """Check each table as the board imports it from its own files."""
    reports = [
        verify_subjects(board, [replace(subject, content=name)], progress=progress)
        for name, subject in subjects.items()
    ]
    return replace(
        reports[0],
        results=tuple(result for report in reports for result in report.results),
        retries=sum(report.retries for report in reports),
    )
