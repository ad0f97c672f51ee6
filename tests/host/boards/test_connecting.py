"""Reaching a board that is busy, noisy, slow or away, as real ones are."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial
from relay import Fault, relay
from support import Terminal

from shiftdiff import design
from shiftdiff_host import BoardError, connect, verify
from shiftdiff_host.errors import BoardTracebackError

SAVES_SLOWLY = """\
import time
try:
    print("running")
    while True:
        time.sleep_ms(10)
finally:
    for _ in range(120):
        time.sleep_ms(10)
    open("saved", "w").close()
"""


def start_as_main(emulator, program):
    """Run a program from the friendly REPL, and wait until it prints."""
    (emulator.folder / "program.py").write_text(program)
    with Terminal(emulator.port, timeout=20) as port:
        assert port.read_until(b">>> ").endswith(b">>> ")
        port.write(b"import program\r")
        assert port.read_until(b"running").endswith(b"running")


def test_a_program_that_saves_its_data_after_ctrl_c_is_not_interrupted_again(unix_port):
    start_as_main(unix_port, SAVES_SLOWLY)
    with connect(unix_port.port, timeout_s=30):
        assert (unix_port.folder / "saved").exists()


def test_a_ctrl_c_that_is_lost_is_sent_again(unix_port):
    start_as_main(unix_port, SAVES_SLOWLY.replace("120", "0"))
    with relay(unix_port.port) as cable:
        cable.up = lost = Fault("drop", 0)
        with connect(cable.port):
            assert lost.struck and (unix_port.folder / "saved").exists()


def test_a_board_that_never_stops_printing_can_be_verified(unix_port):
    with relay(unix_port.port) as cable:
        # A timer's callback runs between the board's own writes. This prints after each of them too.
        last = [b""]
        cable.down = lambda data: last.__setitem__(0, data) or data
        cable.chatter = lambda: b"tick > OK\r\n" if last[0].endswith((b">", b"\x01", b"\n")) else b""
        with connect(cable.port, timeout_s=30) as board:
            assert verify(board, design(taps=3), kernel="table", noise_samples=10).passed
            board.start("pass")
            printed = b""
            while b"tick" not in printed:
                printed += board.printed()


def test_a_line_printed_just_after_a_traceback_does_not_hide_a_missing_emitter(unix_port):
    with relay(unix_port.port) as cable, connect(cable.port) as board:
        cable.down = lambda data: data.replace(b"decorator", b"decorator\r\ntick")
        with pytest.raises(BoardTracebackError, match="tick"):
            board.exec("@micropython.asm_thumb\ndef f():pass")
        assert board.kernels == ("table", "python", "viper")


def test_a_longer_timeout_lengthens_the_wait_for_a_slow_answer(unix_port):
    with relay(unix_port.port) as cable, connect(cable.port, timeout_s=100) as board:
        delays = [1.5]
        cable.down = lambda data: time.sleep(delays.pop() if delays else 0) or data
        retries = board.retries
        assert board.eval("6*7") == 42
        assert not delays and board.retries == retries


def test_a_damaged_retry_does_not_replace_the_real_traceback(unix_port):
    with relay(unix_port.port) as cable, connect(cable.port) as board:
        sent = []

        def damage_the_second_try(data):
            sent.extend([data] * (b"_tx(" in data))
            return data.replace(b"_tx(", b"_tx)") if len(sent) == 2 else data

        cable.up = damage_the_second_try
        with pytest.raises(BoardTracebackError, match="ZeroDivisionError"):
            board.exec("1//0")
        assert len(sent) == 3


def test_a_port_that_vanishes_is_waited_for(unix_port, tmp_path):
    name = tmp_path / "ttyACM0"

    def use():
        with connect(name, wait_s=60) as board:
            return board.eval("6*7")

    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(use)
        with relay(unix_port.port) as asleep:
            opened = threading.Event()
            asleep.up = lambda data: opened.set() or b""
            name.symlink_to(asleep.port)
            assert opened.wait(30)
            name.unlink()
        with relay(unix_port.port) as booting:
            name.symlink_to(booting.port)
            assert answer.result(60) == 42


def test_ctrl_c_is_repeated_quickly_on_a_port_that_has_just_appeared(unix_port, tmp_path, monkeypatch):
    name, times = tmp_path / "ttyACM0", []
    with relay(unix_port.port) as cable:

        def deaf_while_booting(data):
            times.extend([time.monotonic()] * data.count(b"\x03"))
            return data if len(times) > 1 else b""

        cable.up = deaf_while_booting
        opening = serial.Serial.open

        def appears_after_one_look(port):
            try:
                opening(port)
            except serial.SerialException:
                os.symlink(cable.port, name)
                raise

        monkeypatch.setattr(serial.Serial, "open", appears_after_one_look)
        with connect(name, wait_s=60, timeout_s=40):
            assert times[1] - times[0] < 10  # A running program would have been given 12 s.


def test_the_wait_for_a_port_ends(tmp_path):
    with pytest.raises(BoardError, match=r"Gave up waiting.*no such port"):
        connect(tmp_path / "ttyACM0", wait_s=0.2).__enter__()


def test_run_main_starts_the_boards_own_program(microbit_port):
    with connect(microbit_port.port) as board:
        board.write_file("main.py", b"with open('ran','w') as f:f.write('yes')\nprint('done')")
        board.run_main()
        printed = b""
        for _ in range(1000):
            if b"done" in (printed := printed + board.printed()):
                break
    with connect(microbit_port.port) as board:
        assert board.read_file("ran") == b"yes"


def test_the_microbit_loses_nothing_of_what_is_sent_while_its_process_is_held_up(microbit_port):
    with connect(microbit_port.port, timeout_s=60) as board:
        retries = board.retries
        microbit_port.pause()
        threading.Timer(0.3, microbit_port.resume).start()
        assert board.eval(f"len({'x' * 400!r})") == 400
        assert board.retries == retries
