# shiftdiff: stores raw samples on the board's file system, with the table that filters them.
#
# LogWriter packs samples into checksummed blocks, and collects the blocks in a batch in RAM. When the batch
# would fill an erase block of the flash, _Folder adds it to a numbered file. docs/log-format.md describes
# the bytes. For one channel without --bridge this file needs no other, not even the filter's runtime.
#
# Past append, every sample is a row, with one item for each table. _OneChannel or shiftdiff_channels.Rows
# turns it into bytes.
#
# Do not log from an interrupt: append allocates nothing, but it writes to the flash when the batch is full.
import os
import sys
import time
from struct import pack, pack_into, unpack_from

from micropython import const, kbd_intr

try:
    from binascii import crc32
except ImportError:
    from shiftdiff_crc32 import crc32

_MAGIC = b"\xd1\x5d"
_VERSIONS = (1, 2, 3)  # of a log, and of the tables in it
_LITERALS_BY_FORMAT = (  # a table has those of its own format, and of the formats before it
    ("FORMAT", "TAPS", "DENOMINATOR", "SHIFT", "RANGE", "WRAP", "MAX_STEP", "DECIMATE"),
    ("REJECT", "BUFFER", "STRIDE"),
    ("BRIDGE",),
)

# Every block has the magic, a version, a kind and a length before its payload, and a CRC after it.
_PAYLOAD_AT = const(6)
_CRC_BYTES = const(4)
_FRAME_BYTES = const(_PAYLOAD_AT + _CRC_BYTES)

# The head of a block of samples: where each field starts, counted from the start of the block.
_LENGTH_AT = const(4)  # the count of samples and the table's id follow it
_RUN_AT = const(12)
_APPENDED_AT = const(20)
_SKIPPED_AT = const(26)
_AGE_AT = const(32)
_TIME_AT = const(38)
_HEAD_BYTES = const(46)

_BLOCK_BYTES = const(512)  # a damaged byte costs the block that it is in, so blocks are kept short
_LONGEST_NUMBER_BYTES = const(5)
_LEAST_BATCH_BYTES = const(128)
_LOSSES_BYTES = const(30)
_SPARE_BLOCKS = const(5)  # left free for the file system's own use, the count of losses and a new main.py
_MOST_WRITES_UNSURVEYED = const(64)
_TICKS_MASK = const(0x3FFFFFFF)
_ENOENT = const(2)
_ENOSPC = const(28)
_SECONDS_FROM_1970_TO_2000 = const(946_684_800)
_LOWEST_SAMPLE, _HIGHEST_SAMPLE = -(1 << 31), (1 << 32) - 1

_CTRL_C = const(3)
_NO_INTERRUPT = const(-1)
_CAN_IGNORE_CTRL_C = sys.platform not in ("linux", "darwin")  # there, kbd_intr(-1) lets it end the process


