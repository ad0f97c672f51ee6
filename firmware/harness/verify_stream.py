# Runs one chunk of a test signal through a filter, for `shiftdiff verify`.
# The first `count` samples go through process, and so do the next `count`. The rest go through update.
# run is a generator that yields once, because that takes the least of the micro:bit's stack.
from array import array

from micropython import heap_lock, heap_unlock


def run(f: object, count: int, samples: list) -> object:
    src = array("i", range(count))
    dst = src if count & 1 else src[:]  # every other size of block is filtered in place
    for block in range(2):
        for index in range(count):
            src[index] = samples[block * count + index]  # an unsigned 32-bit count becomes a signed word
        if not block:  # the first call may allocate, as the buffers are new to the filter
            outputs = list(dst[: f.process(src, dst)])
    written = 0
    allocated_in = "process"
    heap_lock()
    try:
        written = f.process(src, dst)
        allocated_in = "update"
        for index in range(2 * count, len(samples)):
            samples[index] = f.update(samples[index])  # in place, since the heap is locked
        allocated_in = None
    except MemoryError:
        pass
    finally:
        heap_unlock()
    outputs.extend(dst[:written])
    yield allocated_in, outputs, samples[2 * count :], f.ready(), f.clipped()
