"""MicroPython's raw REPL, with a deadline on every read. It moves bytes, and the channel checks them."""

from __future__ import annotations

import time

import serial

from ...errors import LinkError

BANNER = b"raw REPL; CTRL-B to exit"
CTRL_A, CTRL_B, CTRL_C, CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
_ASK_FOR_PASTE = b"\x05A\x01"
_PIECE = 32  # Bytes to send at once without flow control: half of the micro:bit's receive buffer.
_LEAST_PAUSE_S = _PIECE * 10 / 115200
_PATIENCE_S = 1.0  # How long to wait for an answer that the REPL gives without running any code.
_MOST_KEPT = 1 << 22


class OutOfStepError(Exception):
    """The board did not say what the protocol has it say next. `enter` brings it back."""


class RawRepl:
    def __init__(self, port: serial.Serial) -> None:
        self.port = port
        self.heard = b""
        """The last bytes that came, to show when they made no sense."""
        self._buffer = bytearray()
        self._has_paste = True
        self._pause_s = _LEAST_PAUSE_S

    def enter(self, deadline: float) -> None:
        """Stop whatever runs and reach an empty raw prompt, through boot noise if need be."""
        wait_s = 0.2
        while time.monotonic() < deadline:
            # Only one Ctrl-C each time round, since two in quick succession can kill the unix port.
            self.write(CTRL_C)
            self._drain(deadline)
            self.write(b"\r" + CTRL_A)
            try:
                self._through(BANNER, min(deadline, time.monotonic() + wait_s))
                self._through(b">", min(deadline, time.monotonic() + wait_s))
            except OutOfStepError:
                wait_s = min(2 * wait_s, _PATIENCE_S)
                continue
            if wait_s > 0.2:
                self._drain(deadline)  # The answers to earlier tries may still be on their way.
            return
        raise OutOfStepError

    def leave(self) -> None:
        self.write(b"\r" + CTRL_B)

    def soft_reset(self, deadline: float) -> None:
        """Clear the board's memory. From the raw REPL this runs boot.py, but not main.py."""
        while True:
            self.write(CTRL_D)
            try:
                self._through(b"soft reboot", min(deadline, time.monotonic() + 2 * _PATIENCE_S))
                break
            except OutOfStepError:
                self.enter(deadline)
        try:
            self._through(BANNER, min(deadline, time.monotonic() + 4))
            self._through(b">", time.monotonic() + _PATIENCE_S)
        except OutOfStepError:
            self.enter(deadline)  # boot.py may never end by itself.

    def slow_down(self) -> None:
        """Without raw-paste there is no flow control, so lost bytes may mean that we were too quick."""
        self._pause_s = min(self._pause_s * 1.5, 0.02)

    def start(self, code: bytes, deadline: float) -> None:
        """Send code, and return once the board has begun to run it."""
        if self._has_paste:
            self.write(_ASK_FOR_PASTE)
            answer = self._exactly(2, deadline)
            if answer == b"R\x01":
                return self._paste(code, deadline)
            if answer not in (b"R\x00", BANNER[:2]):
                raise OutOfStepError
            self._through(b">", time.monotonic() + _PATIENCE_S)
            self._has_paste = False
        for at in range(0, len(code) + 1, _PIECE):
            time.sleep(self._pause_s if at else 0)
            self.write((code + CTRL_D)[at : at + _PIECE])
        self._pause_s = max(self._pause_s * 0.98, _LEAST_PAUSE_S)
        self._through(b"OK", min(deadline, time.monotonic() + _PATIENCE_S))

    def finish(self, deadline: float) -> tuple[bytes, bytes]:
        """Wait for the running code to end. Return what it printed, and its traceback if any."""
        quiet_since, asked = time.monotonic(), False
        while (end := self._buffer.find(CTRL_D + b">", self._buffer.find(CTRL_D) + 1)) < 0:
            if (asked and BANNER in self._buffer) or time.monotonic() > deadline:
                raise OutOfStepError
            if self._fill():
                quiet_since = time.monotonic()
            elif time.monotonic() - quiet_since > _PATIENCE_S:
                # Either the code is still running, or the end of its answer was lost. Ctrl-A tells the two
                # apart: running code ignores it, and an idle REPL answers with its banner.
                self.write(CTRL_A)
                quiet_since, asked = time.monotonic(), True
        printed, _, traceback = bytes(self._buffer[:end]).rpartition(CTRL_D)
        self._buffer.clear()
        if asked:
            self._drain(deadline)
        return printed, traceback

    def take(self) -> bytes:
        """Whatever the running code has printed since the last call."""
        self._fill()
        taken = bytes(self._buffer)
        self._buffer.clear()
        return taken

    def write(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except OSError as error:
            raise _lost(error) from error

    def _paste(self, code: bytes, deadline: float) -> None:
        window = room = int.from_bytes(self._exactly(2, deadline), "little")
        sent = 0
        while sent < len(code):
            while not room or self._buffer:
                signal = self._exactly(1, deadline)
                if signal == CTRL_D:  # The compiler has given up early, and will print why.
                    return self.write(CTRL_D)
                if signal != CTRL_A or not window:
                    raise OutOfStepError
                room += window
            piece = code[sent : sent + room]
            self.write(piece)
            sent, room = sent + len(piece), room - len(piece)
        self.write(CTRL_D)
        self._through(CTRL_D, min(deadline, time.monotonic() + _PATIENCE_S))

    def _exactly(self, count: int, deadline: float) -> bytes:
        deadline = min(deadline, time.monotonic() + _PATIENCE_S)
        while len(self._buffer) < count:
            if time.monotonic() > deadline:
                raise OutOfStepError
            self._fill()
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _through(self, ending: bytes, deadline: float) -> None:
        while (found := self._buffer.find(ending)) < 0:
            if time.monotonic() > deadline:
                raise OutOfStepError
            self._fill()
        del self._buffer[: found + len(ending)]

    def _drain(self, deadline: float) -> None:
        deadline = min(deadline, time.monotonic() + _PATIENCE_S / 2)
        while self._fill() and time.monotonic() < deadline:
            pass
        self._buffer.clear()

    def _fill(self) -> bool:
        try:
            data = self.port.read(self.port.in_waiting or 1)
        except OSError as error:
            raise _lost(error) from error
        self._buffer += data
        del self._buffer[:-_MOST_KEPT]
        self.heard = (self.heard + data)[-60:]
        return bool(data)


def _lost(error: OSError) -> LinkError:
    return LinkError(f"The link to the board was lost ({error}). Check the cable and the board's power.")
