from __future__ import annotations

import shlex
from contextlib import ExitStack
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError, Options, design
from shiftdiff.options import AUTO, NEEDS, SHAPE, VARIANTS, flag
from shiftdiff.table import options_of

from ..options import ReadingOptions, SamplingOptions
from .board_options import BoardOptions
from .capture import Setup, named_sources
from .console import notice
from .outputs import check_files
from .recording_options import (
    read_column,
    with_recording,
    with_sampling,
)
from .shared_options import TableFile, expand

if TYPE_CHECKING:
    from ..watch.feeds import Feed

# The controls settle the taps, and the samples come one at a time.
_UNUSED = (
    "buffer",
    "stride",
    *(spec.name for spec in fields(Options) if spec.metadata["group"] in (NEEDS, VARIANTS)),
)
_SECONDS_SHOWN, _FEWEST_SHOWN, _MOST_SHOWN = 10, 200, 100_000


@expand("board", BoardOptions)
@expand(
    "options",
    Options,
    without=_UNUSED,
    rate="Sample rate, such as 100 or 1/60. A board needs it. Default for a file: from its times.",
    range="Samples are clamped to this: u12, i24, ... or LO:HI. Default: i16 on a board, or a file's own.",
    scale="Physical units per count. Default: 1 on a board, or the last decimal place of a file's column.",
    frac_bits="Fraction bits in the output. Default auto: enough to show what the filter can resolve.",
    unit="Name of the physical unit. Default: count, or the unit of a file's column.",
)
@with_sampling
@with_recording
def command(
    reading: ReadingOptions,
    sampling: SamplingOptions,
    options: Options,
    board: BoardOptions,
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A recording to look at.")] = None,
    table: TableFile = None,
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]EXPR", help="In place of a file: what to read on a board, as for capture."
        ),
    ] = None,
    setup: Setup = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="How much of a board's signal to show. Default: 10 s, or 200 samples if longer."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Open no window, and save its picture here.")
    ] = None,
) -> None:
    """Choose a filter by looking at it, on a recording or on a board's live samples.

    Closing the window prints the deploy command for the filter that was on the screen.
    """
    from ..watch import screen
    from ..watch.feeds import FileFeed, StoredFeed

    if bool(file) == bool(source):
        raise InputError("Give a recording to watch, or --source for a board, and not both.")
    if file:
        _refuse_unused(
            {"setup": setup, "seconds": seconds, "emulator": board.emulator},
            "a board, and this is a recording",
        )
    else:
        _refuse_unused({**asdict(reading), **asdict(sampling)}, "a recording, and this is a board")
    if plot:
        check_files(inputs=[file], output=None, plot=plot)
    else:
        screen.check_display()

    given, stored = Options(), None
    if table:
        if file:  # The recording lays these over the table, as in apply.
            given, options = options, Options(**options.given(SHAPE))
        stored = design(options, table=table)
        # Its own flags may name needs, such as --max-lag, and not these taps.
        stored = replace(stored, flags=f"--table {shlex.quote(str(table))} {options.flags()}".strip())
        options = Options()
    elif options.frac_bits is None:
        options = replace(options, frac_bits=AUTO)

    failure = None
    with ExitStack() as stack:
        feed: Feed
        if file:
            recording = read_column(file, reading, find_time=options.rate is None or bool(sampling.spacing))
            feed = FileFeed(recording, sampling)
        else:
            feed = _start_sampling(
                stack,
                board,
                options_of(stored) if stored else options,
                source or [],
                setup or "",
                seconds,
                whole=bool(plot),
            )
        feed = StoredFeed(feed, stored, given) if stored else feed
        view = feed.view(options)
        # The window shows the lag, and watch has no --align.
        notice(*(note for note in view.notes if "--align" not in note))
        if plot:
            screen.save(plot, feed, options, view)
        else:
            window, failure = screen.show(feed, options, view)
            view = window.view

    if file and view.table.range and not (options.range or stored):
        notice(
            "The --range below is only what the recording covers. Widen it to all that the sensor can give."
        )
    print(f"shiftdiff deploy --name derivative {view.table.flags} {_board_flags(board)}")
    if failure:
        raise failure


def _start_sampling(
    stack: ExitStack,
    board: BoardOptions,
    options: Options,
    given: list[str],
    setup: str,
    seconds: float | None,
    whole: bool,
) -> Feed:
    """With `whole`, wait until there are enough samples to fill the picture."""
    from ..harness.capture import CaptureRequest
    from ..watch.feeds import BoardFeed

    if len(given) > 1:
        raise InputError("watch shows one --source at a time: choose one.")
    if not options.rate:
        raise InputError("A board needs --rate, in samples a second, or --period.")
    (name,), (source,) = named_sources(given)
    CaptureRequest(design(options).on_the_grid, [source])  # refuses what cannot be captured, with no board
    if seconds is None:
        seconds = min(max(_SECONDS_SHOWN, _FEWEST_SHOWN / options.rate), _MOST_SHOWN / options.rate)
    if not 2 <= round(seconds * options.rate, 6) <= _MOST_SHOWN:
        raise InputError(f"--seconds {seconds:g}: give the time of 2 to {_MOST_SHOWN:,} samples.")
    feed = BoardFeed(source if name == "value" else name, options, seconds)
    connected = stack.enter_context(board.connect())
    stack.enter_context(
        feed.streaming(connected, source, setup, round(seconds * options.rate) if whole else None)
    )
    return feed


def _refuse_unused(values: dict[str, object], reason: str) -> None:
    for name, value in values.items():
        if value is not None:
            raise InputError(f"{flag(name)} is for {reason}: leave it out.")


def _board_flags(board: BoardOptions) -> str:
    """The way to the board that was watched. After a recording or an emulator, any attached board."""
    words = ["--port", board.port or "auto"]
    for name in ("baud", "dtr", "rts"):
        if (value := getattr(board, name)) != getattr(BoardOptions, name):
            words += [flag(name), str(value)]
    return shlex.join(words)
