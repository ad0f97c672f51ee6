"""MicroPython's raw REPL, with a deadline on every read. It moves bytes, and the channel checks them.

Ctrl-C stops neither a board's timers nor its second core, and boot.py may start them again after a soft
reset. So every wait here looks for what it expects, and passes over whatever else is printed.
"""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable

import serial

from ...errors import LinkError
from .ports import patience_s, read_waiting

CTRL_A, CTRL_B, CTRL_C, CTRL_D = b"\x01", b"\x02", b"\x03", b"\x04"
_BANNER = b"raw REPL; CTRL-B to exit"
_RAW_PROMPT = _BANNER + rb".*?>"
_ASK_FOR_PASTE = b"\x05A\x01"
_PASTE_ACCEPTED = rb"R\x01(?P<window>..)"
_PASTE_REFUSED = rb"R\x00.*?>|" + _RAW_PROMPT  # A board that has never heard of it prints its banner.
_PIECE = 32  # Bytes to send at once without flow control: half of the micro:bit's receive buffer.
_PIECE_ON_THE_WIRE_S = _PIECE * 10 / 115200
_MOST_KEPT = 1 << 22


class OutOfStepError(Exception):
    """The board did not say what the protocol has it say next. `enter` brings it back."""


class StillRunningError(OutOfStepError):
    """The board began to run a command, and had not ended it by the deadline."""


