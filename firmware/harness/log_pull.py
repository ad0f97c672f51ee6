# The board's end of `shiftdiff log pull`: it lists a folder, and reads and checksums parts of its files.
import os
from binascii import b2a_base64

try:
    from binascii import crc32
except ImportError:
    from shiftdiff_crc32 import crc32  # the host has loaded it

_REGULAR_FILE = 0x8000


def listing(folder: str) -> list | None:
    # The name and size of each file, or None if there is no such folder.
    try:
        entries = list(os.ilistdir(folder))
    except OSError:
        return None
    return [(name, os.stat(folder + "/" + name)[6]) for name, kind, *_ in entries if kind == _REGULAR_FILE]


def read(path: str, start: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        return b2a_base64(file.read(size))


def checksum(path: str, start: int, size: int, crc: int) -> int:
    # Carries on from `crc`, so that the host can check a long file in parts.
    with open(path, "rb") as file:
        file.seek(start)
        for left in range(size, 0, -512):
            crc = crc32(file.read(min(512, left)), crc)
    return crc
