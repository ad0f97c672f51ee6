"""From a folder of log files to samples, times and the derivative that the board saw."""

from __future__ import annotations

import os
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Table
from shiftdiff.options import TICKS_PER_SECOND

from ..reference import Integers, Reference, TimedReference
from . import blocks
from .blocks import Block, Samples

_CLOCK_IS_SET_S = 1_735_689_600  # 2025. A clock that nobody set starts in 2000, 2015 or 2021.


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples that went through the board's filter one after another, with none missing between."""

    table: Table
    run: int
    """Counts from 1. A run lasts from one opening of the log to the next."""
    time_s: NDArray[np.float64]
    """From the start of the first run."""
    counts: Integers
    output: NDArray[np.float64]
    """What the board's `update` returned, exactly. NaN until the filter is ready, and between outputs."""
    clock_s: float | None
    """The Unix time of the first sample, if the board's clock was set."""
    missed: int
    """Periods just before this stretch in which the board took no sample."""
    skipped: int
    """Samples just before it that the board chose not to log."""
    missing: int
    """Samples just before it that were appended, but are not in the folder."""
    restarted: bool
    """Whether the board's filter was reset since the stretch before, in the same run."""
    timed_restarts: Integers
    """The indices at which a timed filter restarted by itself, as a step was zero or too long."""

    @property
    def derivative(self) -> NDArray[np.float64]:
        """In physical units."""
        return self.output * self.table.scale


@dataclass(frozen=True)
class Damage:
    """The bytes `start:end` of a file, which gave no samples."""

    file: str
    start: int
    end: int
    reason: str


@dataclass(frozen=True)
class Log:
    stretches: tuple[Stretch, ...]
    damage: tuple[Damage, ...]
    dropped: int
    """Samples that the board did not store because its flash was full."""
    removed: int
    """Old samples that it removed to make room."""

    @property
    def samples(self) -> int:
        return sum(len(stretch.counts) for stretch in self.stretches)


def read_log(folder: str | os.PathLike[str]) -> Log:
    """Decode all that is whole. Damage is listed in the result, and raises nothing."""
    reader = _Reader()
    for path in _log_files(Path(folder)):
        reader.read(path)
    stretches = tuple(_stretches(reader.chains()))
    if reader.newer and not stretches:
        raise InputError(f"{folder} has {reader.newer}.")
    damage = sorted(reader.damage, key=lambda damage: (damage.file, damage.start))
    return Log(stretches, tuple(damage), *reader.losses)


def _log_files(folder: Path) -> list[Path]:
    remedy = "Name the folder that shiftdiff log pull wrote."
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".sdl" and path.is_file())
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. {remedy}") from None
    if not paths:
        raise InputError(f"{folder} holds no log: it has no .sdl file, as when nothing was flushed. {remedy}")
    return paths


@dataclass
class _Chain:
    """Blocks that follow on from each other, and what the next one's counters would be."""

    table: Table
    first: Samples
    counts: list[Integers] = field(default_factory=list)
    times: list[Integers] = field(default_factory=list)
    length: int = 0

    @property
    def run(self) -> tuple[int, int, int]:
        return _run_of(self.first)

    @property
    def following(self) -> tuple[int, int, int, int]:
        time = int(self.times[-1][-1]) + (not self.table.ticks)
        return self.first.appended + self.length, self.first.skipped, self.first.age + self.length, time


def _run_of(samples: Samples) -> tuple[int, int, int]:
    return samples.table_id, samples.run_id, samples.started_s


