from __future__ import annotations

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shiftdiff import InputError, Options
from shiftdiff.storage import replacing

from .console import notice, print_table, progress
from .recording_options import (
    RecordingFile,
    RecordingOptions,
    SamplingOptions,
    check_outputs,
    with_recording,
    with_sampling,
)
from .shared_options import AsJson, expand

if TYPE_CHECKING:
    from ..offline.tune import Choice, Tuned

_NOT_TUNED = ("family", "zeros", "band", "passband", "stopband", "attenuation", "max_noise", "decimate")
_FITTED_CAUTION = (
    "Fitted taps suit only signals like the one recorded. For any other, use the textbook filter."
)


@expand("options", Options, without=(*_NOT_TUNED, "ticks", "max_gap", "image", "across"))
@with_sampling
@with_recording
def command(
    file: RecordingFile,
    reading: RecordingOptions,
    sampling: SamplingOptions,
    options: Options,
    family: Annotated[
        list[str] | None, typer.Option(metavar="F,F", help="Weigh only these: any family, or fitted.")
    ] = None,
    max_taps: Annotated[int | None, typer.Option(metavar="N", help="Most taps. Default 255.")] = None,
    bandwidth: Annotated[
        float | None, typer.Option(metavar="HZ", help="All above this is noise. Default: from the spectrum.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Save the best as JSON, for --table."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the filter of least expected error for a recording, within --max-lag.

    --taps, --degree and --lag are searched unless you give them.
    """
    # The matrices are small. On a busy machine, threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ..offline.tune import tune

    check_outputs([file], [output])
    if output and output.suffix in (".py", ".mpy"):
        raise InputError(
            f"-o {output}: tune saves JSON. Name a .json file, and pass that to generate --table."
        )
    recording = reading.read(file, find_time=options.rate is None or bool(sampling.spacing))
    with progress("Weighing filters") as report:
        tuned = tune(
            recording,
            options,
            family=family,
            max_taps=max_taps,
            bandwidth=bandwidth,
            progress=report,
            **asdict(sampling),
        )
    notice(*tuned.notes)
    if str(output) == "-":
        output, as_json = None, True
    text = json.dumps(_as_json(tuned)) if output or as_json else ""
    if output:
        with replacing(output) as scratch:
            scratch.write_text(text + "\n", encoding="ascii")
        notice(f"Wrote {output}, for generate --table and apply --table.")
    if as_json:
        notice(*[_FITTED_CAUTION] * (tuned.best.table.family == "fitted"))
        return print(text)
    _print(tuned)


def _as_json(tuned: Tuned) -> dict[str, Any]:
    from shiftdiff.choosing import summary_json

    def described(choice: Choice) -> dict[str, Any]:
        errors = {"error": choice.error, "distortion": choice.distortion, "noise": choice.noise}
        return {**summary_json(choice.table), **{f"expected_{name}": size for name, size in errors.items()}}

    return {
        **described(tuned.best),
        "textbook": tuned.textbook and described(tuned.textbook),
        "trade": [asdict(row) for row in tuned.trade],
        "recording": {name: getattr(tuned, name) for name in ("noise", "bandwidth", "derivative_rms")},
    }


def _print(tuned: Tuned) -> None:
    from shiftdiff.choosing import cost_in_words, lag_in_words

    best = tuned.best.table
    unit = best.output_unit
    print(
        f"Signal up to {tuned.bandwidth:.3g} Hz (--bandwidth), with a derivative of "
        f"{tuned.derivative_rms:.3g} {unit} RMS. Noise {tuned.noise:.3g} {best.unit} RMS.\n"
    )
    other = tuned.textbook if tuned.textbook is not tuned.best else None
    columns = [["", "Filter", "Lag", f"Expected error ({unit})", "  from noise", "  from distortion"]]
    costs = []
    for title, choice in ("Best", tuned.best), ("Best textbook", other):
        if choice:
            table = choice.table
            sizes = (f"{size:.3g}" for size in (choice.error, choice.noise, choice.distortion))
            shape = f"{table.family}, {len(table.taps)} taps, degree {table.degree}"
            columns.append([title, shape, lag_in_words(table), *sizes])
            costs.append(f"{title} runs {cost_in_words(table)}.")
    print_table(list(zip(*columns, strict=True)))
    print("", *costs, sep="\n")
    if best.family == "fitted":
        print(_FITTED_CAUTION)
    if tuned.textbook:
        which = "The textbook filter is" if other else "The best is a textbook filter"
        print(f"{which}: shiftdiff design {tuned.textbook.table.flags}")
    print()
    rows: list[tuple[object, ...]] = [("max lag", "ms", "filter", "error", "textbook error")]
    for row in tuned.trade:
        textbook = "" if row.textbook_error is None else f"{row.textbook_error:.3g}"
        time = f"{row.max_lag / best.rate * 1000:.6g}"
        rows.append(
            (f"{row.max_lag:g}", time, f"{row.family}, {row.taps} taps", f"{row.error:.3g}", textbook)
        )
    print_table(rows)
