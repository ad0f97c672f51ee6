# shiftdiff: a filter's state as bytes, to keep in RTC memory or a file over a deep sleep.
# save and load allocate, so call them outside interrupts, and while nothing else feeds the filter.
# The bytes are a header (the format and the table's fingerprint), the words of state, and a checksum.
from struct import pack, unpack_from

from micropython import const

_FORMAT = const(1)
_HEADER_BYTES = const(5)
_CHECKSUM_BYTES = const(4)
_PRIME = const(1073741789)
_FINGERPRINT = const(1)  # its place in a table module's STATE

# A kernel may hold its state in variables of its own. It takes these commands in place of a count.
_RELOAD = const(-1)  # read the state list again
_WRITE_BACK = const(-2)  # bring the state list up to date


def save(f: object) -> bytes:
    state = f._s
    f._block(state, state, state, _WRITE_BACK)
    data = bytearray(pack("<BI", _FORMAT, f.table.STATE[_FINGERPRINT]))
    for word in state:
        data.extend(pack("<i", word))
    return _with_checksum(bytes(data))


def load(f: object, data: bytes) -> None:
    # Raises ValueError, and leaves the filter as it was, unless the data is whole and from the same table.
    data = bytes(data)
    word_bytes = len(data) - _HEADER_BYTES - _CHECKSUM_BYTES
    if word_bytes < 0 or _with_checksum(data[:-_CHECKSUM_BYTES]) != data:
        raise ValueError("saved state is damaged: start afresh")
    version, fingerprint = unpack_from("<BI", data)
    if version != _FORMAT:
        raise ValueError("saved state is newer: upgrade shiftdiff_state")
    state = f._s
    if fingerprint != f.table.STATE[_FINGERPRINT] or word_bytes != 4 * len(state):
        raise ValueError("saved state is of another table: start afresh")
    for index in range(len(state)):
        state[index] = unpack_from("<i", data, _HEADER_BYTES + 4 * index)[0]
    f._block(state, state, state, _RELOAD)


def _with_checksum(data: bytes) -> bytes:
    # The length is in the sum so that blank memory, which is all zeros, does not pass.
    return data + pack("<I", (int.from_bytes(data, "little") + len(data)) % _PRIME)
