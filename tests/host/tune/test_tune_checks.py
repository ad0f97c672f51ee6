"""`tune` tests its spectra against the recording, says what it found, and gives remedies that work."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import cli, recording

from shiftdiff import design, load_table
from shiftdiff_host import Recording, apply, read_recording, tune
from shiftdiff_host.tune.ripple import ripple
from shiftdiff_host.tune.spectra import estimate
from shiftdiff_host.tune.validation import error_ratio

INPUTS = Path(__file__).parent / "tune_inputs"
STEPS = np.arange(3000)
NOISE = np.random.default_rng(0).normal(0, 1, len(STEPS))
SINE = np.rint(2000 * np.sin(0.02 * STEPS) + 5 * NOISE)


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def warnings(found):
    return [note for note in found.notes if note.startswith("WARNING: ")]


def remedy(notes, flag):
    """The value that the notices give for this flag."""
    return re.search(rf"[Gg]ive {flag} (\S*\d)", " ".join(notes))[1]


@pytest.mark.slow
def test_motion_in_the_first_second_counts():
    swing = read_recording(INPUTS / "motion_at_start.csv", "angle")
    found = tune(swing, max_lag=4)

    def damped(t, size, decay, speed, phase, rest):
        return size * np.exp(-decay * t) * np.cos(speed * t + phase) + rest

    shape, _ = curve_fit(damped, swing.times, swing.values, [13, 7, 15, 0, -2])
    at = swing.times - found.best.table.lag / 40
    truth = (damped(at + 1e-6, *shape) - damped(at, *shape)) / 1e-6
    real = rms(apply(swing, table=found.best.table).derivatives - truth)
    assert found.derivative_rms == pytest.approx(20, rel=0.15)
    assert real <= found.best.error <= 3 * real < 3 * 1.65 / 2
    assert found.best.error <= 1.25 * next(row.error for row in found.trade if row.max_lag == 4)


@pytest.mark.parametrize(("decimate", "lag"), [(None, 0), (None, "7/3"), (None, -2), (4, 5)])
def test_a_run_shows_what_the_taper_hid_and_nothing_else(decimate, lag):
    table = design(family="savgol", taps=15, degree=3, lag=lag, decimate=decimate, range="i16")
    swerve = SINE + 400 * np.maximum(STEPS - 2960, 0) * np.sin(STEPS / 5)
    plain, swerving = (error_ratio(table, estimate([run], 1, 1), [run]) for run in (SINE, swerve))
    assert plain < 1.1 and swerving > 2


@pytest.mark.slow
def test_an_error_that_the_spectra_cannot_match_is_stated_with_a_warning(monkeypatch):
    def hopeful(*arguments):
        spectra = estimate(*arguments)
        return replace(spectra, signal=spectra.signal / 100, noise=spectra.noise / 100)

    monkeypatch.setitem(tune.__globals__["advise"].__globals__, "estimate", hopeful)
    found = tune(SINE, max_lag=3, max_taps=31)
    (warning,) = warnings(found)
    assert "times as much as the spectra predict" in warning
    truth = 40 * np.cos(0.02 * (STEPS - found.best.table.lag))
    real = rms(apply(SINE, table=found.best.table).derivatives - truth)
    assert found.best.error == pytest.approx(real, rel=0.3)


@pytest.mark.slow
def test_noise_that_grows_is_smoothed_and_the_error_agrees_with_the_stretches():
    found = tune(read_recording(INPUTS / "noise_grows.csv", "alt"), max_lag=16)
    quiet, loud = found.stretches
    assert found.best.error == pytest.approx(rms([quiet.overall_error, loud.overall_error]), rel=0.1)
    assert found.best.table.noise_gain < 0.75  # the plain difference has 1.41
    assert not warnings(found)


@pytest.mark.slow
def test_a_real_rockets_error_holds_for_its_descent():
    flight = read_recording(recording("rocket_baro_pa_100hz.csv"), "P")
    best = tune(flight, max_lag="200ms").best
    descent = flight.times > 45
    steady = np.polynomial.Polynomial.fit(flight.times[descent], flight.values[descent], 3).deriv()
    real = rms(apply(flight, table=best.table).derivatives[descent] - steady(flight.times[descent]))
    assert real == pytest.approx(best.error, rel=0.25)
    assert real < 209 / 2


def test_noise_at_the_ends_is_not_taken_for_acceleration():
    found = tune(np.rint(0.0005 * STEPS**2 + NOISE), derivative=2, family="savgol", max_taps=15)
    assert found.derivative_rms == pytest.approx(0.001, rel=0.1)


@pytest.mark.slow
def test_ripple_once_a_turn_is_named_with_the_bandwidth_that_removes_it():
    shaft = read_recording(INPUTS / "once_a_turn.csv", "raw")
    (warning,) = warnings(tune(shaft, wrap=4096, max_lag="100ms"))
    assert float(re.search(r"once a turn, of (\d+)", warning)[1]) == pytest.approx(3686, rel=0.05)
    cured = tune(shaft, wrap=4096, max_lag="100ms", bandwidth=remedy([warning], "--bandwidth"))
    assert not warnings(cured)
    assert rms(apply(shaft, table=cured.best.table).derivatives - 33_997) < cured.best.error < 100


@pytest.mark.parametrize(
    "angle", [-40.0 * STEPS, 20.0 * STEPS + 0.01 * STEPS**2, 40.0 * STEPS + 900 * np.sin(STEPS / 37)]
)
def test_ripple_is_told_from_changes_of_speed(angle):
    assert ripple([angle + NOISE], 4096, 1) is None
    found = ripple([angle + 60 * np.sin(angle * 4 * np.pi / 4096) + NOISE], 4096, 0)
    assert (found.times_a_turn, found.size) == (2, pytest.approx(60 / np.sqrt(2), rel=0.2))


@pytest.mark.slow
def test_restarts_name_a_bridge_that_ends_them():
    roast = read_recording(INPUTS.parents[1] / "recordings" / "inputs" / "bad_reads.csv", "bt")
    asked = {"per": "min", "max_lag": "15s", "max_taps": 121, "range": "0.0:300.0"}
    broken = tune(roast, **asked)
    (warning,) = warnings(broken)
    empty = np.isnan(apply(roast, table=broken.best.table).derivatives).mean()
    assert int(re.search(r"leave (\d+)%", warning)[1]) == pytest.approx(100 * empty, abs=2)
    bridged = tune(roast, **asked, bridge=int(remedy([warning], "--bridge")))
    table = bridged.best.table
    assert (table.bridge, warnings(bridged), bridged.best.error < broken.best.error / 2) == (3, [], True)
    assert not np.isnan(apply(roast, table=table).derivatives[len(table.taps) :]).any()


@pytest.mark.parametrize("rows_are_missing", [False, True])
def test_the_predictions_in_holes_count_towards_the_error(rows_are_missing):
    read = np.random.default_rng(1).uniform(size=len(STEPS)) > 0.04
    read[:3] = True, False, True
    counts = np.rint(20_000 * np.sin(0.05 * STEPS) + NOISE) % 16384
    holed = Recording(np.where(read, counts, np.nan), STEPS / 1.0)
    source = Recording(counts[read], STEPS[read] / 1.0) if rows_are_missing else holed
    best = tune(source, wrap=16384, bridge=3, max_lag=5, max_taps=31).best
    truth = 1000 * np.cos(0.05 * (STEPS - best.table.lag))
    assert rms(apply(holed, table=best.table).derivatives - truth) == pytest.approx(best.error, rel=0.25)


def test_fraction_bits_are_auto_unless_given():
    asked = {"derivative": 2, "family": "savgol", "taps": 101, "degree": 2}
    usual, auto, coarse = (tune(SINE, **asked, frac_bits=bits) for bits in (None, "auto", 8))
    assert usual.best == auto.best and usual.best.table.frac_bits > 8 == coarse.best.table.frac_bits
    assert not warnings(usual)
    assert "Give --frac-bits auto" in warnings(coarse)[0]


@pytest.mark.slow
def test_the_options_that_the_notices_offer_do_what_they_say():
    slow = np.rint(2000 * np.sin(0.002 * STEPS) + 100 * NOISE)
    trailing = tune(slow, max_lag=0, max_taps=64)
    exact = tune(slow, max_lag=0, max_taps=64, degree=int(remedy(trailing.notes, "--degree")))
    assert not any("trails" in note for note in exact.notes)
    plain = tune(slow, max_taps=15, family="savgol")
    assert any(note.startswith("--decimate auto would cut") for note in plain.notes)
    assert tune(slow, max_taps=15, family="savgol", decimate="auto").best == plain.decimated


@pytest.mark.slow
@pytest.mark.parametrize(("family", "saved"), [("savgol", []), ("fitted", ["-o", "my best.json"])])
def test_the_report_leads_with_the_filter_its_error_and_a_command_that_works(tmp_path, family, saved):
    command = ["tune", INPUTS / "motion_at_start.csv", "--column", "angle", "--family", family, *saved]
    report = cli(*command, cwd=tmp_path).stdout
    printed = json.loads(cli(*command, "--json", cwd=tmp_path).stdout)
    best, error, step, *_ = report.splitlines()
    assert best.startswith(f"Best filter: {family}, {len(printed['taps'])} taps, with a lag of")
    assert error.startswith(f"Expected error: {printed['expected_error']:.3g} unit/s")
    cli(*shlex.split(step.removeprefix("Next: shiftdiff")), cwd=tmp_path)
    assert list(load_table(tmp_path / "tuned.py").taps) == printed["taps"]
    assert f"one-pole low-pass would have {printed['one_pole']['ratio']:.3g} times" in report
    assert "textbook" not in report and printed["trade"][0]["max_lag"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(("at", "keep_spikes"), [(0, False), (1, False), (1, True), (1504, False)])
def test_a_spike_just_after_a_start_counts_towards_the_error(at, keep_spikes):
    counts = np.rint(100 * np.sin(STEPS / 200) + NOISE)
    counts[1500:1503], counts[at] = np.nan, 3000
    found = tune(counts, max_lag=8, max_taps=41, keep_spikes=keep_spikes)
    table = found.best.table
    errors = apply(counts, table=table).derivatives - np.cos((STEPS - table.lag) / 200) / 2
    assert found.best.error == pytest.approx(rms(errors), rel=0.1)
    (warning,) = warnings(found)
    discarded, later = re.search(r"first (\d+) ready .* the error is ([\d.]+)", warning).groups()
    for start in 0, 1503:
        errors[start:][: len(table.taps) - 1 + int(discarded)] = np.nan
    assert float(later) == pytest.approx(rms(errors), rel=0.2)


@pytest.mark.slow
def test_the_usual_limit_on_overshoot_is_named_when_it_decides_the_filter():
    held, free = (tune(SINE, max_lag=0, max_taps=64, max_overshoot=most) for most in (None, 200))
    assert "own limit of 40%" in " ".join(held.notes) and free.best.error < held.best.error / 1.1
    assert "40%" not in " ".join([*free.notes, *tune(SINE, max_lag=30, max_taps=41).notes])


@pytest.mark.slow
@pytest.mark.parametrize(
    "motion",
    [
        800 * np.sin(STEPS / 4) * np.exp(-(((STEPS - 1500) / 60) ** 4)) + 2 * NOISE,  # one shake
        np.cumsum((40 + 3 * np.sin(STEPS / 9)) * (abs(STEPS - 1500) < 150)),  # one run of an encoder
        60 * np.exp(-(((STEPS - 1500) / 12) ** 2)) + 2 * NOISE,  # one small lift
    ],
)
def test_a_log_that_is_mostly_at_rest_is_judged_where_it_moves(motion):
    found = tune(np.rint(motion), max_lag=2, max_taps=41, range="i16")
    assert (found.disturbances, warnings(found)) == ((), [])
    assert found.noise < 2.5
    assert np.nanmax(apply(np.rint(motion), table=found.best.table).derivatives) > 0.7 * max(
        np.diff(motion[::4]) / 4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "speeds",
    [np.full(3000, 0.6), np.full(3000, -7.3), 2.3 * (STEPS // 200 % 5 == 0), 1 + 1.3 * np.sin(STEPS / 99)],
)
def test_a_counter_is_told_to_wrap(speeds):
    counts = np.floor(30_000 + np.cumsum(np.tile(speeds, 40)))
    (warning,) = warnings(tune(counts[:3000], max_taps=9))
    assert "give --wrap" in warning
    wrapping = tune(counts[:3000], max_taps=9, wrap=65536)
    assert not warnings(wrapping) and not warnings(tune(counts[:3000], max_taps=9, range="u16"))
    outputs = apply(counts % 65536, table=wrapping.best.table).derivatives
    assert np.nanmean(outputs) == pytest.approx(speeds.mean(), rel=0.02)


@pytest.mark.parametrize("counts", [SINE + 2050, np.rint(900 * (STEPS > 1500) + NOISE) + 100])
def test_the_range_leaves_room_on_both_sides_and_other_motion_is_not_taken_for_a_counter(counts):
    found = tune(counts, max_taps=9)
    low, high = found.best.table.range
    assert low <= -2 * counts.max() and high >= 2 * counts.max()
    assert "--wrap" not in " ".join(found.notes)


def test_room_in_the_range_does_not_cost_a_wide_sensor_its_decimation():
    assert tune(SINE * 4000, decimate=32, max_taps=9).best.table.range == (-(2**23), 2**23 - 1)
