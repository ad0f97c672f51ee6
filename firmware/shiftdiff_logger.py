# shiftdiff: a log of raw samples in checksummed blocks, with their table. docs/log-format.md has the layout.
# Nothing here may run in a hard interrupt: append allocates nothing, until a full batch makes it write.
import json
import os
import time
from binascii import crc32
from struct import pack, pack_into, unpack_from

from micropython import const

_MAGIC = b"\xd1\x5d\x01"  # its last byte is the format's version
_LITERALS = ("FORMAT", "TAPS", "DENOMINATOR", "SHIFT", "RANGE", "WRAP", "MAX_STEP", "DECIMATE")
# Where the fields of a block of samples lie.
_LENGTH = const(4)
_TABLE = const(8)
_RUN = const(12)
_APPENDED = const(20)
_SKIPPED = const(26)
_AGE = const(32)
_TIME = const(38)
_HEAD_BYTES = const(46)

_FRAME_BYTES = const(10)
_BLOCK_BYTES = const(512)  # the most that one damaged byte costs
_SAMPLE_BYTES = const(10)  # at worst, with its time
_LEAST_BATCH_BYTES = const(128)
_SPARE_BLOCKS = const(5)  # for the file system's own use, the count of losses, and a new main.py
_TICKS_MASK = const(0x3FFFFFFF)
_ENOSPC = const(28)
_LOWEST, _HIGHEST = -(1 << 31), (1 << 32) - 1


