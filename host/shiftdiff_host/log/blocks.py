"""The bytes of a log, as docs/log-format.md lays them out. Every field is checked, as any may be damaged."""

from __future__ import annotations

import json
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shiftdiff import Table
from shiftdiff.storage import table_from_literals

from ..reference import Integers

VERSION = 1
MAGIC = b"\xd1\x5d"
TABLE, SAMPLES, LOSSES = b"T", b"S", b"L"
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


@dataclass(frozen=True)
class Block:
    """A block whose checksum holds, at `start:end` of its file."""

    start: int
    end: int
    version: int
    kind: bytes
    payload: bytes


@dataclass(frozen=True)
class Samples:
    """The payload of a block of samples. The counters are as they stood before its first sample."""

    count: int
    table_id: int
    run_id: int
    started_s: int
    appended: int
    skipped: int
    age: int
    time: int
    varints: bytes

    def unpack(self, timed: bool) -> tuple[Integers, Integers]:
        """The values, and their times in periods or ticks from the start of the run."""
        if self.time >= 2**62:
            raise ValueError("the time is out of range")
        if timed:
            values, steps = np.cumsum(_varints(self.varints, 2 * self.count).reshape(-1, 2), axis=0).T
            if steps.min() < 0 or steps.max() >= 2**30:
                raise ValueError("a time step is out of range")
            return values, self.time + np.cumsum(steps)
        return np.cumsum(_varints(self.varints, self.count)), self.time + np.arange(self.count)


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
        usable = not table.frame and table.scale and table.period_ticks >= bool(table.ticks)
    except (KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
        usable = False
    if not usable:
        raise ValueError("it is not a table that a logger can use")
    return table


def parse_samples(payload: bytes) -> Samples:
    if len(payload) <= _SAMPLES_HEAD.size or payload[:2] == bytes(2):
        raise ValueError("it holds no samples")
    count, table_id, run_id, started_s, *counters, time = _SAMPLES_HEAD.unpack_from(payload)
    appended, skipped, age = (int.from_bytes(counter, "little") for counter in counters)
    varints = payload[_SAMPLES_HEAD.size :]
    return Samples(count, table_id, run_id, started_s, appended, skipped, age, time, varints)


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
