"""The link through a faulty cable. Most of the time here is spent waiting, so cases run in threads."""

import errno
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from link_faults import TABLE, Trials
from relay import Fault, relay
from serial.urlhandler import protocol_loop
from support import Terminal, cli, require_emulator

from shiftdiff import InputError
from shiftdiff_host import BoardError, connect, verify
from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.link import ports
from shiftdiff_host.errors import BoardTracebackError


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("unix", 200), ("microbit", 16)])
def test_no_fault_gives_a_false_pass_a_false_mismatch_or_a_hang(name, count, tmp_path):
    require_emulator(name)
    with ThreadPoolExecutor(6 if name == "unix" else 3) as pool:
        outcomes = list(pool.map(Trials(name, tmp_path).outcome, range(count)))
    assert [seed for seed, outcome in enumerate(outcomes) if outcome == "false"] == []
    assert outcomes.count("true") >= 0.8 * count


def test_a_command_whose_reply_is_lost_runs_only_once(emulator_port):
    with relay(emulator_port.port) as cable, connect(cable.port) as board:
        board.exec("runs=[]")
        cable.down = Fault("flip", 14)
        board.exec("runs.append(1)")
        assert board.retries and board.eval("runs") == [1]


def test_a_command_that_loses_only_its_verb_still_runs(unix_port):
    with relay(unix_port.port) as cable, connect(cable.port) as board:
        cable.up = damage = Fault("drop", len(b"\x05A\x01_tx("), len("exec"))
        board.exec("ran=1")
        assert damage.struck and board.eval("ran") == 1


def test_a_lost_soft_reset_is_sent_again(microbit_port):
    with relay(microbit_port.port) as cable, connect(cable.port) as board:
        board.exec("stale=1")
        lost = []
        cable.up = lambda data: (lost.append(data) or b"") if data == b"\x04" and not lost else data
        board.restart()
        assert lost and board.eval("'stale' in globals()") is False


def test_loading_a_module_leaves_the_users_names_alone(emulated):
    emulated.exec("f=5")
    emulated.load("mine", "x = 1")
    assert emulated.eval("f,mine.x") == (5, 1)


def test_control_bytes_cross_unchanged(emulated):
    data = bytes(range(256))
    emulated.write_file("data", data)
    assert emulated.read_file("data") == data
    assert (
        verify(emulated, TABLE, kernel="table", samples=[1, 3, 4, 10, 13]).results[0].trace.got[-1] == 9 * 128
    )


@pytest.mark.slow
def test_three_seconds_of_boot_noise_are_waited_out_with_dtr_and_rts_set(unix_port):
    with relay(unix_port.port) as cable:
        booted = time.monotonic() + 4
        cable.up = lambda data: data if time.monotonic() > booted else b""
        cable.chatter = lambda: b"" if time.monotonic() > booted else b"rst:0x1 (POWERON)>\x04OK\xff\r\n"
        cli("verify", "--taps", 3, "--kernel", "table", "--port", cable.port, "--dtr", "off", "--rts", "on")


@pytest.mark.parametrize(("dtr", "rts"), [(False, True), (True, False)])
def test_dtr_and_rts_are_set_before_the_port_opens(dtr, rts, monkeypatch):
    """Opening drives both lines, by default to on. A board may reset then, whatever is set afterwards."""
    really_open, on_opening = protocol_loop.Serial.open, []

    def open_and_look(port):
        really_open(port)
        on_opening.append((port.dsr, port.cts))  # A loop wires DTR to DSR, and RTS to CTS.

    monkeypatch.setattr(protocol_loop.Serial, "open", open_and_look)
    with ports.open_port("loop://", 115200, dtr, rts) as port:
        assert on_opening == [(dtr, rts)]
        assert (port.dsr, port.cts) == (dtr, rts)


def test_a_running_program_is_stopped(emulator_port):
    with Terminal(emulator_port.port, timeout=20) as port:
        port.read_until(b">>> ")
        for piece in b"while 1:", b"print('tick')\r", b"\r":
            port.write(piece)
            time.sleep(0.1)
        assert port.read_until(b"\ntick").endswith(b"\ntick")
    with connect(emulator_port.port) as board:
        assert board.eval("6*7") == 42


@pytest.mark.slow
def test_a_reset_part_way_is_an_error(microbit_port):
    with relay(microbit_port.port) as cable, connect(cable.port) as board:
        resets = [b"\x02\x04"]

        def reset_once(done, total):
            if done > 30 and resets:
                cable.to_board(resets.pop())

        with pytest.raises(BoardError, match="reset"):
            verify(board, TABLE, kernel="table", progress=reset_once)


