# shiftdiff runtime: runs a table that `shiftdiff generate` wrote, in integers only.
# update, ready, clipped, reset and to_units may run in a hard interrupt.
# On the micro:bit each distinct name and string costs heap for good, so there are few, and no docstrings.
from array import array

len = len  # found sooner here than among the built-ins


class Filter:
    def __init__(self, table: object) -> None:
        if table.FORMAT != 1:
            raise ValueError("upgrade shiftdiff_filter")
        self.table = table
        self._known = 0, 0
        s = [0] * table.STATE[0]
        self._s = array("i", s) if table.KERNEL in "viper thumb" else s
        if table.KERNEL != "table":
            self.update, self._block = table.bind(self._s)
        if table.KERNEL == "thumb":
            s = {}
            exec(self.update, s)  # here and not in bind, as the micro:bit's calls nest only five deep
            self.update = s["f"]
        for name in getattr(table, "EXTRAS", ()):
            __import__(name).attach(self)

    def process(self, src: array, dst: array) -> int:
        count = len(src)
        s = self._known
        if src is not s[0] or dst is not s[1] or len(dst) < count:
            self._check(src, dst)
        return self._block(self._s, src, dst, count)

    def _check(self, src: array, dst: array) -> None:
        if len(dst) * self.table.DECIMATE < len(src):
            raise ValueError("dst is too short")
        # The two latest pairs are remembered, because the only test that every port has allocates.
        s = self._known
        if src and (src is not s[0] or dst is not s[1]) and (src is not s[-2] or dst is not s[-1]):
            for x in src[:1], dst[:1]:
                if type(x) is list or type(x[0]) is not int or len(bytes(x)) != 4 or str(x)[7] in "IL":
                    raise ValueError("use array('i')")
            self._known = (src, dst) + s[:2]

    def ready(self) -> bool:
        return self._s[0] == len(self.table.TAPS)

    def clipped(self) -> int:
        return self._s[1]

    def reset(self) -> None:
        s = self._s
        for i in range(len(s)):
            s[i] = 0
        self._block(s, s, s, -1)  # a kernel that holds its state elsewhere now reads it again

    def to_units(self, y: int) -> int:
        return self.table.to_units(y)  # there only if generated with --resolution

    # The general loop, for a table that is data alone. A kernel or an extra takes the place of these two.

    def _block(self, s: list, src: array, dst: array, count: int) -> int:
        end = 0
        for i in range(count):
            y = self.update(src[i])
            if y is not None:
                dst[end] = y
                end += 1
        return end

    def update(self, x: int) -> int:
        # s: samples seen, samples clipped, the last sample, then the steps between samples, newest first.
        s = self._s
        y = self.table.LOOP  # lowest and highest sample, length, taps for the steps, shift
        if x < y[0] or x > y[1]:
            x = y[x > y[0]]
            s[1] += s[1] < 0x3FFFFFFF
        x |= 0  # integers only
        if s[0] < y[2]:
            if not s[0]:
                s[2] = x
            s[0] += 1
        s[3] = x - s[2]
        s[2] = x
        x = 0
        i = 3
        for y in y[3]:  # noqa: B020 - one more local would put the frame on the heap
            x = s[i] * y + x
            i += 1
        s.pop(i - 1)  # first, so that the list never grows
        s.insert(3, 0)
        y = self.table.LOOP[4]
        return x << -y if y < 1 else ((x + (x >> 30) >> y - 1) + 1) >> 1
