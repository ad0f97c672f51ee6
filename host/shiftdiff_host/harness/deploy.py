"""Put a filter on a board, in the fastest form that it can run, and check what is then there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from shiftdiff import InputError, Table, generate
from shiftdiff.emit import (
    MARK,
    MPY_MARK,
    check_module_name,
    checked_kernel,
    compile_mpy,
    kernels_for,
    mpy_version,
)

from ..boards.board import Board
from ..boards.commands import ROOMY_BYTES
from ..boards.file_system import SCRATCH, FileSystem
from ..boards.firmware_files import FIRMWARE_MARK, compact, firmware_source
from ..boards.loader import is_mpy
from ..errors import BoardError, BoardTracebackError
from .verify import Subject, start_filter, verify_subjects
from .verify.report import Report

_HEAD_BYTES = 100
_MISSING_EMITTER = {
    "viper": "This MicroPython has no viper emitter.",
    "thumb": "This MicroPython has no Thumb assembler.",
}


@dataclass(frozen=True)
class Deployment:
    kernel: str
    files: tuple[str, ...]
    notes: tuple[str, ...]
    """What was chosen, and why."""
    report: Report


def deploy(
    board: Board,
    table: Table,
    name: str,
    *,
    kernel: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Deployment:
    """Copy the runtime, and the table as the module `name`. `force` replaces files that are not ours."""
    check_module_name(name)
    notes: list[str] = []
    board.restart()
    if not force:
        _check_ours(board, [name])
    subject, modules = _choose(board, table, name, kernel, notes)
    if not force:
        _check_ours(board, list(modules))
    files = {module + (".mpy" if is_mpy(data) else ".py"): data for module, data in modules.items()}
    _copy(board.files, files, notes)
    report = verify_subjects(board, [replace(subject, content=name)], progress=progress)
    return Deployment(subject.kernel, tuple(files), tuple(notes), report)


def _choose(
    board: Board, table: Table, name: str, kernel: str | None, notes: list[str]
) -> tuple[Subject, dict[str, bytes]]:
    """Find the fastest form of the table that really loads. The trials change none of the board's files."""
    for own, compiled in _candidates(board, table, kernel, notes):
        source = generate(table, own)
        subject = Subject.of(source, name)
        sources = {module: firmware_source(module) for module in ("shiftdiff_filter", *subject.extras)}
        modules = {**sources, name: source.encode()}
        try:
            if compiled:
                architecture = board.info.architecture
                modules = {
                    module: compile_mpy(data.decode(), module, architecture)
                    for module, data in modules.items()
                }
            start_filter(board, replace(subject, content=modules[name]))
            board.exec("shiftdiff_filter.Filter(_t)")
        except (BoardTracebackError, InputError) as error:
            failure = error
            notes.append(
                f"The {own} kernel{' as .mpy' * compiled} would not load: {str(error).splitlines()[0]}"
            )
            continue
        board.restart()  # Free the memory that the trial took, since the copy needs it.
        if board.free_bytes() < ROOMY_BYTES and not compiled:  # A small heap comes with a small flash.
            modules = {module: compact(data) for module, data in modules.items()}
        notes.append(f"Chose the {own} kernel, {'compiled with mpy-cross' if compiled else 'as source'}.")
        return subject, modules
    raise failure


def _candidates(
    board: Board, table: Table, kernel: str | None, notes: list[str]
) -> Iterator[tuple[str, bool]]:
    checked_kernel(table, kernel)
    if kernel and kernel not in board.kernels:
        raise BoardError(
            f"{_MISSING_EMITTER[kernel]} Leave out --kernel, to get the fastest that it can run."
        )
    kernels = [kernel] if kernel else [own for own in kernels_for(table) if own in board.kernels]
    if not kernel and "viper" in kernels_for(table) and kernels[-1] == "python":
        notes.append("This MicroPython has no native emitter, so the viper and thumb kernels are out.")
    theirs, ours = board.info.mpy_version, mpy_version()
    for own in reversed(kernels):
        # Bytecode needs the board's .mpy version. Machine code needs its sub-version too.
        native = own in _MISSING_EMITTER
        if theirs and ((theirs == ours and board.info.architecture) if native else theirs[0] == ours[0]):
            yield own, True
        else:
            takes = "loads .mpy {}.{}".format(*theirs) if theirs else "does not say what .mpy it loads"
            notes.append(f"The board {takes}, and mpy-cross writes {ours[0]}.{ours[1]}.")
        yield own, False


def _check_ours(board: Board, modules: list[str]) -> None:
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


def _copy(on_board: FileSystem, files: dict[str, bytes], notes: list[str]) -> None:
    with on_board.removing_scratch():
        if on_board.can_rename():
            for index, data in enumerate(files.values()):
                on_board.write(f"{SCRATCH}{index}", data)
            for index, path in enumerate(files):
                on_board.rename(f"{SCRATCH}{index}", path)
        else:
            notes.append("This file system cannot rename, so a copy that is cut short must be done again.")
            for path, data in files.items():
                on_board.write(path, data)
    present = on_board.names()
    for path in files:
        module, _, suffix = path.rpartition(".")
        if (twin := f"{module}.{'py' if suffix == 'mpy' else 'mpy'}") in present:
            on_board.remove(twin)
            notes.append(f"Removed the stale {twin}.")