class LogWriter:
    def __init__(
        self, folder: str, table: object, *, when_full: str = "stop", max_bytes: int | None = None
    ) -> None:
        # `table` is a generated module, or a tuple of them with one for each channel.
        if when_full not in ("stop", "rotate"):
            raise ValueError("when_full must be 'stop' or 'rotate'")
        if max_bytes is not None and (type(max_bytes) is not int or max_bytes < 16384):
            raise ValueError("max_bytes must be a whole number, 16384 or more")
        self.takes_rows = isinstance(table, (tuple, list))
        self.table, self.tables = table, tuple(table) if self.takes_rows else (table,)
        if not self.tables:
            raise ValueError("there is no table: pass a generated module, or a tuple of them")

        self._lone_row = [None]  # holds a sample that came by itself, since a new row would allocate
        self._rows, version, table_id, table_blocks = _storage_for(self.tables)
        self.longest_bridge = max(_bridge_of(table) for table in self.tables)

        # _head is the head of the next block. Its counters are kept as bytes, as they outgrow small integers.
        self._head = bytearray(_HEAD_BYTES + self._rows.head_bytes)
        pack_into("<2sB1sHHI", self._head, 0, _MAGIC, version, self._rows.kind, 0, 0, table_id)
        self._head_layout = "%ds" % len(self._head)

        self.timed = bool(about(self.tables[0], "ticks"))
        self._steps = _Differences()  # of the ticks between the samples of a timed table
        self._sample_bytes = _LONGEST_NUMBER_BYTES * (len(self.tables) + 1)  # at worst, with its time
        least_batch_bytes = max(_LEAST_BATCH_BYTES, len(self._head) + self._sample_bytes + _CRC_BYTES)
        self._folder = _Folder(folder, table_blocks, when_full == "rotate", max_bytes, least_batch_bytes)
        self._batch = bytearray(self._folder.erase_bytes + least_batch_bytes)
        self._batch_end = 0
        self._block_start = 0  # of the batch's last block
        self._block_samples = 0  # in that block, or 0 if the next sample must start a new one
        self._closed = False
        self.begin_run()

    def append(self, x: int | tuple | None, ticks: int | None = None) -> None:
        if self.takes_rows:
            self.check(x)
            self.append_row(x, ticks)
        else:
            self._check_open()
            if x is not None or not self.longest_bridge:
                _check_sample(x)
            self._lone_row[0] = x
            self.append_row(self._lone_row, ticks)

    def skip(self, samples: int = 1) -> None:
        # The filter saw these samples, and the log is not to keep them.
        self._count_skipped(samples)
        if self.longest_bridge:
            self._rows.note_whole_rows(self._head, samples)

    def gap(self, periods: int = 0) -> None:
        # The filter was reset, after this many periods without a sample.
        self._pass_periods(periods)
        self._zero_head(_AGE_AT, _TIME_AT)
        self._zero_head(_HEAD_BYTES, len(self._head))

    def flush(self) -> None:
        # If the flash fails, the batch is kept for the next try. Ctrl-C is raised once the batch is written.
        try:
            self._write_batch()
        except KeyboardInterrupt:
            self.flush_despite_ctrl_c()
            raise

    def close(self) -> None:
        self.flush()
        self._closed = True

    def lost(self) -> int:
        return self._folder.dropped + self._folder.removed

    def __enter__(self) -> "LogWriter":
        return self

    def __exit__(self, kind: type | None, *error: object) -> None:
        if kind is KeyboardInterrupt:
            self.flush_despite_ctrl_c()
        self.close()

    # The methods from here to resume_run are for shiftdiff_sampler, and are not promised to other programs.

    def check(self, row: tuple) -> None:
        # Raises if the log cannot take this row.
        self._check_open()
        if (type(row) is not tuple and type(row) is not list) or len(row) != len(self.tables):
            raise TypeError("a row must be a tuple or list with one sample, or None, for each table")
        for sample in row:
            if sample is not None:
                _check_sample(sample)

    def append_row(self, row: tuple, ticks: int | None = None) -> None:
        # The row must have passed check.
        if self.timed and type(ticks) is not int:
            raise TypeError("this table is timed: use append(x, ticks), with whole ticks")
        if not self.timed and ticks is not None:
            raise TypeError("this table is not timed: use append(x), or generate it with --ticks")
        has_none = None in row
        if has_none and not self._rows.can_store_none:
            return self.gap(1)
        self._make_room()

        batch, head = self._batch, self._head
        samples = self._block_samples
        self._block_samples = 0  # if Ctrl-C lands below, the next sample starts a block of its own
        if samples:
            start, end = self._block_start, self._batch_end - _CRC_BYTES
        else:
            start, end = self._batch_end, self._batch_end + len(head)
            pack_into(self._head_layout, batch, start, head)  # a slice would allocate
            self._rows.restart()
            self._steps.restart()

        end = self._rows.put_row(batch, end, row)
        step = 1
        if self.timed:
            ticks &= _TICKS_MASK
            step = 0 if self._last_ticks is None else (ticks - self._last_ticks) & _TICKS_MASK
            end = self._steps.put(batch, end, step)

        # It is counted before it is stored, so that Ctrl-C in between shows as one missing sample.
        _add_to_counter(head, _APPENDED_AT, 1)
        _add_to_counter(head, _AGE_AT, 1)
        _add_to_counter(head, _TIME_AT, step)
        if has_none or self.longest_bridge:
            self._rows.note_restarts(head, _AGE_AT, row)

        # MicroPython raises KeyboardInterrupt only at a jump. These three lines have none, so the batch
        # gets all of the sample or none of it.
        pack_into("<HH", batch, start + _LENGTH_AT, end - start - _PAYLOAD_AT, samples + 1)
        self._block_start, self._block_samples, self._batch_end = start, samples + 1, end + _CRC_BYTES
        self._last_ticks = ticks

    def leave_out(self, row: tuple) -> None:
        # As skip(), but it notes which channels of the row had no sample.
        has_none = None in row
        if has_none and not self._rows.can_store_none:
            return self.gap(1)
        self._count_skipped(1)
        if has_none or self.longest_bridge:
            self._rows.note_restarts(self._head, _AGE_AT, row)

    def flush_despite_ctrl_c(self) -> None:
        # Only for after a Ctrl-C. Were every flush deaf to it, a busy logger could never be stopped.
        if _CAN_IGNORE_CTRL_C:
            kbd_intr(_NO_INTERRUPT)
        try:
            while self._batch_end:
                try:
                    self._write_batch()
                except KeyboardInterrupt:
                    pass
        finally:
            if _CAN_IGNORE_CTRL_C:
                kbd_intr(_CTRL_C)

    def begin_run(self) -> None:
        # Times count from now, and the filter is taken to be fresh.
        self.flush()
        clock_s = _unix_time()
        run_id = crc32(repr((self._folder.files[-1:], clock_s, time.ticks_us())).encode())
        pack_into("<II", self._head, _RUN_AT, run_id, clock_s & 0xFFFFFFFF)
        self._zero_head(_APPENDED_AT, len(self._head))
        self._last_ticks = None

    def save_run(self) -> bytes:
        # The run and its pending batch, to be kept over a deep sleep.
        place = pack("<HH", self._block_start, self._block_samples)
        return place + self._rows.save() + self._head + self._batch[: self._batch_end]

    def resume_run(self, saved: bytes) -> bool:
        # Carries on from save_run. Returns False, and changes nothing, if that run had another table.
        head_at = 4 + len(self._rows.save())
        batch_at = head_at + len(self._head)
        if saved[head_at : head_at + _RUN_AT] != self._head[:_RUN_AT]:
            return False
        self.flush()
        self._block_start, self._block_samples = unpack_from("<HH", saved)
        self._rows.load(saved[4:head_at])
        self._head[:] = saved[head_at:batch_at]
        self._batch_end = len(saved) - batch_at
        self._batch[: self._batch_end] = saved[batch_at:]
        return True

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError("the log is closed: make a new LogWriter")

    def _zero_head(self, start: int, end: int) -> None:
        for at in range(start, end):
            self._head[at] = 0

    def _count_skipped(self, samples: int) -> None:
        self._pass_periods(samples)
        _add_to_counter(self._head, _SKIPPED_AT, samples)
        _add_to_counter(self._head, _AGE_AT, samples)

    def _pass_periods(self, periods: int) -> None:
        self._check_open()
        # Two shifts, as one of 40 bits is too wide for a small integer.
        if type(periods) is not int or periods < 0 or periods >> 20 >> 20:
            raise ValueError("the count must be a whole number from 0 to 2**40 - 1")
        self._block_samples = 0
        if not self.timed:
            _add_to_counter(self._head, _TIME_AT, periods)

    def _make_room(self) -> None:
        # Ends the block, or writes the batch, if one more sample might not fit.
        if self._batch_end - self._block_start + self._sample_bytes > _BLOCK_BYTES:
            self._block_samples = 0
        needed = self._sample_bytes + (0 if self._block_samples else len(self._head) + _CRC_BYTES)
        if self._batch_end + needed > self._folder.room_bytes:
            self._pad_batch()
            self.flush()

    def _pad_batch(self) -> None:
        # Zeros up to the end of the erase block. Otherwise littlefs would copy that block to add to it.
        end = max(self._batch_end, self._folder.room_bytes)
        padding_at = self._batch_end - _CRC_BYTES
        self._batch[padding_at:end] = bytes(end - padding_at)
        pack_into("<H", self._batch, self._block_start + _LENGTH_AT, end - self._block_start - _FRAME_BYTES)
        self._batch_end, self._block_samples = end, 0

    def _write_batch(self) -> None:
        if samples := self._seal_blocks():
            self._folder.write(memoryview(self._batch)[: self._batch_end], samples)
            self._batch_end = self._block_start = 0

    def _seal_blocks(self) -> int:
        # Gives each block of the batch its CRC. Returns how many samples they hold.
        batch = memoryview(self._batch)
        self._block_samples = start = samples = 0
        while start < self._batch_end:
            length, count = unpack_from("<HH", batch, start + _LENGTH_AT)
            crc_at = start + _PAYLOAD_AT + length
            pack_into("<I", batch, crc_at, crc32(batch[start:crc_at]))
            start = crc_at + _CRC_BYTES
            samples += count
        return samples


