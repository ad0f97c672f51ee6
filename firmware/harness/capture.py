# The board's end of `shiftdiff capture`. It reads its sources on a fixed schedule, filters each sample,
# and prints one row for each slot. A slot is a time at which a sample is due.
#
# Nothing here allocates once the run has begun, because a garbage collection would make it miss a slot.
# For that reason too the functions have few variables: MicroPython puts a larger call frame on the heap.
# Each row is printed by itself, straight after its sample, because printing on a UART blocks.
#
# A row is a status, how many microseconds late it was, a time stamp if the filter is timed, and then the
# sample and the output of each source. With --bridge, one source may fail while the others do not, so each
# has a status of its own after its output. Rows are grouped into numbered frames, which look like this:
#     7^ 1~12~30000~-256~ 1~9~30004~512~ 1234567`      (without the spaces)
# Each number ends in a mark that says what it is: the frame's number, a part of a row, or the checksum.
# So the host can pick them out from whatever else the board prints between two rows.
from io import BytesIO
from sys import stdin, stdout
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms, ticks_us

from micropython import const

try:
    import select
except ImportError:  # the smallest builds have none, and cannot be asked for a frame again
    select = None

# Places in a row.
_STATUS = const(0)
_LATE = const(1)
_STAMP = const(2)

# The parts of a row's status.
_READY = const(1)
_HAS_OUTPUT = const(2)  # a decimating filter has none for most samples
_MISSED_SHIFT = const(2)  # the bits above those two count the slots that were missed before this one
_FAILED = const(4)  # in a source's own status, which has no such count: there was no reading

# Frames of number 0 are signals to the host. They may come between any two rows.
_ENDED = "0^0`"
_STILL_RUNNING = "0^1`"

# The host asks for a frame again with one printable character: its number, modulo how many there are.
_FIRST_CHARACTER = const(33)
_CHARACTERS = const(94)

_CHECKSUM_PRIME = const(33554393)  # under 2**25, so that 32 times as much is still a small integer
_CHECKSUM_FACTOR = const(31)
_LONGEST_NUMBER = const(22)  # characters, with its sign and its mark
_TICKS_MASK = const(0x3FFFFFFF)
_WAKE_EARLY_US = const(1200)  # sleep_ms may sleep for up to a millisecond too long
_LONGEST_SLEEP_MS = const(500)
_TIME_TO_RESUME_US = const(500)

_channels = []
_ticks = None
_bridge = 0  # how many missing samples in a row the filters bridge
_frames = None
_error = None
_finished = False
_missed = 0  # slots, since the last row


