# shiftdiff extra: images. It gives a Filter process(frame, gx, gy), which works out both gradients.
# Each gradient is two passes, down the columns and then along the rows: one differentiates and the
# other smooths. Beyond an edge the nearest pixel repeats.
from array import array

from micropython import const

# The words of state.
_SEEN = const(0)
_CLIPPED = const(1)

_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer
_TYPE_CODE = const(7)  # where the letter stands in the text "array('i', ...)"


def attach(f: object) -> None:
    width, height = f.table.FRAME
    own = f._s, f.table, [0] * width, array("i", (0 for _ in range(width * height))), [None, None]

    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    def process(frame: object, gx: array, gy: array, _own: tuple = own) -> int:
        state, table, line, pixels, known = _own
        count = len(pixels)
        if len(frame) != count or len(gx) != count or len(gy) != count or gx is gy:
            raise ValueError("need three buffers of width * height")
        if gx is not known[0] or gy is not known[1]:  # the check allocates, so it is made once
            _check_type(gx[:1])
            _check_type(gy[:1])
            known[:] = gx, gy
        lowest, highest = table.RANGE
        for index in range(count):
            pixel = frame[index]
            if not lowest <= pixel <= highest:
                pixel = lowest if pixel < lowest else highest
                state[_CLIPPED] += state[_CLIPPED] < _MAX_COUNT
            pixels[index] = pixel
        state[_SEEN] = len(table.TAPS)  # one frame is enough to be ready
        _convolve(table, pixels, line, table.ACROSS, table.TAPS, gx)
        _convolve(table, pixels, line, table.TAPS, table.ACROSS, gy)
        return count

    f.process = process
    f.update = _refuse


def _check_type(one: array) -> None:
    # An item must be a signed integer of four bytes: a narrower array would cut results short in silence.
    if type(one) is list or type(one[0]) is not int or len(bytes(one)) != 4 or str(one)[_TYPE_CODE] in "IL":
        raise ValueError("use array('i')")


def _convolve(table: object, pixels: array, line: list, down: tuple, along: tuple, dst: array) -> None:
    width, height = table.FRAME
    # If SPLIT is not 0, the second pass would overflow one word. Its sum is then high * 2**split + low.
    split = table.SPLIT
    low_mask = (1 << split) - 1
    shift = table.SHIFT
    for y in range(height):
        for x in range(width):
            total = 0
            row = y + (len(down) >> 1)
            for tap in down:
                total += tap * pixels[max(0, min(row, height - 1)) * width + x]
                row -= 1
            line[x] = total
        for x in range(width):
            high = low = 0
            column = x + (len(along) >> 1)
            for tap in along:
                value = line[max(0, min(column, width - 1))]
                high += tap * (value >> split)
                low += tap * (value & low_mask)
                column -= 1
            high += low >> split
            # Divide by 2**shift, with halves rounded away from zero. high >> 30 is -1 for a negative sum.
            if split:
                rest = (low & low_mask) + (high >> 30) + (1 << split) // 2
                output = high + (rest >> split)
            elif shift > 0:
                high += (high >> 30) + (1 << shift) // 2
                output = high >> shift
            else:
                output = high << -shift
            dst[y * width + x] = output


def _refuse(x: int) -> None:
    raise ValueError("use process(frame, gx, gy)")
