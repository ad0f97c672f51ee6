# A block of samples as hardware would leave it, for a table that was made with --buffer or --stride.
from array import array
from struct import calcsize, pack_into


def blocks(size: int, code: str, stride: int, low: int, high: int) -> tuple:
    # Returns an array('i') of `size` items, and as many samples packed by `code`, a format of `struct`.
    # A code with a byte order stands for bytes, and one without for an array.
    words = array("i", range(size))
    spacing = calcsize(code) * stride
    packed = bytearray(size * spacing) if len(code) > 1 else array(code, range(size * stride))
    for i in range(size):
        pack_into(code, packed, i * spacing, low + i * i * 997 % 1021 * (high - low) // 1021)
    return words, packed
