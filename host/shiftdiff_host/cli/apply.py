from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from shiftdiff import Options
from shiftdiff.storage import replacing

from .console import notice, progress
from .recording_options import (
    RecordingFile,
    RecordingOptions,
    SamplingOptions,
    Span,
    check_outputs,
    with_recording,
    with_sampling,
)
from .shared_options import PlotFile, TableFile, expand

if TYPE_CHECKING:
    from ..offline.apply import Applied

_ROWS_A_REPORT = 1 << 16


@expand("options", Options, without=("image", "across", "resolution"))
@with_sampling
@with_recording
def command(
    file: RecordingFile,
    reading: RecordingOptions,
    sampling: SamplingOptions,
    options: Options,
    table: TableFile = None,
    span: Span = None,
    align: Annotated[bool, typer.Option("--align", help="Move the output back by the lag.")] = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The CSV. Default: standard output.")
    ] = None,
    plot: PlotFile = None,
) -> None:
    """Run a filter over a recording, exactly as the board would, and write time,value,derivative.

    --rate, --range and --scale come from the recording unless you give them.
    """
    from ..offline.apply import apply
    from ..plots import check_plot_path

    check_outputs([file, table], [output, plot])
    if plot:
        check_plot_path(plot)
    recording = reading.read(file, find_time=options.rate is None or bool(sampling.spacing or options.ticks))
    applied = apply(recording, options, table=table, align=align, span=span, **asdict(sampling))
    notice(*applied.notes)
    if plot:
        from ..plots.recordings import plot_derivative

        made = applied.table
        plot_derivative(
            plot,
            applied.times,
            applied.signal,
            applied.derivatives,
            title=f"{recording.name}: {made.family}, {len(made.taps)} taps",
            unit=made.unit,
            derivative_unit=made.output_unit,
            order=made.derivative,
        )
    if output is None or str(output) == "-":
        return _write(sys.stdout, applied)
    with replacing(output) as scratch, scratch.open("w", encoding="ascii", newline="") as opened:
        _write(opened, applied)
    notice(
        f"Wrote {len(applied.times):,} rows to {output}, with the derivative in {applied.table.output_unit}."
    )


def _write(file: TextIO, applied: Applied) -> None:
    from ..recordings.derivative_csv import write_derivative_csv

    columns, total = (applied.times, applied.values, applied.derivatives), len(applied.times)
    if file.isatty():  # A progress bar would be drawn over the rows.
        return write_derivative_csv(file, *columns)
    with progress("Writing") as report:
        for start in range(0, total, _ROWS_A_REPORT):
            times, values, derivatives = (column[start : start + _ROWS_A_REPORT] for column in columns)
            write_derivative_csv(file, times, values, derivatives, header=not start)
            report(start, total)
