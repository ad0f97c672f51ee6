# What `shiftdiff bench` measures the kernels against.


class Baseline:
    # A ring-buffer FIR as a user would write it. It neither clamps nor rounds.
    def __init__(self, table: object) -> None:
        self.taps = table.TAPS
        self.shift = max(table.SHIFT, 0)
        self.data = [0] * len(table.TAPS)
        self.index = 0

    def update(self, x: int) -> int:
        data = self.data
        i = self.index = (self.index + 1) % len(data)
        data[i] = x
        y = 0
        for tap in self.taps:
            y += tap * data[i]
            i -= 1
        return y >> self.shift


def empty(x: int) -> None:
    pass
