"""Shows that running sums do not drift, by filtering ten million samples on each emulator.

    python benchmarks/drift.py [--samples N]

The samples are noise over the whole range, in a block that changes on every round. A known block follows.
Its outputs must equal the reference's, and the sums must equal those of a filter that saw no noise at all.
"""

from __future__ import annotations

import argparse
import sys
from typing import Any

from shiftdiff import Table, design, generate
from shiftdiff.plan import best_plan
from shiftdiff_host import Reference
from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.board import Board, connect
from shiftdiff_host.cli.console import print_table
from shiftdiff_host.harness.verify import Subject, start_filter

# The micro:bit has room for shorter filters and blocks only, and its bytecode would take hours.
RUNS = {"unix": (255, ("python", "viper")), "microbit": (63, ("thumb",))}
SHAPES: dict[str, dict[str, Any]] = {
    "one word": {},
    "two words": {"range": "i24"},
    "counter": {"wrap": 65536},
}
ROUNDS_A_COMMAND = 500
ON_BOARD = """
from array import array
src = array('i', range({size}))
dst = array('i', src)
def fill(seed):
    for i in range({size}):
        seed = (seed * 75 + 74) % 65537
        src[i] = {low} + seed * {step}
def noise(f, first, last):
    for n in range(first, last):
        src[n % {size}] = {low} + n % 65537 * 7919 % 65537 * {step}
        f.process(src, dst)
"""


def sums_after(board: Board, table: Table, rounds: int) -> tuple[list[int], bool]:
    """The running sums after rounds of noise and a known block, and whether its outputs were right."""
    board.exec("f.reset();fill(1);f.process(src,dst)")
    for first in range(0, rounds, ROUNDS_A_COMMAND):
        board.exec(f"noise(f,{first},{min(rounds, first + ROUNDS_A_COMMAND)})", timeout_s=300)
    board.exec("fill(2);f.process(src,dst);f.process(src,dst);f._block(f._s,f._s,f._s,-2)")
    pieces = range(0, len(table.taps) + 1, 8)  # so that each reply fits a small board
    known, got = (
        [y for at in pieces for y in board.eval(f"list({name}[{at}:{at + 8}])")] for name in ("src", "dst")
    )
    sums = [board.eval(f"f._s[{cell.index}]") for cell in best_plan(table).cells if "sum" in cell.name]
    return sums, got == Reference(table).process(known * 2).tolist()[len(known) :]


def drifts(board: Board, table: Table, kernel: str, samples: int) -> bool:
    assert best_plan(table).running_sums
    size, (low, high) = len(table.taps) + 1, table.range or (0, 65535)
    start_filter(board, Subject.of(generate(table, kernel), "the table"))
    board.exec("f=shiftdiff_filter.Filter(_t)")
    board.exec(ON_BOARD.format(size=size, low=low, step=(high - low + 1) // 65536))
    (fresh, _), (worn, right) = (sums_after(board, table, rounds) for rounds in (0, -(-samples // size)))
    return not (right and worn == fresh)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=10_000_000)
    samples = parser.parse_args().samples
    rows: list[tuple[object, ...]] = [("emulator", "kernel", "savgol filter", "samples", "result")]
    for emulator in (name for name in RUNS if name in emulators.installed()):
        taps, kernels = RUNS[emulator]
        with connect(emulator=emulator, timeout_s=60) as board:
            for name, options in SHAPES.items():
                table = design(taps=taps, family="savgol", **options)
                for kernel in kernels:
                    result = "DRIFTED" if drifts(board, table, kernel, samples) else "exact"
                    rows.append((emulator, kernel, f"{taps} taps, {name}", samples, result))
    print_table(rows)
    return int(any(row[-1] == "DRIFTED" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
