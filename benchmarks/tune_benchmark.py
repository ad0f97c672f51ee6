"""How `tune` compares with the best Savitzky-Golay filter chosen with hindsight, and how quick it is.

    python benchmarks/tune_benchmark.py [--seeds 1,2,3] [--lags 0,2,8,32] [--samples 10000] [--verbose]
    python benchmarks/tune_benchmark.py --speed

Each seed draws new signals, speeds and noise levels. `tune` sees the first half of a case. Both filters are
scored on the second half, each against the true derivative at its own lag. The tuned one runs in the board's
integers; its rival runs in floating point, and is picked by its score on that same half.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import integrate, signal

from shiftdiff_host.offline.tune import tune
from shiftdiff_host.recordings import Recording
from shiftdiff_host.reference import Reference

Floats = NDArray[np.float64]
Random = np.random.Generator
LONGEST, HIGHEST_DEGREE = 255, 8
MEDIAN_TARGET, WORST_TARGET = 0.75, 1.25


def between(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


# Each takes times in samples, and gives a signal of size about 1 with its derivative.
def sines(t: Floats, random: Random) -> tuple[Floats, Floats]:
    top = between(random, 0.005, 0.04)
    speeds = 2 * np.pi * top * np.r_[1, random.uniform(0.1, 0.9, 2)]
    sizes, phases = random.uniform(0.2, 1, 3), np.outer(t, speeds) + random.uniform(0, 7, 3)
    return np.sin(phases) @ sizes, np.cos(phases) @ (sizes * speeds)


def chirp(t: Floats, random: Random) -> tuple[Floats, Floats]:
    """Sweeps up and down, so that the unseen half covers the same band at other phases."""
    top, sweep = between(random, 0.005, 0.04), 2 * np.pi * random.uniform(2.2, 6) / t[-1]
    middle, swing = 2 * np.pi * 0.55 * top, 2 * np.pi * 0.45 * top
    phase = middle * t - swing / sweep * np.sin(sweep * t)
    return np.sin(phase), np.cos(phase) * (middle - swing * np.cos(sweep * t))


def lorenz(t: Floats, random: Random) -> tuple[Floats, Floats]:
    def flow(_: float, state: Floats) -> list[float]:
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    step = between(random, 0.002, 0.015)
    times = np.r_[0, 10 + t * step]
    path = integrate.odeint(flow, random.normal(1, 3, 3), times, tfirst=True, rtol=1e-10, mxstep=10**6)[1:]
    return path[:, 0] / 15, 10 * (path[:, 1] - path[:, 0]) * step / 15


def move_and_stop(t: Floats, random: Random) -> tuple[Floats, Floats]:
    """Trapezoids of speed, with rests between them."""
    usual, place = between(random, 100, 600), 0.0
    knots, speeds = [0.0], [0.0]
    while knots[-1] < t[-1]:
        rest, ramp, cruise = np.ceil(usual * random.uniform([0.3, 0.1, 0.1], [1.5, 0.4, 0.8]))
        target = random.uniform(-1, 1)
        speed, place = (target - place) / (ramp + cruise), target
        knots += (knots[-1] + np.cumsum([rest, ramp, cruise, ramp])).tolist()
        speeds += [0, speed, speed, 0]
    slope = np.interp(t, knots, speeds)
    return integrate.cumulative_trapezoid(slope, t, initial=0), slope


# Each turns a clean signal into counts, and gives the counts in one unit of it.
def white(clean: Floats, random: Random) -> tuple[Floats, float]:
    return np.rint(4000 * (clean + random.normal(0, between(random, 0.001, 0.05), len(clean)))), 4000


def quantisation(clean: Floats, random: Random) -> tuple[Floats, float]:
    size = between(random, 20, 1000)
    return np.rint(size * clean + random.uniform()), size


def high_frequency(clean: Floats, random: Random) -> tuple[Floats, float]:
    shaping = signal.butter(4, random.uniform(0.15, 0.35), "highpass", fs=1, output="sos")
    noise = signal.sosfilt(shaping, random.normal(size=len(clean)))
    return np.rint(4000 * (clean + noise / noise.std() * between(random, 0.001, 0.05))), 4000


SIGNALS = (sines, chirp, lorenz, move_and_stop)
NOISES = (white, quantisation, high_frequency)


@dataclass(frozen=True)
class Case:
    seen: Floats
    unseen: Floats
    slope: Floats
    """The true derivative of the unseen half, at every half sample."""

    def truth(self, lag: float) -> Floats:
        """For the samples that are scored: those for which even the longest filter is ready."""
        return self.slope[2 * np.arange(LONGEST, len(self.unseen)) - round(2 * lag)]


def make_case(
    shape: Callable[..., tuple[Floats, Floats]],
    noise: Callable[..., tuple[Floats, float]],
    seed: int,
    samples: int,
) -> Case:
    random = np.random.default_rng([seed, SIGNALS.index(shape), NOISES.index(noise)])
    clean, slope = shape(np.arange(4 * samples) / 2, random)
    counts, size = noise(clean[::2], random)
    return Case(counts[:samples], counts[samples:], size * slope[2 * samples :])


def savgol_with_hindsight(case: Case, limits: list[float]) -> list[float]:
    """For each limit, the least RMS error over every length, degree and half-sample lag within it."""
    lags = np.arange(int(2 * min(max(limits), LONGEST // 2)) + 1) / 2
    truths = np.array([case.truth(lag) for lag in lags])
    windows = np.lib.stride_tricks.sliding_window_view(case.unseen, LONGEST)[1:, ::-1].copy()
    least, power = np.full(len(lags), np.inf), (truths**2).sum(axis=1)
    for length in range(2, LONGEST + 1):
        half, highest = (length - 1) / 2, min(HIGHEST_DEGREE, length - 1)
        q, r = np.linalg.qr(legendre.legvander(1 - np.arange(length) / half, highest))
        # In an orthogonal basis, each degree adds one term to the fit of the degree below.
        parts = windows[:, :length] @ q[:, 1:]
        slopes = legendre.legval(1 - lags / half, legendre.legder(np.linalg.inv(r), 1, 1 / half))[1:]
        gram, cross = parts.T @ parts, parts.T @ truths.T
        for degree in range(1, highest + 1):
            weights = slopes[:degree]
            squares = (weights * (gram[:degree, :degree] @ weights - 2 * cross[:degree])).sum(axis=0) + power
            # The slope of a fitted line belongs to the centre, whatever lag is asked of it.
            real = lags == half if degree == 1 else lags <= length - 1
            least = np.where(real, np.minimum(least, squares), least)
    return [float(np.sqrt(least[lags <= limit].min() / truths.shape[1])) for limit in limits]


def tuned_error(case: Case, limit: float) -> tuple[float, float, str]:
    """The measured RMS error, the one that tune expected, and the filter."""
    best = tune(Recording(case.seen), max_lag=limit, rate=1, range="i16").best
    table = best.table
    assert table.lag <= limit
    outputs = Reference(table).process(case.unseen)[LONGEST:] * table.scale
    error = float(np.sqrt(np.mean((outputs - case.truth(table.lag)) ** 2)))
    return error, best.error, f"{table.family}, {len(table.taps)} taps, lag {table.lag:g}"


def accuracy(seeds: list[int], limits: list[float], samples: int, verbose: bool) -> None:
    groups: dict[str, list[float]] = {}
    honesty = []
    for shape, noise, seed in product(SIGNALS, NOISES, seeds):
        case = make_case(shape, noise, seed, samples)
        for limit, rival in zip(limits, savgol_with_hindsight(case, limits), strict=True):
            error, expected, chosen = tuned_error(case, limit)
            honesty.append(error / expected)
            for name in "all", shape.__name__, f"{noise.__name__} noise", f"lag limit {limit:g}":
                groups.setdefault(name, []).append(error / rival)
            if verbose:
                title = f"{shape.__name__} {noise.__name__} seed {seed} limit {limit:g}"
                print(
                    f"{title:<48} {error / rival:5.2f}  real/expected {honesty[-1]:5.2f}  {chosen}",
                    flush=True,
                )
    print(f"{'RMS error over that of Savitzky-Golay':<38} cases  median  worst")
    for name in sorted(groups, key=lambda name: (name != "all", "limit" in name, "noise" in name)):
        print(f"{name:<38} {len(groups[name]):5}  {np.median(groups[name]):6.2f}  {max(groups[name]):5.2f}")
    low, middle, high = np.quantile(honesty, [0.05, 0.5, 0.95])
    print(f"Measured over expected error: median {middle:.2f}, 5% to 95% of cases {low:.2f} to {high:.2f}")
    ratios = np.array(groups["all"])
    met = np.median(ratios) <= MEDIAN_TARGET and ratios.max() <= WORST_TARGET
    print(
        f"Target (median {MEDIAN_TARGET}, none past {WORST_TARGET}): {'met' if met else 'missed'}", end=", "
    )
    print(f"with {(ratios > WORST_TARGET).sum()} of {len(ratios)} cases past {WORST_TARGET}")


def speed() -> None:
    """The commands as a user runs them, from start to finish."""
    print(f"{'command':<34} {'rows':>9}  wall s  CPU s  peak MB")
    runs = [("tune", "even", 100_000), *(("apply", "even", rows) for rows in (250_000, 1_000_000, 2_000_000))]
    with tempfile.TemporaryDirectory() as folder:
        for command, form, rows in [*runs, ("apply", "jittered", 1_000_000), ("apply", "ISO", 1_000_000)]:
            source = Path(folder) / "log.csv"
            _write_log(source, form, rows)
            words = [command, source, "--column", "pressure", "-o", Path(folder) / "out"]
            started = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, "-m", "shiftdiff_host", *words],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, used = os.wait4(child.pid, 0)
            if status:
                sys.exit(f"{command} failed on {form} times")
            megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            wall, cpu = time.perf_counter() - started, used.ru_utime + used.ru_stime
            print(f"{f'{command}, {form} times':<34} {rows:>9,}  {wall:6.1f}  {cpu:5.1f}  {megabytes:7.0f}")


def _write_log(path: Path, form: str, rows: int) -> None:
    """In pieces, because a child's peak memory starts at its parent's."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,pressure,temperature\n")
        for start in range(0, rows, 10_000):
            micros = np.arange(start, start + 10_000) * 10_000
            micros += random.integers(0, 3000, len(micros)) * (form == "jittered")
            values = 1000 + 20 * np.sin(micros / 1e6) + random.normal(0, 0.05, len(micros))
            times = (
                (np.datetime64("2024-03-14", "us") + micros).astype(str) if form == "ISO" else micros / 1e6
            )
            file.writelines(
                f"{at},{value:.2f},21.5\n" for at, value in zip(times.tolist(), values.tolist(), strict=True)
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", default="101,102,103")
    parser.add_argument("--lags", default="0,2,8,32", help="limits on the lag, in samples")
    parser.add_argument("--samples", type=int, default=10_000, help="in each half of a case")
    parser.add_argument("--verbose", action="store_true", help="print every case")
    parser.add_argument("--speed", action="store_true", help="time tune and apply instead")
    given = parser.parse_args()
    if given.speed:
        return speed()
    seeds, limits = list(map(int, given.seeds.split(","))), list(map(float, given.lags.split(",")))
    accuracy(seeds, limits, given.samples, given.verbose)


if __name__ == "__main__":
    main()
