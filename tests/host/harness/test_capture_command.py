import signal
import subprocess
import sys
import time
from datetime import datetime, timezone

import numpy as np
import pytest
from capture_support import setup_for
from support import cli, require_emulator

SIMULATED = ["capture", "--emulator", "unix", "--setup", setup_for("usb")]


@pytest.fixture(autouse=True)
def emulator():
    require_emulator("unix")


def test_the_csv_holds_inputs_and_outputs_and_apply_reads_it(tmp_path):
    options = ["--rate", 100, "--scale", 1.5, "--source", "c.__next__"]
    done = cli(*SIMULATED, *options, "--seconds", 0.6, "-o", tmp_path / "c.csv")
    assert "Jitter" in done.stdout and "0 samples missed" in done.stdout and "PASS:" in done.stdout
    rows = np.genfromtxt(tmp_path / "c.csv", delimiter=",", names=True)
    assert np.array_equal(rows["value"], np.arange(60)) and rows["time"][-1] < 0.6
    assert np.isnan(rows["derivative"][:6]).all() and set(rows["derivative"][6:]) == {150}
    assert len(cli("apply", tmp_path / "c.csv", "--column", "value").stdout.splitlines()) == 61


@pytest.mark.slow
def test_several_sources_with_dates_and_units_on_standard_output_and_in_a_plot(tmp_path):
    options = ["--period", "2s", "--per", "h", "--scale", 0.1, "--offset", 5, "--unit", "m", "--samples", 40]
    sources = [
        "--source",
        "level=next(c) + port.stall(2600000 * (port.now_us // 10**6 == 20))",
        "--source",
        70000,
    ]
    done = cli(
        *SIMULATED, *options, *sources, "--dates", "--physical", "-o", "-", "--plot", tmp_path / "p.png"
    )
    header, first, *_, last = (line.split(",") for line in done.stdout.splitlines())
    assert header == ["time", "level (m)", "level_derivative (m/h)", "value2 (m)", "value2_derivative (m/h)"]
    assert first[1:] == ["5.1", "", "7005", ""] and last[2] == "180"
    start, end = (datetime.fromisoformat(row[0].replace("Z", "+00:00")) for row in (first, last))
    assert abs((datetime.now(timezone.utc) - start).total_seconds()) < 300
    assert (end - start).total_seconds() == pytest.approx(78, abs=0.001)
    assert "PASS, with 1 sample missed" in done.stderr and "restarted the window" in done.stderr
    assert "value2: WARNING" in done.stderr and "--range u17" in done.stderr
    assert (tmp_path / "p.png").stat().st_size > 10_000


def test_almost_no_valid_output_is_a_failure(tmp_path):
    options = ["--rate", 100, "--source", "port.stall(25000)", "--samples", 60, "-o", tmp_path / "c.csv"]
    said = cli(*SIMULATED, *options, status=1).stdout
    assert "FAIL: only 0 of 54" in said and "--rate 26" in said and "PASS" not in said


@pytest.mark.slow
def test_a_failure_keeps_what_came_before_it_and_never_empties_an_old_file(tmp_path):
    command = [*SIMULATED, "--rate", 200, "-o", tmp_path / "c.csv", "--source"]
    assert "Kept 9 samples" in cli(*command, "1 // (10 - next(c))", status=3).stderr
    cli(*command, "nothing.read", status=3)
    assert len((tmp_path / "c.csv").read_text().splitlines()) == 10


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGHUP", "SIGKILL"])
def test_the_file_grows_as_it_runs_and_outlasts_any_ending(tmp_path, ending):
    command = [
        sys.executable,
        "-m",
        "shiftdiff_host",
        "capture",
        "--rate",
        "40",
        "--taps",
        "2",
        "--source",
        "7",
    ]
    file = tmp_path / "c.csv"

    def default_signals():
        for number in signal.SIGINT, signal.SIGHUP:
            signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen(
        [*command, "-o", file], stdout=subprocess.PIPE, text=True, preexec_fn=default_signals
    ) as process:
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and not (file.exists() and file.read_text().count("\n") > 20):
            time.sleep(0.05)
        process.send_signal(getattr(signal, ending))
        said = process.communicate(timeout=60)[0]
    assert (process.returncode == 0 and "PASS" in said) == (ending == "SIGINT")
    assert list(tmp_path.iterdir()) == [file] and file.read_text().endswith("\n")
    rows = np.genfromtxt(file, delimiter=",", names=True)
    assert len(rows) >= 20 and set(rows["value"]) == {7}
