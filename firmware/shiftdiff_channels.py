# shiftdiff: rows in a log. LogWriter imports this when it is given several tables, or one with --bridge.
#
# A row holds one sample for each channel, or None where a sensor gave nothing. Rows go into blocks of kind R,
# which docs/log-format.md describes.
from struct import pack_into

from micropython import const

_MOST_CHANNELS = const(16)
_COUNTER_BYTES = const(6)
_BRIDGE_BYTES = const(3)  # one for the samples seen, and two for the missing ones in a row
_SAMPLES_FOR_A_TREND = const(2)


def channel_list(tables: tuple, ids: list, timings: list) -> bytes:
    # The payload of a block of kind C. It takes each table's id, and its rate and ticks.
    names = [_name_of(table) for table in tables]
    if len(tables) > _MOST_CHANNELS:
        raise ValueError("a log has at most 16 channels: put the others in a second log")
    for name, timing in zip(names, timings):
        if names.count(name) > 1:
            raise ValueError("two channels are called %s: give each a module with its own name" % name)
        if timing != timings[0]:
            raise ValueError("%s and %s differ in --rate or --ticks: make them alike" % (names[0], name))
    entries = ['{"name":"%s","table":%d}' % entry for entry in zip(names, ids)]
    return ("[%s]" % ",".join(entries)).encode()


class Rows:
    # It stands in for the logger's _OneChannel.
    kind = b"R"
    can_store_none = True

    def __init__(self, channels: list) -> None:
        # Each of `channels` stores the samples of one, and leaves the code 0 free for None.
        self._channels = channels
        self.head_bytes = _COUNTER_BYTES * len(channels)  # what such a block adds to the common head

    def restart(self) -> None:
        for channel in self._channels:
            channel.restart()

    def put_row(self, batch: bytearray, at: int, row: tuple) -> int:
        for i in range(len(row)):
            if row[i] is None:
                batch[at] = 0
                at += 1
            else:
                at = self._channels[i].put(batch, at, row[i])
        return at

    def note_restarts(self, head: bytearray, age_at: int, row: tuple) -> None:
        # A channel's filter restarts at each None.
        for i in range(len(row)):
            if row[i] is None:
                self._note_restart(head, age_at, i)

    def _note_restart(self, head: bytearray, age_at: int, channel: int) -> None:
        # The head keeps, for each channel, the age at which its filter last restarted.
        at = len(head) - self.head_bytes + _COUNTER_BYTES * channel
        for byte in range(_COUNTER_BYTES):
            head[at + byte] = head[age_at + byte]

    def save(self) -> bytes:
        return b"".join(channel.save() for channel in self._channels)

    def load(self, saved: bytes) -> None:
        size = len(saved) // len(self._channels)
        for i in range(len(self._channels)):
            self._channels[i].load(saved[size * i :])


class BridgedRows(Rows):
    # For tables of which some have --bridge. Whether a None restarts such a filter depends on the rows before
    # it, which the log may not keep. So the head says where each filter stands, and every row must be noted.

    def __init__(self, channels: list, bridges: list) -> None:
        super().__init__(channels)
        self._bridges = bridges  # how many missing samples in a row each filter bridges, which may be 0
        self.head_bytes += _BRIDGE_BYTES * len(channels)

    def note_restarts(self, head: bytearray, age_at: int, row: tuple) -> None:
        for i in range(len(row)):
            at = len(head) - _BRIDGE_BYTES * (len(row) - i)
            seen, missing = head[at], head[at + 1] | head[at + 2] << 8
            if row[i] is not None:
                seen, missing = min(seen + 1, _SAMPLES_FOR_A_TREND), 0
            elif seen == _SAMPLES_FOR_A_TREND and missing < self._bridges[i]:
                missing += 1
            else:
                seen = missing = 0
                self._note_restart(head, age_at, i)
            pack_into("<BH", head, at, seen, missing)

    def note_whole_rows(self, head: bytearray, count: int) -> None:
        # Call this for rows in which no sample was missing.
        if count:
            for i in range(len(self._bridges)):
                at = len(head) - _BRIDGE_BYTES * (len(self._bridges) - i)
                pack_into("<BH", head, at, min(head[at] + count, _SAMPLES_FOR_A_TREND), 0)


def _name_of(table: object) -> str:
    name = getattr(table, "__name__", "").split(".")[-1]
    if not name or any(character in '"\\' or character < " " for character in name):
        raise ValueError("a channel takes its module's name: pass generated modules that have plain names")
    return name
