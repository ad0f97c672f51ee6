from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from shiftdiff import InputError, Options, Table, design, generate
from shiftdiff.emit import C_MARK, MARK, check_module_name, checked_kernel, generate_header, runtime_modules
from shiftdiff.input_units import input_in_words
from shiftdiff.storage import check_writable, is_header, replacing
from shiftdiff.table import Kind

from .console import notice
from .outputs import is_standard_output
from .shared_options import Kernel, TableFile, with_filter


@with_filter
def command(
    options: Options,
    table: TableFile = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="NAME.py, or NAME.h or .hpp for C. Default: standard output.",
        ),
    ] = None,
    kernel: Kernel = None,
    mpy: Annotated[
        str | None, typer.Option(metavar="ARCH", help="Also compile it, for armv6m, xtensawin, rv32imc, ...")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that shiftdiff did not write.")
    ] = False,
) -> None:
    """Write a filter as a MicroPython module, with the python kernel by default, or as a C header."""
    designed = design(options, table=table)
    if output and is_header(output):
        if kernel is not None or mpy is not None:
            raise InputError(f"{output} is C: drop --kernel and --mpy, which are for MicroPython.")
        return _write_header(designed, output, force)
    kernel = checked_kernel(designed, kernel)
    source = generate(designed, kernel)
    _describe(designed)
    if output is None or is_standard_output(output):
        if mpy:
            raise InputError("--mpy writes a file: add -o NAME.py.")
        return print(source, end="")

    if output.suffix not in (".py", ".mpy") or (output.suffix == ".mpy" and not mpy):
        raise InputError(
            f"-o {output}: end the name in .py, or in .h for C. With .py, add --mpy ARCH to compile it too."
        )
    check_module_name(output.stem)
    files = {output.with_suffix(".py"): source.encode()}
    if mpy:
        from shiftdiff.emit import compile_mpy

        files[output.with_suffix(".mpy")] = compile_mpy(source, output.stem, mpy)
    for path in files:
        check_writable(path)  # both first, so that a new .py never stands beside an old .mpy
    if not force:
        _check_ours(output.with_suffix(".py"))
    for path, content in files.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    runtime = " and ".join(f"{name}.py" for name in runtime_modules(designed, kernel))
    notice(f"Wrote {' and '.join(map(str, files))}. On the board it needs {runtime}.")


def _describe(table: Table) -> None:
    notice(input_in_words(table), *table.notes)
    if table.kind is Kind.UNEVEN_FORMULA:
        notice(
            "This is the uneven-time formula. If speed matters or the loop stalls, add --spacing interpolate."
        )


def _write_header(table: Table, path: Path, force: bool) -> None:
    text = generate_header(table, path.stem, path.suffix)
    _describe(table)
    if not force:
        _check_ours(path, C_MARK)
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
    notice(f"Wrote {path}. It needs no other file.")


def _check_ours(path: Path, mark: str = MARK) -> None:
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if mark.encode() not in file.read(100):
                raise InputError(
                    f"{path} exists, and shiftdiff did not write it: choose another name, or --force."
                )
