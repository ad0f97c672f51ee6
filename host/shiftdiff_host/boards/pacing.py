"""Flow control for the emulated micro:bit, whose serial port has none.

Its receive buffer holds 63 bytes. QEMU fills that as fast as it is given bytes, even while MicroPython is
collecting garbage or the computer is busy with other work. The link would send a damaged command again, but
each one leaves litter in a heap that may have no room for it. So a piece waits until the last is dealt with.
"""

from __future__ import annotations

import select
import time
from dataclasses import dataclass
from pathlib import Path

_PIECE_BYTES = 30  # Two fit the buffer.
_LOOK_AGAIN_S = 0.0001
_LONGEST_WAIT_S = 0.005  # A board that is running code never falls idle, and must still get its Ctrl-C.


@dataclass(frozen=True)
class Pacer:
    terminal: int
    """QEMU's own end of the line, which shows what it has yet to read."""
    pid: int

    def next_piece(self, data: bytes) -> bytes:
        """The start of `data` if the board is ready for it, or else nothing, after a short wait."""
        time.sleep(_LOOK_AGAIN_S)
        if select.select([self.terminal], [], [], 0)[0]:
            return b""
        deadline = time.monotonic() + _LONGEST_WAIT_S
        while not self._is_idle() and time.monotonic() < deadline:
            time.sleep(_LOOK_AGAIN_S)
        return data[:_PIECE_BYTES]

    def _is_idle(self) -> bool:
        """Whether all of QEMU's threads sleep, as they do while MicroPython waits for its next byte."""
        try:
            stats = [(thread / "stat").read_bytes() for thread in Path(f"/proc/{self.pid}/task").iterdir()]
        except OSError:  # A thread has just ended, or this system has no /proc.
            return False
        return all(stat.rpartition(b")")[2].split()[0] == b"S" for stat in stats)  # after the thread's name
