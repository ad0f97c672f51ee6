"""Building a sketch with Debian's Arduino tools, and running it on QEMU's Uno."""

from __future__ import annotations

import re
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from ...boards.emulators import on_a_port
from ...errors import BoardError
from .compiler import run_tool

REMEDY = "sudo apt-get install arduino-builder arduino-core-avr qemu-system-misc"
_HARDWARE = Path("/usr/share/arduino/hardware")
_SKIPS = ("sbrc", "sbrs", "sbic", "sbis", "cpse")


def is_installed() -> bool:
    tools = "arduino-builder", "avr-objdump", "qemu-system-avr"
    return all(map(shutil.which, tools)) and (_HARDWARE / "arduino" / "avr").is_dir()


@contextmanager
def running(sketch: Path) -> Iterator[str]:
    """The serial port of an Uno that runs this .ino file. Raises CalledProcessError if it cannot be built."""
    if not is_installed():
        raise BoardError(f"The uno emulator is not installed: {REMEDY}.")
    with tempfile.TemporaryDirectory(prefix="shiftdiff-") as folder:
        run_tool(
            *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-build-path", folder),
            *("-hardware", _HARDWARE, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
            # Debian's core needs this name, which its compiler defines only for C.
            *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__", sketch),
        )
        command = [
            *("qemu-system-avr", "-M", "uno", "-bios", str(_flash(Path(folder) / f"{sketch.name}.elf"))),
            *("-display", "none", "-monitor", "none"),
            *("-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"),
        ]
        with on_a_port(command) as emulator:
            yield emulator.port


def _flash(elf: Path) -> Path:
    """The program as an image, with a jump to another `ret` in place of each that may be skipped.

    QEMU 7.2 hangs when it skips a `ret`, as the compiler's routine for signed multiplication has it do.
    """
    image = elf.with_suffix(".bin")
    run_tool("avr-objcopy", "-O", "binary", "-j", ".text", "-j", ".data", elf, image)
    listing = re.findall(r"(?m)^ *(\w+):\t(\w+)", run_tool("avr-objdump", "-d", "--no-show-raw-insn", elf))
    returns = {
        int(at, 16): before in _SKIPS for (_, before), (at, name) in pairwise(listing) if name == "ret"
    }
    content = bytearray(image.read_bytes())
    for place in filter(returns.get, returns):
        words = min(((other - place) // 2 - 1 for other in returns if not returns[other]), key=abs)
        struct.pack_into("<H", content, place, 0xC000 | words & 0xFFF)  # rjmp
    image.write_bytes(content)
    return image
