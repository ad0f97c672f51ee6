"""What the tests of the logger, the sampler and the log commands share. It holds no test."""

import random
import re
import shutil
import struct
import zlib
from itertools import accumulate

import numpy as np
from support import ROOT
from typer.testing import CliRunner

from shiftdiff import design, generate
from shiftdiff_host.boards.firmware_files import FIRMWARE
from shiftdiff_host.cli.app import build_app

ON_BOARD = ROOT / "tests" / "firmware" / "on_board"
STATION = FIRMWARE / "examples" / "field_station" / "main.py"


def install(board, *helpers, **options):
    """Put the firmware on a unix emulator, and import these files of on_board/, and a table as `velocity`."""
    folder = board.eval("os.getcwd()")
    for path in (*FIRMWARE.glob("shiftdiff_*.py"), *(ON_BOARD / f"{name}.py" for name in helpers)):
        shutil.copy(path, folder)
    board.exec(f"from shiftdiff_logger import LogWriter;import {','.join(('os', *helpers))}")
    return add_table(board, "velocity", **options)


def station_tables(folder):
    """Run the field station's own generate commands. Returns the modules' paths by name."""
    tables = {}
    for command in re.findall(r"(?m)^# +shiftdiff (generate .*)", STATION.read_text(encoding="utf-8")):
        *arguments, file = command.split()
        tables[file.removesuffix(".py")] = folder / file
        result = CliRunner().invoke(build_app(("generate",)), [*arguments, str(folder / file)])
        assert result.exit_code == 0, result.output
    return tables


def add_table(board, name, kernel=None, **options):
    table = design(**options)
    board.write_file(f"{name}.py", generate(table, kernel).encode())
    board.exec(f"import {name}")
    return table


def framed(kind, payload, version=1):
    block = b"\xd1\x5d" + bytes([version]) + kind + struct.pack("<H", len(payload)) + payload
    return block + struct.pack("<I", zlib.crc32(block))


def walk(count, step=40, seed=1):
    steps = random.Random(seed)
    return list(accumulate(steps.randint(-step, step) for _ in range(count)))


def column(log, name, channel=""):
    """One field of a channel's stretches, end to end, with None for NaN."""
    parts = [getattr(stretch, name) for stretch in log.stretches if stretch.channel == channel]
    values = np.concatenate([np.zeros(0), *parts])
    return [None if value != value else value for value in values.tolist()]
