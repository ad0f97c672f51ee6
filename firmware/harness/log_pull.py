# The board's end of `shiftdiff log pull`.
import os
from binascii import b2a_base64, crc32


def listing(folder: str) -> list | None:
    try:
        entries = list(os.ilistdir(folder))
    except OSError:
        return None
    return [(name, os.stat(folder + "/" + name)[6]) for name, kind, *_ in entries if kind == 0x8000]


def read(path: str, start: int, size: int) -> bytes:
    with open(path, "rb") as file:
        file.seek(start)
        return b2a_base64(file.read(size))


def checksum(path: str, start: int, size: int, crc: int) -> int:
    with open(path, "rb") as file:
        file.seek(start)
        for left in range(size, 0, -512):
            crc = crc32(file.read(min(512, left)), crc)
    return crc
