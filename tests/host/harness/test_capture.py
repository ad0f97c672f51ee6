import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from relay import Fault, relay
from support import cli, require_emulator

from shiftdiff import design
from shiftdiff_host import BoardError, capture, connect
from shiftdiff_host.harness import capture as capturing

COUNTER = "c=iter(range(0,10**6,3))"


def run(board, table, source="c.__next__", setup=COUNTER, **keywords):
    rows = []
    result = capture(
        board, table, source, lambda *columns: rows.append(np.c_[columns]), setup=setup, **keywords
    )
    return result, np.concatenate(rows)


def test_the_csv_holds_inputs_and_outputs_and_apply_reads_it(tmp_path):
    require_emulator("unix")
    options = ["--rate", 100, "--scale", 0.5, "--source", "c.__next__", "--setup", COUNTER]
    done = cli("capture", *options, "--seconds", 0.6, "-o", tmp_path / "c.csv")
    assert "Jitter" in done.stdout and "missed" in done.stdout and "PASS" in done.stdout
    rows = np.genfromtxt(tmp_path / "c.csv", delimiter=",", names=True)
    assert np.array_equal(rows["value"], 3 * np.arange(len(rows))) and rows["time"][-1] < 0.6
    assert np.isnan(rows["derivative"][:6]).all() and set(rows["derivative"][6:]) == {150}
    assert len(cli("apply", tmp_path / "c.csv", "--column", "value").stdout.splitlines()) > 30


@pytest.mark.parametrize("options", [dict(decimate=4), dict(ticks="us"), dict(ticks="ms", wrap=256)], ids=str)
def test_other_kinds_of_table(unix, options):
    result, rows = run(unix, design(rate=200, **options), samples=60)
    assert not result.difference and result.samples == len(rows) == 60 - result.missed


def test_a_slow_source_shows_as_missed_samples(unix):
    result, rows = run(unix, design(rate=100), "time.sleep_ms(25) or 1", samples=30)
    assert result.missed >= 15 and result.samples + result.missed == 30
    assert np.diff(rows[:, 0]).min() >= 0.02


def test_a_wrong_output_is_caught(unix, monkeypatch):
    monkeypatch.setattr(
        capturing, "generate", lambda *a, real=capturing.generate: real(*a).replace("x << 3", "x << 2")
    )
    result, _ = run(unix, design(rate=500), samples=20)
    assert result.difference == "sample 1 was 3: expected 24, the board gave 12"


@pytest.mark.parametrize("fault", [("drop", 128), ("flip", 1), ("double", 1)], ids=str)
def test_a_damaged_frame_is_sent_again(unix_port, fault):
    with relay(unix_port.port) as cable, connect(cable.port) as board:
        damage, rows = Fault(fault[0], 30, fault[1]), []

        def on_rows(times, values, derivatives):
            cable.down = damage
            rows.extend(values)

        result = capture(board, design(rate=200), "c.__next__", on_rows, setup=COUNTER, samples=120)
    assert damage.struck and not result.difference
    assert rows == list(range(0, 3 * (120 - result.missed), 3))


@pytest.mark.parametrize(
    ("source", "message"),
    [("nothing.read", "nothing"), ("1.5", "whole counts"), ("1 // (30 - next(c))", "ZeroDivisionError")],
)
def test_a_source_that_fails_is_named(unix, source, message):
    with pytest.raises(BoardError, match=message):
        run(unix, design(rate=500), source, samples=500)


def test_a_failure_keeps_what_came_before_it_and_never_empties_an_old_file(tmp_path):
    require_emulator("unix")
    command = ["capture", "--rate", 200, "--setup", COUNTER, "-o", tmp_path / "c.csv", "--source"]
    assert "Kept 9 samples" in cli(*command, "1 // (30 - next(c))", status=3).stderr
    cli(*command, "nothing.read", status=3)
    assert len((tmp_path / "c.csv").read_text().splitlines()) == 10


def test_ctrl_c_keeps_what_was_captured(tmp_path):
    require_emulator("unix")
    command = [
        sys.executable,
        "-m",
        "shiftdiff_host",
        "capture",
        "--rate",
        "1000",
        "--source",
        "7",
        "-o",
        "c.csv",
    ]
    interruptible = dict(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, **interruptible
    ) as process:
        for _ in range(600):
            if any(path.stat().st_size for path in tmp_path.iterdir()):
                break
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[0]
    assert process.returncode == 0 and "PASS" in said
    assert [path.name for path in tmp_path.iterdir()] == ["c.csv"]
    assert len((tmp_path / "c.csv").read_text().splitlines()) > 100
