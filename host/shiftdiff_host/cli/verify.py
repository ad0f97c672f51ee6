from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftdiff import InputError, Options, Table, design, load_table
from shiftdiff.emit import checked_kernel
from shiftdiff.storage import replacing

from ..errors import BoardError
from .board_options import BoardOptions
from .console import notice, progress
from .recording_options import RecordingOptions, check_outputs, with_recording
from .shared_options import AsJson, Kernel, PlotFile, TableFile, expand, with_filter


@expand("board_options", BoardOptions)
@with_recording
@with_filter
def command(
    options: Options,
    reading: RecordingOptions,
    board_options: BoardOptions,
    module: Annotated[Path | None, typer.Argument(metavar="MODULE", help="A generated .py or .mpy.")] = None,
    table: TableFile = None,
    kernel: Kernel = None,
    recording: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="Send this recording too.")
    ] = None,
    samples: Annotated[int, typer.Option(metavar="N", min=0, max=20_000_000, help="Of seeded noise.")] = 200,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="For the noise.")] = 0,
    as_json: AsJson = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a JUnit XML report.")] = None,
    plot: PlotFile = None,
) -> None:
    """Check a module, or a filter through every kernel, on a board against NumPy, bit for bit."""
    from ..harness.verify import module_source, verify
    from ..harness.verify.report import junit as junit_xml
    from ..plots import check_plot_path

    if module and (table or options.given()):
        raise InputError(f"{module} is checked as it is: drop the filter options, or drop the file.")
    if reading.column and not recording:
        raise InputError("--column needs --input, the file that holds it.")
    check_outputs([module, table, recording], [junit, plot])
    if plot:
        check_plot_path(plot)
    designed = load_table(module_source(module)) if module else design(options, table=table)
    if not module:
        notice(*designed.notes)
        checked_kernel(designed, kernel)  # so that a wrong --kernel is refused before a board is touched
    recorded = _recorded(designed, reading, recording) if recording else {}

    try:
        with board_options.connect() as board, progress("Verifying") as advance:
            report = verify(
                board,
                module or designed,
                kernel=kernel,
                noise_samples=samples,
                seed=seed,
                progress=advance,
                **recorded,
            )
    except BoardError as error:
        _write(
            junit,
            junit_xml(
                board_options.port or board_options.emulator or "emulator", [("board", "error", str(error))]
            ),
        )
        raise
    print(json.dumps(report.to_json()) if as_json else report)
    _write(junit, report.to_junit())
    if plot:
        from ..plots.verify import plot_report

        plot_report(report, plot)
    raise typer.Exit(0 if report.passed else 1)


def _write(path: Path | None, text: str) -> None:
    if path:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")


def _recorded(table: Table, reading: RecordingOptions, path: Path) -> dict[str, Any]:
    from ..harness.verify.recorded import counts_and_ticks

    samples, ticks, notes = counts_and_ticks(table, reading.read(path, find_time=bool(table.ticks)))
    notice(*notes)
    return {"samples": samples, "ticks": ticks}
