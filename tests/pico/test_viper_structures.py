"""The viper kernel's rings and buffers as 32-bit ARM code. The unix emulator runs them as 64-bit x86 code."""

import numpy as np
from plan_support import with_knots

from shiftdiff import design, generate
from shiftdiff_host import Reference

COUNT = 300


def test_each_structure_matches_the_reference(pico):
    tables = [
        design(taps=15),
        design(taps=255, family="savgol"),
        design(taps=63, family="savgol", lag=0, buffer="i16", stride=2),
        design(taps=75, family="remez", range="u12", buffer="u16"),
        design(taps=5, buffer="i16be", stride=3, reject=9000),
        with_knots([9, 20, 31, 12], [-7, -40, -23, -2], wrap=360),
    ]
    with pico.connect() as board:
        board.exec(f"import struct;from array import array;dst=array('i',range({COUNT}))")
        for table in tables:
            code = {"i32": "<i", "i16": "<h", "u16": "<H", "i16be": ">h"}[table.buffer]
            spacing = np.dtype(code).itemsize * table.stride
            board.load("t", generate(table, "viper"))
            board.exec(f"state=array('i',bytes(4*t.STATE[0]));src=bytearray({COUNT * spacing})")
            board.exec(
                f"for i in range({COUNT}):struct.pack_into({code!r},src,i*{spacing},i*i*97%30011-9000)"
            )
            samples = (np.arange(COUNT) ** 2 * 97 % 30011 - 9000).astype(code)
            assert board.eval(f"t.block(state,src,dst,{COUNT}),sum(y%9973*i for i,y in enumerate(dst))") == (
                COUNT,
                (Reference(table).process(samples) % 9973) @ np.arange(COUNT),
            )
