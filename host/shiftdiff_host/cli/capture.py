from __future__ import annotations

import re
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError, Options, Table, design

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .csv_options import Dates, Physical
from .outputs import check_files, is_standard_output
from .shared_options import Kernel, PlotFile, TableFile, expand

if TYPE_CHECKING:
    from ..arrays import Floats
    from ..harness.capture import Capture

Setup = Annotated[str | None, typer.Option(metavar="CODE", help="Run this on the board first.")]


@with_board
@expand("options", Options, rate="Samples a second, such as 200 or 1/60. Give this, --period or --table.")
def command(
    options: Options,
    where: BoardOptions,
    source: Annotated[
        list[str],
        typer.Option(
            metavar="[NAME=]EXPR",
            help="What to read on the board, such as machine.ADC(26).read_u16. Repeat it for several.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="The CSV to write, or - for standard output."),
    ] = None,
    table: TableFile = None,
    kernel: Kernel = None,
    setup: Setup = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long to run. Default: until Ctrl-C.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="In place of --seconds.")] = None,
    dates: Dates = False,
    physical: Physical = False,
    plot: PlotFile = None,
) -> None:
    """Sample sources on the board at --rate, check each output as it comes, and save CSV."""
    from ..harness.capture import CaptureRequest, run_capture
    from ..messages import counted
    from .capture_saver import Saver

    if not options.rate and not table:
        raise InputError("capture needs --rate, in samples a second, or --period.")
    if not output and not plot:
        raise InputError("Give -o FILE to save the samples, -o - to print them, or --plot FILE to draw them.")
    designed = design(options, table=table)
    samples = _length(seconds, samples, designed)
    names, sources = named_sources(source)
    request = CaptureRequest(designed, sources, samples, setup or "", kernel)
    check_files(inputs=[table], output=output, plot=plot)
    printing = is_standard_output(output)
    saver = Saver(designed, names, output, plot, physical=physical, dates=dates)
    notice(*designed.notes)

    # A progress bar would be drawn over rows that go to the terminal.
    bar = nullcontext(lambda done, total: None) if printing else progress("Capturing")
    try:
        with saver, where.connect() as board, bar as advance:

            def save(times: Floats, counts: Floats, derivatives: Floats) -> None:
                saver.add(times, counts, derivatives)
                advance(saver.rows, samples or 0)

            if samples is None:
                notice("Capturing until Ctrl-C.")
            described = board.describe()
            result = run_capture(board, request, save)
    except BaseException:
        if saver.rows and output and not printing:
            notice(f"Kept {saver.rows} samples in {output}.")
        raise
    if not saver.rows:
        raise InputError("No sample was taken, so nothing was written. Let it run for longer.")

    saved_to = " and ".join(
        "standard output" if is_standard_output(path) else str(path) for path in (output, plot) if path
    )
    lines = [
        f"Saved {result.samples} samples to {saved_to}, from the {result.kernel} kernel on {described}.",
        f"Jitter {result.jitter_us:.0f} us RMS, {result.worst_late_us} us late at worst.",
        f"{counted(result.missed, 'sample')} missed, {result.clipped - result.bridged} clamped.",
        *(
            [f"{counted(result.failed, 'reading')} failed, {result.bridged} bridged."]
            if designed.bridge
            else []
        ),
        _verdict(result, designed),
    ]
    print(*lines, sep="\n", file=sys.stderr if printing else sys.stdout, flush=True)
    notice(*result.notes)
    raise typer.Exit(1 if result.failure else 0)


def named_sources(given: list[str]) -> tuple[list[str], list[str]]:
    """Split each `NAME=EXPR` into its two parts. A source with no name is called by its place."""
    names, sources = [], []
    for place, text in enumerate(given, 1):
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)\s*(.*)", text, re.DOTALL)
        names.append(named[1] if named else f"value{place}" if len(given) > 1 else "value")
        sources.append(named[2] if named else text)
    return names, sources


def _length(seconds: float | None, samples: int | None, table: Table) -> int | None:
    if seconds is None:
        return samples
    if samples is not None:
        raise InputError("Give --seconds or --samples, not both.")
    if not 0 < seconds <= 1e9 or not round(seconds * table.rate):
        raise InputError(f"--seconds {seconds:g}: give a time from one sampling period to 1e9 seconds.")
    return round(seconds * table.rate)


def _verdict(result: Capture, table: Table) -> str:
    from ..messages import counted

    if result.failure:
        return f"FAIL: {result.failure}"
    missed = result.missed + result.failed
    if not missed:
        return "PASS: every output matches the reference."
    effect = "The timed filter allows for each gap" if table.takes_times else "Each gap restarted the window"
    if table.bridge:
        effect = f"The filter bridges up to {table.bridge} in a row"
    return (
        f"PASS, with {counted(missed, 'sample')} missed: every output matches the reference. "
        f"{effect}, and {result.valid} of the {result.samples} rows have a derivative."
    )
