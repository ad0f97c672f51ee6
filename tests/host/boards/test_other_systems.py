"""Windows, macOS and other builds of Python on the board. The fakes behave as their sources say."""

import os
import sys
from types import SimpleNamespace

import pytest
import serial
from relay import relay
from serial.urlhandler import protocol_loop

from shiftdiff_host import BoardError, connect
from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.link import ports

CP210X, CH340 = 0x10C4, 0x1A86


class EspOnWindows(protocol_loop.Serial):
    """Notes each (DTR, RTS) that the board sees. Windows drops DTR first, and a CP210x raises it last."""

    def __init__(self, vendor):
        self.vendor, self.levels = vendor, []
        super().__init__()
        self.port = "com12"

    def open(self):
        if self.vendor == CP210X:
            self.levels.append((False, self.rts))
        self.is_open = True
        self._update_dtr_state()

    def close(self):
        self.levels += [(False, self.rts), (False, False)]
        self.is_open = False

    def _update_dtr_state(self):
        self.levels.append((self.dtr, self.rts))

    _update_rts_state = _update_dtr_state


@pytest.mark.parametrize("vendor", [CP210X, CH340])
@pytest.mark.parametrize(("asked", "level"), [(None, True), (False, False)])
def test_windows_resets_no_esp_board_as_its_port_opens_or_closes(vendor, asked, level, monkeypatch):
    esp = EspOnWindows(vendor)
    monkeypatch.setattr(ports, "_ON_WINDOWS", True)
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [SimpleNamespace(device="COM12", vid=vendor)])
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: esp)
    with ports.open_port("com12", 115200, asked, asked):
        assert esp.levels[-1] == (level, level)
    assert not esp.is_open and (False, True) not in esp.levels  # those levels hold it in reset


@pytest.mark.parametrize(("asked", "level"), [(None, True), (False, False)])
def test_posix_resets_no_esp_board_as_its_port_opens(asked, level, monkeypatch):
    """The system raises both lines, and then pyserial's own open() sets each. A pty stands for the chip."""
    levels = [(True, True)]
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda p: levels.append((p.dtr, levels[-1][1])))
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda p: levels.append((levels[-1][0], p.rts)))
    ours, theirs = os.openpty()
    with open(ours), open(theirs), ports.open_port(os.ttyname(theirs), 115200, asked, asked):
        assert levels[-1] == (level, level) and (False, True) not in levels


def test_a_port_with_no_control_lines_opens_with_both_off():
    ours, theirs = os.openpty()
    with open(ours), open(theirs), ports.open_port(os.ttyname(theirs), 115200, False, False) as port:
        assert port.is_open


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("PermissionError(13, 'Zugriff verweigert', None, 5)", "it is busy"),
        ("FileNotFoundError(2, 'Das System kann die Datei nicht finden.', None, 2)", "no such port"),
    ],
)
def test_a_translated_error_gets_its_remedy(cause, words, monkeypatch):
    def refuse(self):
        raise serial.SerialException(f"could not open port 'COM3': {cause}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(BoardError, match=words), connect("COM3"):
        pass


def test_a_mac_is_not_told_to_run_apt_get(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(emulators, "MICROBIT_FIRMWARE", tmp_path / "none.hex")
    with pytest.raises(BoardError, match="or --emulator pico"), connect(emulator="microbit"):
        pass


def test_circuitpython_is_named_at_once(unix_port):
    with relay(unix_port.port) as cable:
        cable.down = lambda data: data.replace(b"micropython", b"circuitpython")
        with pytest.raises(BoardError, match=r"^The board runs CircuitPython.*by hand"):
            connect(cable.port, wait_s=60).__enter__()


@pytest.mark.parametrize("on_overflow", ["return 0", "raise OverflowError('long int not supported')"])
def test_a_build_with_no_long_integers_is_not_taken_for_a_bad_cable(unix_port, on_overflow):
    with connect(unix_port.port) as board:
        board.exec(
            f"def overflow(*_):{on_overflow}\n"
            "class short:\n __new__=from_bytes=staticmethod(overflow)\n"
            "import builtins;_sum=lambda data,f=int.from_bytes:f(data,'little')"
            "%1073741789;builtins.int=short"
        )
    with pytest.raises(BoardError, match=r"no long integers.*by hand"):
        connect(unix_port.port).__enter__()


def test_a_build_with_no_floats_is_named(unix):
    with pytest.raises(BoardError, match="built without floats"):
        unix.exec("raise SyntaxError('decimal numbers not supported')")  # as py/parsenum.c does there