@pytest.mark.slow
def test_a_board_that_is_dead_slow_babbling_or_unplugged_ends_with_status_3():
    require_emulator("unix")

    def dead(cable):
        cable.down = lambda data: b""

    def babbling(cable):
        dead(cable)
        cable.chatter = lambda: b"raw REPL; CTRL-B to exit\r\n>OK" + os.urandom(50)

    def slow(cable):
        cable.down = lambda data: time.sleep(1.5) or data

    def later(fault):
        def arm(cable):
            cable.up = lambda data: (fault(cable) if cable.counts["up"] > 9000 else None) or data

        return arm

    def trial(fault):
        with emulators.emulator("unix") as emulator, relay(emulator.port) as cable:
            fault(cable)
            # cli() fails on a hang.
            return cli("verify", "--port", cable.port, "--timeout", 3, status=3)

    faults = [dead, babbling, slow, later(dead), later(babbling), later(lambda cable: cable.pull())]
    with ThreadPoolExecutor(len(faults)) as pool:
        said = [done.stderr for done in pool.map(trial, faults)]
    assert "silent" in said[0] and "runs MicroPython" in said[1] and "was lost" in said[-1]


def test_a_traceback_names_the_exception_and_the_link_goes_on(emulated):
    with pytest.raises(BoardTracebackError, match=r"(?s)ImportError.*Copy the missing module"):
        emulated.exec("import nothing")
    assert emulated.eval("1+1") == 2


def test_a_command_may_be_silent_for_longer_than_a_lost_reply(emulated):
    assert emulated.eval("__import__('utime').sleep_ms(1500) or 5") == 5
    with pytest.raises(BoardTracebackError, match="ZeroDivisionError"):
        emulated.eval("__import__('utime').sleep_ms(1200) or 1//0")
    assert emulated.eval("6") == 6


def test_a_busy_or_missing_port_gets_its_remedy(unix_port):
    with connect(unix_port.port):
        assert "busy" in cli("verify", "--port", unix_port.port, status=3).stderr
    assert "no such port" in cli("verify", "--port", unix_port.folder / "ttyACM9", status=3).stderr


def test_no_permission_gets_its_remedy(monkeypatch):
    def refuse(self):  # root may open anything, so this cannot be had from a real file
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(BoardError, match="dialout"), connect("a-port"):
        pass


def test_port_auto_takes_the_one_board_or_lists_the_choices(monkeypatch, unix_port):
    def attach(*devices):
        found = [
            serial.tools.list_ports_common.ListPortInfo(device, True) for device in ("built-in", *devices)
        ]
        for port in found[1:]:
            port.vid = 0x2E8A
        monkeypatch.setattr(ports.list_ports, "comports", lambda: found)

    attach()
    with pytest.raises(BoardError, match="plug"):
        ports.only_attached_board()
    attach("one", "two")
    with pytest.raises(InputError, match=r"(?s)--port one.*--port two"):
        ports.only_attached_board()
    attach(unix_port.port)
    with connect("auto") as board:
        assert board.name == unix_port.port


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_remote_board(scheme, unix_port):
    def serve(server):
        connection = server.accept()[0]
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, serial.Serial(unix_port.port, timeout=0) as port, suppress(OSError):
            # A pty has no modem lines, so the settings go to a loopback port.
            telnet = scheme == "rfc2217" and serial.rfc2217.PortManager(
                serial.serial_for_url("loop://"), SimpleNamespace(write=connection.sendall)
            )
            while True:
                if connection in select.select([connection, port], [], [], 0.1)[0]:
                    if not (data := connection.recv(4096)):
                        return
                    port.write(b"".join(telnet.filter(data)) if telnet else data)
                data = port.read(4096)
                connection.sendall(b"".join(telnet.escape(data)) if telnet else data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=(server,), daemon=True).start()
        with connect(f"{scheme}://127.0.0.1:{server.getsockname()[1]}") as board:
            assert verify(board, TABLE, kernel="viper").passed


def is_running(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
    ).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.parametrize("name", ["unix", "microbit", "microbit paused"])
def test_no_emulator_outlives_a_harness_that_is_killed(name, tmp_path):
    name, *paused = name.split()
    require_emulator(name)
    script = (
        "import sys\nfrom shiftdiff_host import connect\nfrom shiftdiff_host.boards import emulators\n"
        "import signal;signal.signal(signal.SIGHUP,signal.SIG_IGN)\n"  # as under nohup
        "with emulators.emulator(sys.argv[1]) as e, connect(e.port) as board:\n"
        " board.start('while 1:pass');sys.argv[2:]and e.pause();print(e.pid,flush=True);input()"
    )
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, env={**os.environ, "TMPDIR": str(tmp_path)})
    with subprocess.Popen([sys.executable, "-c", script, name, *paused], **pipes) as harness:
        pid = int(harness.stdout.readline())
        assert is_running(pid)
        harness.send_signal(signal.SIGKILL)
    for _ in range(100):
        if not is_running(pid):
            return
        time.sleep(0.1)
    os.kill(pid, signal.SIGKILL)
    pytest.fail("the emulator lived on")
