from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError, Options, design
from shiftdiff.emit import check_module_name, checked_kernel
from shiftdiff.input_units import input_in_words

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .shared_options import Kernel, with_filter

if TYPE_CHECKING:
    from ..harness.deploy import Deployment

Name = Annotated[
    str | None,
    typer.Option(
        "--name",
        metavar="NAME",
        help="The module's name on the board. With --table, the default is the file's.",
    ),
]
TableFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--table",
        metavar="FILE",
        help="Take the filter from a generated module or header, or from JSON. Repeat it for several.",
        rich_help_panel="Filter",
    ),
]
Main = Annotated[
    Path | None,
    typer.Option(
        "--main",
        metavar="FILE",
        exists=True,
        dir_okay=False,
        help="Copy this program as main.py, and start it.",
    ),
]


@with_board
@with_filter
def command(
    options: Options,
    where: BoardOptions,
    name: Name = None,
    table: TableFiles = None,
    kernel: Kernel = None,
    logger: Annotated[bool, typer.Option("--logger", help="Install the logger's modules too.")] = False,
    main: Main = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files that shiftdiff did not write.")
    ] = False,
) -> None:
    """Put filters on a board, each with the fastest kernel that it can run, and verify them there."""
    from ..harness.deploy import deploy, modules_among

    tables = {module: design(options, table=file) for module, file in _named_files(name, table or []).items()}
    for module, designed in tables.items():
        checked_kernel(designed, kernel)  # Refuse a wrong --kernel before any board is touched.
        label = f"{module}: " if len(tables) > 1 else ""
        notice(*(label + line for line in (input_in_words(designed), *designed.notes)))
    with where.connect() as board:
        with progress("Verifying") as advance:
            done = deploy(
                board, tables, kernel=kernel, force=force, progress=advance, logger=logger, main=main
            )
        notice(*done.notes)
        print(_summary(replace(done, report=replace(done.report, rebuilt_from=modules_among(table or [])))))
        if main and done.report.passed and not board.info.on_a_pc:
            board.run_main()
            notice("Started main.py.")
    raise typer.Exit(0 if done.report.passed else 1)


def _named_files(name: str | None, files: list[Path]) -> dict[str, Path | None]:
    """For each module to deploy, the file that holds its table. None stands for the filter options."""
    named: dict[str, Path | None]
    if name is not None:
        if len(files) > 1:
            raise InputError("With several --table, each module takes the name of its file: drop --name.")
        named = {name.removesuffix(".py"): files[0] if files else None}
    elif not files:
        raise InputError("Give --name, the name that the module gets on the board, or else --table FILE.")
    else:
        named = {file.stem: file for file in files}
        if len(named) < len(files):
            raise InputError(
                "Two --table files have the same name, so one would replace the other. Rename one."
            )
    for module in named:
        check_module_name(module)
    return named


def _summary(done: Deployment) -> str:
    deployed = f"Deployed {', '.join(done.files)}"
    if len(done.tables) == 1:
        return f"{deployed}, with the {done.kernel} kernel.\n{done.report}"
    verdicts = (f"{name}: {result}" for name, result in zip(done.tables, done.report.results, strict=True))
    notes = (f"NOTE {note}" for note in done.report.notes)
    return "\n".join([f"{deployed}.", f"Board: {done.report.board}", *verdicts, *notes])