class RawRepl:
    def __init__(self, port: serial.Serial, timeout_s: float) -> None:
        self.port = port
        self.heard = b""
        """The last bytes that came, to show when they made no sense."""
        self.also_interrupt: Callable[[], None] = lambda: None
        """Another way to stop running code, for an emulator that may ignore Ctrl-C."""
        self._patience_s = patience_s(timeout_s)
        self._grace_s = 3 * self._patience_s
        """How long a program has after a Ctrl-C to save its data, before the next Ctrl-C."""
        self._interrupted_at = -math.inf
        """When the last Ctrl-C was sent, unless the board has shown a prompt since."""
        self._booting_until = -math.inf
        self._buffer = bytearray()
        self._has_paste: bool | None = None
        self._pause_s = self._least_pause_s = _PIECE_ON_THE_WIRE_S
        """Between the pieces of a command, for a board without raw-paste."""

    def trust_the_ports_pacing(self) -> None:
        """Send with no pauses, to an emulator whose port holds back what it is not ready for."""
        self._pause_s = self._least_pause_s = 0

    def expect_boot(self) -> None:
        """Note that the board has only just started, so that `enter` repeats its Ctrl-C quickly for a while.

        A board ignores Ctrl-C until its program begins, and that program may soon go to sleep.
        """
        self._booting_until = time.monotonic() + 2 * self._patience_s

    def enter(self, deadline: float) -> None:
        """Stop whatever runs and reach an empty raw prompt, through boot noise if need be."""
        wait_s = first_wait_s = self._patience_s / 5
        while (now := time.monotonic()) < deadline:
            if now - self._interrupted_at > self._grace_s or now < self._booting_until:
                self._interrupt()
            self._drain(deadline)
            self.write(b"\r" + CTRL_A)  # A running program ignores this, so it is safe to repeat.
            try:
                self._expect(_RAW_PROMPT, deadline, wait_s)
            except OutOfStepError:
                wait_s = min(2 * wait_s, self._patience_s)
                continue
            self._interrupted_at = self._booting_until = -math.inf
            if wait_s > first_wait_s:
                self._drain(deadline)  # The answers to earlier tries may still be on their way.
            return
        raise OutOfStepError

    def leave(self) -> None:
        self.write(b"\r" + CTRL_B)

    def soft_reset(self, deadline: float) -> None:
        """Clear the board's memory. From the raw REPL this runs boot.py, but not main.py."""
        self._reboot(CTRL_D, deadline)
        try:
            self._expect(_RAW_PROMPT, deadline, 4 * self._patience_s)
        except OutOfStepError:
            self.enter(deadline)  # boot.py may never end by itself.

    def run_main(self, deadline: float) -> None:
        """Soft-reset from the friendly REPL, which runs boot.py and then main.py."""
        self._reboot(b"\r" + CTRL_B + CTRL_D, deadline)

    def slow_down(self) -> None:
        """Without raw-paste there is no flow control, so lost bytes may mean that we were too quick."""
        self._pause_s = min(max(self._pause_s * 1.5, _PIECE_ON_THE_WIRE_S), 0.02)

    def start(self, code: bytes, deadline: float) -> None:
        """Send code, and return once the board has begun to run it."""
        if self._has_paste is not False:
            self.write(_ASK_FOR_PASTE)
            # Once a board has accepted, what looks like a refusal can only be a stale banner.
            answers = _PASTE_ACCEPTED if self._has_paste else _PASTE_ACCEPTED + b"|" + _PASTE_REFUSED
            window = self._expect(answers, deadline)["window"]
            self._has_paste = window is not None
            if self._has_paste:
                return self._paste(code + CTRL_D, int.from_bytes(window, "little"), deadline)
        for at in range(0, len(code) + 1, _PIECE):
            time.sleep(self._pause_s if at else 0)
            self.write((code + CTRL_D)[at : at + _PIECE])
        self._pause_s = max(self._pause_s * 0.98, self._least_pause_s)
        self._expect(b"OK", deadline)

    def finish(self, deadline: float) -> tuple[bytes, bytes]:
        """Wait for the running code to end. Return what it printed, and its traceback if any."""
        began = time.monotonic()
        ask_at, asked = began + self._patience_s, False
        while (end := self._buffer.find(CTRL_D + b">", self._buffer.find(CTRL_D) + 1)) < 0:
            if asked and _BANNER in self._buffer:
                raise OutOfStepError
            if (now := time.monotonic()) > deadline:
                raise StillRunningError
            if now > ask_at:
                # Either the code is still running, or the end of its answer was lost. Ctrl-A tells the two
                # apart: running code ignores it, and an idle REPL answers with its banner. Asking less and
                # less often keeps the board's input buffer from filling during a long command.
                self.write(CTRL_A)
                ask_at, asked = now + max(self._patience_s, (now - began) / 4), True
            self._fill()
        printed, _, traceback = bytes(self._buffer[:end]).rpartition(CTRL_D)
        self._buffer.clear()
        if asked:
            self._drain(deadline)
        return printed, traceback

    def stop(self) -> tuple[bytes, bytes]:
        """Interrupt the running code, and return what `finish` does."""
        self._interrupt()
        self.also_interrupt()
        ending = self.finish(time.monotonic() + self._grace_s)
        self._interrupted_at = -math.inf
        return ending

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

    def _interrupt(self) -> None:
        self.write(CTRL_C)
        self._interrupted_at = time.monotonic()

    def _reboot(self, keys: bytes, deadline: float) -> None:
        while True:
            self.write(keys)
            try:
                self._expect(b"soft reboot", deadline, 2 * self._patience_s)
                return
            except OutOfStepError:
                self.enter(deadline)

    def _paste(self, data: bytes, window: int, deadline: float) -> None:
        """Send with raw-paste's flow control: each Ctrl-A from the board makes room for one more window."""
        if not window:
            raise OutOfStepError
        for at in range(0, len(data), window):
            if at and self._expect(rb"[\x01\x04]", deadline)[0] == CTRL_D:
                return self.write(CTRL_D)  # The compiler has given up early, and will print why.
            self.write(data[at : at + window])
        self._expect(CTRL_D, deadline)

    def _expect(self, pattern: bytes, deadline: float, wait_s: float | None = None) -> re.Match[bytes]:
        """Read up to the end of the first match of a regular expression."""
        deadline = min(deadline, time.monotonic() + (wait_s or self._patience_s))
        while not (found := re.search(pattern, bytes(self._buffer), re.DOTALL)):
            if time.monotonic() > deadline:
                raise OutOfStepError
            self._fill()
        del self._buffer[: found.end()]
        return found

    def _drain(self, deadline: float) -> None:
        """Discard input until the board falls quiet, or for a short while if it never does."""
        heard_at = time.monotonic()
        deadline = min(deadline, heard_at + self._patience_s / 2)
        while (now := time.monotonic()) < deadline and now - heard_at < self._patience_s / 50:
            if self._fill():
                heard_at = time.monotonic()
        self._buffer.clear()

    def _fill(self) -> bool:
        try:
            data = read_waiting(self.port)
        except OSError as error:
            raise _lost(error) from error
        self._buffer += data
        del self._buffer[:-_MOST_KEPT]
        self.heard = (self.heard + data)[-60:]
        return bool(data)


def _lost(error: OSError) -> LinkError:
    return LinkError(f"The link to the board was lost ({error}). Check the cable and the board's power.")
