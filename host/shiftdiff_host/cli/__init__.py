"""The command line: a thin layer over the Python API, with one module to a command."""

from __future__ import annotations

import os
import signal
import sys
from importlib import import_module

import typer

from shiftdiff import ShiftdiffError

from .console import notice

# Each names a module here, which has a `command`: a function, or a Typer of subcommands.
COMMANDS = ("design", "compare", "generate", "verify", "deploy", "capture", "bench", "apply", "tune", "log")


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def about() -> None:
        """Exact integer differentiators for noisy sensors on MicroPython."""

    for name in names:
        command = import_module(f"{__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # SIGTERM unwinds as an exception does, so that emulators are stopped and scratch files removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build_app(asked or COMMANDS)(prog_name="shiftdiff")
    except ShiftdiffError as error:
        notice(f"error: {error}")
        sys.exit(error.exit_status)
    except BrokenPipeError:
        # The reader has all that it wants. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        notice(f"error: {error}")
        sys.exit(2)
    except Exception as error:
        if os.environ.get("SHIFTDIFF_DEBUG"):
            raise
        notice(f"error: a fault in shiftdiff ({error!r}). Please report it: SHIFTDIFF_DEBUG=1 shows where.")
        sys.exit(2)