class LogWriter:
    def __init__(
        self, folder: str, table: object, *, when_full: str = "stop", max_bytes: int | None = None
    ) -> None:
        if getattr(table, "FORMAT", None) != 1:
            raise ValueError("not a table of format 1: pass the generated module, or upgrade the logger")
        if hasattr(table, "FRAME"):
            raise ValueError("an image table cannot be logged: generate one without --image")
        if when_full not in ("stop", "rotate"):
            raise ValueError("when_full must be 'stop' or 'rotate'")
        if max_bytes is not None and (type(max_bytes) is not int or max_bytes < 16384):
            raise ValueError("max_bytes must be a whole number, 16384 or more")
        fields = "".join('"%s":%s,' % (name, json.dumps(getattr(table, name))) for name in _LITERALS)
        text = ('{%s"ABOUT":%s}' % (fields.replace(" ", ""), table.ABOUT)).encode()
        self.table = table
        self._timed = '"ticks":"' in table.ABOUT
        self._store = _Store(folder, _framed(b"T", text), when_full == "rotate", max_bytes)
        self._batch = bytearray(self._store.erase_bytes + _LEAST_BATCH_BYTES)
        self._word = bytearray(8)
        self._head = bytearray(_HEAD_BYTES)  # of the next block: its counters are too wide for small integers
        pack_into("<4s4sI", self._head, 0, _MAGIC + b"S", b"", crc32(text))
        # The batch's end, its last block's start, and that block's samples (0 once it is ended).
        self._end = self._block = self._count = self._high = self._low = self._step = 0
        self._closed = False
        self._begin_run()

    def append(self, x: int, ticks: int | None = None) -> None:
        self._check(x)
        if self._timed and type(ticks) is not int:
            raise TypeError("this table is timed: use append(x, ticks), with whole ticks")
        if not self._timed and ticks is not None:
            raise TypeError("this table is not timed: use append(x), or generate it with --ticks")

        if self._end - self._block > _BLOCK_BYTES - _SAMPLE_BYTES:
            self._count = 0
        if self._end + _SAMPLE_BYTES + (0 if self._count else _HEAD_BYTES + 4) > self._store.room_bytes:
            self._fill_batch()
            self.flush()
        batch, head, word = self._batch, self._head, self._word
        block, at = self._block, self._end - 4
        if not self._count:
            block, at = self._end, self._end + _HEAD_BYTES
            pack_into("46s", batch, block, head)
            self._high = self._low = self._step = 0

        pack_into("<q", word, 0, x)  # in halves, since arithmetic on a wide sample would allocate
        high = word[2] | word[3] << 8 | -(word[4] & 1) << 16
        low = word[0] | word[1] << 8
        at = _put(batch, at, high - self._high, low - self._low)
        step = 1
        if self._timed:
            ticks &= _TICKS_MASK
            step = 0 if self._ticks is None else ticks - self._ticks & _TICKS_MASK
            at = _put(batch, at, (step >> 16) - (self._step >> 16), (step & 65535) - (self._step & 65535))

        # Ctrl-C lands only on a jump, and there is none here: the batch has all of the sample or none of it.
        self._count += 1
        pack_into("<HH", batch, block + _LENGTH, at - block - 6, self._count)
        self._block, self._end, self._ticks = block, at + 4, ticks
        self._high, self._low, self._step = high, low, step
        _add(head, _APPENDED, 1)
        _add(head, _AGE, 1)
        _add(head, _TIME, step)

    def skip(self, samples: int = 1) -> None:
        # The filter saw these samples, and the log is not to keep them.
        self._pass(samples)
        _add(self._head, _SKIPPED, samples)
        _add(self._head, _AGE, samples)

    def gap(self, periods: int = 0) -> None:
        # The filter was reset, after this many periods without a sample.
        self._pass(periods)
        pack_into("6s", self._head, _AGE, b"")

    def flush(self) -> None:
        # If this raises, the batch is kept for the next try. Readers ignore a block that was written twice.
        batch = memoryview(self._batch)[: self._end]
        self._count = at = samples = 0
        while at < len(batch):
            length, count = unpack_from("<HH", batch, at + _LENGTH)
            pack_into("<I", batch, at + 6 + length, crc32(batch[at : at + 6 + length]))
            at += length + _FRAME_BYTES
            samples += count
        if samples:
            self._store.write(batch, samples)
            self._end = self._block = 0
            self._store.survey()

    def close(self) -> None:
        self.flush()
        self._closed = True

    def lost(self) -> int:
        return self._store.dropped + self._store.removed

    def __enter__(self) -> "LogWriter":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check(self, x: int = 0) -> None:
        if self._closed:
            raise ValueError("the log is closed: make a new LogWriter")
        if type(x) is not int and type(x) is not bool:
            raise TypeError("a sample must be an integer: scale it to counts and round it")
        if not _LOWEST <= x <= _HIGHEST:
            raise ValueError("a sample must fit 32 bits: scale it down, or mask a counter")

    def _pass(self, periods: int) -> None:
        self._check()
        if type(periods) is not int or periods < 0 or periods >> 20 >> 20:
            raise ValueError("the count must be a whole number from 0 to 2**40 - 1")
        self._count = 0
        if not self._timed:
            _add(self._head, _TIME, periods)

    def _fill_batch(self) -> None:
        # To the last byte of the erase block, or littlefs would copy that block to add the next batch.
        end = max(self._end, self._store.room_bytes)
        self._batch[self._end - 4 : end] = bytes(end - self._end + 4)
        pack_into("<H", self._batch, self._block + _LENGTH, end - self._block - _FRAME_BYTES)
        self._end, self._count = end, 0

    # These three are also for shiftdiff_sampler, which carries a run over a deep sleep.

    def _begin_run(self) -> None:
        self.flush()
        clock_s = 0
        if hasattr(time, "time"):
            clock_s = int(time.time()) + (946684800 if time.gmtime(0)[0] == 2000 else 0)
        run = crc32(repr((self._store.files[-1:], clock_s, time.ticks_us())).encode())
        pack_into("<II26s", self._head, _RUN, run, clock_s & _HIGHEST, b"")
        self._ticks = None

    def _save(self) -> bytes:
        place = pack("<HHii", self._block, self._count, self._high, self._low)
        return place + self._head + self._batch[: self._end]

    def _load(self, data: bytes) -> bool:
        head, batch = data[12 : 12 + _HEAD_BYTES], data[12 + _HEAD_BYTES :]
        if head[:_RUN] != self._head[:_RUN]:
            return False  # of another table or format
        self.flush()
        self._head[:], self._batch[: len(batch)], self._end = head, batch, len(batch)
        self._block, self._count, self._high, self._low = unpack_from("<HHii", data)
        return True


