"""Runs `capture` on real MicroPython, against the clock and the serial line of a simulated port."""

from pathlib import Path

import numpy as np

from shiftdiff_host import capture

HABITS = Path(__file__).parent / "firmware" / "on_board" / "port_habits.py"


def setup_for(port):
    """Code for --setup. It leaves the simulated port as `port`, and a counter as `c`."""
    return (
        f"habits={{}};exec(open({str(HABITS)!r}).read(),habits);port=habits['install'](_v,{port!r});"
        "c=iter(range(10**6))"
    )


def captured(board, table, source="port.ramp", port="usb", **keywords):
    """The result, and the rows: the time, then each source's count, then each source's derivative."""
    rows = []
    keywords.setdefault("setup", setup_for(port))
    result = capture(board, table, source, lambda *columns: rows.append(np.c_[columns]), **keywords)
    return result, np.concatenate(rows)
