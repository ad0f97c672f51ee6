# One frame through an image filter, twice: the second time it has seen the buffers, and must not allocate.
from micropython import heap_lock, heap_unlock


def run(f: object, frame: object, gx: object, gy: object) -> object:
    f.process(frame, gx, gy)
    f.reset()
    name = None
    heap_lock()
    try:
        f.process(frame, gx, gy)
    except MemoryError:
        name = "process"
    finally:
        heap_unlock()
    yield name, f.clipped()
