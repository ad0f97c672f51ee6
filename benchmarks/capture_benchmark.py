"""The highest rate that `capture` holds on each simulated port, with no miss in 2,000 samples.

The firmware runs on the unix port of MicroPython, against tests/firmware/on_board/port_habits.py. The
sources are noise over 16 bits, which makes long rows. The UART runs at 115200 baud. Each row is charged
1 ms of processor time, as the emulated Pico takes, and half as much again for each further source.
The esp8266 is assumed to take four times as long.
"""

from __future__ import annotations

import sys
from pathlib import Path

from shiftdiff import design
from shiftdiff_host import Board, connect

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from capture_support import captured, setup_for

STEP_HZ = 10


def highest_rate(board: Board, port: str, sources: int) -> int:
    held, lost = 0, 1000
    while lost - held > STEP_HZ:
        rate = (held + lost) // 2 // STEP_HZ * STEP_HZ
        table, setup = design(rate=rate, range="u16"), f"{setup_for(port)};port.sources={sources}"
        result, _ = captured(board, table, ["port.adc"] * sources, setup=setup, samples=2000)
        held, lost = (held, rate) if result.missed or result.failure else (rate, lost)
    return held


if __name__ == "__main__":
    with connect(emulator="unix") as unix:
        for name in ("esp32", "esp8266", "stm32"):
            one, two = (highest_rate(unix, name, sources) for sources in (1, 2))
            print(f"{name}: {one} Hz, or {two} Hz with two sources")
