"""From a folder of log files to chains of blocks that follow on from each other."""

from __future__ import annotations

import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from shiftdiff import InputError, Table

from . import blocks
from .blocks import Block, SampleBlock, Unpacked
from .contents import Damage


class Counters(NamedTuple):
    """Where a run stands before a sample. docs/log-format.md explains each."""

    appended: int = 0
    skipped: int = 0
    age: int = 0
    time: int = 0


@dataclass
class Chain:
    """Blocks with no sample or row missing between them."""

    run_key: tuple[int, int, int]
    started_s: int
    tables: dict[str, Table]
    """By the name of the channel, which is empty if there is only one."""
    start: Counters
    parts: list[Unpacked] = field(default_factory=list)
    length: int = 0

    @property
    def timing(self) -> Table:
        """A table with the rate and the ticks that all the channels share."""
        return next(iter(self.tables.values()))

    @property
    def end(self) -> Counters:
        """The counters of a block that would follow on."""
        time = int(self.parts[-1].times[-1]) + (0 if self.timing.takes_times else 1)
        return Counters(
            self.start.appended + self.length, self.start.skipped, self.start.age + self.length, time
        )


class FolderReader:
    """Reads every file of a log, and notes what is damaged."""

    def __init__(self, folder: Path) -> None:
        self.damage: list[Damage] = []
        self.losses = (0, 0)
        self.newer = ""
        """What to say of a block whose format is too new, if there is one."""
        self._tables: dict[int, Table] = {}
        self._channel_lists: dict[int, dict[str, int]] = {}
        self._samples: list[tuple[str, Block, SampleBlock]] = []
        for path in _log_files(folder):
            self._read(path)
        # Only now, since a table that is damaged in one file may be whole in another.
        self.chains = self._join()

    def _read(self, path: Path) -> None:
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

    def _take(self, name: str, block: Block) -> None:
        if block.version not in blocks.VERSIONS:
            newest = blocks.VERSIONS[-1]
            self.newer = f"log format {block.version}, and this shiftdiff reads up to {newest}: upgrade it"
            raise ValueError(f"it has {self.newer}")
        if block.kind in (blocks.SAMPLES, blocks.ROWS):
            self._samples.append((name, block, blocks.parse_samples(block)))
        elif block.kind == blocks.LOSSES:
            self.losses = blocks.parse_losses(block.payload)
        elif block.kind == blocks.CHANNELS:
            self._channel_lists[zlib.crc32(block.payload)] = blocks.parse_channels(block.payload)
        elif block.kind == blocks.TABLE and (table_id := zlib.crc32(block.payload)) not in self._tables:
            self._tables[table_id] = blocks.parse_table(block.payload, "it")

    def _join(self) -> list[Chain]:
        chains: list[Chain] = []
        reached: Counter[tuple[int, int, int]] = Counter()
        for name, block, samples in self._samples:
            run_key = samples.table_id, samples.run_id, samples.started_s
            if samples.appended < reached[run_key]:
                continue  # written again after a write that seemed to fail
            try:
                tables = self._tables_of(samples)
                part = samples.unpack(len(tables), timed=any(table.takes_times for table in tables.values()))
            except ValueError as error:
                self._refuse(name, block, error)
                continue
            start = Counters(samples.appended, samples.skipped, samples.age, samples.time)
            if not chains or (chains[-1].run_key, chains[-1].end) != (run_key, start):
                chains.append(Chain(run_key, samples.started_s, tables, start))
            chains[-1].parts.append(part)
            chains[-1].length += samples.count
            reached[run_key] = samples.appended + samples.count
        return chains

    def _tables_of(self, samples: SampleBlock) -> dict[str, Table]:
        is_lone = samples.kind == blocks.SAMPLES or (
            samples.version >= 3 and samples.table_id in self._tables
        )
        ids = {"": samples.table_id} if is_lone else self._channel_lists.get(samples.table_id)
        if not ids or not self._tables.keys() >= set(ids.values()):
            raise ValueError("no copy of its table is left")
        tables = {name: self._tables[table_id] for name, table_id in ids.items()}
        if len({(table.rate, table.ticks) for table in tables.values()}) > 1:
            raise ValueError("its channels differ in rate")
        return tables

    def _refuse(self, name: str, block: Block, error: ValueError) -> None:
        self.damage.append(Damage(name, block.start, block.end, f"unreadable, as {str(error).rstrip('.')}"))


def _log_files(folder: Path) -> list[Path]:
    remedy = "Name the folder that shiftdiff log pull wrote."
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".sdl" and path.is_file())
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. {remedy}") from None
    if not paths:
        raise InputError(f"{folder} holds no log: it has no .sdl file, as when nothing was flushed. {remedy}")
    return paths
