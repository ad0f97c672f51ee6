"""The options that say how to read a recording, the same on every command that takes one."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError
from shiftdiff.options import option

from .console import notice, progress
from .shared_options import expand

if TYPE_CHECKING:
    from ..recordings import Recording

RecordingFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="The recording, or - for standard input.")
]
Span = Annotated[
    str | None,
    typer.Option(
        metavar="A:B", help="Use only these seconds: 10:25, 10: or 2min:1h.", rich_help_panel="Recording"
    ),
]
_option = partial(option, "Recording", str)


@dataclass(frozen=True)
class RecordingOptions:
    column: str | None = _option("NAME", "The signal: a name, or a number from 1.")
    time: str | None = _option("NAME", "The times: one column, two (Date,Time), or none. Default: by name.")
    time_unit: str | None = _option("UNIT", "s, ms, us, ns, min, h or days. Default: as named, or s.")
    date_order: str | None = _option("dmy|mdy|ymd", "How to read a date like 01/02/03.")
    separator: str | None = _option("SEP", "comma, semicolon, tab, space, or one character.")
    decimal: str | None = _option("point|comma", "The decimal mark.")
    encoding: str | None = _option("NAME", "Such as cp1251. Default: UTF-8, UTF-16 or cp1252.")

    def read(self, path: Path | str, find_time: bool = True) -> Recording:
        """Read with a progress bar, and print the notices. Without `find_time`, only --time gives times."""
        from ..recordings import read_recording

        given = asdict(self)
        if self.time is None and not find_time:
            given["time"] = "none"
        with progress(f"Reading {Path(path).name}") as report:
            recording = read_recording(path, **given, progress=report)
        notice(*recording.notes)
        return recording


@dataclass(frozen=True)
class SamplingOptions:
    """How the rows that were read become a filter's samples."""

    spacing: str | None = _option("HOW", "even, uneven or interpolate. Default: as the times suggest.")
    gap: str | None = _option("T", "A longer step restarts the window: periods (10) or a time (2s).")
    empty: str | None = _option("restart|skip", "What an empty cell does to the window. Default restart.")
    values: str | None = _option("counts|units", "What the column holds, when there is a --scale.")


def check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse, before any slow work, to write over an input or into a folder that is not there."""
    written = [path for path in outputs if path and str(path) != "-"]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{written[0]} is named for two outputs: give each its own file.")
    for output in written:
        if not output.resolve().parent.is_dir():
            raise InputError(f"Cannot write {output}: its folder does not exist.")
        for source in inputs:
            # Standard input may be redirected from the very file.
            read = Path("/dev/stdin") if str(source) == "-" else source
            if read and output.is_file() and read.exists() and output.samefile(read):
                raise InputError(f"{output} is an input, and would be lost: write to another file.")


with_recording = expand("reading", RecordingOptions)
with_sampling = expand("sampling", SamplingOptions)
