# shiftdiff on counters of 30 bits or more, for a table that is data alone. Filter imports it if need be.
# Such a count is no small integer, so it is read in 16-bit halves and only its step goes on.
from array import array
from struct import pack_into


def attach(f: object) -> None:
    s = f._s  # s[7] and s[8] are the halves of the last count
    word = bytearray(8)
    own = (f.update, s, word) + f.table.TURN
    copy = [b"", "0s"]

    def update(x: int, own: tuple = own) -> int:
        general, s, word, high, low, half_high, half_low = own
        if x is not word:
            pack_into("<q", word, 0, x)
        x = half_low - s[7]
        y = half_high - s[8]
        s[7] = word[1] << 8 | word[0]
        s[8] = word[3] << 8 | word[2]
        x += s[7]
        y += s[8]
        while y + (x >> 16) < 0:
            y += high
            x += low
        while y + (x - low >> 16) >= high:
            y -= high
            x -= low
        x -= half_low
        y = max(-8193, min(8193, y - half_high + (x >> 16)))
        s[2] = 0  # so that the general loop takes the step as it is
        return general((y << 16) + (x & 65535))

    def block(s: list, src: array, dst: array, count: int, own: tuple = (update, word, copy)) -> int:
        update, word, copy = own
        if len(copy[0]) < 4 * count:
            copy[:] = bytearray(4 * count), "%ds" % (4 * count)
        if count > 0:
            pack_into(copy[1], copy[0], 0, src)  # reading such a word from the array would allocate
        end = 0
        for i in range(count):
            for y in range(4):
                word[y] = copy[0][4 * i + y]
            y = update(word)
            if y is not None:
                dst[end] = y
                end += 1
        return end

    f.update = update
    f._block = block
