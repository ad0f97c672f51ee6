"""Finding and opening serial ports."""

from __future__ import annotations

import errno
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial
from serial.tools import list_ports
from serial.urlhandler import protocol_socket

from shiftdiff import InputError

from ...errors import LinkError

TIMEOUT_S = 10.0
"""The default for --timeout."""
READ_SLICE_S = 0.02
_ON_WINDOWS = sys.platform == "win32"
_SILICON_LABS = 0x10C4  # The USB vendor of the CP210x, the serial chip of many ESP boards.


def patience_s(timeout_s: float) -> float:
    """How long to wait for an answer that the REPL gives at once. The link's other waits are multiples."""
    return max(1.0, timeout_s / 10)


def only_attached_board() -> str:
    ports = sorted(port for port in list_ports.comports() if port.vid is not None)
    if not ports:
        raise LinkError("--port auto found no USB serial port: plug the board in with a data cable.")
    if len(ports) > 1:
        choices = "".join(f"\n  --port {port.device}  ({port.description})" for port in ports)
        raise InputError(f"--port auto found several ports. Choose one:{choices}")
    return str(ports[0].device)


@contextmanager
def open_port(
    name: str, baud: int, dtr: bool | None, rts: bool | None, timeout_s: float = TIMEOUT_S
) -> Iterator[serial.Serial]:
    """Open a device or a pyserial URL, for this process alone.

    An ESP board resets whenever RTS is on while DTR is off, and a driver may switch the two one at a time.
    So DTR goes on first and off last, which is the order that MicroPython's mpremote keeps.
    """
    logging.getLogger("pySerial").addHandler(logging.NullHandler())
    try:
        port = serial.serial_for_url(name, baud, timeout=READ_SLICE_S, exclusive=True, do_not_open=True)
        if not name.startswith("rfc2217://"):  # That handler refuses a write timeout, and has its own.
            port.write_timeout = 3 * patience_s(timeout_s)
        # These are set before the port opens, since the first change of level is what resets a board.
        if dtr is not None:
            port.dtr = dtr
        if rts is not None:
            port.rts = rts
        _open(port)
    except ValueError as error:
        raise InputError(
            f"--port {name}: {error}. Give a device, socket://HOST:PORT or rfc2217://HOST:PORT."
        ) from None
    except OSError as error:
        raise LinkError(f"Cannot open {name}: {_cause_and_remedy(error)}") from error
    with port:
        try:
            yield port
        finally:
            if _ON_WINDOWS:
                with suppress(OSError):  # The board may have been unplugged.
                    port.rts = False
                    port.dtr = False


def _open(port: serial.Serial) -> None:
    dtr, rts = port.dtr, port.rts
    if _ON_WINDOWS and _vendor(str(port.port)) == _SILICON_LABS:
        # The Silicon Labs driver raises DTR and RTS at different times on the first open after power-on,
        # which can reset the board. So open with both off, and then set them in a safe order.
        port.dtr = port.rts = False
        port.open()
        port.dtr = dtr
        port.rts = rts
    elif not (_ON_WINDOWS or dtr or rts):
        # POSIX raises DTR and RTS on open. pyserial would then lower DTR first, which resets an ESP board.
        # So keep DTR on until RTS is off.
        port.dtr = True
        port.open()
        with suppress(OSError):  # A pseudo-terminal has no DTR line.
            port.dtr = False
    else:
        port.open()


def _vendor(name: str) -> int | None:
    device = name.removeprefix("\\\\.\\").upper()  # Windows takes com12 and \\.\COM12 for COM12.
    return next((port.vid for port in list_ports.comports() if port.device.upper() == device), None)


def read_waiting(port: serial.Serial) -> bytes:
    """Read all that has arrived. If nothing has, wait for up to READ_SLICE_S."""
    data = port.read(port.in_waiting or 1)
    if data and isinstance(port, protocol_socket.Serial):  # Its `in_waiting` is never more than 1.
        port.timeout = 0
        try:
            data += port.read(1 << 16)
        finally:
            port.timeout = READ_SLICE_S
    return data


def _cause_and_remedy(error: OSError) -> str:
    # On Windows pyserial gives no errno, only the repr of the cause. All but its class name is translated.
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in str(error):
        return "it is busy. Close the program that holds it (Thonny, mpremote, a serial monitor)."
    if error.errno in (errno.EACCES, errno.EPERM):
        return "permission denied. Join the port's group (sudo usermod -aG dialout $USER) and log in again."
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return "there is no such port. Check the cable and the name, or try --port auto."
    return f"{error}. Check that it is a serial port, or that the server behind it is running."
