from __future__ import annotations

import gc
import json
import os
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftdiff import InputError, Options
from shiftdiff.options import parse_number, with_keywords

from ..options import ReadingOptions, SamplingOptions
from .console import notice, progress
from .outputs import check_files, check_outputs, is_standard_output, writing
from .recording_options import (
    OWN_NUMBERS_HELP,
    RecordingFile,
    read_columns,
    with_recording,
    with_sampling,
)
from .shared_options import AsJson, PlotFile, expand

_NOT_TUNED = ("zeros", "band", "passband", "stopband", "attenuation", "max_noise")
_VARIANTS = ("spacing", "image", "across")
_HELPS = {
    **OWN_NUMBERS_HELP,
    "taps": "Fix the length. Default: searched.",
    "degree": "Fix the degree of polynomial on which it is exact. Default: searched.",
    "lag": "Fix the lag, in samples. Default: searched, up to --max-lag.",
    "max_ops": "Most additions plus multiplications for one output. The least error within them is taken.",
    "max_overshoot": "Most overshoot on a step of the derivative. Default 40.",
    "range": "The sensor's: u12, i24, ... or LO:HI. Default: a signed word that holds twice the recording.",
    "reject": "Replace a sample further than S from the trend. Default: chosen if the recording has spikes.",
    "ticks": "Design for a board that passes ticks_us or ticks_ms with each sample, and interpolates.",
    "max_gap": "With --ticks, a longer gap restarts the filter: ticks, or a time. Default 1000 periods.",
    "frac_bits": "Fraction bits in the output. Default auto: enough to show what the filter can resolve.",
}


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@expand("options", Options, without=("family", "decimate", *_NOT_TUNED, *_VARIANTS), **_HELPS)
@with_sampling
@with_recording
def command(
    file: RecordingFile,
    reading: ReadingOptions,
    sampling: SamplingOptions,
    options: Options,
    family: Annotated[
        list[str] | None, typer.Option(metavar="F,F", help="Weigh only these: any family, or fitted.")
    ] = None,
    max_taps: Annotated[int | None, typer.Option(metavar="N", help="Most taps. Default 255.")] = None,
    decimate: Annotated[
        str | None,
        typer.Option(metavar="R|auto", help="Filter sums of R samples, or let the search choose R."),
    ] = None,
    bandwidth: Annotated[
        float | None, typer.Option(metavar="HZ", help="All above this is noise. Default: from the spectrum.")
    ] = None,
    tight: Annotated[
        bool, _switch("--tight", "Fit the recorded motion alone, with no room for faster.")
    ] = False,
    keep_spikes: Annotated[bool, _switch("--keep-spikes", "Do not turn on --reject.")] = False,
    keep_disturbances: Annotated[
        bool, _switch("--keep-disturbances", "Tune to knocks and other short bursts too.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Save the best as JSON, for --table."),
    ] = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
) -> None:
    """Find the filter that suits a recording: the cheapest within 10% of the least expected error.

    Each --column gets its own filter. With several, the column's name is added to each file's name.
    """
    # The matrices are small. On a busy machine, threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports and the search make many small objects, and frequent collections would go through them all.
    gc.set_threshold(100_000)
    from ..plots.tune import plot_tuned
    from ..recordings.channels import notes_of_all
    from ..tune.request import Request, families_of
    from ..tune.tuner import tuned_to
    from .tune_report import print_tuned, tuned_json

    gc.freeze()  # Later collections then skip all of SciPy.
    if is_standard_output(output):
        output, as_json = None, True
    if output and output.suffix in (".py", ".mpy", ".h", ".hpp"):
        raise InputError(
            f"-o {output}: tune saves JSON. Name a .json file, and pass that to generate --table."
        )
    check_files(inputs=[file], output=output, plot=plot)
    if decimate is not None and decimate != "auto":
        count = int(decimate) if re.fullmatch("[0-9]{1,9}", decimate) else decimate
        options = with_keywords(options, {"decimate": count})
    request = Request(
        options=options,
        families=families_of(family),
        max_taps=max_taps,
        bandwidth=None if bandwidth is None else parse_number("bandwidth", bandwidth),
        auto_decimate=decimate == "auto",
        tight=tight,
        keep_spikes=keep_spikes,
        keep_disturbances=keep_disturbances,
        sampling=sampling,
    )
    find_time = not options.rate or bool(sampling.spacing or options.ticks)
    recordings = read_columns(file, reading, find_time)
    names = [recording.name for recording in recordings]
    outputs, plots = _one_for_each(output, names), _one_for_each(plot, names)
    check_outputs([file], [*outputs, *plots])

    results = []
    for recording in recordings:
        with progress(f"Weighing filters for {recording.name}") as report:
            results.append(tuned_to(recording, request, report, brief=not (as_json or output)))
    notes = list(notes_of_all(names, [tuned.notes for tuned in results]))

    try:
        for name, tuned, json_path, plot_path in zip(names, results, outputs, plots, strict=True):
            if json_path:
                with writing(json_path) as saved:
                    saved.write(json.dumps(tuned_json(tuned)) + "\n")
                notes.append(f"Wrote {json_path}, for generate --table and apply --table.")
            if plot_path:
                plot_tuned(tuned, plot_path, f"{file.name}: {name}")
        if as_json:
            described = dict(zip(names, map(tuned_json, results), strict=True))
            print(json.dumps(described if len(names) > 1 else described[names[0]]), flush=True)
        else:
            for name, tuned, json_path in zip(names, results, outputs, strict=True):
                if len(names) > 1:
                    print(f"{name}\n{'=' * len(name)}")
                print_tuned(tuned, json_path)
                print(flush=True)
    finally:
        # The result comes first, and warnings last. They must be seen even if a pipe was closed early.
        notice(*sorted(notes, key=lambda note: "WARNING: " in note))


def _one_for_each(path: Path | None, columns: list[str]) -> list[Path | None]:
    """A table file holds one filter, so with several columns `best.json` becomes `best_left.json`."""
    if path is None or len(columns) == 1:
        return [path] * len(columns)
    from ..recordings.columns import without_unit

    endings = (re.sub(r"\W+", "_", without_unit(column)).strip("_") for column in columns)
    return [path.with_name(f"{path.stem}_{ending}{path.suffix}") for ending in endings]