class _Differences:
    # Stores each number as its difference from the one before, in one to five bytes. Arithmetic on a number
    # of over 30 bits would allocate, so each is split in two: number = high * 65536 + low.

    def __init__(self, leave_zero_free: bool = False) -> None:
        self._leave_zero_free = leave_zero_free  # by adding 1 to every difference that is not negative
        self._bytes = bytearray(8)
        self.restart()

    def restart(self) -> None:
        self._high = self._low = 0

    def put(self, batch: bytearray, at: int, number: int) -> int:
        # Returns where the stored difference ends.
        octets = self._bytes
        pack_into("<q", octets, 0, number)
        high = octets[2] | octets[3] << 8 | -(octets[4] & 1) << 16
        low = octets[0] | octets[1] << 8
        high, self._high = high - self._high, high
        low, self._low = low - self._low, low
        if self._leave_zero_free and high + (low >> 16) >= 0:
            low += 1

        # Zigzag: a difference d becomes 2d, or -2d - 1 if it is negative.
        high += low >> 16
        sign = high >> 29  # 0, or -1 for a negative difference
        high ^= sign
        low = ((low ^ sign) & 65535) << 1 | sign & 1

        # Seven bits to a byte, lowest first. The top bit says that more follow.
        while high or low > 127:
            batch[at] = low & 127 | 128
            low = low >> 7 | (high & 127) << 10
            high >>= 7
            at += 1
        batch[at] = low
        return at + 1

    def save(self) -> bytes:
        return pack("<ii", self._high, self._low)

    def load(self, saved: bytes) -> None:
        self._high, self._low = unpack_from("<ii", saved)


