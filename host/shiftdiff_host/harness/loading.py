"""Finding the fastest kernel that really loads on a board.

A working emitter is not enough. The esp8266 has room for about 500 bytes of machine code, and a small heap
may hold one kernel and not another. So each form is tried, fastest first.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from shiftdiff import InputError, Table, generate
from shiftdiff.emit import checked_kernel, compile_mpy, kernels_for, mpy_version

from ..boards.board import Board
from ..boards.probe import NATIVE_KERNELS
from ..errors import BoardError, BoardTracebackError
from .verify import Subject, start_filter

_EMITTERS = {"viper": "viper emitter", "thumb": "Thumb assembler"}


@dataclass(frozen=True)
class Loaded:
    subject: Subject
    """Its content is what was loaded: source, or a .mpy."""
    notes: tuple[str, ...]
    """Why no faster form was taken."""


def load_fastest(
    board: Board,
    table: Table,
    kernel: str | None = None,
    harness: str | None = None,
    *,
    compiled_as: str | None = None,
    beside: Mapping[str, bytes] | None = None,
    ruled_out: Collection[str] = (),
) -> Loaded:
    """Leave the board as `start_filter` does, with `kernel` or else the fastest kernel that loads.

    With `compiled_as`, a module's name, each kernel is first tried as a .mpy if the board can load one.
    `beside` holds other modules that must fit at the same time. The board's files stay as they are.
    A native kernel that fails its self-test does not load. `ruled_out` names kernels to pass over.
    """
    if not board.info.has_floats:
        raise BoardError(
            "This MicroPython was built without floats, so it cannot read a table module's SCALE. Install a "
            "build that has them, or copy the module by hand without that line: the filter never uses it."
        )
    notes: list[str] = []
    for candidate, compiled in _forms(board, table, kernel, compiled_as is not None, notes):
        if candidate in ruled_out:
            continue
        source = generate(table, candidate)
        subject = Subject.of(source, "the table")
        try:
            if compiled:
                content = compile_mpy(source, str(compiled_as), board.info.architecture)
                subject = replace(subject, content=content, compiled=True)
            start_filter(board, subject, harness, dict(beside or {}))
            board.exec("shiftdiff_filter.Filter(_t)")
        except (BoardTracebackError, InputError) as error:
            failure = error
            form = f"{candidate} kernel as .mpy" if compiled else f"{candidate} kernel"
            notes.append(f"The {form} would not load: {str(error).splitlines()[0]}")
        else:
            return Loaded(subject, tuple(notes))
    raise failure


def _forms(
    board: Board, table: Table, kernel: str | None, may_compile: bool, notes: list[str]
) -> Iterator[tuple[str, bool]]:
    """Yield each kernel to try, fastest first, and whether to compile it."""
    for candidate in reversed(_kernels(board, table, kernel, notes)):
        if may_compile and _loads_our_mpy(board, candidate in NATIVE_KERNELS, notes):
            yield candidate, True
        yield candidate, False


def _kernels(board: Board, table: Table, kernel: str | None, notes: list[str]) -> list[str]:
    checked_kernel(table, kernel)
    wanted = [kernel] if kernel else list(kernels_for(table))
    # The board is probed only if a native kernel is in question.
    usable = [name for name in wanted if name not in NATIVE_KERNELS or name in board.kernels]
    if not usable:
        raise BoardError(
            f"This MicroPython has no {_EMITTERS[wanted[0]]}, or no executable memory for its code. "
            "Leave out --kernel, to get the fastest kernel that the board can run."
        )
    if wanted[-1] in NATIVE_KERNELS and usable[-1] not in NATIVE_KERNELS:
        notes.append(
            "This MicroPython has no native emitter, or no executable memory, so it cannot run the viper and "
            "thumb kernels."
        )
    return usable


def _loads_our_mpy(board: Board, native: bool, notes: list[str]) -> bool:
    """Bytecode needs the board's .mpy version. Machine code needs its sub-version and architecture too."""
    theirs, ours = board.info.mpy_version, mpy_version()
    if theirs is None or (native and not board.info.architecture):
        return False
    if theirs == ours or (theirs[0] == ours[0] and not native):
        return True
    notes.append("The board loads .mpy {}.{}, and mpy-cross writes {}.{}.".format(*theirs, *ours))
    return False
