"""The inputs that `verify` sends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import Table
from shiftdiff.table import SMALL_INT_MAX, Kind

from ...reference import Integers, Mask, TimedReference

NamedSamples = tuple[str, Integers]
SAVED_STATE = "noise, with the state saved and loaded between chunks"
_MOST_RUNNING_SUMS = 8
# The longest pauses between test samples, in sampling periods: 12 in random signals, and 1000 in the tests of
# long pauses. They limit the run time, as a resampling filter computes once for every period of a pause.
_LONGEST_STALL_PERIODS, _MOST_GRID_TIMES = 12, 1000
_LONGEST = 20_000  # samples, so that a large --decimate still verifies in reasonable time


@dataclass(frozen=True)
class Stimulus:
    """A test signal. Each sample has a time stamp and a "missing" flag, which some filters ignore."""

    name: str
    samples: Integers
    ticks: Integers
    missing: Mask

    @staticmethod
    def of(
        table: Table, name: str, samples: Integers, ticks: Integers | None = None, missing: Mask | None = None
    ) -> Stimulus:
        """By default the time stamps are one period apart, and no sample is missing."""
        even = np.arange(len(samples)) * (table.period_ticks if table.takes_times else 0)
        stamps = (even if ticks is None else ticks) % TimedReference.TICKS_PERIOD
        return Stimulus(name, samples, stamps, np.zeros(len(samples), bool) if missing is None else missing)

    def __getitem__(self, part: slice) -> tuple[Integers, Mask, Integers]:
        """A slice of the signal as (samples, missing, ticks), the arguments of `StreamReference.trace`."""
        return self.samples[part], self.missing[part], self.ticks[part]


def our_signals(table: Table, noise_samples: int, seed: int) -> list[Stimulus]:
    if table.kind is Kind.IMAGE:
        return [Stimulus.of(table, *frame) for frame in frames(table, seed)]
    if table.takes_times:
        return [Stimulus.of(table, *stamped) for stamped in timed_signals(table, noise_samples, seed)]
    signals = [Stimulus.of(table, *plain) for plain in stream_signals(table, noise_samples, seed)]
    for name, samples, marks in signals_with_holes(table, seed) if table.offers("coast") else ():
        signals.append(Stimulus.of(table, name, samples, missing=marks != 0))
    return signals


def stream_signals(table: Table, noise_samples: int, seed: int) -> Iterator[NamedSamples]:
    random = np.random.default_rng(seed)
    low, high = table.range or (0, (table.wrap or 0) - 1)
    middle, length, width = (low + high) // 2, len(table.taps), table.decimate
    reach = min(high - middle, table.max_step or high - middle)
    n = np.arange(length + 4)

    def held(levels: Integers) -> Integers:
        return np.repeat(np.asarray(levels, np.int64), width)[: max(_LONGEST, (length + 1) * width)]

    yield "impulse", held(middle + np.r_[0, 1, 0 * n, -reach, 0 * n].clip(low - middle, high - middle))
    yield "step", held(np.r_[low, high + 0 * n, low + 0 * n])
    for power in (1, 2, 3):
        curve = (n - n[-1] // 3) ** power
        yield (
            f"polynomial of degree {power}",
            held(middle + curve * min(reach, 3 * abs(curve).max()) // abs(curve).max()),
        )
    yield "Nyquist tone", held(middle + (reach + 1) // 2 * (-1) ** n)
    yield "worst case", _worst_case(table, low, high)[: max(_LONGEST, (length + 1) * width)]
    for order, weights in _running_sums(table):
        yield f"worst case of running sum {order}", held(np.where(np.r_[weights, -weights] > 0, high, low))
    if table.reject:
        yield from _spikes(table, table.reject, low, high, random)

    # A board's bytecode cannot so much as read a word past 31 bits without allocating.
    wild = [
        low - 1,
        high + 1,
        high,
        low,
        2 * high - low,
        2 * low - high,
        SMALL_INT_MAX,
        -SMALL_INT_MAX,
        1,
        3,
        4,
        10,
        13,
    ]
    top = 2**32 - 1 if high > SMALL_INT_MAX - 1 and table.wrap else SMALL_INT_MAX
    yield "out of range", held(np.r_[wild, wild[::-1]].clip(-SMALL_INT_MAX, top))

    # Long enough for a ring of history to go round inside one block, after the filter is ready.
    half = max(noise_samples // 2, min(_LONGEST, 4 * length * width))
    yield "noise", random.integers(low, high + 1, half)
    # It ends part-way through a decimated sum, which the next reset() must forget.
    yield SAVED_STATE, random.integers(low, high + 1, min(_LONGEST, (length + 2) * width) + 1)
    # Small steps make the halves that rounding must get right, and keep under --max-step.
    walk = np.cumsum(random.integers(-min(reach, 40), min(reach, 40) + 1, max(half, noise_samples - half)))
    yield "random walk", walk % table.wrap if table.wrap else (middle + walk).clip(low, high)
    if table.shift > 0:
        yield "halves", held(_halves(table, middle, reach))


def _running_sums(table: Table) -> Iterator[tuple[int, Integers]]:
    """If some difference of the taps is mostly zeros, a kernel may rebuild the sum from it by running sums.

    Each of those is a lower difference of the taps. Yields its order, and its weights from the oldest.
    """
    differences = [np.array(table.taps[::-1], np.int64)]
    while len(differences) <= _MOST_RUNNING_SUMS:
        differences.append(np.diff(differences[-1], prepend=0, append=0))
        if 2 * np.count_nonzero(differences[-1]) < len(table.taps):
            yield from enumerate(differences[1:], 1)
            return


def _spikes(
    table: Table, threshold: int, low: int, high: int, random: np.random.Generator
) -> Iterator[NamedSamples]:
    """For --reject. The slopes are gentle enough to leave room for the spikes, where the range has any."""
    middle, size = (low + high) // 2, min(3 * threshold, high - low)
    slope = max(1, min(threshold // 2, table.max_step or threshold, (high - low) // 400))

    def on_a_ramp(start: int, step: int, *events: list[int]) -> Integers:
        """Each event is how far some samples in a row are from the ramp."""
        errors = np.array([error for event in events for error in (0, 0, 0, 0, 0, *event)] + [0] * 5)
        signal = start + step * np.arange(len(errors)) + errors
        return np.asarray(signal % table.wrap if table.wrap else signal.clip(low, high), np.int64)

    yield (
        "lone spikes",
        on_a_ramp(middle, slope, [size], [-size], [high - low], [(high - low) // 2], [size, 0, -size]),
    )
    yield (
        "runs of spikes",
        on_a_ramp(middle, -slope, [size] * 2, [-size] * 3, [size, -size, size], [size] * 4),
    )
    yield "changes of level and slope", on_a_ramp(middle, slope, [size] * 9, [*range(0, -9 * size, -size)])
    near = ([sign * (threshold + excess)] for excess in (-1, 0, 1) for sign in (1, -1))
    yield "spikes near the threshold", on_a_ramp(middle, slope, *near)
    hidden = ([sign, sign * (threshold + 1), -sign] for sign in (1, -1))
    yield "spikes that noise hides", on_a_ramp(middle, slope, *hidden, [threshold, threshold + 1, 0])
    if table.wrap:
        for share in 2, 4:
            counts = np.array([middle + table.wrap // share, *[middle] * 8]) % table.wrap
            yield f"a first count that is off by 1/{share} turn", counts
    # The prediction runs off each end of the range, or over the counter's wrap.
    yield "spikes at the top", on_a_ramp(high - 5 * slope, slope, [-size] * 3)
    yield "spikes at the bottom", on_a_ramp(low + 5 * slope, -slope, [size] * 3)
    # This one ends on a spike, which the next reset() must forget.
    rough = random.integers(-threshold, threshold + 1, 60) + random.choice([0, 0, 0, size, -size], 60)
    yield "rough signal with spikes", on_a_ramp(middle, 0, [*rough.tolist(), *[0] * 8, size])[:-5]


def signals_with_holes(table: Table, seed: int) -> Iterator[tuple[str, Integers, Integers]]:
    """For --bridge. The second array is 1 for each sample that is missing."""
    assert table.bridge
    random, most = np.random.default_rng(seed), table.bridge
    low, high = table.range or (0, (table.wrap or 0) - 1)
    middle, window = (low + high) // 2, min(_LONGEST, len(table.taps) * table.decimate)
    reach = min(table.step_limit, table.reject or table.step_limit, (high - low) // 100 + 1)

    def walk(name: str, start: int, steps: Integers, marks: Integers) -> tuple[str, Integers, Integers]:
        levels = start + np.cumsum(np.resize(steps, len(marks)))
        return name, levels % table.wrap if table.wrap else levels.clip(low, high), marks

    def by_turns(*lengths: int) -> Integers:
        """Runs of samples that are present and that are missing, beginning with the former."""
        return np.repeat(np.arange(len(lengths)) % 2, lengths)

    gentle = random.integers(-reach // 2, reach + 1, 97)
    yield walk("holes before there is a trend", middle, gentle, by_turns(0, 2, 1, 1, 2, 1, 3))
    # The first restart finds a full window. This ends in a hole, which the next reset() must forget.
    lengths = window + 1, most, 5, most + 1, window + 1, 1, 1, most + 3, 4, 1
    yield walk("the longest hole, and longer ones", middle, gentle, by_turns(*lengths))
    # The prediction runs off each end of the range, or over the counter's wrap.
    for way, start, step in ("up", low, table.step_limit - 1), ("down", high, -table.step_limit):
        for pace, size in ("gentle", np.sign(step) * reach), ("steep", step):
            begin = start if pace == "steep" else low + high - start - 5 * size
            yield walk(f"a hole on a {pace} way {way}", begin, np.array([size]), by_turns(2, most, 4, 1, 2))

    marks = by_turns(*random.integers(1, [7, min(most, 3) + 1] * 30))
    jumps = np.where(random.random(97) < 0.15, random.integers(-20 * reach, 20 * reach + 1, 97), 0)
    yield walk("holes among jumps", middle, gentle + jumps, marks)
    yield f"holes in {SAVED_STATE}", random.integers(low, high + 1, len(marks)), marks


def _worst_case(table: Table, low: int, high: int) -> Integers:
    """What drives the sum to each of its ends."""
    width = table.decimate
    signs = np.sign(table.taps[::-1])
    if not table.derivative or not (table.wrap or table.max_step):
        return np.repeat(np.where(np.r_[-1, signs, -signs] > 0, high, low), width)
    signs = np.sign(np.cumsum(table.taps)[::-1])
    step = min(limit for limit in (table.max_step, table.wrap and table.wrap // 2) if limit)
    # Half a turn counts as backwards, so forwards is one short of it.
    forwards = min(step, ((table.wrap or 2**32) - 1) // 2)
    walk = np.cumsum(np.repeat(np.where(np.r_[0, signs, -signs, 1, 1] > 0, forwards, -step), width))
    return np.asarray(
        walk % table.wrap if table.wrap else (walk - walk.min() + low).clip(low, high), np.int64
    )


def _halves(table: Table, middle: int, reach: int) -> Integers:
    """Impulses of each sign that leave exactly half an output unit, where the range allows one."""
    weights = [abs(tap) * table.decimate for tap in table.taps if tap]
    sizes = {2 ** (table.shift - 1) // (weight & -weight) for weight in weights}
    size = max((size for size in sizes if 0 < size <= reach), default=min(reach, 1))
    rest = [0] * len(table.taps)
    return np.array([0, size, *rest, -size, *rest], np.int64) + middle


def timed_signals(table: Table, noise_samples: int, seed: int) -> Iterator[tuple[str, Integers, Integers]]:
    """Each starts just before the ticks wrap."""
    random = np.random.default_rng(seed)
    period, max_gap = table.period_ticks, table.max_gap or 0
    window = len(table.taps) * table.decimate
    stall = min(max_gap, _LONGEST_STALL_PERIODS * period) if table.has_kernels else max_gap

    def stamps(gaps: ArrayLike) -> Integers:
        return np.asarray(np.cumsum(gaps) - 5 * period)

    def with_rare_gaps(count: int, *gaps: int) -> Integers:
        """Regular time stamps with an occasional one of `gaps`, so rare that the filter refills between."""
        return stamps(np.where(random.random(count) < 0.4 / window, random.choice(gaps, count), period))

    for name, samples in stream_signals(table, noise_samples, seed):
        if not table.has_kernels and (name == SAVED_STATE or "running sum" in name):
            continue
        count = len(samples)
        if name.startswith(("worst case", "halves")) or "spike" in name:
            yield f"{name}, evenly spaced", samples, stamps(np.full(count, period))
        yield (
            name,
            samples,
            stamps(random.integers(period // 2 + 1, min(3 * period // 2, max_gap) + 1, count)),
        )
        if name in ("worst case", "random walk"):
            yield f"{name}, in bursts", samples, stamps(random.choice([1, 1, period, stall], count))
        if name == "random walk":
            yield "bad stamps", samples, with_rare_gaps(count, 0, -1, -period, max_gap + 1)
    if table.kind is Kind.INTERPOLATING:
        yield from ((name, samples, stamps(gaps)) for name, samples, gaps in _stalls(table, random))


def _stalls(table: Table, random: np.random.Generator) -> Iterator[tuple[str, Integers, Integers]]:
    """Test signals with long gaps, for an interpolating filter: (name, samples, ticks before each sample).

    The signals that test restarts begin with enough regular samples to fill the filter's window.
    """
    period, max_gap, turn = table.period_ticks, table.max_gap or 0, table.on_the_grid.wrap or 0
    low, high = table.range or (0, (table.wrap or 0) - 1)
    calm = [period] * min(_LONGEST, len(table.taps) * table.decimate + 1)
    longest = min(max_gap, _MOST_GRID_TIMES * period)

    def walk(name: str, steps: list[int], gaps: list[int]) -> tuple[str, Integers, Integers]:
        levels = low + np.cumsum(steps)
        return name, levels % table.wrap if table.wrap else levels.clip(low, high), np.array(gaps)

    # Interpolation multiplies a change of value by a time, so test it for overflow with full-scale jumps
    # across pauses of many lengths. The signal is flat for two samples before each jump: if a wrapping input
    # were moving, the filter would restart at the pause and not interpolate.
    largest = min(high - low, (turn - 1) // 2) if turn else high - low
    gaps = [*(2**bits - 1 for bits in range(2, longest.bit_length(), 2)), longest, longest]
    steps = [step for index in range(len(gaps)) for step in (0, 0, -largest if index % 2 else largest)]
    yield walk("the largest steps, across stalls", steps, [g for gap in gaps for g in (period, period, gap)])
    # These steps test the rounding of ties: an interpolated value falls half way between two counts.
    tie, gaps = longest // period // 2, [min(2 * period, max_gap)] * 6
    yield walk(
        "halves between samples", [0, 1, -1, 3, -3, 0, tie, 0, -tie], [*gaps, longest, period, longest]
    )
    faults = [*calm, 0, period, -1, *calm[1:], max_gap + 1, 0, -period, *calm]
    yield walk("restarts, with the output held", random.integers(0, 4, len(faults)).tolist(), faults)
    for speed in {turn // 20 + 1, turn // 3} if turn else ():
        safe = min(turn // 2 * period // max(1, speed), longest - 1)
        gaps = [*calm, safe, *calm[:3], safe + 1, safe + 1, *calm[:3], 2 * safe, 2 * safe, period]
        yield walk(
            f"stalls of about half a turn, at {speed} a period", [speed * gap // period for gap in gaps], gaps
        )


def frames(table: Table, seed: int) -> Iterator[NamedSamples]:
    assert table.frame and table.range
    random = np.random.default_rng(seed)
    (width, height), (low, high) = table.frame, table.range
    rows, columns = np.mgrid[:height, :width]
    middle = (low + high) // 2
    yield "impulse", middle + ((rows == height // 2) & (columns == width // 2))
    yield "plane", (middle + 2 * columns - 3 * rows).clip(low, high)
    yield "Nyquist tone", np.where((rows + columns) % 2, low, high)
    signs = np.sign(table.taps[::-1])
    yield "worst case along rows", np.where(np.resize(signs, width)[columns] > 0, high, low)
    yield "worst case down columns", np.where(np.resize(signs, height)[rows] > 0, low, high)
    yield (
        "out of range",
        random.choice([low - 1, high + 1, middle], rows.shape).clip(-SMALL_INT_MAX, SMALL_INT_MAX),
    )
    yield "noise", random.integers(low, high + 1, rows.shape)
