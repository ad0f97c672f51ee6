"""The bytes of a log, as docs/log-format.md lays them out. Every field is checked, as any may be damaged."""

from __future__ import annotations

import json
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shiftdiff import Table
from shiftdiff.storage import table_from_literals

from ..reference import Integers

VERSIONS = (1, 2, 3)
MAGIC = b"\xd1\x5d"
TABLE, CHANNELS, SAMPLES, ROWS, LOSSES = b"T", b"C", b"S", b"R", b"L"
LOSSES_FILE = "losses.sdl"
NUMBERED_FILE = re.compile(r"[0-9]{8}\.sdl")
MAX_FILE_BYTES = 1 << 24
"""Far more than a writer puts in one file."""

_FRAME = struct.Struct("<2sBcH")
_CRC_BYTES = 4
_MAX_PAYLOAD_BYTES = 8192
_SAMPLES_HEAD = struct.Struct("<HIII6s6s6sQ")
_LOSSES = struct.Struct("<QQI")
_MAX_VARINT_BYTES = 5
_COUNTER_BYTES = 6
_MAX_CHANNELS = 16
_BRIDGE_STATE = struct.Struct("<BH")


@dataclass(frozen=True)
class Block:
    """A block whose checksum holds, at `start:end` of its file."""

    start: int
    end: int
    version: int
    kind: bytes
    payload: bytes


@dataclass(frozen=True)
class Unpacked:
    """A block's samples, with a row for each time and a column for each channel."""

    values: Integers
    present: NDArray[np.bool_]
    """False where a sensor gave nothing."""
    times: Integers
    """In periods, or in ticks for a timed table, from the start of the run."""
    ages: tuple[int, ...]
    """How many samples each channel's filter had seen before the first row."""
    bridged: tuple[int, ...]
    """How many missing samples in a row each had bridged just before it."""


@dataclass(frozen=True)
class SampleBlock:
    """The payload of a block of samples or rows. The counters are as they stood before its first."""

    version: int
    kind: bytes
    count: int
    table_id: int
    """For rows of several channels, the id of their list."""
    run_id: int
    started_s: int
    appended: int
    skipped: int
    age: int
    time: int
    body: bytes

    def unpack(self, channels: int, timed: bool) -> Unpacked:
        restarts_bytes = _COUNTER_BYTES * channels if self.kind == ROWS else 0
        restarts = (self.body[at : at + _COUNTER_BYTES] for at in range(0, restarts_bytes, _COUNTER_BYTES))
        ages = tuple(self.age - int.from_bytes(restart, "little") for restart in restarts) or (self.age,)
        if self.time >= 2**62 or min(ages) < 0:
            raise ValueError("a counter is out of range")

        rows_at, bridged = restarts_bytes, (0,) * channels
        if self.kind == ROWS and self.version >= 3:
            rows_at += _BRIDGE_STATE.size * channels
            if len(self.body) < rows_at:
                raise ValueError("it holds no samples")
            bridged = tuple(
                count for _, count in _BRIDGE_STATE.iter_unpack(self.body[restarts_bytes:rows_at])
            )

        width = channels + 1 if timed else channels
        numbers = _varints(self.body[rows_at:], self.count * width).reshape(-1, width)
        differences = numbers[:, :channels]
        present = np.ones(differences.shape, bool)
        if self.kind == ROWS:  # 0 stands for no sample, so the differences from 0 up are stored as 1 more
            present, differences = differences != 0, differences - (differences > 0)

        times = self.time + np.arange(self.count)
        if timed:
            steps = np.cumsum(numbers[:, -1])
            if steps.min() < 0 or steps.max() >= 2**30:
                raise ValueError("a time step is out of range")
            times = self.time + np.cumsum(steps)
        return Unpacked(np.cumsum(differences, axis=0), present, times, ages, bridged)


def whole_blocks(data: bytes) -> Iterator[Block]:
    """Each block that is whole, however much damage lies between."""
    start = data.find(MAGIC)
    while 0 <= start <= len(data) - _FRAME.size - _CRC_BYTES:
        _, version, kind, length = _FRAME.unpack_from(data, start)
        crc_at = start + _FRAME.size + length
        end = crc_at + _CRC_BYTES
        if length <= _MAX_PAYLOAD_BYTES and data[crc_at:end] == struct.pack(
            "<I", zlib.crc32(data[start:crc_at])
        ):
            yield Block(start, end, version, kind, data[start + _FRAME.size : crc_at])
        else:
            end = start + 1
        start = data.find(MAGIC, end)


# Each parser raises ValueError for a payload that LogWriter could not have written.


def parse_table(payload: bytes, origin: str) -> Table:
    try:
        literals = dict(json.loads(payload))
        table = table_from_literals({**literals, "ABOUT": json.dumps(literals["ABOUT"])}, origin)
        least_period = 1 if table.takes_times else 0
        usable = table.offers("update") and table.scale and table.period_ticks >= least_period
    except (KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
        usable = False
    if not usable:
        raise ValueError("it is not a table that a logger can use")
    return table


def parse_channels(payload: bytes) -> dict[str, int]:
    """The id of each channel's table, by the channel's name."""
    try:
        entries = [(entry["name"], entry["table"]) for entry in json.loads(payload)]
    except (KeyError, TypeError, RecursionError):
        entries = []
    channels = {
        name: table_id
        for name, table_id in entries
        if isinstance(name, str) and name and name.isprintable() and isinstance(table_id, int)
    }
    if not 2 <= len(channels) == len(entries) <= _MAX_CHANNELS:
        raise ValueError("it is not a list of channels")
    return channels


def parse_samples(block: Block) -> SampleBlock:
    payload = block.payload
    if len(payload) <= _SAMPLES_HEAD.size or payload[:2] == bytes(2):
        raise ValueError("it holds no samples")
    count, table_id, run_id, started_s, *counters, time = _SAMPLES_HEAD.unpack_from(payload)
    appended, skipped, age = (int.from_bytes(counter, "little") for counter in counters)
    body = payload[_SAMPLES_HEAD.size :]
    return SampleBlock(
        block.version, block.kind, count, table_id, run_id, started_s, appended, skipped, age, time, body
    )


def parse_losses(payload: bytes) -> tuple[int, int]:
    """How many samples were dropped, and how many were removed to make room."""
    if len(payload) != _LOSSES.size:
        raise ValueError("it has the wrong length")
    dropped, removed, _ = _LOSSES.unpack(payload)
    return dropped, removed


def _varints(data: bytes, count: int) -> Integers:
    octets = np.frombuffer(data, np.uint8).astype(np.int64)
    ends = np.flatnonzero(octets < 128)[:count] + 1
    lengths = np.diff(ends, prepend=0)
    if len(ends) < count or lengths.max() > _MAX_VARINT_BYTES:
        raise ValueError("its samples do not match its count")
    starts = ends - lengths
    places = np.arange(ends[-1]) - np.repeat(starts, lengths)
    zigzag = np.add.reduceat((octets[: ends[-1]] & 127) << 7 * places, starts)
    return np.asarray(zigzag >> 1 ^ -(zigzag & 1), np.int64)
