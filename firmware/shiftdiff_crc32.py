# shiftdiff: zlib's CRC-32, for ports whose binascii has none: SAMD21, nRF52832 and esp8266.
# The logger imports this only on those. The CRC is held in two halves of 16 bits, since arithmetic on all
# 32 would allocate at every step.


def _table_entry(nibble: int) -> tuple:
    crc = nibble
    for _ in range(4):
        crc = crc >> 1 ^ (0xEDB88320 if crc & 1 else 0)
    return _halves(crc)


def _halves(crc: int) -> tuple:
    # Through bytes, as a shift of a long integer would give a long integer again.
    octets = crc.to_bytes(4, "little")
    return octets[3] << 8 | octets[2], octets[1] << 8 | octets[0]


_TABLE = [_table_entry(nibble) for nibble in range(16)]


def crc32(data: bytes, crc: int = 0) -> int:
    high, low = _halves(crc ^ 0xFFFFFFFF)
    for byte in data:
        low ^= byte
        for _ in range(2):
            entry_high, entry_low = _TABLE[low & 15]
            low = (low >> 4 | (high & 15) << 12) ^ entry_low
            high = high >> 4 ^ entry_high
    return (high << 16 | low) ^ 0xFFFFFFFF
