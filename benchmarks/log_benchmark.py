"""What a sample costs in flash, with LogWriter and with a plain CSV logger.

    python benchmarks/log_benchmark.py [--input FILE --column NAME]

Both run on the unix emulator, on MicroPython's littlefs over 1 MiB of flash in RAM, with the 4096-byte erase
blocks and 256-byte pages of a Raspberry Pi Pico. The CSV lines are `milliseconds,value` at 100 Hz.
Without --input the samples are a seeded random walk. Three channels take a third of the samples each.
The log's sizes include its tables and checksums.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from shiftdiff import InputError, ShiftdiffError, design, generate
from shiftdiff_host.boards.board import connect
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.cli.console import print_table
from shiftdiff_host.recordings import read_recording

ON_BOARD = Path(__file__).resolve().parents[1] / "tests" / "firmware" / "on_board"
FLASH_BLOCKS, MOST_SAMPLES = 256, 30_000
LOGGERS = (
    ("LogWriter", "log_writer", 0),
    ("LogWriter, flushed every 100", "log_writer", 100),
    ("LogWriter, 3 channels", "three_channels", 0),
    ("LogWriter, 3 channels, flushed every 60 rows", "three_channels", 60),
    ("CSV, flushed only at the end", "csv_lines", 0),
    ("CSV, flushed every line", "csv_lines", 1),
)


def load_samples(path: str | None, column: str | None) -> list[int]:
    if not path:
        return (100_000 + np.cumsum(np.random.default_rng(1).integers(-40, 41, 12_000))).tolist()
    counts = read_recording(path, column).counts()[:MOST_SAMPLES]
    if np.abs(counts).max() >= 2**31:
        raise InputError(f"The counts of {path} do not fit 32 bits: choose another column.")
    return counts.tolist()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--input", metavar="FILE", help=f"a recording; its first {MOST_SAMPLES} rows are used"
    )
    parser.add_argument("--column", metavar="NAME")
    arguments = parser.parse_args()
    samples = load_samples(arguments.input, arguments.column)

    rows: list[tuple[object, ...]] = [
        ("logger", "bytes a sample", "erases per 1,000", "bytes written a sample")
    ]
    with connect(emulator="unix") as board:
        for name in "shiftdiff_logger", "shiftdiff_channels":
            board.write_file(f"{name}.py", firmware_source(name))
        for name in "velocity", "second", "third":
            board.write_file(f"{name}.py", generate(design(range="u17", rate=100, unit="Pa")).encode())
        for name in "ram_flash.py", "logger_benchmark.py":
            board.write_file(name, (ON_BOARD / name).read_bytes())
        board.exec(f"import ram_flash;flash=ram_flash.RamFlash({FLASH_BLOCKS})")
        board.exec("import velocity;from logger_benchmark import *")
        for start in range(0, len(samples), 1000):
            board.exec(f"samples.extend(array('i',{samples[start : start + 1000]}))")
        for title, logger, flush_every in LOGGERS:
            totals = board.eval(f"measure({logger},velocity,{flush_every},flash)", timeout_s=600)
            stored, erases, written = (total / len(samples) for total in totals)
            rows.append((title, f"{stored:.2f}", f"{1000 * erases:.2f}", f"{written:.1f}"))
        print(f"{len(samples):,} samples, on the {board.describe()}")
    print_table(rows)


if __name__ == "__main__":
    try:
        main()
    except ShiftdiffError as error:
        sys.exit(f"error: {error}")
