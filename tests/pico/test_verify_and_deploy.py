import os
import subprocess
import sys

import pytest
from support import cli

from shiftdiff import design
from shiftdiff_host import BoardError, assert_matches, deploy


@pytest.mark.parametrize("kernel", ["table", "python", "viper", "thumb"])
def test_verify_passes(pico_image, kernel):
    board = "--emulator", "pico", "--firmware", pico_image
    done = cli("verify", *board, "--kernel", kernel, "--taps", 5, "--samples", 20)
    assert "rp2, 32-bit" in done.stdout and f"PASS {kernel}" in done.stdout


def test_a_deployed_filter_runs_from_main_and_outlasts_a_reset(pico, tmp_path):
    (tmp_path / "main.py").write_text(
        "from shiftdiff_filter import Filter\nimport velocity\nf = Filter(velocity)\n"
        "with open('out', 'a') as out:\n    print(f.update(0), f.update(32), file=out)\n"
    )
    with pico.connect() as board:
        done = deploy(board, design(), "velocity", main=tmp_path / "main.py")
        assert done.kernel == "thumb" and done.report.passed
        assert done.files == ("shiftdiff_filter.mpy", "velocity.mpy", "main.py")
        board.run_main()
        pico.wait_until_idle()
    pico.reset()
    pico.wait_until_idle()
    with pico.connect() as board:
        assert board.read_file("out").split() == [b"0", b"256"] * 2


def test_a_board_that_prints_from_a_timer_started_in_boot_py_is_usable(pico):
    with pico.connect() as board:
        board.write_file(
            "boot.py", b"import machine\nmachine.Timer(freq=200, callback=lambda t: print('> OK', t))\n"
        )
    pico.reset()
    with pico.connect() as board:
        assert board.eval(f"sum({list(range(200))})") == 19900  # Several windows of raw-paste.
        board.start("import time;time.sleep_ms(20)")
        printed = b""
        while b"> OK" not in printed:  # The timer is really running.
            printed += board.printed()


def test_a_users_modules_load_without_the_flash_and_their_faults_are_named(pico):
    with pico.connect() as board:
        flash = bytes(pico.mcu.flash)
        board.load("gains", "GAIN = 3")
        board.load("ours", "from gains import *\ndef step(x):\n    return GAIN / x\n")
        assert bytes(pico.mcu.flash) == flash
        assert_matches(board, "ours.step", lambda x: 3 / x, samples=[1, 7, 9], tolerance=1e-6)
        with pytest.raises(BoardError, match=r'(?s)ours.step\(0\) at sample 1.*"ours.py", line 3'):
            assert_matches(board, "ours.step", [3, 0], samples=[1, 0])


def test_a_reset_in_mid_write_loses_the_port_and_keeps_the_older_files(pico):
    with pico.connect() as board:
        board.write_file("old", b"kept")
        was_reset = pico.reset_in_flash_write(writes_first=1)
        with pytest.raises(BoardError, match="link to the board was lost"):
            board.write_file("new", b"x" * 3000)
    assert was_reset.wait(60)
    with pico.connect(wait_s=60) as board:
        assert board.read_file("old") == b"kept"


def test_the_fixture_drives_pins_and_the_adc(pico):
    with pico.connect() as board:
        board.exec("from machine import ADC,Pin;edges=[];Pin(2,Pin.IN).irq(edges.append,Pin.IRQ_RISING)")
        pico.set_adc(lambda seconds: 2048)
        pico.every(0.001, lambda index: pico.set_pin(2, index % 2), times=10)
        pico.wait_until_idle()
        assert board.eval("len(edges),ADC(26).read_u16()>>4") == (5, 2048)


@pytest.mark.skipif(os.name != "posix", reason="waits for the end of a pipe that the emulator inherits")
def test_the_emulator_does_not_outlive_a_harness_that_is_killed(pico_image):
    script = (
        "from shiftdiff_host import connect\nwith connect(emulator='pico') as board:\n"
        " board.start('while 1:pass');print('started',flush=True);input()"
    )
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as harness:
        assert harness.stdout.readline().strip() == b"started"
        harness.kill()
        # The emulator shares the harness's standard error, which therefore ends only when both have gone.
        assert harness.communicate(timeout=60)[1] == b""
