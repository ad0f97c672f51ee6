from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .csv_options import Dates, Physical
from .outputs import check_files, is_standard_output, writing
from .shared_options import PlotFile

if TYPE_CHECKING:
    from ..boards.board import Board

Wait = Annotated[
    float | None,
    typer.Option(
        "--wait",
        metavar="SECONDS",
        help="Wait this long for you to reset a sleeping board, and catch it awake.",
    ),
]

command = typer.Typer(
    no_args_is_help=True, help="Copy a logger's files from a board, decode them, or set the board's clock."
)


@command.command()
@with_board
def pull(
    where: BoardOptions,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to keep the copy.")] = Path("log"),
    source: Annotated[str, typer.Option("--from", metavar="NAME", help="The folder on the board.")] = "log",
    erase: Annotated[
        bool, typer.Option("--erase", help="Then erase on the board what is stored and checked here.")
    ] = False,
    wait: Wait = None,
) -> None:
    """Copy a board's log. Run it again to resume after a break, or to fetch what is new."""
    from ..log import transfer
    from ..messages import counted

    if is_standard_output(folder):
        raise InputError("A log is a folder of files, so it cannot go to standard output: name a folder.")
    transfer.check_destination(folder)
    with _connect(where, wait) as board:
        try:
            with progress(f"Pulling {source}") as report:
                pulled = transfer.pull(board, folder, source, erase=erase, progress=report)
        finally:
            if not board.emulated:
                notice(
                    "The board's program is stopped. To log again, reset the board, or run shiftdiff log "
                    "clock, which keeps its clock."
                )
    notice(*(f"Left {name!r} alone: it is not part of a log." for name in pulled.ignored))
    already = f", which had {pulled.kept_bytes:,} already" if pulled.kept_bytes else ""
    erased = f" Erased {counted(pulled.erased_files, 'file')} on the board." if erase else ""
    print(f"Copied {counted(pulled.copied_bytes, 'byte')} to {folder}{already}.{erased}")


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
    dates: Dates = False,
    physical: Physical = False,
    start: Annotated[
        list[str] | None,
        typer.Option(
            "--start",
            metavar="[RUN=]DATE",
            help="When the first run began, as in 2027-03-01T09:00, or with RUN= any other. "
            "It may be repeated, and it implies --dates.",
        ),
    ] = None,
) -> None:
    """Write a log as time,value,derivative, and report its gaps and damage."""
    from ..log import findings, read_log, write_csv
    from ..log.dates import starts_from_flags
    from ..log.report import undated_runs
    from ..plots.log import plot_log

    if output and output.suffix.lower() == ".sdl":
        raise InputError(
            f"-o {output} would be read as part of a log, or would replace a part: end it in .csv."
        )
    check_files(inputs=[], output=output, plot=plot)
    if clock and dates:
        raise InputError("Give --clock for Unix times or --dates for ISO 8601, not both.")
    dates = dates or (bool(start) and not clock)

    log = read_log(folder, starts=starts_from_flags(start or ()))
    notice(*(findings(log, None) if everything else findings(log)))
    if output or not plot:
        with writing(output) as file:
            write_csv(log, file, clock=clock, dates=dates, physical=physical)
    if plot:
        plot_log(log, plot, str(folder), dates=dates)
    if clock or dates:
        notice(*undated_runs(log))


@command.command()
@with_board
def clock(
    where: BoardOptions,
    set_it: Annotated[bool, typer.Option("--set", help="Set it to this computer's time, in UTC.")] = False,
    wait: Wait = None,
) -> None:
    """Show the board's clock, or set it. The board's main.py is then started again."""
    from ..log.clock import clock_in_words, read_clock, set_clock

    with _connect(where, wait) as board:
        try:
            print(clock_in_words(set_clock(board) if set_it else read_clock(board)))
        finally:
            board.run_main()  # by a soft reset, since a hard one clears the clock of a Pico


def _connect(where: BoardOptions, wait_s: float | None) -> AbstractContextManager[Board]:
    if wait_s and wait_s > 0:
        notice(f"Waiting up to {wait_s:g} s for the board. If it is asleep, reset it now.")
    return where.connect(wait_s=wait_s or 0)
