# Small programs for the logger's tests.
import gc
import os

import shiftdiff_logger
from micropython import heap_lock, heap_unlock
from shiftdiff_filter import Filter
from shiftdiff_logger import LogWriter


def feed(folder, table, script, **options):
    # A step is a sample, None to coast, (sample, ticks), ("skip", sample), ("gap", periods) or ("flush",).
    # Returns the board's own output for each sample that was appended: None until its filter is ready.
    f, outputs = Filter(table), []
    with LogWriter(folder, table, **options) as log:
        for step in script:
            step = step if type(step) is tuple else (step,)
            if step[0] == "skip":
                f.update(*step[1:])
                log.skip()
            elif step[0] == "gap":
                f.reset()
                log.gap(step[1])
            elif step[0] == "flush":
                log.flush()
            else:
                y = f.coast() if step[0] is None else f.update(*step)
                outputs.append(y if f.ready() else None)
                log.append(*step)
    return outputs


def feed_rows(folder, tables, script):
    # A step is (verb, row or periods), with ticks after a row for timed tables. Returns rows of outputs.
    filters, outputs = [Filter(table) for table in tables], []

    def update(f, x, ticks):
        y = f.reset() if x is None else f.update(x, *ticks)
        return y if f.ready() else None

    with LogWriter(folder, tables) as log:
        for verb, row, *ticks in script:
            if verb == "gap":
                for f in filters:
                    f.reset()
            else:
                seen = [update(f, row[i], ticks) for i, f in enumerate(filters)]
                outputs += [seen] if verb == "append" else []
            getattr(log, verb)(row, *ticks)
    return outputs


def append_all(folder, table, samples, **options):
    with LogWriter(folder, table, **options) as log:
        for x in samples:
            log.append(x)
    return log.lost()


def append_with_heap_locked(log, samples, ticks):
    heap_lock()
    try:
        for i in range(len(samples)):
            log.append(samples[i], ticks[i])
            if i % 100 == 99:
                log.skip(3)
                log.gap(0x3FFFFFFF)
    finally:
        heap_unlock()


def fail_next_close():
    # The data reaches the file, and the writer is told that it did not.
    class Failing:
        def __init__(self, file):
            self.write, self.close = file.write, file.close

        def __enter__(self):
            return self

        def __exit__(self, *error):
            self.close()
            del shiftdiff_logger.open
            raise OSError(5)

    shiftdiff_logger.open = lambda path, mode: Failing(open(path, mode)) if mode == "ab" else open(path, mode)  # noqa: SIM115


def interrupt_opens(times):
    # Ctrl-C lands just as the logger opens its file for writing, so many times.
    presses = [KeyboardInterrupt] * times

    def interrupted_open(path, mode):
        if mode == "ab" and presses:
            raise presses.pop()
        return open(path, mode)

    shiftdiff_logger.open = interrupted_open


def press_ctrl_c_while_writing(flash, table, options):
    # Flushes again and again, with Ctrl-C raised inside a later flash operation each time, as rp2 raises it.
    # Returns the samples appended, and how many flushes were interrupted.
    log, samples, interrupted = LogWriter("/flash/log", table, **options), 0, 0
    for operation in list(range(1, 60, 2)) + list(range(60, 600, 23)):
        for _ in range(150):
            log.append(samples)
            samples += 1
        flash.ctrl_c_at = flash.operations + operation
        try:
            log.flush()
        except KeyboardInterrupt:
            interrupted += 1
        flash.ctrl_c_at = None
        gc.collect()  # which closes any file that was left open
    return samples, interrupted


def used_bytes(folder):
    return sum(os.stat(folder + "/" + name)[6] for name in os.listdir(folder))
