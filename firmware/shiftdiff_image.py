# shiftdiff on frames: f.process(frame, gx, gy) gives both gradients. Filter imports it for an image table.
# Each is two passes, down the columns and along the rows. Beyond an edge the nearest pixel repeats.
from array import array


def attach(f: object) -> None:
    width, height = f.table.FRAME
    own = f._s, f.table, [0] * width, array("i", (0 for _ in range(width * height))), [None, None]

    def process(frame: object, gx: array, gy: array, own: tuple = own) -> int:
        s, table, line, src, known = own
        width, height = table.FRAME
        count = len(src)
        if len(frame) != count or len(gx) != count or len(gy) != count or gx is gy:
            raise ValueError("need three buffers of width * height")
        if gx is not known[0] or gy is not known[1]:
            for x in gx[:1], gy[:1]:  # a narrower array would cut the result short without a word
                if type(x) is list or type(x[0]) is not int or len(bytes(x)) != 4 or str(x)[7] in "IL":
                    raise ValueError("use array('i')")
            known[:] = gx, gy
        low, high = table.RANGE
        for i in range(count):
            x = frame[i]
            if not low <= x <= high:
                x = low if x < low else high
                s[1] += s[1] < 0x3FFFFFFF
            src[i] = x
        s[0] = len(table.TAPS)

        bits = table.SPLIT
        shift = table.SHIFT
        for step in range(2):
            dst = gy if step else gx
            down = table.TAPS if step else table.ACROSS
            along = table.ACROSS if step else table.TAPS
            for y in range(height):
                for x in range(width):
                    high = 0
                    i = y + (len(down) >> 1)
                    for weight in down:
                        high += weight * src[max(0, min(i, height - 1)) * width + x]
                        i -= 1
                    line[x] = high
                for x in range(width):
                    high = low = 0
                    i = x + (len(along) >> 1)
                    for weight in along:
                        value = line[max(0, min(i, width - 1))]
                        high += weight * (value >> bits)
                        low += weight * (value & (1 << bits) - 1)
                        i -= 1
                    high += low >> bits
                    if bits:
                        high += (low & (1 << bits) - 1) + (high >> 30) + (1 << bits - 1) >> bits
                    else:
                        high = (
                            high + (high >> 30) + (1 << shift - 1) >> shift if shift > 0 else high << -shift
                        )
                    dst[y * width + x] = high
        return count

    f.process = process
    f.update = _refuse


def _refuse(x: int) -> None:
    raise ValueError("use process(frame, gx, gy)")
