"""Names that a board can import a table by."""

from __future__ import annotations

import keyword
import re

from ..errors import InputError

# MicroPython's own modules, each also known with a leading u, and the files that it runs at boot.
_TAKEN = frozenset(
    """array asyncio binascii bluetooth btree builtins cmath collections cryptolib deflate errno esp esp32
    framebuf gc gzip hashlib heapq io json machine marshal math microbit micropython mip neopixel network os
    platform pyb random re requests rp2 select socket ssl stm struct sys _thread time tls ctypes vfs zlib
    boot main""".split()  # noqa: SIM905
)


def check_module_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z_]\w{0,59}", name, re.ASCII) or keyword.iskeyword(name):
        usable = re.sub(r"\W", "_", name, flags=re.ASCII)[:50]
        raise InputError(
            f"A board cannot import a module named {name!r}: use ASCII letters, digits and _, starting with "
            f"a letter, such as filter_{usable}."
        )
    if {name, name.removeprefix("u")} & _TAKEN or name.startswith("shiftdiff_"):
        raise InputError(
            f"The board has its own use for the name {name!r}: choose another, such as filter_{name}."
        )
