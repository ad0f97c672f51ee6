# Runs the sampler on a fake board, and notes when the sensor was read and what the filter said.
import gc

import fake_board
import shiftdiff_logger
import shiftdiff_sampler


class Rig:
    def __init__(self, platform, table):
        self.board = fake_board.FakeBoard(platform).install(shiftdiff_logger, shiftdiff_sampler)
        self.table = table
        self.values = None  # what the sensor gives, in turn. By default, the time
        self.on_read = {}  # by the number of the reading: a function to call during it
        self.read_ms = 0
        self.times_ms, self.outputs = [], []

    def read(self):
        index = len(self.times_ms)
        self.times_ms.append(self.board.now_ms)
        x = self.values[index] if self.values else self.board.now_ms % 30000
        self.board.work(self.read_ms)
        if index in self.on_read:
            self.on_read[index]()
        return x

    def main(self, periods, folder="log", **options):
        # What main.py does. Returns whether it ended in a deep sleep.
        options.setdefault("window_ms", 0)
        log = shiftdiff_logger.LogWriter(folder, self.table)
        sampler = shiftdiff_sampler.Sampler(self.read, log, on_sample=self._note, **options)
        try:
            sampler.run(periods)
        except fake_board.PoweredDown:
            return True
        except KeyboardInterrupt:
            pass
        return False

    def boot_until_done(self, periods, boot_ms=300, most_boots=10_000, **options):
        boots = 1
        while self.main(periods, sleep="deep", **options) and boots < most_boots:
            self.board.boot(boot_ms, self.board.DEEPSLEEP_RESET)
            boots += 1
        return boots

    def _note(self, x, y):
        self.outputs.append(y)


def bytes_for_samples(table, count, slope, events, holes=()):
    # What the loop allocates for so many more samples of one channel, once it has settled.
    board = fake_board.FakeBoard("rp2").install(shiftdiff_logger, shiftdiff_sampler)
    allocated = [0] * (2 * count)

    def note(x, y):
        allocated[board.now_ms // 10] = gc.mem_alloc()

    def read():
        return None if board.now_ms // 10 in holes else slope * board.now_ms

    log = shiftdiff_logger.LogWriter("log", table)
    sampler = shiftdiff_sampler.Sampler(read, log, events=events, on_sample=note, window_ms=0)
    gc.collect()
    sampler.run(2 * count)
    return allocated[-1] - allocated[count - 1]


def throw(error):
    raise error
