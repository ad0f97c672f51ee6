"""Starting the emulated Pico in a process of its own. The chip itself is in pico_chip.py."""

from __future__ import annotations

import importlib.util
import os
import struct
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..errors import BoardError

FIRMWARE_VARIABLE = "SHIFTDIFF_PICO_FIRMWARE"
TIMEOUT_S = 60.0
"""The default for a command. The emulated chip runs some thirty times slower than a real one."""

_WHERE_TO_GET_ONE = "Download the Pico's .uf2 from https://micropython.org/download/RPI_PICO/"
_UF2_BLOCK = struct.Struct("<8s16xII480x")  # The magic number, the count of blocks, and the family of chips.
_UF2_MAGIC = b"UF2\nWQ]\x9e"
_RP2040_FAMILY = 0xE48BFF56


def is_installed() -> bool:
    return importlib.util.find_spec("rp2040py") is not None


def checked_image(firmware: str | os.PathLike[str] | None, flag: str = "--firmware") -> Path:
    """The local file to boot: the one given, or else the one that the environment names."""
    if firmware is None and not (firmware := os.environ.get(FIRMWARE_VARIABLE)):
        raise InputError(
            f"The pico emulator needs MicroPython's firmware. {_WHERE_TO_GET_ONE} and name the file with "
            f"{flag} or in {FIRMWARE_VARIABLE}."
        )
    path = as_path(firmware)
    if not os.path.isfile(path):
        raise InputError(
            f"There is no firmware file {firmware}. It must be a local file, as shiftdiff downloads nothing. "
            f"{_WHERE_TO_GET_ONE}."
        )
    try:
        with path.open("rb") as file:
            first_block = file.read(_UF2_BLOCK.size)
    except OSError as error:
        raise InputError(f"Cannot read {firmware}: {error.strerror}. Check its permissions.") from error
    magic, blocks, family = _UF2_BLOCK.unpack(first_block.ljust(_UF2_BLOCK.size))
    if (magic, family) != (_UF2_MAGIC, _RP2040_FAMILY) or path.stat().st_size < blocks * _UF2_BLOCK.size:
        raise InputError(
            f"{firmware} is not a whole .uf2 image for the RP2040, the chip of the first Pico. "
            f"{_WHERE_TO_GET_ONE}."
        )
    return path


@contextmanager
def running(image: Path) -> Iterator[tuple[str, int]]:
    """Boot the image, and yield the emulator's port and its process id."""
    with subprocess.Popen(
        [sys.executable, "-m", f"{__package__}.pico_chip", str(image.resolve())],
        stdin=subprocess.PIPE,  # The emulator ends when this closes, so it cannot outlive us.
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],  # Not the user's folder, whose files could hide modules.
        start_new_session=True,
    ) as process:
        try:
            assert process.stdout
            if not (port := process.stdout.readline().decode().strip()):
                raise BoardError(f"The pico emulator could not load {image}. {_WHERE_TO_GET_ONE} again.")
            yield port, process.pid
        finally:
            process.kill()
