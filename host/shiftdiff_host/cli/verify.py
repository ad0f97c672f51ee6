from __future__ import annotations

import json
import sys
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftdiff import InputError, Options, ShiftdiffError, Table, design, load_table
from shiftdiff.emit import checked_kernel
from shiftdiff.storage import is_header
from shiftdiff.table import Kind

from ..errors import BoardError
from ..options import ReadingOptions, SamplingOptions
from ..plots import check_plot_path
from .board_options import BoardOptions
from .console import notice, progress
from .outputs import check_outputs, is_standard_output, writing
from .recording_options import read_column, with_recording
from .shared_options import AsJson, Kernel, PlotFile, TableFile, expand, with_filter


@expand(
    "board_options", BoardOptions, emulator="Use an emulator in place of a board. For a header, give uno."
)
@with_recording
@with_filter
def command(
    options: Options,
    reading: ReadingOptions,
    board_options: BoardOptions,
    module: Annotated[
        Path | None,
        typer.Argument(
            metavar="MODULE",
            help="A generated .py, .mpy, .h or .hpp. A header runs on this computer, or with --emulator uno.",
        ),
    ] = None,
    table: TableFile = None,
    kernel: Kernel = None,
    recording: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="Send this recording too.")
    ] = None,
    values: Annotated[
        str | None,
        typer.Option(metavar="counts|units", help="What the --input column holds, when there is a --scale."),
    ] = None,
    samples: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=20_000_000, help="How many samples of seeded noise to send."),
    ] = 200,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the noise.")] = 0,
    sketch: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Only write the Arduino sketch with which --port checks a header."),
    ] = None,
    as_json: AsJson = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a JUnit XML report, or with - print it.")
    ] = None,
    plot: PlotFile = None,
) -> None:
    """Check a module, a C header, or a filter through every kernel, on a board against NumPy, bit for bit.

    MODULE is run as it is. --table takes only a file's table, and runs kernels that are made afresh.
    """
    from ..boards.connecting import checked_baud
    from ..harness.c import Program, verify_header
    from ..harness.verify.subjects import is_table_json
    from ..harness.verify_table import verify

    if as_json and is_standard_output(junit):
        raise InputError("--json and --junit - both write to standard output: give --junit a file.")
    check_outputs([module, module and module.with_suffix(".py"), table, recording], [junit, plot])
    with _reporting_errors(junit, board_options.port or board_options.emulator or "emulator"):
        if module and (table or options.given()):
            raise InputError(f"{module} is checked as it is: drop the filter options, or drop the file.")
        if (reading.column or values) and not recording:
            raise InputError(
                f"{'--column' if reading.column else '--values'} needs --input, the file to read."
            )
        if plot:
            check_plot_path(plot)
        program = Program(module, kernel) if module and is_header(module) else None
        if not program and (sketch or board_options.emulator == "uno"):
            raise InputError("An Arduino runs C: name a header, which generate -o NAME.h writes.")
        if program and sketch:
            if board_options.port or board_options.emulator or recording or as_json or junit or plot:
                raise InputError(
                    "--sketch checks nothing yet: give it alone, upload the sketch, then use --port."
                )
            main = program.write_sketch(sketch, checked_baud(board_options.baud))
            return notice(f"Wrote {main}. Upload it, and then run: shiftdiff verify {module} --port auto")
        designed = _table_of(module) if module else design(options, table=table)
        if not module:
            notice(*designed.notes)
            checked_kernel(designed, kernel)  # so that a wrong --kernel is refused before a board is touched
        recorded = _recorded(designed, reading, recording, values) if recording else {}
        settings = dict(noise_samples=samples, seed=seed, **recorded)
        if program:
            with board_options.running(program) as target, progress("Verifying") as advance:
                report = verify_header(target, program, progress=advance, **settings)
            if report.passed and not target.is_a_board:
                notice(
                    "This computer's int has 32 bits, so an int of 16 bits, as on an AVR or an MSP430, "
                    "was not tried. For that, add --emulator uno."
                )
        else:
            with board_options.connect() as board, progress("Verifying") as advance:
                report = verify(board, module or designed, kernel=kernel, progress=advance, **settings)
        if table and table.is_file() and not is_table_json(table):
            report = replace(report, rebuilt_from=(str(table),))
    _write(junit, report.to_junit())
    stream = sys.stderr if is_standard_output(junit) else sys.stdout
    print(json.dumps(report.to_json()) if as_json else report, file=stream)
    if plot:
        from ..plots.verify import plot_report

        plot_report(report, plot)
    raise typer.Exit(0 if report.passed else 1)


@contextmanager
def _reporting_errors(junit: Path | None, board: str) -> Iterator[None]:
    """However the run ends, even by a kill, CI must not find the report of an earlier run that passed."""
    from ..harness.verify.report import junit as junit_xml

    if junit and not is_standard_output(junit) and junit.is_file():
        _write(junit, junit_xml(board, [("verify", "error", "The run did not finish.")]))
    try:
        yield
    except ShiftdiffError as error:
        _write(
            junit,
            junit_xml(board, [("board" if isinstance(error, BoardError) else "input", "error", str(error))]),
        )
        raise


def _table_of(module: Path) -> Table:
    from ..harness.verify.subjects import Subject, is_table_json

    if is_header(module) or is_table_json(module):
        return load_table(module)
    subject = Subject.read(module)
    if not subject.compiled and module.read_bytes().startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE)):
        notice(
            f"{module} starts with a byte-order mark, which MicroPython cannot read, so it is checked "
            "without. Save it as plain UTF-8 before you copy it to a board, or use shiftdiff deploy --table."
        )
    return subject.table


def _write(path: Path | None, text: str) -> None:
    if path:
        with writing(path) as file:
            file.write(text)


def _recorded(table: Table, reading: ReadingOptions, path: Path, values: str | None) -> dict[str, Any]:
    from ..samples import counts_and_ticks

    samples, ticks, notes = counts_and_ticks(
        table, read_column(path, reading, find_time=table.takes_times), values
    )
    notice(*notes, *_about_times(table, reading, path, values))
    return {"samples": samples, "ticks": ticks}


def _about_times(table: Table, reading: ReadingOptions, path: Path, values: str | None) -> list[str]:
    """A warning if the filter assumes evenly spaced samples, and the recording's jitter adds clear error.

    `verify` only compares the board's arithmetic with the reference, so it would pass without showing this.
    """
    from ..recordings import read_recordings
    from ..samples import prepare
    from ..samples.main_loop import about_ignored_times

    if table.kind is not Kind.EVEN or not path.is_file():  # standard input cannot be read again
        return []
    try:
        recording = read_recordings(path, reading)[0]
        samples = prepare(recording, Options(range=table.range), SamplingOptions(values=values), table)
        return about_ignored_times(design(samples.quantiser.options, table=table), samples)
    except InputError:  # the check itself needs no times
        return []
