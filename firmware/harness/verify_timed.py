# One chunk of a test signal through a timed filter.
from micropython import heap_lock, heap_unlock


def run(f: object, x: list, ticks: list) -> object:
    name = None
    heap_lock()
    try:
        for i in range(len(x)):
            x[i] = f.update(x[i], ticks[i])
    except MemoryError:
        name = "update"
    finally:
        heap_unlock()
    yield name, x, f.ready(), f.clipped(), f.restarts()
