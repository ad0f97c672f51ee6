"""Where the MicroPython sources are: inside the package once installed, beside it in a checkout."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
FIRMWARE = _PACKAGE / "firmware" if (_PACKAGE / "firmware").is_dir() else _PACKAGE.parents[1] / "firmware"


def runtime_names() -> list[str]:
    """The modules that a user's board may carry."""
    return sorted(path.stem for path in FIRMWARE.glob("shiftdiff_*.py"))


def firmware_source(name: str) -> bytes:
    return (FIRMWARE / f"{name}.py").read_bytes()


def without_comments(source: bytes) -> bytes:
    """Our own firmware with its comments blanked, to save the link and the flash. Line numbers stay."""
    return re.sub(rb"(?m) *# .*$", b"", source)


def harness_source(name: str) -> bytes:
    return without_comments(firmware_source(f"harness/{name}"))
