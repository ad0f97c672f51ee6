# shiftdiff extra: --reject for the `table` kernel, on a counter of 30 bits or more.
# Such a counter is handled in 16-bit halves, and in steps: see shiftdiff_counter.py. The rule itself is in
# shiftdiff_reject.py, which a micro:bit could not compile if it held this too.
from micropython import const

# Words of state: see shiftdiff_general.py.
_CLIPPED = const(1)
_LAST_HALVES = const(-8)  # and the next word

_STEP_TO = const(0)  # an item of f._reading, which shiftdiff_counter.py makes
_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer


def attach(f: object) -> None:
    own = f._reading[_STEP_TO], f._prediction, f.table, f.table.WRAP >> 3

    def _step_to(state: list, level: int, turn: tuple, raw: bytearray, at: int, _own: tuple = own) -> int:
        step_to, prediction, table, eighth = _own
        low = state[level]
        high = state[level + 1]
        step = step_to(state, level, turn, raw, at)
        predicted = prediction(state, table, step, step_to(state, _LAST_HALVES, turn, raw, at), eighth)
        if predicted is None:
            return step
        state[level] = low + predicted  # a low half may outgrow 16 bits
        state[level + 1] = high
        state[_CLIPPED] += state[_CLIPPED] < _MAX_COUNT
        return predicted

    f._reading[_STEP_TO] = _step_to
