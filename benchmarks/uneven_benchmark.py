"""Filters for uneven times, against the float code that a user would write: their speed, and their error.

    python benchmarks/uneven_benchmark.py c                 needs what c_benchmark.py needs
    python benchmarks/uneven_benchmark.py micropython
    python benchmarks/uneven_benchmark.py error [FILE ...]  gyro recordings, as for tune_benchmark.py --real

Every processor is emulated. The float code is dx/dt with a low-pass of T / (T + dt). Speeds are for 15 smooth
taps with --wrap 4096, at periods of 1 ms give or take 25%.

For the error, a shaft turns steadily beneath each recorded motion. A filter is tuned for lag 0 on even
samples of the first half. On the second half, each loop's error is divided by that filter's on even samples.
The float code has the best time constant for that half. `tune --ticks` sees the same loop on the first half.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import interpolate
from tune_benchmark import tuned_for
from tune_cases import ENCODER_BITS, ENCODER_HZ, ENCODER_NOISE, LONGEST, Floats, Random, gyro_motions

from shiftdiff import Table, design, generate
from shiftdiff.emit import kernels_for
from shiftdiff_host import Recording, Reference, TimedReference, connect, tune
from shiftdiff_host.boards.board import Board
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.harness.verify import Subject, start_filter
from shiftdiff_host.reference import Integers

ENCODER = dict(taps=15, wrap=4096, rate=1000, ticks="us")
TABLES = {"Interpolation": design(**ENCODER, spacing="interpolate"), "The formula": design(**ENCODER)}
PEER, TIME_CONSTANT = "Float code", 0.005
SPEEDS = 40, 400
"""In counts a period. The interpolator's division takes a round for each bit of a step."""

PEER_IN_C = """
#include <stdint.h>
#include <stddef.h>
typedef struct { int count; uint32_t us; float speed; } v_filter;
static inline int32_t v_update(v_filter *f, int32_t count, uint32_t us) {
    float dt = (us - f->us) * 1e-6f, keep = 0.005f / (0.005f + dt);
    int step = (((int)count - f->count + 2048) & 4095) - 2048;
    f->count = count;
    f->us = us;
    f->speed = keep * f->speed + (1 - keep) * step / dt;
    union { float speed; int32_t bits; } result = {f->speed};  /* so that no conversion is timed */
    return result.bits;
}
"""
PEER_IN_PYTHON = b"""
from utime import ticks_diff
class Filter:
    count = us = speed = 0
    def update(self, count, us):
        dt = ticks_diff(us, self.us) * 1e-6
        keep = 0.005 / (0.005 + dt)
        step = (count - self.count + 2048) % 4096 - 2048
        self.count = count
        self.us = us
        self.speed = keep * self.speed + (1 - keep) * step / dt
        return self.speed
"""
# A micro:bit has little room to compile this in. Its periods take eight values, from 755 to 1245 us.
TIMING_LOOP = """def r(f,n):
 t=0;s=utime.ticks_us()
 for k in range(n):
  t+=755+k*5%8*70;x=t//25&4095
  if f:f.update(x,t)
 yield(utime.ticks_diff(utime.ticks_us(),s),)
"""


def shaft(count: int, speed: float) -> tuple[Integers, Integers]:
    """Counts and stamps, at periods of 1 ms give or take 25%."""
    random = np.random.default_rng(0)
    ticks = np.cumsum(random.integers(750, 1251, count))
    return np.rint(ticks / 1000 * speed + random.normal(0, 1, count)).astype(np.int64) % 4096, ticks


def low_passed(slopes: Floats, keeps: Floats) -> Floats:
    outputs, output = [], 0.0
    for slope, keep in zip(slopes.tolist(), keeps.tolist(), strict=True):
        outputs.append(output := keep * output + (1 - keep) * slope)
    return np.array(outputs)


def in_c() -> None:
    import c_benchmark as c

    class Peer(c.Program):
        def __init__(self, count: int, folder: Path, speed: int) -> None:
            counts, ticks = shaft(count, speed)
            super().__init__(TABLES["Interpolation"], folder, counts, ticks)
            (folder / "v.h").write_text(PEER_IN_C)
            dt = np.diff(ticks) / 1e6
            self.last = low_passed(np.diff(counts) % 4096 / dt, TIME_CONSTANT / (TIME_CONSTANT + dt))[-1]

        def check(self, outputs: list[int]) -> None:
            assert np.isclose(np.int32(outputs[-1]).view(np.float32), self.last, rtol=1e-3)

    print(
        f"| Code | M0 instructions at {SPEEDS} | M0 flash | Uno cycles | Uno flash |\n|---|---|---|---|---|"
    )
    for name in (*TABLES, PEER):
        with tempfile.TemporaryDirectory() as scratch:

            def program(count: int, speed: int, name: str = name, folder: Path = Path(scratch)) -> c.Program:
                return (
                    Peer(count, folder, speed)
                    if name == PEER
                    else c.Program(TABLES[name], folder, *shaft(count, speed))
                )

            m0 = [c.on_arm(program(c.BLOCK, speed), c.M0) for speed in SPEEDS]
            uno = [c.on_uno(program(c.UNO_BLOCK, speed)) for speed in SPEEDS]
        print(f"| {name} | {m0[0][0]} / {m0[1][0]} | {m0[0][1]} | {uno[0][0]} / {uno[1][0]} | {uno[0][1]} |")


