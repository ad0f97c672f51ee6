"""The rules for every file that a command writes.

A command calls `check_files` before its slow work, so that no input is lost and no work is wasted.
It then writes through `writing`, which leaves a file whole or as it was. The name `-` is standard output.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from shiftdiff import InputError
from shiftdiff.storage import check_writable, replacing, reporting_write_errors

from ..plots import check_plot_path


def is_standard_output(path: Path | None) -> bool:
    """`-o -` asks for it."""
    return str(path) == "-"


def check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse, before any slow work, to write over an input or where nothing can be written."""
    written = [path for path in outputs if path and not is_standard_output(path)]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{written[0]} is named for two outputs: give each its own file.")
    for output in written:
        check_writable(output)
        for source in inputs:
            # Standard input may be redirected from the very file.
            read = Path("/dev/stdin") if str(source) == "-" else source
            if read and output.is_file() and read.exists() and output.samefile(read):
                raise InputError(f"{output} is an input, and would be lost: write to another file.")
        if output.is_file():
            with reporting_write_errors(output):
                output.open("ab").close()  # On Windows this fails while a program such as Excel has the file.


def check_files(*, inputs: list[Path | None], output: Path | None, plot: Path | None) -> None:
    """Refuse an output or a picture that cannot be written, or that would replace an input or the other."""
    check_outputs(inputs, [output, plot])
    if plot:
        check_plot_path(plot)


@contextmanager
def writing(path: Path | None) -> Iterator[TextIO]:
    """Yield a text file that replaces `path` if the block ends well. None or `-` is standard output."""
    if path is None or is_standard_output(path):
        yield sys.stdout
        return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file
