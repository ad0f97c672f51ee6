# A block of samples as hardware would leave it, for a table that was made with --buffer or --stride.
from array import array
from struct import calcsize, pack_into


def blocks(size: int, code: str, layout: str, stride: int, low: int, high: int) -> tuple:
    # Returns an array('i') of `size` items, and as many samples packed by `layout`, a format of `struct`.
    # The samples lie in an array of type `code`, or in bytes where a sample takes more than one item.
    words = array("i", range(size))
    spacing = calcsize(layout) * stride
    in_bytes = calcsize(layout) > calcsize(code)
    packed = bytearray(size * spacing) if in_bytes else array(code, range(size * stride))
    for i in range(size):
        pack_into(layout, packed, i * spacing, low + i * i * 997 % 1021 * (high - low) // 1021)
    return words, packed
