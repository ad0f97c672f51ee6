"""The command line: a thin layer over the Python API, with one module to a command.

This file decides how the process ends. It imports little, so that it is in charge before an early Ctrl-C.
"""

from __future__ import annotations

import io
import os
import signal
import sys
from contextlib import suppress

# What a shell reports for a program that these signals ended. Neither can be mistaken for a verdict.
_INTERRUPTED, _PIPE_CLOSED = 128 + 2, 128 + 13
_BAD_INPUT = 2


def main() -> None:
    try:
        # SIGTERM unwinds as an exception does, so that emulators are stopped and scratch files removed.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        _prepare_streams()
        status = _run()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError as error:
            # Python would try this flush again as it exits, and print a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            status = status or _report(error)
    sys.exit(status)


def _prepare_streams() -> None:
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115 - it lasts as long as the process
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a console that lacks a unit's Ω


def _run() -> int | str | None:
    try:
        from .app import run

        run(sys.argv[1:])
    except SystemExit as stop:
        # Typer and Rich turn a closed pipe into status 1, which here would say that a board was wrong.
        return _PIPE_CLOSED if stop.code == 1 and _comes_from(stop, BrokenPipeError) else stop.code
    except Exception as error:
        return _report(error)
    return 0


def _report(error: Exception) -> int:
    """Say what went wrong, and return the exit status."""
    if isinstance(error, BrokenPipeError):
        return _PIPE_CLOSED
    if isinstance(error, ImportError | RuntimeError) and _comes_from(error, KeyboardInterrupt):
        return _INTERRUPTED  # Python wraps a Ctrl-C that lands in some parts of an import
    from shiftdiff import ShiftdiffError

    if isinstance(error, ShiftdiffError | OSError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "The computer ran out of memory. Close other programs, or split the recording."
    elif os.environ.get("SHIFTDIFF_DEBUG"):
        raise error
    else:
        message = f"a fault in shiftdiff ({error!r}). Please report it: SHIFTDIFF_DEBUG=1 shows where."
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr)
    return error.exit_status if isinstance(error, ShiftdiffError) else _BAD_INPUT


def _comes_from(error: BaseException | None, kind: type[BaseException]) -> bool:
    while error and not isinstance(error, kind):
        error = error.__context__
    return error is not None
