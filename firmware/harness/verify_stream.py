# Runs one chunk of a test signal through a filter, for `shiftdiff verify`.
# run is a generator that yields once, because that takes the least of the micro:bit's stack.
from array import array
from gc import collect
from struct import pack_into

from micropython import const, heap_lock, heap_unlock

_GUARD = const(90)  # fills all that is no sample, so that a stray read or write shows


def run(f: object, buffers: tuple, samples: list, then_reset: bool) -> object:
    # Two blocks of `count` samples go through process, and the rest through update, or coast for a None.
    # The host's harness/verify/blocks.py chooses the buffers, and explains these numbers.
    count, code, items, room, offset, layout, first_byte, spacing = buffers
    collect()  # the filter keeps these buffers, so they must not land in the gap that the parser needs
    src = source = array(code, [_GUARD] * items)
    dst = target = array("i", [_GUARD] * room) if room else source
    if offset:
        src = memoryview(source)[offset:]
        dst = memoryview(target)[offset:-1] if room else src
    for block in range(2):
        for index in range(count):
            pack_into(layout, source, first_byte + index * spacing, samples.pop(0))
        if not block:  # the first call may allocate, as the buffers are new to the filter
            first_block = f.process(src, dst), list(target)
    written = ready = clipped = None
    allocated_in = "process"
    heap_lock()
    try:
        written = f.process(src, dst)
        for index in range(len(samples)):  # outputs replace the samples, since the heap is locked
            if samples[index] is None:
                allocated_in = "coast"
                samples[index] = f.coast()
            else:
                allocated_in = "update"
                samples[index] = f.update(samples[index])
        allocated_in = "update"
        ready = f.ready()
        clipped = f.clipped()
        allocated_in = "reset"
        if then_reset:
            f.reset()
        allocated_in = None
    except MemoryError:
        pass
    finally:
        heap_unlock()
    yield allocated_in, first_block, (written, list(target)), sum(source), samples, ready, clipped
