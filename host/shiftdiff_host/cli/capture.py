from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from shiftdiff import InputError, Options, design
from shiftdiff.emit import checked_kernel
from shiftdiff.storage import replacing

from .board_options import BoardOptions, with_board
from .console import notice, progress
from .recording_options import check_outputs
from .shared_options import Kernel, TableFile, with_filter


@with_board
@with_filter
def command(
    options: Options,
    where: BoardOptions,
    source: Annotated[str, typer.Option(metavar="EXPR", help="On the board: machine.ADC(26).read_u16, say.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The CSV to write.")],
    table: TableFile = None,
    kernel: Kernel = None,
    setup: Annotated[str, typer.Option(metavar="CODE", help="Run this on the board first.")] = "",
    seconds: Annotated[
        float | None, typer.Option(metavar="S", min=0, max=1e9, help="Default: until Ctrl-C.")
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="In place of --seconds.")] = None,
) -> None:
    """Sample a source on the board at --rate, check each output as it comes, and save CSV."""
    from ..harness.capture import capture, check_capture
    from ..recordings.derivative_csv import write_derivative_csv

    if not options.rate and not table:
        raise InputError("capture needs --rate, in samples a second.")
    if seconds is not None and samples is not None:
        raise InputError("Give --seconds or --samples, not both.")
    designed = design(options, table=table)
    samples = samples if seconds is None else round(seconds * designed.rate)
    check_capture(designed, source, samples)
    checked_kernel(designed, kernel)
    check_outputs([table], [output])
    notice(*designed.notes)

    saved, failure = 0, None
    with (
        replacing(output) as scratch,
        scratch.open("w", newline="") as file,
        progress("Capturing") as advance,
    ):

        def save(times: Any, values: Any, derivatives: Any) -> None:
            nonlocal saved
            write_derivative_csv(file, times, values, derivatives, header=not saved)
            saved += len(times)
            advance(saved, samples or 0)

        try:
            with where.connect() as board:
                notice(*["Capturing until Ctrl-C."] * (samples is None))
                result = capture(board, designed, source, save, samples=samples, setup=setup, kernel=kernel)
            if not saved:
                raise InputError(f"No sample was taken, so {output} is as it was. Let it run for longer.")
        except BaseException as error:
            if not saved:
                raise
            failure = error  # It is raised below, after the rows so far have been saved.
    if failure:
        notice(f"Kept {saved} samples in {output}.")
        raise failure

    print(
        f"Saved {result.samples} samples to {output}, from the {result.kernel} kernel on {board.describe()}."
    )
    print(f"Jitter {result.jitter_us:.0f} us RMS, {result.worst_late_us} us late at worst.")
    print(f"{result.missed} samples missed, {result.clipped} clamped.")
    print(f"FAIL: {result.difference}" if result.difference else "PASS: every output matches the reference.")
    raise typer.Exit(1 if result.difference else 0)
