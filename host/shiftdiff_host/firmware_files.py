"""Where the MicroPython sources are: inside the package once installed, beside it in a checkout."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
FIRMWARE = _PACKAGE / "firmware" if (_PACKAGE / "firmware").is_dir() else _PACKAGE.parents[1] / "firmware"


def harness_source(name: str) -> bytes:
    """Code that the harness runs on a board. Comments are blanked, to save the link and the heap."""
    return re.sub(rb"(?m) *# .*$", b"", (FIRMWARE / "harness" / f"{name}.py").read_bytes())
