# Cuts the power at every write and erase of a run. The run is recorded once; the flash as it would be after
# each cut is then rebuilt from that record, booted, and logged to again.
import gc
import hashlib
import os
import random

import ram_flash
from shiftdiff_logger import LogWriter

LOG = "/flash/log"
TEARS = ("before", "half", "bits")


def record(flash, table, samples, flush_after, options):
    # Returns each change to the flash, with how many samples had been flushed before it began.
    changes, flushed = [], 0
    flash.history = []

    def note(now_flushed):
        nonlocal flushed
        if flash.history:
            changes.extend((at, new, flushed) for at, new in flash.history)
            flash.history.clear()
            flushed = now_flushed

    log = LogWriter(LOG, table, **options)
    note(0)
    for index, x in enumerate(samples):
        log.append(x)
        note(index)  # a full batch is written before the new sample goes in
        if index in flush_after or index == len(samples) - 1:
            log.flush()
            note(index + 1)
    flash.history = None
    return changes


def torn(old, new, tear):
    if tear == "half":
        return new[: len(new) // 2] + old[len(new) // 2 :]
    if tear == "bits":  # each bit has changed, or has not yet
        masks = bytes(random.getrandbits(8) for _ in range(61))
        return bytes(new[i] & masks[i % 61] | old[i] & ~masks[i % 61] for i in range(len(new)))
    return old


def cut_everywhere(table, samples, flush_after, later, blocks, block_bytes, page_bytes, options):
    # Adds a line to outcomes.txt for each cut: the samples flushed, the log at the next boot, and the log
    # after that boot has added `later`. A log is the name of a copy of it, and logs that are alike share one.
    random.seed(1)
    copies = {}

    def copy():
        if "log" not in os.listdir("/flash") or not os.listdir(LOG):
            return None
        content = hashlib.sha256()
        for name in os.listdir(LOG):
            with open(LOG + "/" + name, "rb") as file:
                content.update(name.encode() + file.read())
        digest = content.digest()
        if digest not in copies:
            copies[digest] = "copy" + str(len(copies))
            ram_flash.copy_out(LOG, copies[digest])
        return copies[digest]

    flash = ram_flash.mount(ram_flash.RamFlash(blocks, block_bytes), True, page_bytes)
    image = bytearray(flash.data)
    for at, new, flushed in record(flash, table, samples, flush_after, options):
        end = at + len(new)
        for tear in TEARS:
            flash.data[:] = image
            flash.data[at:end] = torn(bytes(image[at:end]), new, tear)
            ram_flash.mount(flash, False, page_bytes)
            at_boot = copy()
            with LogWriter(LOG, table, **options) as log:
                for x in later:
                    log.append(x)
            with open("outcomes.txt", "a") as outcomes:
                print(repr((flushed, at_boot, copy())), file=outcomes)
        image[at:end] = new
        gc.collect()  # or what lasts is scattered, and leaves no room to read a file
