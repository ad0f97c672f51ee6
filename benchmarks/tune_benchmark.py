"""How the filters that `tune` advises compare with what users would pick instead.

    python benchmarks/tune_benchmark.py [--parts trackers,spikes,savgol] [--seeds 1,2,3] [--verbose]
    python benchmarks/tune_benchmark.py --real [FILE ...]
    python benchmarks/tune_benchmark.py --speed

Each seed draws new signals, speeds and noise levels. `tune` sees the first half of a case, and not the truth.
Its filter runs on the second half in the board's integers, and is scored against the true derivative at its
own lag. The rivals run in floating point, with no limit on their overshoot.

The synthetic cases are sines, a chirp, a Lorenz trace and a move-and-stop profile, under white, quantisation
and high-frequency noise, each of 20,000 samples. The parts are:

trackers  At lag 0 with --max-ops 24, against the best of two low-passes, a PLL and two Kalman filters.
          Each is tuned with the truth on the first half, and the best on the second half is the rival.
spikes    The same with 1% spikes, against those rivals on the data without spikes. A spike is from a tenth
          of the signal's size to twice it.
savgol    With default options, against the best Savitzky-Golay filter, picked by its score on that half:
          any length to 255, degree to 8, and half-sample lag within limits of 0, 2, 8 and 32.
          Each fitted filter is also run on the same motion at twice the speed, against the textbook filter.
tight     With --tight, against Savitzky-Golay. This part runs only if it is named.

--real takes a gyro's recording as the true speed of a shaft, resamples it to 1 kHz, integrates it, and reads
it as a 12-bit and a 14-bit encoder would, with half a count of noise.
It uses imu_raw_counts.csv if $SHIFTDIFF_RECORDINGS names its folder. Each FILE is a CSV with a header, whose
first four columns are the time in seconds and three rates in degrees a second.
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from command_cost import command_cost
from tune_cases import Case, Cases, Floats, Series, real_cases, synthetic_cases
from tune_rivals import best_tracker, savgol_with_hindsight

from shiftdiff import Options, Table
from shiftdiff.choosing import cost, step_response
from shiftdiff_host import Recording
from shiftdiff_host.tune.advice import advise
from shiftdiff_host.tune.choosing import Selection
from shiftdiff_host.tune.request import Request

MAX_OPS = 24


def tuned_for(counts: Floats, wrap: int | None = None, tight: bool = False, **needs: Any) -> Selection:
    """The filters of `tune`, without the time that it spends on other lags and on stretches."""
    options = Options(rate=1, range=None if wrap else "i16", wrap=wrap, **needs)
    return advise(Recording(counts % wrap if wrap else counts), Request(options, tight=tight)).selection


Scores = Iterator[tuple[str, float, str]]
"""The name of a figure, its value in one case, and the filter that gave it."""


def against_trackers(case: Case, limits: list[float]) -> Scores:
    rival, kind = best_tracker(case)
    table = tuned_for(case.seen.counts, max_lag=0, max_ops=MAX_OPS).best.table
    yield (
        "Lag 0, 24 operations: over the best tracker",
        case.unseen.error_of(table) / rival,
        f"{_words(table)}; {kind}",
    )


def on_real_motion(case: Case, limits: list[float]) -> Scores:
    rival, kind = best_tracker(case)
    best = tuned_for(case.seen.counts, case.wrap, max_lag=0).best
    error = case.unseen.error_of(best.table)
    yield "Lag 0: over the best tracker", error / rival, f"{_words(best.table)}; {kind}"
    yield "Lag 0: over the expected error", error / best.error, ""


def with_spikes(case: Case, limits: list[float]) -> Scores:
    best = tuned_for(case.seen.counts + case.spikes[0], max_lag=0, max_ops=MAX_OPS).best
    error = Series(case.unseen.counts + case.spikes[1], case.unseen.slope).error_of(best.table)
    yield "1% spikes: over the best tracker without spikes", error / best_tracker(case)[0], _words(best.table)
    yield "1% spikes: over the expected error", error / best.error, ""


def tight_against_savgol(case: Case, limits: list[float]) -> Scores:
    for limit, rival in zip(limits, savgol_with_hindsight(case.unseen, limits), strict=True):
        table = tuned_for(case.seen.counts, tight=True, max_lag=limit).best.table
        yield "With --tight: over Savitzky-Golay", case.unseen.error_of(table) / rival, _words(table)


def against_savgol(case: Case, limits: list[float]) -> Scores:
    for limit, rival in zip(limits, savgol_with_hindsight(case.unseen, limits), strict=True):
        tuned = tuned_for(case.seen.counts, case.wrap, max_lag=limit)
        table, error = tuned.best.table, case.unseen.error_of(tuned.best.table)
        yield "Defaults: over Savitzky-Golay", error / rival, _words(table)
        yield "Defaults: over the expected error", error / tuned.best.error, ""
        yield "Defaults: operations", cost(table).operations, ""
        if case.faster and tuned.textbook and tuned.textbook is not tuned.best:
            ratio = case.faster.error_of(table) / case.faster.error_of(tuned.textbook.table)
            yield "Twice the speed: fitted over textbook", ratio, _words(tuned.textbook.table)


def _words(table: Table) -> str:
    return (
        f"{table.family}, {len(table.taps)} taps, degree {table.degree}, lag {table.lag:g}, "
        f"{cost(table).operations} operations, {step_response(table).overshoot:.0%} overshoot"
    ) + f", reject {table.reject}" * bool(table.reject)


PARTS = {
    "trackers": against_trackers,
    "spikes": with_spikes,
    "savgol": against_savgol,
    "tight": tight_against_savgol,
}


def accuracy(
    cases: Cases, parts: Iterable[Callable[[Case, list[float]], Scores]], limits: list[float], verbose: bool
) -> None:
    figures: dict[str, dict[str, list[float]]] = {}
    for name, own_groups, case in cases:
        for figure, value, chosen in (score for part in parts for score in part(case, limits)):
            for group in "all", *(f"  {group}" for group in own_groups):
                figures.setdefault(figure, {}).setdefault(group, []).append(value)
            if verbose:
                print(f"{name}  {figure} {value:.2f}  {chosen}", flush=True)
    for figure, groups in figures.items():
        print(f"\n{figure:<48} cases  geometric mean  median  worst")
        for group in sorted(groups, key=lambda group: (group != "all", group.endswith(("noise", "bits")))):
            values = np.array(groups[group])
            mean = np.exp(np.log(values).mean())
            print(f"{group:<48} {len(values):5}  {mean:14.2f}  {np.median(values):6.2f}  {values.max():5.2f}")


def speed(rows: int = 100_000) -> None:
    """The command as a user runs it, from start to finish."""
    times = np.arange(rows) / 100
    values = 1000 + 20 * np.sin(times) + np.random.default_rng(0).normal(0, 0.05, rows)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "log.csv"
        np.savetxt(source, np.c_[times, values], "%.2f", ",", header="time,pressure", comments="")
        started = time.perf_counter()
        cpu, megabytes = command_cost("tune", str(source), "--column", "pressure")
        wall = time.perf_counter() - started
    print(f"tune on {rows:,} rows: {wall:.1f} s, {cpu:.1f} s of CPU, {megabytes:.0f} MB at the peak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", default="trackers,spikes,savgol")
    parser.add_argument("--seeds", default="101,102,103")
    parser.add_argument("--lags", default="0,2,8,32", help="limits on the lag in the savgol part, in samples")
    parser.add_argument("--samples", type=int, default=10_000, help="in each half of a case")
    parser.add_argument("--verbose", action="store_true", help="print every case")
    parser.add_argument("--real", nargs="*", type=Path, metavar="FILE", help="use real motion instead")
    parser.add_argument("--speed", action="store_true", help="time the command instead")
    given = parser.parse_args()
    if given.speed:
        return speed()
    seeds, limits = list(map(int, given.seeds.split(","))), list(map(float, given.lags.split(",")))
    if given.real is None:
        cases, parts = synthetic_cases(seeds, given.samples), [PARTS[part] for part in given.parts.split(",")]
    elif given.real or os.environ.get("SHIFTDIFF_RECORDINGS"):
        cases, parts = real_cases(given.real), [on_real_motion, against_savgol]
    else:
        parser.error("--real needs a gyro's recording: name a FILE, or set SHIFTDIFF_RECORDINGS")
    accuracy(cases, parts, limits, given.verbose)


if __name__ == "__main__":
    main()
