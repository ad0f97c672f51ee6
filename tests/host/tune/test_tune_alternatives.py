"""What `tune` shows beside its best filter: a quieter one, and the one that people write by hand."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter
from support import cli

from shiftdiff_host import apply, read_recording, tune

INPUTS = Path(__file__).parent / "tune_inputs"
STEPS = np.arange(4000)
NOISE = np.random.default_rng(0).normal(0, 1, len(STEPS))


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


@pytest.mark.slow
def test_the_quieter_filter_shows_a_slow_drain_after_a_fast_fill():
    tank = read_recording(INPUTS / "fill_then_drain.csv", "level")
    found = tune(tank, max_lag="10s")
    draining = (tank.times > 55) & (tank.times < 235)
    best, quieter = (
        rms(apply(tank, table=one.table).derivatives[draining] + 0.25) for one in (found.best, found.quieter)
    )
    assert quieter < 0.1 < 0.5 < best


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "decimates"), [("1s", False), ("4s", True)])
def test_the_printed_options_give_the_quieter_filter(tmp_path, lag, decimates):
    source = INPUTS / "gusty_barometer.csv"
    command = ["tune", source, "--rate", 40, "--max-taps", 101, "--max-lag", lag]
    report = cli(*command, "-o", "first.json", "--plot", "both.svg", cwd=tmp_path).stdout
    quieter = json.loads((tmp_path / "first.json").read_text())["quieter"]
    options = re.search(r"quieter one, add (.*)", report)[1]
    cli(*command, *options.split(), "-o", "second.json", cwd=tmp_path)
    pasted = json.loads((tmp_path / "second.json").read_text())
    for key in "taps", "denominator", "shift", "lag", "decimate":
        assert pasted[key] == quieter[key]
    assert (pasted["expected_error"], pasted["quieter"]) == (quieter["error_in_band"], None)
    assert (pasted["decimate"] > 1) == decimates
    climb = apply(read_recording(source), table=tmp_path / "second.json").derivatives
    assert rms(climb) == pytest.approx(5.6, rel=0.15)
    assert "quieter: " in (tmp_path / "both.svg").read_text()


@pytest.mark.slow
def test_a_filter_that_uses_its_lag_gets_no_second_answer():
    assert tune(np.rint(2000 * np.sin(STEPS / 50) + 20 * NOISE), max_lag=10, max_taps=41).quieter is None


@pytest.mark.parametrize(("derivative", "max_lag"), [(0, 6), (1, 0), (1, 3), (1, 40), (2, 10)])
def test_the_one_pole_filter_is_at_its_best_and_its_error_comes_true(derivative, max_lag):
    counts = np.rint(2000 * np.sin(STEPS / 50) + 20 * NOISE)
    found = tune(counts, rate=10, derivative=derivative, max_lag=max_lag, max_taps=41, family="savgol")
    differences = np.diff(counts, derivative, prepend=[0] * derivative)

    def error(samples):
        outputs = lfilter([1], [1 + samples, -samples], differences)
        at = STEPS - min(samples + derivative / 2, max_lag)
        truth = 2000 / 50**derivative * np.sin(at / 50 + derivative * np.pi / 2)
        return rms((outputs - truth)[300:]) * 10**derivative

    rival, longest = found.one_pole, max_lag - derivative / 2 if max_lag else 100
    assert rival.time_constant * 10 <= longest + 1e-9
    assert rival.error == pytest.approx(error(rival.time_constant * 10), rel=0.1)
    assert rival.error == pytest.approx(min(map(error, np.linspace(0, longest, 200))), rel=0.1)
    assert rival.ratio == pytest.approx(rival.error / found.best.error)


def test_the_report_says_when_a_one_pole_filter_would_do(tmp_path):
    walk = np.rint(np.cumsum(lfilter([30], [1, -0.9], NOISE)))
    np.savetxt(tmp_path / "walk.csv", walk, "%d")
    assert "would do as well" in cli("tune", tmp_path / "walk.csv", "--max-lag", 0.5, "--max-taps", 2).stdout
