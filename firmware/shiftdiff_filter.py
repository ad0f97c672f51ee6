# shiftdiff runtime: runs a table module that `shiftdiff generate` wrote, in integers only.
#
# Three things fit together:
# - A table module holds the numbers of one filter, and usually code made for them, its kernel.
#   A module of the `table` kernel has no such code, and runs on the loop at the end of this file.
# - A Filter holds the state of one channel, and checks buffers before a kernel touches them.
# - An extra is another firmware file, which a table module names in EXTRAS. Its attach(filter)
#   replaces the methods that must work differently, as for images or uneven times.
#
# update, ready, clipped, reset and to_units allocate nothing, so they may run in a hard interrupt.
# There are comments in place of docstrings, which a small board would have to hold as it compiles.
from array import array

from micropython import const

# The words of state that every kernel has.
_SEEN = const(0)  # samples so far, counted up to the number of taps
_CLIPPED = const(1)
# The words that the loop in this file adds.
_LAST = const(2)  # the last sample
_STEPS = const(3)  # from here on, the steps between samples, newest first

# The items of a table module's LOOP.
_LOWEST = const(0)
_HIGHEST = const(1)
_LENGTH = const(2)
_STEP_TAPS = const(3)
_SHIFT = const(4)

_RELOAD = const(-1)  # given in place of a count, it has a kernel read its state again
_MAX_COUNT = const(0x3FFFFFFF)  # a 32-bit board would allocate for a larger integer
_TYPE_CODE = const(7)  # where the letter stands in the text "array('i', ...)"

len = len  # a global is found sooner than a built-in


class Filter:
    _known = 0, 0  # the last src and dst that passed _check, then the pair before them

    def __init__(self, table: object) -> None:
        if table.FORMAT != 1:
            raise ValueError("upgrade shiftdiff_filter")
        self.table = table
        # _s is the state. Extras of every release reach it, and _block, by these names.
        self._s = [0] * table.STATE[0]
        if table.KERNEL in ("viper", "thumb"):
            self._s = array("i", self._s)  # native code needs machine words
        if table.KERNEL == "table":
            self._loop = getattr(table, "LOOP", ())
        else:
            self.update, self._block = table.bind(self._s)
        if table.KERNEL == "thumb":
            # This kernel gives update as source. Compiling it inside bind would overflow a small stack.
            scope = {}
            exec(self.update, scope)
            self.update = scope["f"]
        for name in getattr(table, "EXTRAS", ()):
            __import__(name).attach(self)

    def process(self, src: array, dst: array) -> int:
        # Filters a block of samples, and returns the number of outputs.
        count = len(src)
        known = self._known
        if src is not known[0] or dst is not known[1] or len(dst) < count:
            self._check(src, dst)
        return self._block(self._s, src, dst, count)

    def _check(self, src: array, dst: array) -> None:
        if len(dst) * self.table.DECIMATE < len(src):
            raise ValueError("dst is too short")
        # Testing a buffer's type allocates, so two pairs are remembered: enough for double buffering.
        known = self._known
        if (src is known[0] and dst is known[1]) or (src is known[-2] and dst is known[-1]) or not src:
            return
        for one in src[:1], dst[:1]:
            # An item must be a signed integer of four bytes. Only an array's text shows its type code.
            if (
                type(one) is list
                or type(one[0]) is not int
                or len(bytes(one)) != 4
                or str(one)[_TYPE_CODE] in "IL"
            ):
                raise ValueError("use array('i')")
        self._known = (src, dst) + known[:2]

    def ready(self) -> bool:
        return self._s[_SEEN] == len(self.table.TAPS)

    def clipped(self) -> int:
        return self._s[_CLIPPED]

    def reset(self) -> None:
        state = self._s
        for index in range(len(state)):
            state[index] = 0
        self._block(state, state, state, _RELOAD)

    def to_units(self, y: int) -> int:
        return self.table.to_units(y)  # a module has this only if it was made with --resolution

    # The `table` kernel, for a derivative whose sum fits one word. Other kernels replace these two methods.

    def _block(self, state: list, src: array, dst: array, count: int) -> int:
        written = 0
        for index in range(count):
            output = self.update(src[index])
            if output is not None:
                dst[written] = output
                written += 1
        return written

    def update(self, x: int) -> int:
        # x carries the signal from stage to stage, as in a generated kernel. With one more local
        # variable, MicroPython would put this call's frame on the heap.
        state = self._s
        if x < self._loop[_LOWEST] or x > self._loop[_HIGHEST]:
            x = self._loop[_LOWEST if x < self._loop[_LOWEST] else _HIGHEST]
            state[_CLIPPED] += state[_CLIPPED] < _MAX_COUNT
        x |= 0  # raises TypeError for a float, before it reaches the history
        if state[_SEEN] < self._loop[_LENGTH]:
            if not state[_SEEN]:
                state[_LAST] = x  # as if the signal had always been at this level
            state[_SEEN] += 1

        # A derivative's taps sum to zero, so it can be taken of the steps, which are smaller than samples.
        state[_STEPS] = x - state[_LAST]
        state[_LAST] = x
        x = 0
        index = _STEPS
        for tap in self._loop[_STEP_TAPS]:
            x = state[index] * tap + x
            index += 1
        state.pop(index - 1)  # move the steps along; popping first means that the list never grows
        state.insert(_STEPS, 0)

        # Divide by 2**shift, with halves rounded away from zero. x >> 30 is -1 if x is negative.
        if self._loop[_SHIFT] < 1:
            return x << -self._loop[_SHIFT]
        return (((x + (x >> 30)) >> (self._loop[_SHIFT] - 1)) + 1) >> 1
