"""The logger on the Pico's own firmware, with its real sleep, clock, littlefs and USB."""

import csv
import time
from datetime import datetime, timezone

import numpy as np
from log_support import STATION, column, station_tables
from support import cli

from shiftdiff import design, generate
from shiftdiff.emit import compile_mpy
from shiftdiff_host import deploy
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.log import pull, read_log, set_clock

MAIN = b"""
import velocity
from machine import ADC
from shiftdiff_logger import LogWriter
from shiftdiff_sampler import Sampler

adc = ADC(26)
with LogWriter("log", velocity) as log:
    Sampler(lambda: adc.read_u16() >> 4, log, sleep="light", flush_s=95).run()
"""
ALWAYS_FLUSHING = """
print('flushing')
while True:
    log.append(n)
    n += 1
    log.flush()
"""


def install(board, *modules):
    """As .mpy files, which spares the slow chip the work of a deploy."""
    sources = {name: firmware_source(name).decode() for name in modules}
    sources["velocity"] = generate(design(taps=3, period="10s"), "table")
    for name, source in sources.items():
        board.write_file(f"{name}.mpy", compile_mpy(source, name, board.info.architecture))


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_light_sleep_a_reset_in_mid_write_and_log_pull(pico, tmp_path):
    read_at_s = []
    pico.set_adc(lambda seconds: read_at_s.append(seconds) or len(read_at_s))
    with pico.connect() as board:
        install(board, "shiftdiff_filter", "shiftdiff_logger", "shiftdiff_sampler")
        board.write_file("main.py", MAIN)
    began = time.time()
    assert "this computer's time in UTC" in cli("log", "clock", "--set", *pico.options).stdout
    wait_for(lambda: len(read_at_s) > 25)
    before_the_cut = len(read_at_s)
    assert pico.reset_in_flash_write(writes_first=1).wait(600)
    after_the_cut = len(read_at_s)
    wait_for(lambda: len(read_at_s) > after_the_cut + 5)
    cli("log", "pull", tmp_path / "log", "--wait", 300, *pico.options)

    log = read_log(tmp_path / "log")
    first, second = log.stretches
    assert not log.damage
    assert first.counts.tolist() == list(range(1, len(first.counts) + 1))
    assert len(first.counts) > before_the_cut - 11 and second.counts[0] - first.counts[-1] <= 12  # one batch
    assert second.counts.tolist() == list(range(second.counts[0], second.counts[-1] + 1))
    assert second.counts[-1] >= len(read_at_s) - 1  # Ctrl-C may land between a reading and its append
    assert np.abs(np.array(read_at_s[: len(first.counts)]) - read_at_s[0] - first.time_s).max() < 0.02
    assert set(first.derivative[2:]) == {0.1}
    assert first.clock_s > began and second.clock_s is None  # a reset clears the clock


def test_ctrl_c_inside_a_write_to_the_flash_loses_nothing(pico, tmp_path):
    with pico.connect() as board:
        install(board, "shiftdiff_logger")
        board.exec("import velocity;from shiftdiff_logger import LogWriter;log=LogWriter('log',velocity);n=0")
        for attempt in range(8):
            board.start(ALWAYS_FLUSHING)
            wait_for(board.printed)
            time.sleep(0.3 + 0.13 * attempt)
            count = board.eval("n")  # this stops it with Ctrl-C
        board.restart()
        pull(board, tmp_path / "log")
    log = read_log(tmp_path / "log")
    assert count >= 8 and (column(log, "counts"), log.damage) == (list(range(count)), ())


def test_the_field_station_from_deploy_to_a_dated_csv(pico, tmp_path):
    """Nothing answers on the emulated I2C bus, so the thermometer is a sensor that has failed."""
    # Verifying the example's day-long battery filter takes 40,000 samples, which is hours on this emulator.
    tables = station_tables(tmp_path) | {
        "battery": design(taps=3, period="1min", range="u12", scale=0.0024, unit="V")
    }
    readings = []
    pico.set_adc(lambda seconds: readings.append(seconds) or 1000 + (len(readings) - 1) // 2 % 1000)
    with pico.connect() as board:
        set_at = set_clock(board)
        assert deploy(board, tables, logger=True, main=STATION).report.passed
        board.run_main()
    wait_for(lambda: len(readings) > 2 * 70)
    cli("log", "pull", tmp_path / "log", "--wait", 300, *pico.options)
    done = cli(
        "log",
        "decode",
        tmp_path / "log",
        "--dates",
        "--physical",
        "--plot",
        tmp_path / "a.png",
        "-o",
        tmp_path / "a.csv",
    )
    assert "temperature gave nothing from 0 s" in done.stderr and "Gap" not in done.stderr

    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[:70]
    dates = [datetime.fromisoformat(row["time"]).replace(tzinfo=timezone.utc) for row in rows]
    assert dates[0] > set_at and {step.total_seconds() for step in np.diff(dates)} == {60}
    assert {row["level_derivative (m/h)"] for row in rows[30:]} == {"0.075"}  # a count a minute
    assert [row["battery (V)"] for row in rows[:2]] == ["2.4", "2.4024"]
