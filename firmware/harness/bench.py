# The timing loops of `shiftdiff bench`. They are generators, which take the least of the micro:bit's stack.
from micropython import const
from utime import ticks_diff, ticks_us

# What `run` times. The first is the bare loop over the samples, whose cost is taken off the next two.
_LOOP = const(0)
_CALL = const(1)
_UPDATE = const(2)
_PROCESS = const(3)
_COAST = const(4)  # update, and then coast


def run(f: object, job: int, count: int, src: object, dst: object, low: int, high: int) -> object:
    # Yields the microseconds that `count` rounds take. Unless low > high, src is first filled with samples.
    if job == _PROCESS:
        f.process(src, dst)  # the first call checks the buffers' types
    for i in range(len(src) if low <= high else 0):
        src[i] = low + i * i * 997 % 1021 * (high - low) // 1021
    start = ticks_us()
    for i in range(count if job == _PROCESS else 0):
        f.process(src, dst)
    for i in range(0 if job == _PROCESS else count):
        if job == _UPDATE:
            for x in src:
                f.update(x)
        elif job == _COAST:
            for x in src:
                f.update(x)
                f.coast()
        elif job == _CALL:
            for x in src:
                f(x)
        else:
            for x in src:
                pass
    yield (ticks_diff(ticks_us(), start),)
