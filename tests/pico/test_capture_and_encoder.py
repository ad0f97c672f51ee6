import re
import shlex
import time

import numpy as np
import pytest
from support import cli

from shiftdiff_host.boards.firmware_files import FIRMWARE, compact, firmware_source


def test_capture_reads_the_slope_at_the_adc_at_200_hz(pico, tmp_path):
    # A sawtooth that rises by 2000 of the ADC's 4096 steps a second. read_u16 gives 16 counts for a step.
    pico.set_adc(lambda seconds: 2000 * (seconds % 2))
    options = ["--source", "machine.ADC(26).read_u16", "--range", "u16", "--rate", 200, "--samples", 65]
    done = cli("capture", *options, "-o", tmp_path / "adc.csv", *pico.options)
    assert "thumb kernel" in done.stdout and "0 samples missed" in done.stdout and "PASS:" in done.stdout
    rows = np.genfromtxt(tmp_path / "adc.csv", delimiter=",", names=True)
    assert rows["time"] == pytest.approx(np.arange(65) / 200, abs=2e-4)
    # The sawtooth may fall once in the run, which seven outputs would see.
    assert np.count_nonzero(np.isclose(rows["derivative"], 32_000, rtol=0.03)) >= 65 - 6 - 7


def test_the_encoder_example_follows_edges_on_its_pins(pico, tmp_path):
    example = (FIRMWARE / "examples" / "encoder_speed.py").read_text()
    cli(*shlex.split(re.search("# +shiftdiff (generate .*)", example)[1]), cwd=tmp_path)
    phase, direction = 0, 1

    def turn(index):
        # Four phases make two counts, and A rises while B is high when the wheel turns forwards.
        nonlocal phase
        before, phase = phase, (phase + direction) % 4
        for pin, high in (2, (2, 3)), (3, (1, 2)):
            if (before in high) != (phase in high):  # the emulator takes every write to a pin for an edge
                pico.set_pin(pin, phase in high)

    with pico.connect() as board:
        board.write_file("shiftdiff_filter.py", compact(firmware_source("shiftdiff_filter")))
        board.write_file("wheel.py", compact((tmp_path / "wheel.py").read_bytes()))
        board.write_file("encoder_speed.py", example.encode())
        board.start("import encoder_speed")

        def next_speed():
            printed, deadline = b"", time.monotonic() + 600
            while not (found := re.search(rb"(-?\d+) mm/s", printed)):
                assert time.monotonic() < deadline and b"Traceback" not in printed, printed
                printed += board.printed()
            return int(found[1])

        assert next_speed() == 0
        pico.set_pin(2, 0)
        pico.set_pin(3, 0)
        pico.every(1 / 8000, turn, times=10**6)  # 4000 counts a second, of 0.125 mm each
        for direction in 1, -1:
            # The chip runs on while its lines are on their way, so the first may be from before the change.
            speeds = [next_speed()]
            while speeds[-1] != pytest.approx(500 * direction, rel=0.05):
                assert len(speeds) < 4, speeds
                speeds.append(next_speed())
        direction = 0
