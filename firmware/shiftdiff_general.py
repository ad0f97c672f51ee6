# shiftdiff extra: the `table` kernel for counters, glitches, decimation, smoothers and sums past one word.
# It replaces the update of shiftdiff_filter.py, which explains how extras work.
# The stages share one function: helpers were measured to cost a tenth more time, and a micro:bit its stack.
#
# The state of the `table` kernel is one list, which this file shares with the extras around it. A saved state
# holds these words, so they never move.
#
#   Words     Kept by                    What they hold
#   0, 1      every kernel               _SEEN and _CLIPPED
#   2 to 6    this file                  _LAST to _BASE, below
#   7, 8      shiftdiff_counter          the low and high halves of the last count
#   9 on      this file                  a history for each part of the sum, newest first
#   last 8    shiftdiff_reject           two for the last samples, then six for the trend. Only with --reject
#
# A filter that does without this file has shiftdiff_filter's words from word 2 on: _LAST, then one
# history. A timed filter has no --reject, and ends with the words that shiftdiff_timed describes.
#
# Each extra wraps those before it, so a sample passes through them from the last to the first:
#
#   shiftdiff_buffer, then _items    check the buffers, and pick each sample out of src
#   shiftdiff_reject                 replaces a spike
#   this file                        filters
#
# A counter of 30 bits or more goes another way. shiftdiff_counter reads src itself, and passes this file only
# each step, after setting _LAST to 0. The others hook into it through the list f._reading: shiftdiff_items
# sets its spacing, and shiftdiff_reject_wide wraps its step with the rule that shiftdiff_reject leaves in
# f._prediction. Words 7 and 8 then hold the last count that was passed on, and the first two of the last 8
# hold the halves of the last that came in.
from micropython import const

_SEEN = const(0)  # outputs so far, counted up to the number of taps
_CLIPPED = const(1)
_LAST = const(2)  # the sample that the next step is measured from
_POSITION = const(3)  # the sum of the steps since the last output
_TOTAL = const(4)  # the sum of the levels since the last output
_PHASE = const(5)  # how many levels are in that sum
_BASE = const(6)  # what the next total is measured from: for a smoother, the very first total
_HISTORY = const(9)

_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer


def attach(f: object) -> None:
    # `_own` is a default argument, since a closure over this many names would allocate at each call.
    def update(x: int, _own: tuple = (f._s, len(f.table.TAPS)) + f.table.LOOP) -> int:
        state, length, lowest, highest, wrap, max_step, decimate, derivative, shift, parts = _own
        clipped = lowest != highest and not lowest <= x <= highest  # equal limits mean no range
        if clipped:
            x = lowest if x < lowest else highest
        x |= 0  # raises TypeError for a float, before it reaches the history

        # Turn the sample into a level, free of wraps and of jumps past max_step.
        if wrap or max_step:
            if wrap:
                x %= wrap
            if not (state[_SEEN] or state[_PHASE]):
                state[_LAST] = x
            step = x - state[_LAST]
            if wrap:  # take the short way round
                half = wrap >> 1
                step += wrap if step < -half else -wrap if step >= wrap - half else 0
            if max_step and abs(step) > max_step:
                clipped = True
                step = max_step if step > 0 else -max_step
            if derivative:  # the rest of a jump is dropped
                state[_LAST] = x
                x = state[_POSITION] = state[_POSITION] + step
            else:  # a smoother must return to the true level, so it chases the jump
                x = state[_LAST] = state[_LAST] + step
        if clipped:
            state[_CLIPPED] += state[_CLIPPED] < _MAX_COUNT

        # The taps see the total of every `decimate` levels.
        total = x
        if decimate > 1:
            total = state[_TOTAL] = state[_TOTAL] + x
            state[_PHASE] = (state[_PHASE] + 1) % decimate
            if state[_PHASE]:
                return None
            state[_TOTAL] = 0
        if state[_SEEN] < length:
            if not state[_SEEN]:
                state[_BASE] = total  # as if the signal had always been at this level
            state[_SEEN] += 1
        change = total - state[_BASE]
        if derivative:  # the position starts again from zero, so that a counter can run for ever
            state[_BASE] = total - decimate * state[_POSITION]
            state[_POSITION] = 0

        # Each part multiplies some bits of the input by some bits of the taps, so that it fits one word.
        # The parts add up to high * 2**shift + low.
        index = _HISTORY
        high = low = 0
        for of_change, dropped_bits, mask, weight_bits, taps in parts:
            source = change if of_change else state[_BASE]
            state[index] = (source >> dropped_bits) & mask
            part = 0
            for tap in taps:
                part += tap * state[index]
                index += 1
            low_bits = shift - weight_bits
            if low_bits > 0:
                low_mask = (1 << low_bits) - 1
                low += (part & low_mask) << weight_bits
                high += (part >> low_bits) + (low >> shift)
                low &= (1 << shift) - 1
            else:
                high += part << -low_bits
        state.pop(index - 1)  # move the histories along; popping first means that the list never grows
        state.insert(_HISTORY, 0)
        if shift > 0:  # round halves away from zero
            low += high >> 30  # takes 1 from a negative sum
            low += 1 << (shift - 1)
            high += low >> shift
        return high

    f.update = update
