"""The options that say how to read a recording, the same on every command that takes one."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError

from ..options import ReadingOptions, SamplingOptions
from .console import notice, progress
from .shared_options import expand

if TYPE_CHECKING:
    from ..recordings import Recording

RecordingFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The recording, or - for standard input.")
]

OWN_NUMBERS_HELP = {
    "range": "Samples are clamped to this: u12, i24, ... or LO:HI. With a decimal point, it is in --unit. "
    "Default: the recording's.",
    "wrap": "The column is a counter or an angle that wraps at M: 4096, 360 or 2pi.",
    "max_step": "Clamp and count larger changes between rows. With a decimal point, it is in --unit.",
    "reject": "Replace and count a value further than S from the trend. With a decimal point, in --unit.",
    "rate": "Sample rate, such as 100 or 1/60. Default: from the recording's times.",
    "scale": "Physical units per count. Default: the column's last decimal place. To convert the column, as "
    "from hPa to metres: --scale -8.3 --values counts --unit m.",
    "unit": "Name of the physical unit. Default: the column's.",
}
"""The help for the filter options that mean more, or have other defaults, when there is a recording."""


def read_columns(path: Path, reading: ReadingOptions, find_time: bool = True) -> list[Recording]:
    """Read with a progress bar, and print the notices. Without `find_time`, only --time gives times."""
    from ..recordings import read_recordings
    from ..recordings.channels import notes_of_all

    if reading.time is None and not find_time:
        reading = replace(reading, time="none")
    with progress(f"Reading {path.name}") as report:
        recordings = read_recordings(path, reading, report)
    notice(*dict.fromkeys(line for each in recordings for line in each.first_row))
    notice(*notes_of_all([each.name for each in recordings], [each.notes for each in recordings]))
    return recordings


def read_column(path: Path, reading: ReadingOptions, find_time: bool = True) -> Recording:
    """Like `read_columns`, for a command that takes just one."""
    if reading.column and len(reading.column) > 1:
        raise InputError(f"This command takes one --column, and was given {len(reading.column)}: choose one.")
    return read_columns(path, reading, find_time)[0]


with_recording = expand("reading", ReadingOptions)
with_sampling = expand("sampling", SamplingOptions)
