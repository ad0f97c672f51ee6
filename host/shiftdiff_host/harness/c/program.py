"""The sources of the program that checks one header: firmware/harness/check.h, with its settings."""

from __future__ import annotations

import os
import re
import zlib
from pathlib import Path

import numpy as np

from shiftdiff import InputError, load_table
from shiftdiff.emit import source_type
from shiftdiff.storage import read_text, replacing, reporting_write_errors, stored_in_header

from ...boards.firmware_files import FIRMWARE
from ..verify.blocks import sample_type

_MARK = "/* shiftdiff verify made this. The program is in check.h. */"
_SAMPLES_ON_A_COMPUTER, _SAMPLES_ON_A_BOARD, _BUFFER_BYTES_ON_A_BOARD = 256, 16, 256
# The names that Arduino's sketch specification allows. They exclude Windows's reserved device names, such as
# CON or com1.x.
_SKETCH_NAME = re.compile(r"(?!(CON|PRN|AUX|NUL|COM\d|LPT\d)(\.|$))\w[\w.-]{0,62}(?<!\.)", re.ASCII | re.I)


class Program:
    def __init__(self, header: str | os.PathLike[str], kernel: str | None = None) -> None:
        if kernel is not None:
            raise InputError(f"{header} is C, and is checked as it is: drop --kernel.")
        self.header, self.table = header, load_table(header)
        self._text = read_text(header).replace("\r\n", "\n")  # Git on Windows may write CRLF
        self._prefix = stored_in_header(self._text, str(header))["name"]
        self.has_feed = bool(re.search(rf"\b{self._prefix}_feed\s*\(", self._text))
        """Whether the header defines NAME_feed. Those generated before version 0.4.0 do not."""
        self._checker = (FIRMWARE / "harness" / "check.h").read_text()
        self.fingerprint = zlib.crc32((self._text + self._checker).encode())
        """A sketch reports this, so that one made from another header cannot pass."""

    def most_samples(self, on_a_board: bool) -> int:
        """In one request. Four or more go through the quick loop of `process`."""
        room = _BUFFER_BYTES_ON_A_BOARD // (sample_type(self.table).itemsize * self.table.stride)
        return max(4, min(_SAMPLES_ON_A_BOARD, room)) if on_a_board else _SAMPLES_ON_A_COMPUTER

    def write(self, main: Path, baud: int | None = None) -> None:
        """Write the file `main`, and beside it the two that it includes. With `baud`, they are a sketch."""
        table = self.table
        items = sample_type(table).itemsize // np.dtype(table.buffer_type.array_code).itemsize
        settings = {
            "FILTER(x)": f"{self._prefix}_##x",
            "SCALE": f"{self._prefix.upper()}_SCALE",
            "FINGERPRINT": f"{self.fingerprint}UL",
            "TAPS": len(table.taps),
            "TIMED": int(table.takes_times),
            "BRIDGES": int(table.offers("coast")),
            "DECIMATES": int(table.offers("fresh")),
            "HAS_TO_UNITS": int(bool(table.resolution)),
            "HAS_TO_COUNTS": int(table.has_scale),
            "HAS_FEED": int(self.has_feed),
            "ITEM": source_type(table),
            "ITEMS": items,
            "SPACING": items * table.stride,
            "MOST_SAMPLES": self.most_samples(bool(baud)),
            "BAUD": baud or 0,
        }
        lines = [
            _MARK,
            *(f"#define {name} {value}" for name, value in settings.items()),
            '#include "check.h"',
        ]
        files = {"subject.h": self._text, "check.h": self._checker, main.name: "\n".join(lines) + "\n"}
        for name, text in files.items():
            with replacing(main.with_name(name)) as scratch:
                scratch.write_bytes(text.encode())

    def write_sketch(self, folder: Path, baud: int) -> Path:
        """Returns its main file, which Arduino's tools want to be named as the folder is."""
        main = folder / f"{folder.resolve().name}.ino"
        if not _SKETCH_NAME.fullmatch(main.stem):
            raise InputError(
                f"Arduino cannot open a sketch named {main.stem!r}: use letters, digits and _, and no name "
                "that Windows keeps for a device. One that works is check_filter."
            )
        with reporting_write_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            is_ours = main.is_file() and main.read_bytes().startswith(_MARK.encode())
            if any(folder.iterdir()) and not is_ours:
                raise InputError(f"{folder} holds other files than a checking sketch: name a new folder.")
        self.write(main, baud)
        return main
