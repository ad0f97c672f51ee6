"""An emulated Raspberry Pi Pico, whose USB serial port is a TCP port on the loopback address.

The chip is rp2040py's. This module gives it a file to boot, so rp2040py's own command, which downloads
images, is never involved. Run as a program, it prints its port and ends when its standard input closes.
"""

from __future__ import annotations

import os
import select
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

from rp2040py.boards import BoardSpec
from rp2040py.device.base_device import BaseDevice
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS

_CONTROL_ENDPOINT = 0
_IDLE_S = 0.05


class PicoChip:
    """Call `step` over and over. The chip skips the time that it sleeps, so its clock is its own."""

    def __init__(self, image: Path) -> None:
        self.device = BaseDevice(board=BoardSpec(image=image))
        self.mcu = self.device.mcu
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self._host: socket.socket | None = None
        self._to_host = bytearray()
        self._waiting_read: tuple[int, int] | None = None
        """The endpoint on which the firmware waits for data, and how many bytes it can take."""

        usb = self.mcu.usb_ctrl
        self._control_read, self._forget_usb = usb.on_endpoint_read, usb.on_reset
        usb.on_endpoint_read, usb.on_reset = self._on_read, self._on_reset
        self.device.cdc.on_serial_data = self._to_host.extend
        self.mcu.core.pc = FLASH_START_ADDRESS
        self.device.simulator.stopped = False

    def step(self) -> None:
        """Run the chip for a few milliseconds, and then move bytes in both directions."""
        if not self.is_idle():
            execute_batch(self.device.simulator, 1)
        if self.device.simulator.stopped:
            raise RuntimeError("it reached a breakpoint, as MicroPython does after a fatal error.")
        try:
            self._send()
            self._receive()
        except OSError:
            self._hang_up()

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def is_idle(self) -> bool:
        """Whether the processor sleeps, and only the outside world can wake it."""
        return bool(self.mcu.core.waiting and not self.device.simulator.clock.has_scheduled_alarm)

    def _on_read(self, endpoint: int, size: int) -> None:
        # rp2040py answers every read at once, with an empty packet if need be, which keeps the firmware
        # in its USB interrupt for most of the time. A real host leaves the read open until it has data.
        if endpoint != _CONTROL_ENDPOINT:
            self._waiting_read = endpoint, size
        elif self._control_read:
            self._control_read(endpoint, size)

    def _on_reset(self) -> None:
        """The port vanishes at a reset, as a real Pico's does."""
        if self._forget_usb:
            self._forget_usb()
        self._waiting_read = None
        self._hang_up()

    def _send(self) -> None:
        if self._host is None:
            self._to_host.clear()
        elif self._to_host:
            with suppress(BlockingIOError):
                del self._to_host[: self._host.send(self._to_host)]

    def _receive(self) -> None:
        wait_s = _IDLE_S if self.is_idle() else 0
        sources = [self._server, *([self._host] if self._host and self._waiting_read else [])]
        ready = select.select(sources, [], [], wait_s)[0]
        if self._server in ready:
            self._hang_up()  # The newest connection has the port.
            self._host = self._server.accept()[0]
            self._host.setblocking(False)
            self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif ready and self._host and self._waiting_read:
            endpoint, size = self._waiting_read
            if data := self._host.recv(size):
                self._waiting_read = None
                self.mcu.usb_ctrl.endpoint_read_done(endpoint, data)
            else:
                self._hang_up()

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None


def _exit_with_the_parent() -> None:
    sys.stdin.buffer.read()  # The pipe closes when the parent ends, even if the parent is killed.
    os._exit(0)


def main(image: str) -> None:
    # The user's Ctrl-C is meant for the parent, which still needs the board while it finishes.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_the_parent, daemon=True).start()
    try:
        chip = PicoChip(Path(image))
        print(chip.port, flush=True)
        sys.stdout = sys.stderr  # rp2040py prints its errors, and nobody reads the pipe any more.
        while True:
            chip.step()
    except Exception as error:  # A damaged image, or firmware that has crashed.
        print(f"The emulated Pico stopped: {error}", file=sys.stderr, flush=True)
        os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1])
