# shiftdiff: a filter's state as bytes, to keep in RTC memory or a file over a deep sleep.
# These allocate, so call them outside interrupts, and while nothing else feeds the filter.
from struct import pack, unpack_from

_FORMAT = 1


def save(f: object) -> bytes:
    state = f._s
    f._block(state, state, state, -2)  # a kernel that holds its state elsewhere now writes it back
    data = bytearray(pack("<BI", _FORMAT, f.table.STATE[1]))
    for word in state:
        data.extend(pack("<i", word))
    return _sealed(bytes(data))


def load(f: object, data: bytes) -> None:
    # Raises ValueError, and leaves the filter as it was, unless the data is whole and from the same table.
    data = bytes(data)
    if len(data) < 9 or _sealed(data[:-4]) != data:
        raise ValueError("saved state is damaged: start afresh")
    if data[0] != _FORMAT:
        raise ValueError("saved state is newer: upgrade shiftdiff_state")
    state = f._s
    if unpack_from("<I", data, 1)[0] != f.table.STATE[1] or len(data) != 9 + 4 * len(state):
        raise ValueError("saved state is of another table: start afresh")
    for i in range(len(state)):
        state[i] = unpack_from("<i", data, 5 + 4 * i)[0]
    f._block(state, state, state, -1)


def _sealed(data: bytes) -> bytes:
    # The length is in the sum so that blank memory, which is all zeros, does not pass.
    return data + pack("<I", (int.from_bytes(data, "little") + len(data)) % 1073741789)
