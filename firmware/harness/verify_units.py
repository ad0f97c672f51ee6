# Runs numbers through a filter's to_units and to_counts, for `shiftdiff verify`.
# Each function is a generator that yields once, because that takes the least of the micro:bit's stack.
from micropython import heap_lock, heap_unlock


def to_units(f: object, outputs: list) -> object:
    allocated_at = None
    heap_lock()
    try:
        for index in range(len(outputs)):
            allocated_at = index
            outputs[index] = f.to_units(outputs[index])  # in place, since the heap is locked
        allocated_at = None
    except MemoryError:
        pass
    finally:
        heap_unlock()
    yield allocated_at, outputs


def to_counts(f: object, values: list) -> object:
    for index in range(len(values)):
        values[index] = f.to_counts(values[index])
    yield (values,)
