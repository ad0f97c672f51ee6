"""A cable that can misbehave: a pty in front of an emulator's own, with a hook on each direction."""

import os
import select
import threading
import time
import tty
from contextlib import contextmanager, suppress


class Fault:
    """Damages a stream once, `at` bytes into it."""

    def __init__(self, kind, at, size=1, mask=1):
        self.kind, self.at, self.left, self.mask = kind, at, size, mask
        self.struck = False

    def __call__(self, data):
        before, rest = data[: max(self.at, 0)], data[max(self.at, 0) :]
        self.at -= len(data)
        hit, after = rest[: self.left], rest[self.left :]
        self.left -= len(hit)
        self.struck |= bool(hit)
        damaged = {"drop": b"", "double": hit * 2, "flip": bytes(byte ^ self.mask for byte in hit)}[self.kind]
        return before + damaged + after


class Relay:
    """`up` filters what the host sends, and `down` what the board sends. Set them at any time."""

    def __init__(self, board_port):
        self.up = self.down = lambda data: data
        self.chatter = lambda: b""
        self.counts = {"up": 0, "down": 0}
        self._board = os.open(board_port, os.O_RDWR | os.O_NOCTTY)
        self._host, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        os.set_blocking(self._host, False)
        self.port = os.ttyname(self._far_end)
        self._plugged = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def to_board(self, data):
        os.write(self._board, data)

    def pull(self):
        """As when a USB cable comes out: the port itself goes."""
        self._plugged = False

    def _run(self):
        while self._plugged:
            ready = select.select([self._host, self._board], [], [], 0.01)[0]
            if self._host in ready:
                data = os.read(self._host, 4096)
                self.counts["up"] += len(data)
                self.to_board(self.up(data))
            data = os.read(self._board, 4096) if self._board in ready else b""
            self.counts["down"] += len(data)
            data = (data and self.down(data)) + self.chatter()
            for _ in range(50):
                with suppress(BlockingIOError):
                    data = data[os.write(self._host, data) :]
                if not data:
                    break
                time.sleep(0.002)
        for descriptor in self._host, self._far_end, self._board:
            os.close(descriptor)


@contextmanager
def relay(board_port):
    cable = Relay(board_port)
    try:
        yield cable
    finally:
        cable.pull()
        cable._thread.join()