class _Frames:
    # Prints the rows, and keeps the latest ones in a ring in case the link damages a frame.

    def __init__(self, row_length: int, rows_a_frame: int, frames_kept: int) -> None:
        self.rows = 0  # sent so far
        self._rows_a_frame = rows_a_frame
        self._frames_kept = frames_kept
        # One frame more than those that are kept is always being filled.
        self._ring = [[0] * row_length for _ in range(rows_a_frame * (frames_kept + 1))]
        self.next_row = self._ring[0]
        self._checksum = 0
        self._bytes = bytearray(_LONGEST_NUMBER * (row_length + 2))
        self._text = BytesIO(len(self._bytes))
        self._host = select and select.poll()
        if self._host:
            self._host.register(stdin, select.POLLIN)

    def send_next_row(self) -> None:
        self.rows += 1
        self.next_row = self._ring[self.rows % len(self._ring)]
        ends_a_frame = self._print(self.rows - 1)
        if ends_a_frame:  # only now, so that a frame which is sent again does not split a new one
            self._serve_the_host()

    def keep_in_touch(self) -> None:
        # For when there is no row to send for a while, so that the host does not take it for a dead link.
        stdout.write(_STILL_RUNNING)
        self._serve_the_host()

    def _serve_the_host(self) -> None:
        while self._host and self._has_input():
            asked = ord(stdin.read(1)) - _FIRST_CHARACTER
            if asked < 0:
                raise KeyboardInterrupt  # a control character: the host wants its REPL back
            self._send_again(asked)

    def _send_again(self, asked: int) -> None:
        newest = self.rows // self._rows_a_frame
        frame = newest - (newest - asked) % _CHARACTERS
        if frame > max(0, newest - self._frames_kept):
            for index in self._indexes_in(frame):
                self._print(index)

    def numbers_of(self, frame: int) -> list:
        return [number for index in self._indexes_in(frame) for number in self._ring[index % len(self._ring)]]

    def _indexes_in(self, frame: int) -> range:
        return range((frame - 1) * self._rows_a_frame, min(frame * self._rows_a_frame, self.rows))

    def _has_input(self) -> bool:
        # Never with a time-out: on an esp32, that sleeps until the next tick of 10 ms.
        for _ in self._host.ipoll(0):
            return True
        return False

    def _print(self, index: int) -> bool:
        # Returns whether the row ends a frame.
        # The text is gathered first, since a write for each number would be a USB packet for each.
        if index % self._rows_a_frame == 0:
            self._checksum = 0
            self._add(index // self._rows_a_frame + 1, "^")
        self._add_row(self._ring[index % len(self._ring)])
        ends_a_frame = (index + 1) % self._rows_a_frame == 0
        if ends_a_frame:
            self._add(self._checksum, "`")
        self._write()
        return ends_a_frame

    def _add_row(self, row: list) -> None:
        for number in row:
            self._add(number, "~")

    def _add(self, number: int, mark: str) -> None:
        print(number, end=mark, file=self._text)
        self._checksum = (self._checksum * _CHECKSUM_FACTOR + number % _CHECKSUM_PRIME) % _CHECKSUM_PRIME

    def _write(self) -> None:
        text = self._text
        length = text.seek(0, 1)
        text.seek(0)
        text.readinto(self._bytes, length)
        text.seek(0)
        stdout.write(self._bytes, length)


class _Schedule:
    # It counts down to the next slot, so a period may be far longer than the range of ticks_us.

    def __init__(self, period_ns: int, slots: int, tolerance_us: int) -> None:
        self.slots_left = slots  # or -1, for a run with no end
        self._period_us, self._extra_ns = divmod(period_ns, 1000)
        self._tolerance_us = tolerance_us
        self._carried_ns = 0
        self._overdue_us = 0
        self.until_slot_us = 0  # negative once the slot has passed
        self.now_us = ticks_us()

    def advance(self, slots: int) -> None:
        # The part of the period below a microsecond adds up, so that the rate does not drift.
        carried_ns = self._carried_ns + slots * self._extra_ns
        self.until_slot_us += slots * self._period_us + carried_ns // 1000
        self._carried_ns = carried_ns % 1000
        if self.slots_left > 0:
            self.slots_left = max(0, self.slots_left - slots)

    def wait(self) -> bool:
        # Wait for the next slot, and say whether it is still in time to take a sample.
        self._read_the_clock()
        overdue_us = -self.until_slot_us
        # If each slot is more overdue than the last, the samples are further apart than the filter assumes.
        falling_behind = 0 < self._overdue_us < overdue_us
        self._overdue_us = overdue_us
        if overdue_us < 0:
            self._sleep()
            due_us = ticks_add(self.now_us, max(0, self.until_slot_us))
            while ticks_diff(due_us, ticks_us()) > 0:
                pass
            self._read_the_clock()
        return -self.until_slot_us <= self._tolerance_us and not falling_behind

    def skip(self) -> int:
        # Move on to the first slot that can still be met, and return how many were passed over.
        self._read_the_clock()
        skipped = (_TIME_TO_RESUME_US - self.until_slot_us) // self._period_us + 1
        self._overdue_us = 0
        self.advance(skipped)
        return skipped

    def _sleep(self) -> None:
        while self.until_slot_us >= _WAKE_EARLY_US + 1000:
            sleep_ms(min((self.until_slot_us - _WAKE_EARLY_US) // 1000, _LONGEST_SLEEP_MS))
            if self.until_slot_us > 2000 * _LONGEST_SLEEP_MS:  # so at least one more such sleep is to come
                _frames.keep_in_touch()
            self._read_the_clock()

    def _read_the_clock(self) -> None:
        now_us = ticks_us()
        self.until_slot_us -= ticks_diff(now_us, self.now_us)
        self.now_us = now_us


class _Channel:
    # One source and its Filter. Its sample and its output stand at `place` in each row.

    def __init__(self, read: object, stream: object, place: int, timed: bool, has_scale: bool) -> None:
        self.is_reading = False
        self.stream = stream
        self._read = _forgiving(read) if _bridge else read
        self._place = place
        self._status = place + 2 if _bridge else _STATUS
        self._timed = timed
        self._has_scale = has_scale
        self._gives_counts = None  # unknown until the first reading

    def fill(self, row: list) -> None:
        self.is_reading = True
        sample = self._read()
        if type(sample) is not int or not self._gives_counts:
            sample = self._as_counts(sample)
        self.is_reading = False
        if _bridge:
            row[self._status] = _READY | _HAS_OUTPUT
        if sample is None:
            row[self._status] |= _FAILED
            output = self.stream.coast()
        else:
            output = self.stream.update(sample, row[_STAMP]) if self._timed else self.stream.update(sample)
        if output is None:
            row[self._status] &= ~_HAS_OUTPUT
        if not self.stream.ready():
            row[self._status] &= ~_READY
        row[self._place] = sample or 0
        row[self._place + 1] = output or 0

    def _as_counts(self, reading: object) -> int | None:
        if reading is None or reading != reading:  # only NaN differs from itself
            return _no_sample(reading)
        # The first reading settles what a source gives, because a driver of floats may also return a plain 0.
        if self._gives_counts is None:
            self._gives_counts = not (self._has_scale and type(reading) is float)
        if not self._gives_counts:
            return self._converted(reading)
        if type(reading) is not int:
            raise TypeError("the source gave %r, and a filter takes whole counts" % (reading,))
        return reading

    def _converted(self, reading: float) -> int | None:
        try:
            return self.stream.to_counts(reading)
        except ValueError:  # an infinity
            return _no_sample(reading)


def _forgiving(read: object) -> object:
    def read_or_none() -> object:
        try:
            return read()
        except OSError:  # a glitch on the bus
            return None

    return read_or_none


def _no_sample(reading: object) -> None:
    if not _bridge:
        raise ValueError("the reading failed, and gave %r" % (reading,))


def prepare(sources: list, filters: list, ticks: str, bridge: int, has_scale: bool, framing: tuple) -> None:
    # `ticks` is "us" or "ms" if the filters are timed.
    global _bridge, _frames, _ticks
    _ticks, _bridge = ticks, bridge
    place = _STAMP + 1 if ticks else _STAMP
    for read, stream in zip(sources, filters):
        _channels.append(_Channel(read, stream, place, bool(ticks), has_scale))
        place += 3 if bridge else 2
    _frames = _Frames(*framing)


def run(period_ns: int, slots: int, tolerance_us: int) -> None:
    global _error, _finished, _missed
    schedule = _Schedule(period_ns, slots, tolerance_us)
    try:
        while schedule.slots_left:
            if not _frames.rows or schedule.wait():
                _fill(_frames.next_row, schedule)
                _missed = 0
                _frames.send_next_row()
                schedule.advance(1)
                continue
            if _missed:
                _frames.keep_in_touch()
            elif not (_ticks or _bridge):  # a timed filter allows for the gap by itself
                for channel in _channels:
                    channel.stream.reset()
            _miss(schedule.skip())
        _finished = True
    except KeyboardInterrupt:
        pass
    except (Exception, SystemExit) as raised:
        _error = "%s: %s" % (type(raised).__name__, raised)
    stdout.write(_ENDED)


def _miss(slots: int) -> None:
    # The filters coast over these slots. One more than they bridge restarts them, so it is the last.
    global _missed
    coasts = min(slots, _bridge + 1 - _missed) if _bridge else 0
    _missed += slots
    for _ in range(coasts):
        for channel in _channels:
            channel.stream.coast()


def _fill(row: list, schedule: _Schedule) -> None:
    row[_STATUS] = _missed << _MISSED_SHIFT | _READY | _HAS_OUTPUT
    row[_LATE] = -schedule.until_slot_us
    if _ticks:
        row[_STAMP] = (ticks_ms() if _ticks == "ms" else schedule.now_us) & _TICKS_MASK
    for channel in _channels:
        channel.fill(row)


def outcome() -> tuple:
    return _frames.rows, _missed, _finished, _error, [channel.is_reading for channel in _channels]


def numbers_of(frame: int) -> list:
    return _frames.numbers_of(frame)
