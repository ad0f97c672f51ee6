"""How the filters that `tune` advises compare with what users would pick instead.

    python benchmarks/tune_benchmark.py [--parts trackers,spikes,savgol] [--seeds 1,2,3] [--verbose]
    python benchmarks/tune_benchmark.py --real [FILE ...]
    python benchmarks/tune_benchmark.py --speed

Each seed draws new signals, speeds and noise levels. `tune` sees the first half of a case, and not the truth.
Its filter runs on the second half in the board's integers, and is scored against the true derivative at its
own lag. The rivals run in floating point. The parts are:

trackers  At lag 0 with --max-ops 24, against the best of two low-passes, a PLL and two Kalman filters.
spikes    The same with 1% spikes, against those rivals on the data without spikes.
savgol    With default options, against the best Savitzky-Golay filter, picked by its score on that half.
          Each fitted filter is also run on the same motion at twice the speed, against the textbook filter.
tight     With --tight, against Savitzky-Golay. This part runs only if it is named.

--real takes a gyro's recording as the true speed of a shaft, and reads that shaft as a noisy encoder would.
It uses imu_raw_counts.csv if $SHIFTDIFF_RECORDINGS names its folder. Each FILE is a CSV with a header, whose
first four columns are the time in seconds and three rates in degrees a second.
"""

from __future__ import annotations

import argparse
import copy
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import integrate, interpolate, linalg, signal

from shiftdiff import Options, Table
from shiftdiff.choosing import cost, step_response
from shiftdiff_host import Recording, Reference
from shiftdiff_host.tune.advice import advise
from shiftdiff_host.tune.choosing import Winners
from shiftdiff_host.tune.request import Request

Floats = NDArray[np.float64]
Random = np.random.Generator
LONGEST, HIGHEST_DEGREE = 255, 8
MAX_OPS, SPIKE_SHARE = 24, 0.01
ENCODER_HZ, ENCODER_BITS, ENCODER_NOISE = 1000, (12, 14), 0.5  # the noise is RMS, in counts
IMU_HZ, IMU_COUNTS_A_DEGREE = 204.8, 16.4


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
class Series:
    counts: Floats
    slope: Floats
    """The true derivative, at every half sample."""

    def truth(self, lag: float) -> Floats:
        """For the samples that are scored: those for which even the longest filter is ready."""
        return self.slope[2 * np.arange(LONGEST, len(self.counts)) - round(2 * lag)]

    def error(self, outputs: Floats, lag: float = 0) -> float:
        return float(np.sqrt(np.mean((outputs[LONGEST:] - self.truth(lag)) ** 2)))

    def error_of(self, table: Table) -> float:
        counts = self.counts % table.wrap if table.wrap else self.counts
        return self.error(Reference(table).process(counts) * table.scale, table.lag)


@dataclass(frozen=True)
class Case:
    seen: Series
    unseen: Series
    faster: Series | None = None
    """The motion of the first half at twice the speed, with noise of the same size."""
    spikes: tuple[Floats, ...] = ()
    """What to add to each half."""
    wrap: int | None = None
    """An encoder's counts in one turn. `tune` gets the counts wrapped, and the rivals get them unwrapped."""


def make_case(
    shape: Callable[..., tuple[Floats, Floats]],
    noise: Callable[..., tuple[Floats, float]],
    seed: int,
    samples: int,
) -> Case:
    random = np.random.default_rng([seed, SIGNALS.index(shape), NOISES.index(noise)])
    clean, slope = shape(np.arange(4 * samples) / 2, random)
    # The same random draws give noise of the same size only if the series is as long.
    faster = noise(np.tile(clean[::4], 2), copy.deepcopy(random))[0][: samples // 2]
    counts, size = noise(clean[::2], random)
    halves = (Series(*half) for half in zip(np.split(counts, 2), np.split(size * slope, 2), strict=True))
    # From a tenth of the signal's size to twice it, either way.
    heights = size * 0.1 * 20 ** random.uniform(size=(2, samples)) * random.choice([-1, 1], (2, samples))
    spikes = np.rint(heights) * (random.uniform(size=(2, samples)) < SPIKE_SHARE)
    twice = Series(faster, 2 * size * slope[: 2 * samples : 2])
    return Case(next(halves), next(halves), twice, tuple(spikes))


Cases = Iterator[tuple[str, list[str], Case]]
"""Each case, with its name and the groups in which it is counted."""


def synthetic_cases(seeds: list[int], samples: int) -> Cases:
    for shape, noise, seed in product(SIGNALS, NOISES, seeds):
        groups = [shape.__name__, f"{noise.__name__} noise"]
        yield f"{shape.__name__} {noise.__name__} {seed}", groups, make_case(shape, noise, seed, samples)


def real_cases(files: list[Path]) -> Cases:
    for (source, axis, times, speeds), bits in product(gyro_motions(files), ENCODER_BITS):
        yield f"{source} {axis} {bits}", [source, f"{bits} bits"], encoder_case(times, speeds, bits)


def gyro_motions(files: list[Path]) -> Iterator[tuple[str, str, Floats, Floats]]:
    """The source, the axis, the times in seconds, and the speeds in degrees a second."""
    if folder := os.environ.get("SHIFTDIFF_RECORDINGS"):
        imu = np.genfromtxt(Path(folder) / "imu_raw_counts.csv", None, delimiter=",", names=True)
        # A hand turns the sensor once about x, and once about y. One turn is seen, and the other is scored.
        about_x, about_y = imu[imu["part"] == "x_rot"], imu[imu["part"] == "y_rot"]
        turns = {
            "x then y": np.r_[about_x["gyr_x"], about_y["gyr_y"]],
            "y then x": np.r_[about_y["gyr_y"], about_x["gyr_x"]],
            "wobble about z": np.r_[about_x["gyr_z"], about_y["gyr_z"]],
        }
        for axis, counts in turns.items():
            yield "imu_raw_counts", axis, np.arange(len(counts)) / IMU_HZ, counts / IMU_COUNTS_A_DEGREE
    for file in files:
        rows = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(4))
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]  # some loggers write a row twice
        for axis, speeds in zip("xyz", rows[:, 1:].T, strict=True):
            # Without the rest at either end, so that both halves hold motion.
            first, *_, last = np.flatnonzero(np.abs(speeds) > np.abs(speeds).max() / 10)
            yield file.stem, axis, rows[first:last, 0], speeds[first:last]


