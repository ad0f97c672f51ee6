# shiftdiff extra: --buffer and --stride for the `table` kernel. It picks each sample out of src.
# shiftdiff_buffer.py has checked the buffers and counted the samples by then.
from micropython import const

_SPACING = const(1)  # an item of f._reading, which shiftdiff_counter.py makes


def attach(f: object) -> None:
    if hasattr(f.table, "TURN"):  # shiftdiff_counter reads such large counts itself
        f._reading[_SPACING] = 4 * f.table.STRIDE
        return
    big_endian = f.table.BUFFER == "i16be"
    two_bytes = big_endian or f.table.BUFFER == "i16le"
    own = f.update, f.table.STRIDE * (2 if two_bytes else 1), two_bytes, big_endian

    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    def _block(state: list, src: object, dst: object, count: int, _own: tuple = own) -> int:
        filter_update, spacing, two_bytes, big_endian = _own
        written = 0
        for index in range(count):
            at = index * spacing
            sample = src[at]
            if two_bytes:
                sample = sample << 8 | src[at + 1] if big_endian else src[at + 1] << 8 | sample
                sample -= (sample & 0x8000) << 1  # the top bit is the sign
            output = filter_update(sample)
            if output is not None:
                dst[written] = output
                written += 1
        return written

    f._block = _block
