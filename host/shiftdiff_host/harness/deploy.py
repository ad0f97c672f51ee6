"""Put filters on a board, in the fastest form that it can run, and check what is then there."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from shiftdiff import InputError, Table
from shiftdiff.emit import MARK, MPY_MARK, check_module_name, checked_kernel, compile_mpy, kernels_for
from shiftdiff.storage import as_path, as_table

from ..boards.board import Board, read_module
from ..boards.commands import ROOMY_BYTES
from ..boards.file_system import SCRATCH, FileSystem
from ..boards.firmware_files import FIRMWARE_MARK, compact, firmware_source
from ..boards.loader import is_mpy
from ..boards.shrinking import without_self_test
from ..errors import BoardTracebackError
from ..log.requirements import LOGGER_MODULES, check_board
from .installed import verify_installed
from .loading import load_fastest
from .verify import Subject
from .verify.report import Report
from .verify.subjects import is_table_json

TableOrPath = Table | str | os.PathLike[str]
Progress = Callable[[int, int], None]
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

    def __bool__(self) -> bool:
        """Whether every table passed its check."""
        return self.report.passed


def deploy(
    board: Board,
    table: TableOrPath | Mapping[str, TableOrPath],
    name: str | None = None,
    *,
    kernel: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
    logger: bool = False,
    main: str | os.PathLike[str] | None = None,
) -> Deployment:
    """Copy the runtime, and the table as the module `name`. For several tables, give a dict by name.

    `logger` adds the logger's modules. `main` is a file to copy as main.py once every table has passed.
    `force` replaces files that shiftdiff did not write. Of a module's file only the table is used: the kernel
    is generated afresh, so `verify` is what tests the file's own code.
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
    files, report = _install_what_fits(board, tables, kernel, logger, force, progress, notes)
    given = table.values() if isinstance(table, Mapping) else [table]
    report = replace(report, rebuilt_from=modules_among(given))
    if logger:
        board.restart(
            {module: module for module in LOGGER_MODULES}
        )  # Shows that they fit and can be imported.
    if program is not None and report.passed:
        board.restart()
        _copy(board.files, {_MAIN: program})
        files[_MAIN] = program
    kernels = ", ".join(dict.fromkeys(result.kernel for result in report.results))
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


def modules_among(given: Iterable[TableOrPath]) -> tuple[str, ...]:
    """The paths that name a module, whose own code `deploy` never runs."""
    return tuple(str(each) for each in given if not isinstance(each, Table) and not is_table_json(each))


def _install_what_fits(
    board: Board,
    tables: Mapping[str, Table],
    kernel: str | None,
    logger: bool,
    force: bool,
    progress: Progress | None,
    notes: list[str],
) -> tuple[dict[str, bytes], Report]:
    """Choose, copy and check. If a table's check runs out of memory, start again with its next kernel."""
    ruled_out: dict[str, list[str]] = {name: [] for name in tables}
    there_before = board.files.names()
    while True:
        choices: list[str] = []
        subjects = _choose(board, tables, kernel, ruled_out, choices)
        files = _install(board, subjects, logger, force, notes)
        try:
            report = _verify(board, subjects, progress, choices)
        except _NoRoomError as error:
            too_large = subjects[error.module].kernel
            if kernel or too_large == kernels_for(tables[error.module])[0]:
                raise
            ruled_out[error.module].append(too_large)
            _make_room(board, files, tables, there_before)
            notes.append(f"The board has too little memory for {error.module} with the {too_large} kernel.")
        else:
            notes += choices
            return files, report


def _choose(
    board: Board,
    tables: Mapping[str, Table],
    kernel: str | None,
    ruled_out: Mapping[str, Collection[str]],
    notes: list[str],
) -> dict[str, Subject]:
    """Find the fastest form of each table that loads together with the tables before it."""
    subjects: dict[str, Subject] = {}
    for name, table in tables.items():
        earlier = {f"_t{index}": _content(subject) for index, subject in enumerate(subjects.values())}
        with _naming(name):
            loaded = load_fastest(
                board, table, kernel, compiled_as=name, beside=earlier, ruled_out=ruled_out[name]
            )
        subject = subjects[name] = loaded.subject
        form = "compiled with mpy-cross" if subject.compiled else "as source"
        which = f" for {name}" if len(tables) > 1 else ""
        notes += [*loaded.notes, f"Chose the {subject.kernel} kernel{which}, {form}."]
    return subjects


def _install(
    board: Board, subjects: Mapping[str, Subject], logger: bool, force: bool, notes: list[str]
) -> dict[str, bytes]:
    """Copy the modules and their runtime, and return the files."""
    board.restart()  # Free the memory that the trials took, since the copy needs it.
    runtime = _runtime(board, subjects.values(), logger)
    if not force:
        _check_ours(board, runtime)
    files = _as_files(board, runtime | {module: _content(subject) for module, subject in subjects.items()})
    _copy(board.files, files)
    _remove_stale_twins(board.files, files, notes)
    return files


def _make_room(
    board: Board, files: Iterable[str], tables: Collection[str], there_before: Collection[str]
) -> None:
    """Remove the files of a failed attempt, but no runtime that the board's other modules may need."""
    board.restart()
    needed = {Path(path).stem for path in there_before} - set(tables)
    for path in files:
        if Path(path).stem not in needed:
            board.files.remove(path)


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
    can_skip_self_tests = is_small and "viper" not in board.kernels  # The runtime's is for viper modules.
    files = {}
    for name, data in modules.items():
        if is_mpy(data):
            files[f"{name}.mpy"] = data
        else:
            source = without_self_test(data) if can_skip_self_tests else data
            files[f"{name}.py"] = compact(source) if is_small else source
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
    board: Board, subjects: Mapping[str, Subject], progress: Progress | None, notes: list[str]
) -> Report:
    reports = []
    for name, subject in subjects.items():
        with _naming(name):
            reports.append(verify_installed(board, name, subject, progress, notes))
    return replace(
        reports[0],
        results=tuple(result for report in reports for result in report.results),
        retries=sum(report.retries for report in reports),
    )


class _NoRoomError(BoardTracebackError):
    """The board ran out of memory over one table."""

    def __init__(self, module: str, traceback: str) -> None:
        super().__init__(traceback, f"as it took the table {module}")
        self.module = module


@contextmanager
def _naming(module: str) -> Iterator[None]:
    try:
        yield
    except BoardTracebackError as error:
        if not error.out_of_memory:
            raise
        raise _NoRoomError(module, error.traceback) from None
