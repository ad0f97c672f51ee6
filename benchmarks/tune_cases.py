"""The signals on which `tune` is scored: synthetic ones, and real motion as an encoder would read it."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, interpolate, signal

from shiftdiff import Table
from shiftdiff_host import Reference

Floats = NDArray[np.float64]
Random = np.random.Generator
LONGEST = 255  # taps
SPIKE_SHARE = 0.01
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
