"""The options that say how to read a recording, the same on every command that takes one."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftdiff import InputError
from shiftdiff.options import option
from shiftdiff.storage import check_writable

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
_repeated = partial(option, "Recording", list[str])

OWN_NUMBERS_HELP = {
    "range": "Samples are clamped to this: u12, i24, ... or LO:HI, in the column's own numbers if they have "
    "decimals. Default: the recording's.",
    "wrap": "The column is a counter or an angle that wraps at M: 4096, 360 or 2pi.",
    "max_step": "Clamp and count larger changes between two rows, in the column's own numbers.",
    "reject": "Replace and count a value further than S from the trend, in the column's own numbers.",
    "rate": "Sample rate, such as 100 or 1/60. Default: from the recording's times.",
    "scale": "Physical units per count. Default: the column's last decimal place. To convert the column, as "
    "from hPa to metres: --scale -8.3 --values counts --unit m.",
    "unit": "Name of the physical unit. Default: the column's.",
}
"""The help for the filter options that mean more, or have other defaults, when there is a recording."""


@dataclass(frozen=True)
class RecordingOptions:
    column: list[str] | None = _repeated(
        "NAME", "The signal: a name, or a number from 1. apply and tune take several."
    )
    where: list[str] | None = _repeated(
        "NAME=VALUE", "Take one series of several, such as sensor=a or sheet=Run2."
    )
    time: str | None = _option(
        "NAME", "The times: one column, two (Date,Time), or none. Default: found in the file."
    )
    time_unit: str | None = _option(
        "UNIT", "s, ms, us, ns, min, h or days. Default: found in the file, or s."
    )
    date_order: str | None = _option("dmy|mdy|ymd", "How to read a date like 01/02/03.")
    separator: str | None = _option("SEP", "comma, semicolon, tab, space, or one character.")
    decimal: str | None = _option("point|comma", "The decimal mark.")
    encoding: str | None = _option("NAME", "Such as cp1251. Default: UTF-8, UTF-16 or cp1252.")

    def read(self, path: Path | str, find_time: bool = True) -> Recording:
        """Like `read_all`, for a command that takes just one column."""
        if self.column and len(self.column) > 1:
            raise InputError(
                f"This command takes one --column, and was given {len(self.column)}: choose one."
            )
        return self.read_all(path, find_time)[0]

    def read_all(self, path: Path | str, find_time: bool = True) -> list[Recording]:
        """Read with a progress bar, and print the notices. Without `find_time`, only --time gives times."""
        from ..recordings import read_recordings
        from ..recordings.channels import notes_of_all

        given = asdict(self)
        if self.time is None and not find_time:
            given["time"] = "none"
        with progress(f"Reading {Path(path).name}") as report:
            recordings = read_recordings(path, given.pop("column") or [], **given, progress=report)
        notice(*notes_of_all([each.name for each in recordings], [each.notes for each in recordings]))
        return recordings


@dataclass(frozen=True)
class SamplingOptions:
    """How the rows that were read become a filter's samples."""

    spacing: str | None = _option("HOW", "even, uneven or interpolate. Default: as the times suggest.")
    gap: str | None = _option("T", "A longer step restarts the window: periods (10) or a time (2s, 15min).")
    empty: str | None = _option("restart|skip", "What an empty cell does to the window. Default restart.")
    values: str | None = _option(
        "counts|units",
        "With a --scale: counts are multiplied by it, and units are rounded to it. Default: counts, unless "
        "the column has decimals.",
    )


def check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse, before any slow work, to write over an input or where nothing can be written."""
    written = [path for path in outputs if path and str(path) != "-"]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{written[0]} is named for two outputs: give each its own file.")
    for output in written:
        check_writable(output)
        for source in inputs:
            # Standard input may be redirected from the very file.
            read = Path("/dev/stdin") if str(source) == "-" else source
            if read and output.is_file() and read.exists() and output.samefile(read):
                raise InputError(f"{output} is an input, and would be lost: write to another file.")


with_recording = expand("reading", RecordingOptions)
with_sampling = expand("sampling", SamplingOptions)
