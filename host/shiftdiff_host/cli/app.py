"""Gathers the commands into one program, with its version and shell completion."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from shiftdiff import InputError

# Each names a module here, which has a `command`: a function, or a Typer of subcommands.
COMMANDS = (
    "design",
    "compare",
    "generate",
    "verify",
    "deploy",
    "capture",
    "bench",
    "apply",
    "tune",
    "watch",
    "log",
)
_MAY_BE_EMPTY = ("--setup",)


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)

    @app.callback()
    def about(
        version: Annotated[
            bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
        ] = False,
    ) -> None:
        """Exact integer differentiators for noisy sensors, in MicroPython and C."""

    for name in names:
        command = import_module(f"{__package__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def run(arguments: Sequence[str]) -> None:
    """Run one command line. It ends by raising SystemExit, or the error that stopped the command."""
    _refuse_empty_values(arguments)
    asked = tuple(name for name in arguments[:1] if name in COMMANDS)  # importing only that one is quicker
    program = typer.main.get_command(build_app(asked or COMMANDS))
    _hide_the_type_of_flags(program)
    program(arguments, prog_name="shiftdiff")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("shiftdiff", version("shiftdiff"))
        raise typer.Exit


def _refuse_empty_values(arguments: Sequence[str]) -> None:
    """An unset variable in a script gives one. Taken as "not given", it would run some other job and pass."""
    for before, word in zip(["", *arguments], arguments, strict=False):
        option, equals, value = word.partition("=") if word.startswith("--") else (before, "=", word)
        if equals and not value and option not in _MAY_BE_EMPTY:
            what = f"The value after {option}" if option.startswith("-") else "An argument"
            raise InputError(
                f"{what} is empty, perhaps from an unset variable: give it a value, or leave it out."
            )


def _hide_the_type_of_flags(command: Any) -> None:
    """Typer prints <bool> beside a flag, as if the flag took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _hide_the_type_of_flags(subcommand)