def encoder_case(times: Floats, speeds: Floats, bits: int) -> Case:
    """What an encoder would read on a shaft that turns at these speeds."""
    half = int((times[-1] - times[0]) * ENCODER_HZ / 2)
    slope = interpolate.CubicSpline((times - times[0]) * ENCODER_HZ, speeds / 360 * 2**bits / ENCODER_HZ)
    noise = np.random.default_rng(bits).normal(0, ENCODER_NOISE, 2 * half)
    counts = np.rint(slope.antiderivative()(np.arange(2 * half)) + noise)
    seen, unseen = map(Series, np.split(counts, 2), np.split(slope(np.arange(4 * half) / 2), 2))
    return Case(seen, unseen, wrap=2**bits)


@cache
def trackers() -> dict[str, list[tuple[Floats, Floats]]]:
    """Each kind of rival at 60 settings, as recursive filters of the steps between samples."""
    speeds = np.geomspace(0.003, 2.5, 60)  # the bandwidth, in radians a sample
    poles = np.exp(-speeds)
    return {
        "first-order low-pass": [(np.array([1 - pole]), np.array([1, -pole])) for pole in poles],
        "Butterworth low-pass": [signal.butter(2, speed / np.pi) for speed in speeds],
        "PLL": [_tracker(np.array([1 - pole**2, (1 - pole) ** 2])) for pole in poles],
        "Kalman, second order": [_tracker(_kalman_gains(2, speed)) for speed in speeds],
        "Kalman, third order": [_tracker(_kalman_gains(3, speed)) for speed in speeds],
    }


def _motion(order: int) -> Floats:
    """One sample's change of position, speed and, at third order, acceleration."""
    return np.asarray(linalg.expm(np.eye(order, k=1)))


def _kalman_gains(order: int, speed: float) -> Floats:
    """In the steady state, where a random kick drives the highest derivative."""
    kick, seen = _motion(order + 1)[:-1, -1:] * speed**order, np.eye(order)[:, :1]
    doubt = linalg.solve_discrete_are(_motion(order).T, seen, kick @ kick.T, 1)
    return np.asarray(doubt[:, 0] / (doubt[0, 0] + 1))


def _tracker(gains: Floats) -> tuple[Floats, Floats]:
    """The speed of a tracker that predicts, and then corrects its state by these gains times the miss."""
    order = len(gains)
    update = (np.eye(order) - np.outer(gains, np.eye(order)[0])) @ _motion(order)
    above, below = signal.ss2tf(update, gains[:, None], update[1:2], gains[1])
    return np.cumsum(above[0])[:-1], below


def best_tracker(case: Case) -> tuple[float, str]:
    """The least error on the unseen half among the kinds, each set by the truth of the first half."""
    steps = np.diff(np.r_[case.seen.counts, case.unseen.counts], prepend=case.seen.counts[0])
    half, errors = len(case.seen.counts), []
    for kind, settings in trackers().items():
        best = min(settings, key=lambda setting: case.seen.error(signal.lfilter(*setting, steps[:half])))
        errors.append((case.unseen.error(signal.lfilter(*best, steps)[half:]), kind))
    return min(errors)


def savgol_with_hindsight(series: Series, limits: list[float]) -> list[float]:
    """For each limit, the least RMS error over every length, degree and half-sample lag within it."""
    lags = np.arange(int(2 * min(max(limits), LONGEST // 2)) + 1) / 2
    truths = np.array([series.truth(lag) for lag in lags])
    windows = np.lib.stride_tricks.sliding_window_view(series.counts, LONGEST)[1:, ::-1].copy()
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


def tuned_for(counts: Floats, wrap: int | None = None, tight: bool = False, **needs: Any) -> Winners:
    """The filters of `tune`, without the time that it spends on other lags and on stretches."""
    options = Options(rate=1, range=None if wrap else "i16", wrap=wrap, **needs)
    return advise(Recording(counts % wrap if wrap else counts), Request(options, tight=tight)).winners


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
        command = [sys.executable, "-m", "shiftdiff_host", "tune", str(source), "--column", "pressure"]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit("tune failed")
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    wall, cpu = time.perf_counter() - started, used.ru_utime + used.ru_stime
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
