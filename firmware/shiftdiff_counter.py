# shiftdiff extra: the `table` kernel for a counter of 30 bits or more.
# A 32-bit board allocates to do arithmetic on such a count. So this file reads it as two 16-bit halves,
# and hands only the step since the last count to the update of shiftdiff_general.py.
from struct import pack_into

from micropython import const

# Words of state: see shiftdiff_general.py.
_LAST = const(2)
_LAST_COUNT = const(7)  # and the next word

# The items of f._reading are how to find a step, the bytes from one sample of src to the next, and these:
_COPY = const(2)  # the bytes of src
_LAYOUT = const(3)  # the format by which `struct` copies them
_MAX_STEP_HIGH = const(8193)  # the high half of a step is held within this, just past any --max-step


def attach(f: object) -> None:
    f._reading = [_step, 4, bytearray(8), "8s"]
    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    own = f.update, f._s, f.table.TURN, f._reading

    def update(x: int, _own: tuple = own) -> int:
        general_update, state, turn, (step_to, _, raw, _) = _own
        pack_into("<q", raw, 0, x)
        return general_update(step_to(state, _LAST_COUNT, turn, raw, 0))

    def _block(state: list, src: object, dst: object, count: int, _own: tuple = own) -> int:
        # Reading a large word from src would allocate, so its bytes are copied out instead.
        general_update, _, turn, reading = _own
        step_to, spacing, raw, layout = reading
        size = spacing * count
        if len(raw) < size:
            raw = reading[_COPY] = bytearray(size)
            layout = reading[_LAYOUT] = "%ds" % size
        if count > 0:
            pack_into(layout, raw, 0, src)
        written = 0
        for index in range(count):
            output = general_update(step_to(state, _LAST_COUNT, turn, raw, spacing * index))
            if output is not None:
                dst[written] = output
                written += 1
        return written

    f.update = update
    f._block = _block


def _step(state: list, last: int, turn: tuple, raw: bytearray, at: int) -> int:
    # The step, the short way round, from the count at state[last] to the little-endian one at raw[at],
    # which then takes its place. Each large number here is high * 2**16 + low.
    turn_high, turn_low, half_high, half_low = turn
    low = half_low - state[last]
    high = half_high - state[last + 1]
    state[last] = raw[at + 1] << 8 | raw[at]
    state[last + 1] = raw[at + 3] << 8 | raw[at + 2]
    low += state[last]
    high += state[last + 1]

    # That is the step plus half a turn. Bring it within one turn, and take the half off again.
    while high + (low >> 16) < 0:
        high += turn_high
        low += turn_low
    while (low - turn_low) >> 16 >= turn_high - high:
        high -= turn_high
        low -= turn_low
    low -= half_low
    high += (low >> 16) - half_high
    high = max(-_MAX_STEP_HIGH, min(_MAX_STEP_HIGH, high))
    state[_LAST] = 0  # so that shiftdiff_general takes the step as it is
    return (high << 16) + (low & 0xFFFF)
