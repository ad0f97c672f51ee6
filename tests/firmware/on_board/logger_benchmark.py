# The loggers that benchmarks/log_benchmark.py compares, each on a fresh littlefs in RAM.
import os
from array import array

import ram_flash
import second
import third
from shiftdiff_logger import LogWriter

samples = array("i")


def csv_lines(table, flush_every):
    with open("/flash/log/log.csv", "w") as file:
        for index, x in enumerate(samples):
            file.write(f"{10 * index},{x}\n")
            if flush_every and (index + 1) % flush_every == 0:
                file.flush()


def log_writer(table, flush_every):
    with LogWriter("/flash/log", table) as log:
        for index, x in enumerate(samples):
            log.append(x)
            if flush_every and (index + 1) % flush_every == 0:
                log.flush()
    assert not log.lost()


def three_channels(table, flush_every):
    rows = len(samples) // 3
    with LogWriter("/flash/log", (table, second, third)) as log:
        for index in range(rows):
            log.append((samples[index], samples[rows + index], samples[2 * rows + index]))
            if flush_every and (index + 1) % flush_every == 0:
                log.flush()
    assert not log.lost()


def measure(logger, table, flush_every, flash):
    # Returns the bytes in the files, the erases, and the bytes written to the flash.
    ram_flash.mount(flash, fresh=True)
    os.mkdir("/flash/log")
    flash.erases = flash.written_bytes = 0
    logger(table, flush_every)
    stored = sum(os.stat("/flash/log/" + name)[6] for name in os.listdir("/flash/log"))
    return stored, flash.erases, flash.written_bytes
