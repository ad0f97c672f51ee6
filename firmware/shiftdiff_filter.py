# shiftdiff runtime: runs a table module that `shiftdiff generate` wrote, in integers only.
#
# A table module holds the numbers of one filter, and usually code made for them, its kernel. A module
# of the `table` kernel has no such code, and runs on the loop at the end of this file.
# A Filter holds the state of one channel, and checks buffers before a kernel touches them.
# An extra is another firmware file, which a table module names in EXTRAS. Its attach(filter) replaces
# the methods that must work differently, as for images or uneven times.
#
# update, ready, clipped, reset and to_units allocate nothing, so they may run in a hard interrupt.
# A micro:bit can only just compile this file beside a table, so new features belong in extras, and
# expressions stay shallow: the parser's stack grows with each level of brackets.
from array import array

from micropython import const

# The words of state. Every kernel has the first two, and the loop in this file adds the others.
_SEEN = const(0)  # samples so far, counted up to the number of taps
_CLIPPED = const(1)
_LAST = const(2)  # the last sample
_STEPS = const(3)  # from here on, the steps between samples, newest first

_RELOAD = const(-1)  # given in place of a count, it has a kernel read its state again

len = len  # a global is found sooner than a built-in


class Filter:
    _known = 0, 0  # the last src and dst that passed _check, then the pair before them

    def __init__(self, table: object) -> None:
        if table.FORMAT > 4:
            raise ValueError("upgrade shiftdiff_filter")
        self.table = table
        state = [0] * table.STATE[0]
        # Native code needs machine words. Extras of every release reach _s and _block by these names.
        self._s = array("i", state) if table.KERNEL in ("viper", "thumb") else state
        if table.KERNEL != "table":
            self.update, self._block = table.bind(self._s)
        if table.KERNEL == "thumb":  # update is source, as compiling it in bind would overflow a small stack
            scope = {}
            exec(self.update, scope)
            self.update = scope["f"]
        # The self-test begins.
        if table.KERNEL == "viper" and not hasattr(table, "ANSWER"):
            # An early module has none of its own, and MicroPython 1.25.0 for Xtensa gets its stores wrong.
            # This sample must leave 1 as the count of clamps, or as a counter's phase or last sample.
            limits = table.RANGE
            self.update(limits[1] + 1 if limits else 1)
            if self._s[_CLIPPED if limits else _LAST] != 1:
                raise RuntimeError("viper gives wrong numbers here: generate this module again")
            self.reset()
        # The self-test ends.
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
        is_new = src is not known[0] or dst is not known[1]
        if src and is_new and (src is not known[-2] or dst is not known[-1]):
            for x in src[:1], dst[:1]:
                # An item must be a signed integer of four bytes. str(x)[7] is an array's type code.
                if type(x) is list or type(x[0]) is not int or len(bytes(x)) != 4 or str(x)[7].isupper():
                    raise ValueError("use array('i')")
            self._known = (src, dst) + known[:2]

    def ready(self) -> bool:
        return self._s[_SEEN] == len(self.table.TAPS)

    def clipped(self) -> int:
        return self._s[_CLIPPED]

    def reset(self) -> None:
        state = self._s
        index = len(state)
        while index:  # _SEEN goes last, since a kernel starts afresh when it finds that at 0
            index -= 1
            state[index] = 0
        self._block(state, state, state, _RELOAD)

    def to_units(self, y: int) -> int:
        return self.table.to_units(y)  # a module has this only if it was made with --resolution

    def to_counts(self, value: float) -> int:
        return __import__("shiftdiff_counts").to_counts(self, value)

    # The `table` kernel, for a derivative whose sum fits one word. Other kernels replace these two methods.

    def _block(self, state: list, src: array, dst: array, count: int) -> int:
        written = 0
        for index in range(count):
            y = self.update(src[index])
            if y is not None:
                dst[written] = y
                written += 1
        return written

    def update(self, x: int) -> int:
        state = self._s
        low, high, length, taps, shift = self.table.LOOP
        if x < low or x > high:
            x = low if x < low else high
            state[_CLIPPED] += state[_CLIPPED] < 0x3FFFFFFF  # a 32-bit board allocates past this
        x |= 0  # raises TypeError for a float, before it reaches the history
        if state[_SEEN] < length:
            if not state[_SEEN]:
                state[_LAST] = x  # as if the signal had always been at this level
            state[_SEEN] += 1

        # A derivative's taps sum to zero, so it can be taken of the steps, which are smaller than samples.
        state[_STEPS] = x - state[_LAST]
        state[_LAST] = x
        total = 0
        index = _STEPS
        for tap in taps:
            total += state[index] * tap
            index += 1
        state.pop(index - 1)  # move the steps along; popping first means that the list never grows
        state.insert(_STEPS, 0)

        # Divide by 2**shift, with halves rounded away from zero.
        if shift < 1:
            return total << -shift
        total += total >> 30  # takes 1 from a negative sum
        total >>= shift - 1
        return (total + 1) >> 1
