"""What the tests of the logger, the sampler and the log commands share. It holds no test."""

import random
import shutil
from itertools import accumulate

import numpy as np
from support import ROOT

from shiftdiff import design, generate
from shiftdiff_host.boards.firmware_files import FIRMWARE

ON_BOARD = ROOT / "tests" / "firmware" / "on_board"


def install(board, *helpers, **options):
    """Put the firmware on a unix emulator, and import these files of on_board/, and a table as `velocity`."""
    folder = board.eval("os.getcwd()")
    for path in (*FIRMWARE.glob("shiftdiff_*.py"), *(ON_BOARD / f"{name}.py" for name in helpers)):
        shutil.copy(path, folder)
    board.exec(f"from shiftdiff_logger import LogWriter;import {','.join(('os', *helpers))}")
    return add_table(board, "velocity", **options)


def add_table(board, name, kernel=None, **options):
    table = design(**options)
    board.write_file(f"{name}.py", generate(table, kernel).encode())
    board.exec(f"import {name}")
    return table


def walk(count, step=40, seed=1):
    steps = random.Random(seed)
    return list(accumulate(steps.randint(-step, step) for _ in range(count)))


def column(log, name):
    """One field of every stretch, end to end, with None for NaN."""
    values = np.concatenate([np.zeros(0), *(getattr(stretch, name) for stretch in log.stretches)])
    return [None if value != value else value for value in values.tolist()]
