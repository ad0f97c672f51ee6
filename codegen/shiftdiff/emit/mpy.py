"""Compiling a module with mpy-cross."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

from ..errors import InputError

THUMB_ARCHITECTURES = ("armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp")
ARCHITECTURES = (
    "x86",
    "x64",
    "armv6",
    *THUMB_ARCHITECTURES,
    "xtensa",
    "xtensawin",
    "rv32imc",
    "rv64imc",
    "host",
)
MPY_MARK = "shiftdiff:"
"""Put before the source's name, which a .mpy holds near its start, so that `deploy` knows its own."""


def mpy_version() -> tuple[int, int]:
    """The version and sub-version that mpy-cross writes."""
    header = compile_mpy("import micropython\n@micropython.native\ndef f(): pass", "probe", "x64")
    return header[1], header[2] & 3


def compile_mpy(source: str, name: str, architecture: str | None) -> bytes:
    """The .mpy of a module, with native code for `architecture` if it has any."""
    import mpy_cross

    if architecture not in (None, *ARCHITECTURES):
        raise InputError(f"--mpy {architecture} is unknown: use one of {', '.join(ARCHITECTURES)}.")
    if "\n@micropython.asm_thumb" in source and architecture not in THUMB_ARCHITECTURES:
        raise InputError(
            f"The thumb kernel is for {', '.join(THUMB_ARCHITECTURES)}: use --kernel viper here."
        )
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "in.py"), Path(folder, "out.mpy")
        given.write_text(source, encoding="utf-8")
        target = [f"-march={architecture}"] if architecture else []
        process = mpy_cross.run(
            *target,
            "-s",
            f"{MPY_MARK}{name}.py",
            "-o",
            str(made),
            str(given),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        said = process.communicate()[0].decode(errors="replace").strip()
        if process.returncode or said:  # some releases only print an error, and write bad code
            raise InputError(f"mpy-cross failed: {said}\nTry --kernel python, or leave out --mpy.")
        return made.read_bytes()
