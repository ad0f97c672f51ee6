# NOR flash in RAM, as a block device for MicroPython's own file systems. It counts and records what it does.
import os

BLANK = 0xFF


class RamFlash:
    def __init__(self, blocks, block_bytes=4096):
        self.block_bytes = block_bytes
        self.data = bytearray(blocks * block_bytes)  # not blank, so nothing works without an erase
        self.erases = self.written_bytes = self.operations = 0
        self.ctrl_c_at = None  # the number of the operation after which Ctrl-C is raised
        self.history = None  # a list, to record each change as (address, new bytes)

    def readblocks(self, block, buffer, offset=0):
        at = block * self.block_bytes + offset
        buffer[:] = memoryview(self.data)[at : at + len(buffer)]
        self._count()

    def writeblocks(self, block, buffer, offset=None):
        if offset is None:  # FAT leaves erasing to the device
            for index in range(len(buffer) // self.block_bytes):
                self.ioctl(6, block + index)
        at = block * self.block_bytes + (offset or 0)
        old, new = self.data[at : at + len(buffer)], bytes(buffer)
        if old != bytes([BLANK]) * len(old):  # a write can only clear bits
            new = bytes(a & b for a, b in zip(old, new))  # noqa: B905
        self.written_bytes += len(new)
        self._change(at, new)

    def ioctl(self, operation, argument):
        if operation == 6:
            self.erases += 1
            self._change(argument * self.block_bytes, bytes([BLANK]) * self.block_bytes)
        return {4: len(self.data) // self.block_bytes, 5: self.block_bytes}.get(operation, 0)

    def _change(self, at, new):
        self.data[at : at + len(new)] = new
        if self.history is not None:
            self.history.append((at, new))
        self._count()

    def _count(self):
        self.operations += 1
        if self.operations == self.ctrl_c_at:
            raise KeyboardInterrupt


def mount(flash, fresh=False, page_bytes=256, fat=False):
    # At /flash. rp2 programs pages of 256 bytes, and esp32 of 32.
    unmount()
    kind, options = (os.VfsFat, {}) if fat else (os.VfsLfs2, {"progsize": page_bytes})
    if fresh:
        kind.mkfs(flash, **options)
    os.mount(kind(flash, **options), "/flash")
    return flash


def unmount():
    try:  # noqa: SIM105
        os.umount("/flash")
    except OSError:
        pass


def copy_out(source, target):
    # To the emulator's own file system, where the host can read it.
    os.mkdir(target)
    for name in os.listdir(source):
        with open(source + "/" + name, "rb") as file, open(target + "/" + name, "wb") as copy:
            copy.write(file.read())
