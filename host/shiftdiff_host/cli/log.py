from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from shiftdiff import InputError

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .shared_options import PlotFile

command = typer.Typer(no_args_is_help=True, help="Copy a logger's files from a board, and decode them.")


@command.command()
@with_board
def pull(
    where: BoardOptions,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to keep the copy.")] = Path("log"),
    source: Annotated[str, typer.Option("--from", metavar="NAME", help="The folder on the board.")] = "log",
    erase: Annotated[
        bool, typer.Option("--erase", help="Then erase on the board what is stored and checked here.")
    ] = False,
) -> None:
    """Copy a board's log. Run it again to resume after a break, or to fetch what is new."""
    from ..log import transfer
    from ..recordings.recording import counted

    transfer.check_destination(folder)
    with where.connect() as board:
        try:
            with progress(f"Pulling {source}") as report:
                pulled = transfer.pull(board, folder, source, erase=erase, progress=report)
        finally:
            if not board.emulated:
                notice("The board's program is stopped: reset the board to log again.")
    notice(*(f"Left {name!r} alone: it is no part of a log." for name in pulled.ignored))
    print(
        f"Copied {counted(pulled.copied_bytes, 'byte')} to {folder}"
        + f", which had {pulled.kept_bytes:,} already" * bool(pulled.kept_bytes)
        + "."
        + f" Erased {counted(pulled.erased_files, 'file')} on the board." * erase
    )


@command.command()
def decode(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A log, as pull copied it.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="The CSV. Default: standard output, or only --plot."
        ),
    ] = None,
    plot: PlotFile = None,
    clock: Annotated[bool, typer.Option("--clock", help="Write Unix times, by the board's clock.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="List every run, gap and damaged place.")] = False,
) -> None:
    """Write a log as time,value,derivative, and report its gaps and damage."""
    from shiftdiff.storage import replacing

    from ..log import findings, plot_log, read_log, write_csv
    from ..plots import check_plot_path

    if plot:
        check_plot_path(plot)
    if output and output.suffix.lower() == ".sdl":
        raise InputError(f"-o {output} would be taken for a part of a log, or replace one: end it in .csv.")
    log = read_log(folder)
    notice(*(findings(log, None) if everything else findings(log)))
    if output:
        with replacing(output) as scratch, scratch.open("w", newline="") as file:
            write_csv(log, file, clock=clock)
    elif not plot:
        write_csv(log, sys.stdout, clock=clock)
    if plot:
        plot_log(log, plot, str(folder))