class _Store:
    # The folder: numbered files that only grow, and a count of what a full flash has cost.

    def __init__(self, folder: str, table_block: bytes, rotate: bool, max_bytes: int | None) -> None:
        self._folder = folder.rstrip("/") or folder
        try:
            os.mkdir(self._folder)
        except OSError as error:
            try:
                os.listdir(self._folder)
            except OSError:
                raise OSError(error.errno, "cannot make the folder %r: check its name and parent" % folder)
        self._preamble = 2 * table_block  # so that damage to one costs no samples
        self._rotate = rotate
        _, unit, units = os.statvfs(self._folder)[:3]
        self.erase_bytes = max(512, min(4096, unit))
        self._max_bytes = max_bytes or unit * units
        self._file_bytes = max(4096, min(1 << 20, min(self._max_bytes, unit * units) // 16))
        self.dropped = self.removed = self._last_removed = 0
        data = self._read("losses", 30)
        if len(data) == 30 and data == _framed(b"L", data[6:26]):
            self.dropped, self.removed, self._last_removed = unpack_from("<QQI", data, 6)
        self.survey()

    def survey(self) -> None:
        # Choose the file for the next batch, and find how much of that file's last erase block is left.
        names = [name[:8] for name in os.listdir(self._folder) if name[8:] == ".sdl" and name[:8].isdigit()]
        self.files = [(int(name), os.stat(self._path(name))[6]) for name in sorted(names)]
        self._number, size = self.files[-1] if self.files else (self._last_removed + 1, 0)
        if size and (
            size + self.erase_bytes // 2 > self._file_bytes
            or self._read(self._number, len(self._preamble)) != self._preamble
        ):
            self._number, size = self._number + 1, 0
        self._opening = b"" if size else self._preamble
        room, index = self.erase_bytes - size - len(self._opening), 0
        while room < _LEAST_BATCH_BYTES:
            index += 1  # littlefs starts block n of a file with a pointer, and one more for each 2 in n
            room += self.erase_bytes - 4 * (len(bin(index & -index)) - 2)
        self.room_bytes = room

    def write(self, batch: memoryview, samples: int) -> None:
        while True:
            self.survey()
            _, unit, _, _, free = os.statvfs(self._folder)[:5]
            used = sum(size for _, size in self.files)
            room = min((free - _SPARE_BLOCKS) * unit, self._max_bytes - used)
            if len(self._opening) + len(batch) <= room and self._add_to(self._number, "ab", batch):
                return
            if not (self._rotate and self.files and len(self._preamble) + len(batch) <= room + used):
                self.dropped += samples
                return self._save_losses()
            oldest = self.files[0][0]
            if oldest != self._last_removed:  # counted first, and once, in case the power fails in between
                self.removed, self._last_removed = self.removed + self._samples_in(oldest), oldest
                self._save_losses()
            os.remove(self._path(oldest))

    def _save_losses(self) -> None:
        counts = pack("<QQI", self.dropped, self.removed, self._last_removed)
        self._add_to("losses", "wb", _framed(b"L", counts))

    def _add_to(self, name: int | str, mode: str, data: bytes) -> bool:
        try:
            with open(self._path(name), mode) as file:  # closing is what commits it to the flash
                file.write(self._opening if name == self._number else b"")
                file.write(data)
        except OSError as error:
            if error.errno != _ENOSPC:
                raise
            return False
        return True

    def _samples_in(self, number: int) -> int:
        at = samples = 0
        with open(self._path(number), "rb") as file:
            while len(head := file.read(8)) == 8:
                magic, kind, length, count = unpack_from("<3s1sHH", head)
                at += length + _FRAME_BYTES if magic == _MAGIC else 1
                samples += count if magic == _MAGIC and kind == b"S" else 0
                file.seek(at)
        return samples

    def _read(self, name: int | str, size: int) -> bytes:
        try:
            with open(self._path(name), "rb") as file:
                return file.read(size)
        except OSError:
            return b""

    def _path(self, name: int | str) -> str:
        return ("%s/%08d.sdl" if type(name) is int else "%s/%s.sdl") % (self._folder, name)


def _framed(kind: bytes, payload: bytes) -> bytes:
    block = _MAGIC + kind + pack("<H", len(payload)) + payload
    return block + pack("<I", crc32(block))


def _put(batch: bytearray, at: int, high: int, low: int) -> int:
    # high * 65536 + low as a zigzag varint. Returns where it ends.
    high += low >> 16
    sign = high >> 29
    high ^= sign
    low = ((low ^ sign) & 65535) << 1 | sign & 1
    while high or low > 127:
        batch[at] = low & 127 | 128
        low = low >> 7 | (high & 127) << 10
        high >>= 7
        at += 1
    batch[at] = low
    return at + 1


def _add(counters: bytearray, at: int, amount: int) -> None:
    while amount:
        total = counters[at] + (amount & 255)
        counters[at] = total & 255
        amount = (amount >> 8) + (total >> 8)
        at += 1