class _Reader:
    def __init__(self) -> None:
        self.damage: list[Damage] = []
        self.losses = (0, 0)
        self.newer = ""
        self._tables: dict[int, Table] = {}
        self._samples: list[tuple[str, Block, Samples]] = []

    def read(self, path: Path) -> None:
        try:
            if path.stat().st_size > blocks.MAX_FILE_BYTES:
                raise InputError(f"{path} is over 16 MiB, so no logger wrote it: move it out of the folder.")
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
        end = 0
        for block in blocks.whole_blocks(data):
            if block.start > end:
                self.damage.append(Damage(path.name, end, block.start, "damaged"))
            end = block.end
            try:
                self._take(path.name, block)
            except ValueError as error:
                self._refuse(path.name, block, error)
        if end < len(data):
            self.damage.append(Damage(path.name, end, len(data), "damaged or cut short"))

    def chains(self) -> list[_Chain]:
        """Call this after reading every file, as a table that is damaged in one may be whole in another."""
        chains: list[_Chain] = []
        reached: Counter[tuple[int, int, int]] = Counter()
        for name, block, samples in self._samples:
            run = _run_of(samples)
            if samples.appended < reached[run]:
                continue  # written again after a write that seemed to fail
            try:
                if not (table := self._tables.get(samples.table_id)):
                    raise ValueError("no copy of its table is left")
                counts, times = samples.unpack(timed=bool(table.ticks))
            except ValueError as error:
                self._refuse(name, block, error)
                continue
            counters = samples.appended, samples.skipped, samples.age, samples.time
            if not chains or (chains[-1].run, chains[-1].following) != (run, counters):
                chains.append(_Chain(table, samples))
            chains[-1].counts.append(counts)
            chains[-1].times.append(times)
            chains[-1].length += samples.count
            reached[run] = samples.appended + samples.count
        return chains

    def _take(self, name: str, block: Block) -> None:
        if block.version != blocks.VERSION:
            self.newer = f"log format {block.version}, and this shiftdiff reads {blocks.VERSION}: upgrade it"
            raise ValueError(f"it has {self.newer}")
        if block.kind == blocks.SAMPLES:
            self._samples.append((name, block, blocks.parse_samples(block.payload)))
        elif block.kind == blocks.LOSSES:
            self.losses = blocks.parse_losses(block.payload)
        elif block.kind == blocks.TABLE and (table_id := zlib.crc32(block.payload)) not in self._tables:
            self._tables[table_id] = blocks.parse_table(block.payload, "it")

    def _refuse(self, name: str, block: Block, error: ValueError) -> None:
        self.damage.append(Damage(name, block.start, block.end, f"unreadable, as {str(error).rstrip('.')}"))


def _stretches(chains: list[_Chain]) -> Iterator[Stretch]:
    run, origin_s, end_s = 0, 0.0, 0.0
    clock_at_zero_s: float | None = None
    for before, chain in zip([None, *chains], chains, strict=False):
        table, first = chain.table, chain.first
        clock_is_set = first.started_s >= _CLOCK_IS_SET_S
        same_run = before is not None and before.run == chain.run
        if not same_run:
            # Only a clock can tell how long the board was off. Without one, a run follows the last at once.
            run, origin_s = run + 1, end_s
            if clock_is_set:
                if clock_at_zero_s is not None:
                    origin_s = max(end_s, first.started_s - clock_at_zero_s)
                clock_at_zero_s = first.started_s - origin_s
        appended, skipped, age, time = before.following if before and same_run else (0, 0, 0, 0)
        missing, skipped = first.appended - appended, first.skipped - skipped
        counts, times = np.concatenate(chain.counts), np.concatenate(chain.times)
        elapsed_s = times / (TICKS_PER_SECOND[table.ticks] if table.ticks else table.rate)
        end_s = origin_s + float(elapsed_s[-1]) + 1 / table.rate
        yield Stretch(
            table=table,
            run=run,
            time_s=origin_s + elapsed_s,
            counts=counts,
            output=_output(table, counts, times, first.age),
            clock_s=first.started_s + float(elapsed_s[0]) if clock_is_set else None,
            missed=0 if table.ticks else first.time - time - missing - skipped,
            skipped=skipped,
            missing=missing,
            restarted=same_run and first.age != age + missing + skipped,
            timed_restarts=_own_restarts(table, times),
        )


def _own_restarts(table: Table, times: Integers) -> Integers:
    steps = np.diff(times if table.ticks else times[:1])
    return np.flatnonzero((steps == 0) | (steps > (table.max_gap or 0))) + 1


def _output(table: Table, counts: Integers, times: Integers, age: int) -> NDArray[np.float64]:
    """A filter remembers only as many samples as it has taps, so one started here soon equals the board's."""
    output = np.full(len(counts), np.nan)
    if table.ticks:
        output[:] = TimedReference(table).process(counts, times % TimedReference.TICKS_PERIOD)
        for start in (0, *_own_restarts(table, times)):
            output[start : start + len(table.taps) - 1] = np.nan
    else:
        start = -age % table.decimate  # where the board began its next sum
        outputs = output[start + table.decimate - 1 :: table.decimate]
        outputs[:] = Reference(table).process(counts[start:])
        outputs[: len(table.taps) - 1] = np.nan
    return output
