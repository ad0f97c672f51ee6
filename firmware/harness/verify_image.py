# Runs one frame through an image filter, for `shiftdiff verify`.
# run is a generator that yields once, because that takes the least of the micro:bit's stack.
from micropython import heap_lock, heap_unlock


def run(f: object, frame: object, gx: object, gy: object) -> object:
    f.process(frame, gx, gy)  # the first call may allocate, as the buffers are new to the filter
    f.reset()
    ready_after_reset = f.ready()
    allocated_in = None
    heap_lock()
    try:
        f.process(frame, gx, gy)
    except MemoryError:
        allocated_in = "process"
    finally:
        heap_unlock()
    yield allocated_in, ready_after_reset, f.ready(), f.clipped()
