"""Where the MicroPython sources are: inside the package once installed, beside it in a checkout."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
FIRMWARE = _PACKAGE / "firmware" if (_PACKAGE / "firmware").is_dir() else _PACKAGE.parents[1] / "firmware"
FIRMWARE_MARK = b"# shiftdiff"
"""How each firmware file begins, so that `deploy` knows its own."""


def runtime_names() -> list[str]:
    """The modules that a user's board may carry."""
    return sorted(path.stem for path in FIRMWARE.glob("shiftdiff_*.py"))


def firmware_source(name: str) -> bytes:
    return (FIRMWARE / f"{name}.py").read_bytes()


def compact(source: bytes) -> bytes:
    """The same program in fewer bytes, for a small flash. The first line and the line numbers stay."""
    first, newline, rest = source.partition(b"\n")
    if re.search(rb"\"\"\"|\'\'\'|\t|\\\r?\n|(?m:^(?: {4})* {1,3}[^ ])", source):
        return source  # a string over several lines, or other indents than ours
    rest = re.sub(rb"(?m)^ *#.*$", b"", rest)
    return first + newline + re.sub(rb"(?m)^ +", lambda indent: b" " * (len(indent[0]) // 4), rest)


def harness_source(name: str) -> bytes:
    """Code that the harness runs on a board."""
    return re.sub(rb"(?m) *# .*$", b"", compact(firmware_source(f"harness/{name}")))
