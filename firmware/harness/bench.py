# The timing loops of `shiftdiff bench`. Generators take the least of the micro:bit's stack.
from utime import ticks_diff, ticks_us


def run(f: object, step: int, count: int, src: object, dst: object, low: int, high: int) -> object:
    # Microseconds for `count` rounds. `step` is 0 for the bare loop, 1 for f(x), 2 for update, 3 for process.
    if step > 2:
        f.process(src, dst)  # so that the buffers are known
    for i in range(256):
        src[i] = low + i * i * 997 % 1021 * (high - low) // 1021
    start = ticks_us()
    for i in range(count if step > 2 else 0):
        f.process(src, dst)
    for i in range(0 if step > 2 else count):
        if step > 1:
            for x in src:
                f.update(x)
        elif step:
            for x in src:
                f(x)
        else:
            for x in src:
                pass
    yield (ticks_diff(ticks_us(), start),)
