from __future__ import annotations

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError, Options, load_table

from ..options import ReadingOptions, SamplingOptions
from .console import notice, progress
from .csv_options import Dates, Physical
from .outputs import check_files, is_standard_output, writing
from .recording_options import (
    OWN_NUMBERS_HELP,
    RecordingFile,
    read_columns,
    with_recording,
    with_sampling,
)
from .shared_options import PlotFile, TableFile, expand

if TYPE_CHECKING:
    from ..recordings.rows import Rows


@expand(
    "options",
    Options,
    without=("image", "across", "resolution", "buffer", "stride", "spacing"),
    **OWN_NUMBERS_HELP,
)
@with_sampling
@with_recording
def command(
    file: RecordingFile,
    reading: ReadingOptions,
    sampling: SamplingOptions,
    options: Options,
    table: TableFile = None,
    align: Annotated[bool, typer.Option("--align", help="Move the output back by the lag.")] = False,
    dates: Dates = False,
    physical: Physical = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The CSV. Default: standard output.")
    ] = None,
    plot: PlotFile = None,
) -> None:
    """Run a filter over a recording, in the board's integer arithmetic, and write time,value,derivative.

    The file may be a table (CSV, .xlsx), labelled values from a serial monitor, or JSON.

    To turn hPa into metres, add --scale -8.3 --values counts --unit m.
    """
    from ..apply import apply_options
    from ..recordings.channels import notes_of_all, side_by_side

    check_files(inputs=[file, table], output=output, plot=plot)
    find_time = options.rate is None or bool(
        sampling.spacing or options.ticks or dates or (table and load_table(table).takes_times)
    )
    recordings = read_columns(file, reading, find_time)
    names = [recording.name for recording in recordings]
    if dates and not recordings[0].origin:
        raise InputError(
            f"--dates needs the full date of each row, or the time since 1970, and {names[0]} has neither. "
            "Name such a column with --time, or leave out --dates."
        )
    results = [apply_options(recording, options, sampling, table, align) for recording in recordings]
    notice(*notes_of_all(names, [result.notes for result in results]))
    rows = side_by_side([result.rows for result in results])
    made, origin = results[0].table, results[0].origin
    if plot:
        from ..plots.recordings import plot_channels

        plot_channels(
            plot, [rows], title=f"{', '.join(names)}: {made.family}, {len(made.taps)} taps", origin=origin
        )
    _write(None if is_standard_output(output) else output, rows, physical, origin if dates else None)


def _write(output: Path | None, rows: Rows, physical: bool, origin: datetime | None) -> None:
    from ..recordings.derivative_csv import write_csv

    # On a terminal, show no progress bar: it would be drawn over the rows.
    if not output and sys.stdout.isatty():
        return write_csv(sys.stdout, [rows], physical=physical, origin=origin)
    with progress("Writing") as report, writing(output) as file:
        write_csv(file, [rows], physical=physical, origin=origin, progress=report)
    if output:
        units = ", ".join(dict.fromkeys(channel.table.output_unit for channel in rows.channels))
        notice(f"Wrote {len(rows.times):,} rows to {output}, with the derivative in {units}.")  # type: ignore[arg-type]
