# Runs one chunk of a test signal through a timed filter, for `shiftdiff verify`.
# run is a generator that yields once, because that takes the least of the micro:bit's stack.
from micropython import heap_lock, heap_unlock


def run(f: object, samples: list, ticks: list) -> object:
    allocated_in = None
    heap_lock()
    try:
        for index in range(len(samples)):
            samples[index] = f.update(samples[index], ticks[index])  # in place, since the heap is locked
    except MemoryError:
        allocated_in = "update"
    finally:
        heap_unlock()
    yield allocated_in, samples, f.ready(), f.clipped(), f.restarts()
