# shiftdiff: several channels in one log. LogWriter imports this when it is given more than one table.
#
# A row holds one sample for each channel, or None where a sensor gave nothing. Rows go into blocks of kind R,
# which docs/log-format.md describes.
from micropython import const
from shiftdiff_logger import Differences, about, crc32, describe, framed

_MOST_CHANNELS = const(16)
_COUNTER_BYTES = const(6)


class Rows:
    # Stores rows as Differences stores single samples, and has the same methods.

    def __init__(self, tables: tuple) -> None:
        names = [_name_of(table) for table in tables]
        descriptions = [describe(table) for table in tables]
        if len(tables) > _MOST_CHANNELS:
            raise ValueError("a log has at most 16 channels: put the others in a second log")
        for name, table in zip(names, tables):
            if names.count(name) > 1:
                raise ValueError("two channels are called %s: give each a module with its own name" % name)
            if any(about(table, key) != about(tables[0], key) for key in ("rate", "ticks")):
                raise ValueError("%s and %s differ in --rate or --ticks: make them alike" % (names[0], name))

        entries = ['{"name":"%s","table":%d}' % (n, crc32(d)) for n, d in zip(names, descriptions)]
        channels = ("[%s]" % ",".join(entries)).encode()
        self.id = crc32(channels)
        self.table_blocks = b"".join(framed(2, b"T", d) for d in descriptions) + framed(2, b"C", channels)
        self.head_bytes = _COUNTER_BYTES * len(tables)  # what a block of rows adds to the common head
        self._channels = [Differences(leave_zero_free=True) for _ in tables]

    def restart(self) -> None:
        for channel in self._channels:
            channel.restart()

    def put(self, batch: bytearray, at: int, row: tuple) -> int:
        for i in range(len(row)):
            if row[i] is None:
                batch[at] = 0
                at += 1
            else:
                at = self._channels[i].put(batch, at, row[i])
        return at

    def note_restarts(self, head: bytearray, age_at: int, row: tuple) -> None:
        # A channel's filter restarts at each None. The head keeps, for each channel, the age at which it did.
        for i in range(len(row)):
            if row[i] is None:
                at = len(head) - self.head_bytes + _COUNTER_BYTES * i
                for byte in range(_COUNTER_BYTES):
                    head[at + byte] = head[age_at + byte]

    def save(self) -> bytes:
        return b"".join(channel.save() for channel in self._channels)

    def load(self, saved: bytes) -> None:
        size = len(saved) // len(self._channels)
        for i in range(len(self._channels)):
            self._channels[i].load(saved[size * i :])


def _name_of(table: object) -> str:
    name = getattr(table, "__name__", "").split(".")[-1]
    if not name or any(character in '"\\' or character < " " for character in name):
        raise ValueError("a channel takes its module's name: pass generated modules that have plain names")
    return name
