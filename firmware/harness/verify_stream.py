# One chunk of a test signal through a filter: `count` samples twice through process, the rest through update.
# A generator, because that takes the least of the micro:bit's stack.
from array import array

from micropython import heap_lock, heap_unlock


def run(f: object, count: int, x: list) -> object:
    src = array("i", range(count))
    dst = src if count & 1 else src[:]
    for start in range(2):
        for i in range(count):
            src[i] = x[start * count + i]  # an unsigned 32-bit count becomes the same word, signed
        if not start:
            y = list(dst[: f.process(src, dst)])  # may allocate, as the buffers are new
    name = "process"
    heap_lock()
    try:
        start = f.process(src, dst)
        name = "update"
        for i in range(2 * count, len(x)):
            x[i] = f.update(x[i])
        name = None
    except MemoryError:
        pass
    finally:
        heap_unlock()
    y.extend(dst[:start])
    yield name, y, x[2 * count :], f.ready(), f.clipped()
