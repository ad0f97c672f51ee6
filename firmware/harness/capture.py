# The board's end of `shiftdiff capture`. It reads its sources on a fixed schedule, filters each sample,
# and prints one row for each slot. A slot is a time at which a sample is due.
#
# Nothing here allocates once the run has begun, because a garbage collection would make it miss a slot.
# Each row is printed by itself, straight after its sample, because printing on a UART blocks.
#
# A row is a status, how many microseconds late it was, a time stamp if the filter is timed, and then the
# sample and the output of each source. Rows are grouped into numbered frames, which look like this:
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

# The parts of a row's status.
_READY = const(1)
_HAS_OUTPUT = const(2)  # a decimating filter has none for most samples
_MISSED_SHIFT = const(2)  # the bits above those two count the slots that were missed before this one

# Frames of number 0 are signals to the host.
_ENDED = "0^0`"
_STILL_WAITING = "0^1`"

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

_frames = None
_error = None
_finished = False
_missed = 0  # slots, since the last row


class _Frames:
    # Prints the rows, and keeps the latest ones in a ring in case the link damages a frame.

    def __init__(self, row_length: int, rows_a_frame: int, frames_kept: int) -> None:
        self.rows = 0
        self._row_length = row_length
        self._rows_a_frame = rows_a_frame
        self._frames_kept = frames_kept
        self._rows_kept = rows_a_frame * (frames_kept + 1)  # one more frame is always being filled
        self._ring = [0] * (row_length * self._rows_kept)
        self._checksum = 0
        self._bytes = bytearray(_LONGEST_NUMBER * (row_length + 2))
        self._text = BytesIO(len(self._bytes))
        self._host = select and select.poll()
        if self._host:
            self._host.register(stdin, select.POLLIN)

    def send(self, row: list) -> None:
        start = self.rows % self._rows_kept * self._row_length
        for index in range(self._row_length):
            self._ring[start + index] = row[index]
        self.rows += 1
        self._print(self.rows - 1)

    def serve_the_host(self) -> None:
        # Only between two frames, so that a frame which is sent again does not split a new one.
        while self._host and self.rows % self._rows_a_frame == 0 and self._has_input():
            asked = ord(stdin.read(1)) - _FIRST_CHARACTER
            if asked < 0:
                raise KeyboardInterrupt  # a control character: the host wants its REPL back
            newest = self.rows // self._rows_a_frame
            frame = newest - (newest - asked) % _CHARACTERS
            if frame > max(0, newest - self._frames_kept):
                for row in range((frame - 1) * self._rows_a_frame, frame * self._rows_a_frame):
                    self._print(row)

    def numbers_of(self, frame: int) -> list:
        first_row = (frame - 1) * self._rows_a_frame
        start = first_row % self._rows_kept * self._row_length
        return self._ring[start : start + min(self._rows_a_frame, self.rows - first_row) * self._row_length]

    def _has_input(self) -> bool:
        # Never with a time-out: on an esp32, that sleeps until the next tick of 10 ms.
        for _ in self._host.ipoll(0):
            return True
        return False

    def _print(self, row: int) -> None:
        # The text is gathered first, since a write for each number would be a USB packet for each.
        text = self._text
        ring = self._ring
        checksum = self._checksum
        text.seek(0)
        if row % self._rows_a_frame == 0:
            checksum = row // self._rows_a_frame + 1
            print(checksum, end="^", file=text)
            checksum %= _CHECKSUM_PRIME
        start = row % self._rows_kept * self._row_length
        for index in range(start, start + self._row_length):
            print(ring[index], end="~", file=text)
            checksum = (checksum * _CHECKSUM_FACTOR + ring[index] % _CHECKSUM_PRIME) % _CHECKSUM_PRIME
        if (row + 1) % self._rows_a_frame == 0:
            print(checksum, end="`", file=text)
        self._checksum = checksum
        length = text.seek(0, 1)
        text.seek(0)
        text.readinto(self._bytes, length)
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
        _frames.serve_the_host()
        self._read_the_clock()
        # If each slot is more overdue than the last, the samples are further apart than the filter assumes.
        falling_behind = 0 < self._overdue_us < -self.until_slot_us
        self._overdue_us = -self.until_slot_us
        while self.until_slot_us >= _WAKE_EARLY_US + 1000:
            sleep_ms(min((self.until_slot_us - _WAKE_EARLY_US) // 1000, _LONGEST_SLEEP_MS))
            if self.until_slot_us > 2000 * _LONGEST_SLEEP_MS:  # at least one more such sleep is to come
                stdout.write(_STILL_WAITING)
                _frames.serve_the_host()
            self._read_the_clock()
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

    def _read_the_clock(self) -> None:
        now_us = ticks_us()
        self.until_slot_us -= ticks_diff(now_us, self.now_us)
        self.now_us = now_us


class Channels:
    # The sources, each with a Filter of its own. `ticks` is "us" or "ms" if the filters are timed.

    def __init__(self, sources: list, filters: list, ticks: str, has_scale: bool) -> None:
        self.reading = None  # the index of the source that is being read, for an error to name
        self._sources = sources
        self._filters = filters
        self._ticks = ticks
        self._has_scale = has_scale
        self._gives_units = [None] * len(sources)
        self._first_sample = 3 if ticks else 2
        self.row = [0] * (self._first_sample + 2 * len(sources))

    def fill_row(self, missed: int, late_us: int, now_us: int) -> None:
        row = self.row
        row[1] = late_us
        if self._ticks:
            row[2] = (ticks_ms() if self._ticks == "ms" else now_us) & _TICKS_MASK
        # All the sources are read before any filter runs, so that their samples are close in time.
        for index in range(len(self._sources)):
            self.reading = index
            row[self._first_sample + 2 * index] = self._counts(index, self._sources[index]())
        self.reading = None
        status = _READY | _HAS_OUTPUT
        place = self._first_sample
        for stream in self._filters:
            output = stream.update(row[place], row[2]) if self._ticks else stream.update(row[place])
            if output is None:
                status &= ~_HAS_OUTPUT
            if not stream.ready():
                status &= ~_READY
            row[place + 1] = output or 0
            place += 2
        row[0] = missed << _MISSED_SHIFT | status

    def restart(self) -> None:
        # A timed filter allows for the gap by itself.
        if not self._ticks:
            for stream in self._filters:
                stream.reset()

    def _counts(self, index: int, reading: object) -> int:
        # The first reading settles it, because a driver of floats may also return a plain 0.
        if self._gives_units[index] is None:
            self._gives_units[index] = self._has_scale and type(reading) is float
        if self._gives_units[index]:
            return self._filters[index].to_counts(reading)
        if type(reading) is not int:
            raise TypeError("the source gave %r, and a filter takes whole counts" % (reading,))
        return reading


def run(
    channels: Channels, period_ns: int, slots: int, tolerance_us: int, rows_a_frame: int, frames_kept: int
) -> None:
    global _frames, _error, _finished, _missed
    _frames = _Frames(len(channels.row), rows_a_frame, frames_kept)
    schedule = _Schedule(period_ns, slots, tolerance_us)
    try:
        while schedule.slots_left:
            if not _frames.rows or schedule.wait():
                channels.fill_row(_missed, -schedule.until_slot_us, schedule.now_us)
                _missed = 0
                _frames.send(channels.row)
                schedule.advance(1)
            else:
                if not _missed:
                    channels.restart()
                _missed += schedule.skip()
        _finished = True
    except KeyboardInterrupt:
        pass
    except Exception as raised:
        _error = "%s: %s" % (type(raised).__name__, raised)
    stdout.write(_ENDED)


def outcome() -> tuple:
    return _frames.rows if _frames else 0, _missed, _finished, _error


def numbers_of(frame: int) -> list:
    return _frames.numbers_of(frame)