class _OneChannel(_Differences):
    # Stores rows of one item as plain samples, in blocks of kind S. Longer rows need shiftdiff_channels.
    kind = b"S"
    head_bytes = 0  # what such a block adds to the common head
    can_store_none = False  # so the log shows a gap in its place

    def put_row(self, batch: bytearray, at: int, row: tuple) -> int:
        return self.put(batch, at, row[0])


class _Folder:
    # The log's files: numbered ones that only grow, and one that counts what a full flash has cost.
    #
    # Asking littlefs for its free space walks the whole file system. So the sizes and the free space are
    # surveyed now and then, and are kept up to date in RAM between surveys.

    def __init__(
        self, path: str, table_blocks: bytes, rotate: bool, max_bytes: int | None, least_batch_bytes: int
    ) -> None:
        self._path = path.rstrip("/") or path
        try:
            os.mkdir(self._path)
        except OSError as error:
            try:
                os.listdir(self._path)
            except OSError:
                raise OSError(error.errno, "cannot make the folder %r: check its name and parent" % path)
        self._preamble = 2 * table_blocks  # each file starts with two copies, in case one is damaged
        if max_bytes and max_bytes < len(self._preamble) + 8192:
            raise ValueError("these tables need max_bytes of %d or more" % (len(self._preamble) + 8192))
        self._rotate, self._max_bytes, self._least_batch_bytes = rotate, max_bytes, least_batch_bytes
        self._write_was_cut = False
        self._last_dropped_crc = None
        self._load_losses()
        self._survey()

    def write(self, batch: memoryview, samples: int) -> None:
        # Stores the batch, or else counts its samples as dropped. If this raises, it may be called again.
        is_retry, self._write_was_cut = self._write_was_cut, True
        if is_retry or not (self._survey_holds() and self._fits(batch)):
            self._survey()
        stored = is_retry and self._ends_with(batch)
        while not (stored or (self._fits(batch) and self._append(batch))):
            if not self._rotation_would_help(batch):
                self._drop(batch, samples)
                break
            self._remove_oldest()
            self._survey()
        self._write_was_cut = False

    def _survey(self) -> None:
        _, self._block_bytes, blocks, _, free_blocks = os.statvfs(self._path)[:5]
        self.erase_bytes = max(512, min(4096, self._block_bytes))
        self._free_bytes = (free_blocks - _SPARE_BLOCKS) * self._block_bytes
        self._writes_to_survey = min(blocks // 16, _MOST_WRITES_UNSURVEYED)  # a small flash is quick to walk

        # A file is a sixteenth of the space, or up to a quarter if long tables would take much of that.
        space = min(self._max_bytes or self._block_bytes * blocks, self._block_bytes * blocks)
        self._file_bytes = max(4096, min(1 << 20, space // 16))
        if len(self._preamble) > 1024:
            self._file_bytes = max(self._file_bytes, min(16 * len(self._preamble), space // 4))

        names = [name[:8] for name in os.listdir(self._path) if name[8:] == ".sdl" and name[:8].isdigit()]
        self.files = [(int(name), self._size_of(int(name))) for name in sorted(names)]  # number and size
        number, size = self.files[-1] if self.files else (self._last_removed + 1, 0)
        if size and self._read(number, len(self._preamble)) != self._preamble:  # it has other tables
            number, size = number + 1, 0
        self._choose_file(number, size)

    def _survey_holds(self) -> bool:
        return self._writes_to_survey > 1 and self._size_of(self._number) == self._size

    def _choose_file(self, number: int, size: int) -> None:
        # The next batch goes to this file, or to a new one if this is full.
        is_full = size + self.erase_bytes // 2 > self._file_bytes
        self._number, self._size = (number + 1, 0) if is_full else (number, size)
        self._opening = b"" if self._size else self._preamble

        # room_bytes is the length of batch that would bring the file to the end of an erase block.
        room, block = self.erase_bytes - self._size - len(self._opening), 0
        while room < self._least_batch_bytes:
            # littlefs starts each later block of a file with pointers of 4 bytes: one, and one more for
            # each trailing zero bit of the block's number.
            block += 1
            pointers = len(bin(block & -block)) - len("0b")
            room += self.erase_bytes - 4 * pointers
        self.room_bytes = room

    def _used_bytes(self) -> int:
        return sum(size for _, size in self.files)

    def _spare_bytes(self) -> int:
        if not self._max_bytes:
            return self._free_bytes
        return min(self._free_bytes, self._max_bytes - self._used_bytes())

    def _fits(self, batch: memoryview) -> bool:
        return len(self._opening) + len(batch) <= self._spare_bytes()

    def _rotation_would_help(self, batch: memoryview) -> bool:
        fits_alone = len(self._preamble) + len(batch) <= self._spare_bytes() + self._used_bytes()
        return self._rotate and bool(self.files) and fits_alone

    def _append(self, batch: memoryview) -> bool:
        if not self._store(self._number, "ab", self._opening, batch):
            self._survey()  # other files have taken the space
            return False
        added = len(self._opening) + len(batch)
        self._free_bytes -= added + (0 if self._size else self._block_bytes)
        self._writes_to_survey -= 1
        others = [file for file in self.files if file[0] != self._number]
        self.files = others + [(self._number, self._size + added)]
        self._choose_file(*self.files[-1])
        return True

    def _ends_with(self, batch: memoryview) -> bool:
        # Whether a write that was cut short had stored the batch after all. Its last CRC identifies it.
        number, size = self.files[-1] if self.files else (0, 0)
        return size >= len(batch) and self._read(number, _CRC_BYTES, size - _CRC_BYTES) == _last_crc(batch)

    def _drop(self, batch: memoryview, samples: int) -> None:
        if _last_crc(batch) != self._last_dropped_crc:  # a second try must not count it twice
            self.dropped, self._last_dropped_crc = self.dropped + samples, _last_crc(batch)
        self._save_losses()

    def _remove_oldest(self) -> None:
        oldest = self.files[0][0]
        if oldest != self._last_removed:  # a power cut may have come between counting it and removing it
            self.removed, self._last_removed = self.removed + self._samples_in(oldest), oldest
            self._save_losses()
        os.remove(self._file(oldest))

    def _samples_in(self, number: int) -> int:
        at = samples = 0
        with open(self._file(number), "rb") as file:
            while len(head := file.read(8)) == 8:
                magic, version, kind, length, count = unpack_from("<2sB1sHH", head)
                is_block = magic == _MAGIC and version in _VERSIONS
                at += length + _FRAME_BYTES if is_block else 1
                samples += count if is_block and kind in (b"S", b"R") else 0
                file.seek(at)
        return samples

    def _load_losses(self) -> None:
        block = self._read("losses", _LOSSES_BYTES)
        payload = block[_PAYLOAD_AT:-_CRC_BYTES]
        is_whole = len(block) == _LOSSES_BYTES and block == _framed(1, b"L", payload)
        self.dropped, self.removed, self._last_removed = (
            unpack_from("<QQI", payload) if is_whole else (0, 0, 0)
        )

    def _save_losses(self) -> None:
        payload = pack("<QQI", self.dropped, self.removed, self._last_removed)
        self._store("losses", "wb", _framed(1, b"L", payload))

    def _store(self, name: int | str, mode: str, *pieces: bytes) -> bool:
        # Returns False if the flash is full.
        try:
            with open(self._file(name), mode) as file:
                for piece in pieces:
                    file.write(piece)
                # Closing is what commits the file. If Ctrl-C cuts this, `with` closes it again. Otherwise
                # the collector would, much later, and would put back the file as it is now.
                file.close()
        except OSError as error:
            if error.errno != _ENOSPC:
                raise
            return False
        return True

    def _read(self, name: int | str, size: int, start: int = 0) -> bytes:
        try:
            with open(self._file(name), "rb") as file:
                file.seek(start)
                return file.read(size)
        except OSError:
            return b""

    def _size_of(self, number: int) -> int:
        try:
            return os.stat(self._file(number))[6]
        except OSError as error:
            if error.errno != _ENOENT:
                raise
            return 0

    def _file(self, name: int | str) -> str:
        return ("%s/%08d.sdl" if type(name) is int else "%s/%s.sdl") % (self._path, name)


def _storage_for(tables: tuple) -> tuple:
    # Returns what stores the rows, the version and the id that their blocks carry, and the blocks that
    # describe the tables.
    descriptions = [_describe(table) for table in tables]
    ids = [crc32(description) for description in descriptions]
    version = max(table.FORMAT for table in tables)
    if len(tables) == 1:
        rows = _rows_for(tables, version) if version == 3 else _OneChannel()
        return rows, version, ids[0], _framed(version, b"T", descriptions[0])

    from shiftdiff_channels import channel_list

    timings = [(about(table, "rate"), about(table, "ticks")) for table in tables]
    channels = channel_list(tables, ids, timings)
    version = max(version, 2)
    blocks = b"".join(_framed(version, b"T", description) for description in descriptions)
    return _rows_for(tables, version), version, crc32(channels), blocks + _framed(version, b"C", channels)


def _rows_for(tables: tuple, version: int) -> object:
    from shiftdiff_channels import BridgedRows, Rows

    channels = [_Differences(leave_zero_free=True) for _ in tables]
    return BridgedRows(channels, [_bridge_of(table) for table in tables]) if version == 3 else Rows(channels)


def _bridge_of(table: object) -> int:
    return getattr(table, "BRIDGE", None) or 0


def _describe(table: object) -> bytes:
    # A generated module's literals, as the JSON of a table block. Not every port has the json module.
    if getattr(table, "SPACING", None):
        raise ValueError("the logger keeps its own schedule: generate a table that does not interpolate")
    if getattr(table, "FORMAT", None) not in _VERSIONS:
        raise ValueError("not a table of format 1 to 3: pass the generated module, or upgrade the logger")
    if hasattr(table, "FRAME"):
        raise ValueError("an image table cannot be logged: generate one without --image")
    names = sum(_LITERALS_BY_FORMAT[: table.FORMAT], ())
    fields = "".join('"%s":%r,' % (name, getattr(table, name)) for name in names)
    for python, json in (" ", ""), ("(", "["), (")", "]"), ("'", '"'), ("None", "null"):
        fields = fields.replace(python, json)
    return ('{%s"ABOUT":%s}' % (fields, table.ABOUT)).encode()


def about(table: object, key: str) -> str:
    # The JSON text of a number or a word in the table's ABOUT, or "" if it has no such key.
    parts = table.ABOUT.split('"%s":' % key)
    return parts[1].split(",")[0].rstrip("}") if len(parts) > 1 else ""


def _check_sample(x: int) -> None:
    if type(x) is not int and type(x) is not bool:
        raise TypeError("a sample must be an integer: scale it to counts and round it")
    if not _LOWEST_SAMPLE <= x <= _HIGHEST_SAMPLE:
        raise ValueError("a sample must fit 32 bits: scale it down, or mask a counter")


def _framed(version: int, kind: bytes, payload: bytes) -> bytes:
    block = pack("<2sB1sH", _MAGIC, version, kind, len(payload)) + payload
    return block + pack("<I", crc32(block))


def _add_to_counter(counters: bytearray, at: int, amount: int) -> None:
    # Adds to a little-endian number a byte at a time, which allocates nothing.
    while amount:
        total = counters[at] + (amount & 255)
        counters[at] = total & 255
        amount = (amount >> 8) + (total >> 8)
        at += 1


def _last_crc(batch: memoryview) -> bytes:
    return bytes(batch[-_CRC_BYTES:])


def _unix_time() -> int:
    # 0 on a board that has no clock.
    if not hasattr(time, "time"):
        return 0
    return int(time.time()) + (_SECONDS_FROM_1970_TO_2000 if time.gmtime(0)[0] == 2000 else 0)