def nanoseconds_a_sample(board: Board, table: Table | None, kernel: str) -> float:
    """Less the timing loop's own. On the micro:bit, one emulated nanosecond is one instruction."""
    if table:
        start_filter(board, Subject.of(generate(table, kernel), "the table"))
        board.exec("gc.collect();_a=shiftdiff_filter.Filter(_t)")
    else:
        board.restart({"_t": PEER_IN_PYTHON})
        board.exec("_a=_t.Filter()")
    board.exec("import utime;gc.collect()")
    board.exec(TIMING_LOOP)
    samples, runs = (12_000, 30) if board.info.on_a_pc else (480, 3)

    def least(subject: str) -> float:
        times = (board.yielded(f"r({subject},{samples})", 60)[0] for _ in range(runs))
        return 1000 * float(min(times)) / samples

    return least("_a") - least("0")


def in_micropython() -> None:
    for emulator, unit in ("microbit", "instructions"), ("unix", "ns"):
        with connect(emulator=emulator, count_instructions=True) as board:
            print(f"{board.describe()}, in {unit}\n  {PEER}: {nanoseconds_a_sample(board, None, ''):.0f}")
            for name, table in TABLES.items():
                for kernel in (kernel for kernel in kernels_for(table) if kernel in board.kernels):
                    try:
                        print(f"  {name}, {kernel}: {nanoseconds_a_sample(board, table, kernel):.0f}")
                    except BoardTracebackError as error:
                        if not error.out_of_memory:
                            raise
                        print(f"  {name}, {kernel}: no room beside the timing loop")


# Each gives the lengths of a loop's passes, in periods.
LOOPS: dict[str, Callable[[int, Random], Floats]] = {
    "Each period ±25%": lambda count, random: random.uniform(0.75, 1.25, count),
    "3% of passes stall for 2 to 5 periods": lambda count, random: np.where(
        random.random(count) < 0.03, random.uniform(2, 5, count), 1
    ),
    "Every 50th stalls for 12": lambda count, _: np.where(np.arange(count) % 50 == 49, 12.0, 1),
    "Its rate halves and doubles": lambda count, _: np.repeat(np.resize([1, 2, 1, 0.5], count), 200)[:count],
}
STEADY_TURNS_A_SECOND = 10


def errors(times: Floats, speeds: Floats, bits: int) -> Floats:
    """For each loop, the error of each way over that of the same filter on even samples, at its own lag."""
    half, random = int((times[-1] - times[0]) * ENCODER_HZ / 2), np.random.default_rng(bits)
    turns = (speeds / 360 + STEADY_TURNS_A_SECOND) / ENCODER_HZ
    slope = interpolate.CubicSpline((times - times[0]) * ENCODER_HZ, turns * 2**bits)

    def read(periods: Floats) -> Floats:
        return np.rint(slope.antiderivative()(periods) + random.normal(0, ENCODER_NOISE, len(periods)))

    def error(outputs: Floats, periods: Floats, lag: float = 0) -> float:
        return float(np.sqrt(np.mean((outputs - slope(periods - lag))[2 * LONGEST :] ** 2)))

    even = tuned_for(read(np.arange(half)), 2**bits, max_lag=0).best.table
    timed = design(table=even, rate=ENCODER_HZ, ticks="us", spacing="interpolate")
    periods = np.arange(half, 2 * half)
    on_even_samples = error(Reference(even).process(read(periods)) * even.scale, periods)
    rows = []
    for passes in LOOPS.values():
        periods = half + np.cumsum(passes(2 * half, random).round(3))
        counts = read(periods := periods[periods < 2 * half])
        ignoring = Reference(even).process(counts) * even.scale
        interpolating = TimedReference(timed).process(counts, np.rint(1000 * periods)) * even.scale
        seen = np.cumsum(passes(2 * half, random).round(3))
        seen = seen[seen < half]
        log = Recording(read(seen) % 2**bits, seen / ENCODER_HZ)
        tuned = tune(log, wrap=2**bits, max_lag=0, ticks="us").best
        by_tuned = TimedReference(tuned.table).process(counts, np.rint(1000 * periods)) * tuned.table.scale
        dt = np.diff(periods)
        peer = min(
            error(low_passed(np.diff(counts) / dt, tau / (tau + dt)), periods[1:])
            for tau in np.geomspace(0.5, 60, 15)
        )
        rows.append(
            [
                error(ignoring, periods),
                error(interpolating, periods, timed.lag),
                error(interpolating, periods),
                peer,
                error(by_tuned / ENCODER_HZ, periods),
                tuned.error / ENCODER_HZ,
            ]
        )
    return np.array(rows) / on_even_samples


def on_real_motion(files: list[Path]) -> None:
    cases = np.array([errors(*motion[2:], bits) for motion in gyro_motions(files) for bits in ENCODER_BITS])
    means = np.exp(np.log(cases).mean(axis=0))
    print(f"Geometric means of {len(cases)} cases.")
    ways = "Times ignored | Interpolation | Against a lag of 0 | Float code | tune --ticks | Its stated error"
    print(f"| Loop | {ways} |\n|---|---|---|---|---|---|---|")
    for name, row in zip([*LOOPS, "All"], [*means, np.exp(np.log(means).mean(axis=0))], strict=True):
        print("|", " | ".join([name, *(f"{ratio:.3g}" for ratio in row)]), "|")
    print(f"The worst case of interpolation is {cases[:, :, 1].max():.3g}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["c", "micropython", "error"])
    parser.add_argument("files", nargs="*", type=Path)
    given = parser.parse_args()
    {"c": in_c, "micropython": in_micropython, "error": lambda: on_real_motion(given.files)}[given.part]()


if __name__ == "__main__":
    main()
