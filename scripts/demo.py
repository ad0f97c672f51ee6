"""Run a noisy simulated encoder through a generated module on an emulator, and draw the result.

Usage: demo.py MODULE PICTURE
"""

import sys

import numpy as np

from shiftdiff import load_table
from shiftdiff_host import connect, verify
from shiftdiff_host.plots import FAINT, TRUTH, figure


def main(module: str, picture: str) -> None:
    table = load_table(module)
    seconds = np.arange(600) / table.rate
    moving = (seconds > 0.05) & (seconds < 0.55)
    speed = 20_000 * np.sin(2 * np.pi * (seconds - 0.05) / 0.5) ** 3 * moving
    position = (np.cumsum(speed) - speed / 2) / table.rate
    counts = np.rint(position + np.random.default_rng(1).normal(0, 1.5, len(seconds))).astype(int)

    with connect() as board:
        report = verify(board, module, samples=counts % (table.wrap or 2**16))
    trace = report.results[0].trace
    if not report.passed or not trace:
        sys.exit(str(report))

    with figure(picture, f"Speed from a noisy encoder, filtered on the {board.name}") as (axes,):
        axes.plot(seconds[1:], np.diff(counts) * table.rate, color=FAINT, label="plain difference")
        axes.plot(seconds, speed, "--", color=TRUTH, linewidth=1, label="true speed")
        label = f"shiftdiff, {len(table.taps)} taps ({table.lag * 1000 / table.rate:g} ms late)"
        axes.plot(seconds, np.array(trace.got) * table.scale, color="C3", label=label)
        axes.set(xlabel="time (s)", ylabel=table.output_unit)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
