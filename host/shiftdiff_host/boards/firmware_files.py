"""Where the MicroPython sources are: inside the package once installed, beside it in a checkout."""

from functools import lru_cache
from pathlib import Path
from tokenize import TokenError

from shiftdiff.emit import MARK

from .shrinking import without_layout, without_names

_PACKAGE = Path(__file__).resolve().parents[1]
FIRMWARE = _PACKAGE / "firmware" if (_PACKAGE / "firmware").is_dir() else _PACKAGE.parents[1] / "firmware"
FIRMWARE_MARK = b"# shiftdiff"
"""How each firmware file begins, so that `deploy` knows its own."""


def runtime_names() -> list[str]:
    """The modules that a user's board may carry."""
    return sorted(path.stem for path in FIRMWARE.glob("shiftdiff_*.py"))


def firmware_source(name: str) -> bytes:
    return (FIRMWARE / f"{name}.py").read_bytes()


@lru_cache(maxsize=32)
def compact(source: bytes) -> bytes:
    """The same program in fewer bytes, for a small board. Every line keeps its number.

    Our own files also lose their private names, and keep the start of the first line, which marks them.
    """
    mark = next((mark for mark in (FIRMWARE_MARK, MARK.encode()) if source.startswith(mark)), b"")
    try:
        text = source.decode()
        return mark + without_layout(without_names(text, keep_parameters=True) if mark else text).encode()
    except (SyntaxError, TokenError, UnicodeDecodeError):
        return source  # the board will say what is wrong with it


@lru_cache
def harness_source(name: str) -> bytes:
    """Code that the harness runs on a board, made small. Call its functions without keywords."""
    source = firmware_source(f"harness/{name}").decode()
    return without_layout(without_names(source, keep_parameters=False)).encode()
