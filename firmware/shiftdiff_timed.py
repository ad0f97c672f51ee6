# shiftdiff extra: samples at uneven times. It gives a Filter update(x, ticks) and restarts().
# The output is a weighted sum of differences x[+k] - x[-k] about the middle of the window. Each is first
# rescaled from the time that it really took to the time that it usually takes.
# update allocates nothing, so it may run in a hard interrupt.
from micropython import const

# The words of state that every kernel has.
_SEEN = const(0)
_CLIPPED = const(1)
# The state ends with two histories, newest first: the steps between samples, then how many ticks
# longer than the period each step took. These two words stand just before the steps.
_LAST_TICKS = const(-2)
_RESTARTS = const(-1)

_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer
_TICKS_MASK = const(0x3FFFFFFF)  # ticks_us and ticks_ms wrap here, so a backward stamp looks like a long gap


def attach(f: object) -> None:
    count = len(f.table.TAPS) - 1  # of steps in the window
    steps_at = len(f._s) - 2 * count
    own = f.update, f._s, count, steps_at, [0]

    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    # The update that the filter had before clamps and unwraps a sample, and returns its step.
    def update(x: int, ticks: int, _own: tuple = own + f.table.TIMING) -> int:
        step_to, state, count, steps_at, remainder, period, max_gap, digit_bits, shift, terms = _own
        ticks &= _TICKS_MASK
        gap = (ticks - state[steps_at + _LAST_TICKS]) & _TICKS_MASK if state[_SEEN] else period
        if not 0 < gap <= max_gap:  # start a new window
            state[steps_at + _RESTARTS] += state[steps_at + _RESTARTS] < _MAX_COUNT
            state[_SEEN] = 0
            gap = period
            for index in range(steps_at, len(state)):
                state[index] = 0
        step = step_to(x)
        state[steps_at + _LAST_TICKS] = ticks
        state.pop()  # before the insertion, so that the list never grows
        state.insert(steps_at, step)
        state[steps_at + count] = gap - period

        # The sum is high * 2**shift + low, so that neither word overflows.
        low_mask = (1 << shift) - 1
        newer = steps_at + (count - 1) // 2
        older = steps_at + count // 2
        rise = late = high = low = clipped = 0
        for weight, limit in terms:  # from the middle of the window outwards
            rise += state[newer]
            late += state[newer + count]
            if older != newer:
                rise += state[older]
                late += state[older + count]
            usual = (older - newer + 1) * period
            took = usual + late
            newer -= 1
            older += 1

            # Rescale: whole + rest / took = abs(rise) * usual / took, but at most the limit.
            size = abs(rise)
            ratio = usual // took
            whole = limit + 1 if ratio and size > limit // ratio else ratio * size
            whole += _product_over(size, usual % took, took, digit_bits, remainder)
            rest = remainder[0]
            if whole > limit:
                whole = limit
                rest = 0
                clipped = 1

            sign = 1 if (rise < 0) == (weight < 0) else -1
            weight = abs(weight)
            of_rest = _product_over(weight, rest, took, digit_bits, remainder)
            low += sign * weight * (whole & low_mask) + sign * of_rest
            high += sign * weight * (whole >> shift) + (low >> shift)
            low &= low_mask
        state[_CLIPPED] += clipped and state[_CLIPPED] < _MAX_COUNT
        # Round halves away from zero.
        low += high >> 30  # takes 1 from a negative sum
        low += 1 << (shift - 1)
        return high + (low >> shift)

    f.update = update
    f.restarts = lambda: f._s[steps_at + _RESTARTS]
    f.process = _refuse


def _product_over(factor: int, numerator: int, divisor: int, digit_bits: int, remainder: list) -> int:
    # factor * numerator // divisor, by long multiplication that is reduced at each digit to stay small.
    # The remainder is left in remainder[0], since to return a pair would allocate.
    quotient = rest = place = 0
    while factor >> place >> digit_bits:
        place += digit_bits
    while place >= 0:
        digit = (factor >> place) % (1 << digit_bits)
        rest = (rest << digit_bits) + digit * numerator
        quotient = (quotient << digit_bits) + rest // divisor
        rest %= divisor
        place -= digit_bits
    remainder[0] = rest
    return quotient


def _refuse(src: object, dst: object) -> None:
    raise ValueError("use update(x, ticks)")
