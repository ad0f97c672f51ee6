# shiftdiff extra: the `table` kernel for a counter of 30 bits or more.
# A 32-bit board allocates to do arithmetic on such a count. So this file reads it as two 16-bit halves,
# and hands only the step since the last count to the update of shiftdiff_general.py.
from struct import pack_into

from micropython import const

# The words of state that this file uses.
_LAST = const(2)  # shiftdiff_general measures its step from this
_LAST_LOW = const(7)  # the halves of the last count
_LAST_HIGH = const(8)

_MAX_STEP_HIGH = const(8193)  # the high half of a step is held within this, just past any --max-step


def attach(f: object) -> None:
    # `own` is a default argument, since a closure over this many names would allocate at each call.
    own = f.update, f._s, f.table.TURN, [bytearray(8), "0s"]

    def update(x: int, own: tuple = own) -> int:
        general_update, state, turn, (raw, _) = own
        pack_into("<q", raw, 0, x)
        return general_update(_step(state, turn, raw, 0))

    def _block(state: list, src: object, dst: object, count: int, own: tuple = own) -> int:
        # Reading a large word from src would allocate, so its bytes are copied out instead.
        general_update, _, turn, scratch = own
        if len(scratch[0]) < 4 * count + 8:
            scratch[:] = bytearray(4 * count + 8), "%ds" % (4 * count)
        raw, layout = scratch
        if count > 0:
            pack_into(layout, raw, 0, src)
        written = 0
        for index in range(count):
            output = general_update(_step(state, turn, raw, 4 * index))
            if output is not None:
                dst[written] = output
                written += 1
        return written

    f.update = update
    f._block = _block


def _step(state: list, turn: tuple, raw: bytearray, at: int) -> int:
    # The step, the short way round, from the last count to the little-endian one at raw[at].
    # Each large number here is high * 2**16 + low.
    turn_high, turn_low, half_high, half_low = turn
    low = half_low - state[_LAST_LOW]
    high = half_high - state[_LAST_HIGH]
    state[_LAST_LOW] = raw[at + 1] << 8 | raw[at]
    state[_LAST_HIGH] = raw[at + 3] << 8 | raw[at + 2]
    low += state[_LAST_LOW]
    high += state[_LAST_HIGH]

    # That is the step plus half a turn. Bring it within one turn, and take the half off again.
    while high + (low >> 16) < 0:
        high += turn_high
        low += turn_low
    while high + ((low - turn_low) >> 16) >= turn_high:
        high -= turn_high
        low -= turn_low
    low -= half_low
    high = max(-_MAX_STEP_HIGH, min(_MAX_STEP_HIGH, high - half_high + (low >> 16)))
    state[_LAST] = 0  # so that shiftdiff_general takes the step as it is
    return (high << 16) + (low & 0xFFFF)
