"""The field station example, from deploy through a simulated month to a dated CSV and a plot."""

import csv
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from log_support import ON_BOARD, STATION, station_tables
from support import cli

from shiftdiff_host import connect, deploy
from shiftdiff_host.log import pull, read_log

DAY_MS = 86_400_000
BEGAN = datetime(2027, 1, 15, 8)  # by the fake board's clock
CUT_MS, OFF_MS = 20 * DAY_MS + 1_830_000, 6 * 3_600_000
WINDOW = timedelta(seconds=5)


@pytest.mark.slow
def test_thirty_days_with_a_failing_sensor_a_power_cut_and_a_full_flash(unix, tmp_path):
    with connect(emulator="unix") as board:  # one of its own, since flash in RAM needs a heap in one piece
        board.exec(f"os.chdir({str(tmp_path / 'board')!r});sys.path.append(os.getcwd())")
        assert deploy(board, station_tables(tmp_path), logger=True, main=STATION).report.passed
        for name in "fake_board", "ram_flash", "field_station_world":
            shutil.copy(ON_BOARD / f"{name}.py", tmp_path / "board")
        board.exec("sys.path.append(os.getcwd());main=open('main.py').read()")
        board.exec("import field_station_world;world=field_station_world.World(flash_blocks=56)")
        board.exec(f"world.run_main(main,{CUT_MS});world.cut_power_in_the_last_write({OFF_MS})", 300)
        restarted = BEGAN + timedelta(milliseconds=board.eval("world.now_ms")) + WINDOW
        board.exec(f"world.run_main(main,{30 * DAY_MS})", 300)
        pulled = pull(board, tmp_path / "station", "/flash/log")

    flags = "--physical", "--start", f"2={restarted}", "-o", "station.csv", "--plot", "station.png"
    notices = cli("log", "decode", "station", *flags, cwd=tmp_path).stderr
    assert "Gap in temperature before" in notices and "2,880 periods without a sample" in notices
    assert "Flash was full: the board removed" in notices and "Damage" not in notices
    assert (tmp_path / "station.png").read_bytes().startswith(b"\x89PNG")

    with (tmp_path / "station.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == (
        "time,level (m),level_derivative (m/h),temperature (°C),temperature_derivative (°C/h),"
        "battery (V),battery_derivative (V/h)"
    )
    hours = np.array([(datetime.fromisoformat(row[0]) - BEGAN).total_seconds() / 3600 for row in rows])
    level, rise, warmth, warming, volts, drain = np.array(
        [[float(cell or "nan") for cell in row[1:]] for row in rows]
    ).T

    # Rotation took the first days, and the cut took at most the half hour since the hourly flush.
    log = read_log(tmp_path / "station")
    assert 0 < log.removed < 10 * 1440 and round(hours[0] * 60) == log.removed and hours[-1] > 30 * 24 - 0.02
    (pause,) = np.diff(hours)[np.diff(hours) > 0.02]
    assert 6.02 < pause < 6.55
    assert pulled.copied_bytes <= 1.6 * 3 * len(rows)

    tide, day = 2 * np.pi / (745 / 60), 2 * np.pi / 24
    spikes = np.abs(level - 2 - np.sin(tide * hours)) > 0.001
    assert 20 < spikes.sum() < 45 and np.isnan(rise).sum() < 80
    assert np.nanmax(np.abs(rise - tide * np.cos(tide * (hours - 0.25)))) < 0.005  # with no trace of a spike
    assert np.array_equal(np.isnan(warmth), (hours >= 12 * 24) & (hours < 14 * 24))
    assert np.nanmax(np.abs(warming - 5 * day * np.cos(day * (hours - 0.25)))) < 0.15
    assert np.abs(volts - 4.2 + 0.02 * hours / 24).max() < 0.0013
    assert np.nanmax(np.abs(drain * 24 + 0.02)) < 0.001
