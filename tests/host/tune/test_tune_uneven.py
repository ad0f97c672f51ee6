"""For a sensor that is read in a main loop, the error and the lag that `tune` states are the board's."""

import re

import numpy as np
import pytest
from loop_support import ENCODER, TUNE_OPTIONS, angle, loop_times, motor, rms, saved, speed
from support import cli, slow

from shiftdiff import InputError, design, load_table
from shiftdiff_host import Recording, Reference, TimedReference, apply, tune

LIMITS = dict(**ENCODER, max_lag="2ms", max_taps=24)


def error_on_the_board(table, log, later=0.0):
    trace = TimedReference(table).trace(log.values, ticks=np.floor(log.times * table.ticks_per_second + 1e-6))
    return rms(trace.once_ready * table.scale - speed(log.times - (table.lag + later) / table.rate))


def with_spikes(log):
    values = log.values.copy()
    values[200::150] = (values[200::150] + 900) % 4096
    return Recording(values, log.times)


def slower(log):
    return Recording(angle(4 * log.times), 4 * log.times)


@pytest.mark.parametrize(
    ("log", "given"),
    [
        pytest.param(motor(stalls=0.03), {}, id="stalls"),
        pytest.param(motor(), dict(max_lag=0), id="no lag"),
        slow(motor(jitter=0.6), dict(max_lag="12ms", family="savgol")),
        slow(motor(stalls=0.03), dict(max_lag="12ms", decimate=4)),
        slow(motor(), dict(max_lag="1.5ms", decimate=3)),
        slow(motor(), dict(max_lag="20ms", decimate="auto", max_taps=8)),
        slow(motor(), dict(max_lag=None, lag=1, rate=1500)),
        slow(with_spikes(motor(stalls=0.03)), {}),
        slow(slower(motor()), dict(ticks="ms", max_lag="20ms")),
    ],
)
def test_the_stated_error_and_lag_are_the_boards(log, given):
    asked = LIMITS | dict(ticks="us") | given
    tuned = tune(log, **asked)
    table = tuned.best.table
    assert (table.ticks, table.spacing) == (asked["ticks"], "interpolate")
    assert error_on_the_board(table, log) == pytest.approx(tuned.best.error, rel=0.25)
    assert not any("ignores the times" in note for note in tuned.notes)
    if asked["max_lag"] is not None:
        assert table.lag / table.rate <= float(str(asked["max_lag"]).removesuffix("ms")) / 1000


@pytest.mark.slow
@pytest.mark.parametrize(("stall_ms", "every", "decimate"), [(12, 50, 1), (30, 500, 1), (30, 200, 3)])
def test_the_stated_error_includes_motion_during_long_stalls(stall_ms, every, decimate):
    periods = np.random.default_rng(0).uniform(0.8, 1.2, 6000).round(3)
    periods[every // 2 :: every] = stall_ms
    seconds = np.cumsum(periods) / 1000
    log = Recording(np.rint(20_000 * np.sin(20 * seconds)), seconds)
    tuned = tune(log, ticks="us", max_lag="3ms", max_taps=32, decimate=decimate)
    table = tuned.best.table
    truth = 400_000 * np.cos(20 * (seconds - table.lag / table.rate))
    assert rms(apply(log, table=table).derivatives - truth) == pytest.approx(tuned.best.error, rel=0.25)


@pytest.mark.parametrize("decimate", [1, 4])
def test_the_stated_lag_includes_the_age_of_a_held_output(decimate):
    table = design(taps=15, family="savgol", decimate=decimate, rate=1000, ticks="us", lag=3, **ENCODER)
    early, stated, late = (error_on_the_board(table, motor(), later) for later in (-0.5, 0, 0.5))
    assert stated < min(early, late)


@pytest.mark.slow
def test_without_ticks_it_warns_of_the_boards_error(tmp_path):
    log = motor(stalls=0.03)
    done = cli("tune", saved(log, tmp_path / "log.txt"), *TUNE_OPTIONS, "-o", tmp_path / "even.json")
    stated = re.search(r"WARNING: .* error there is about (\S+) rad/s RMS.* --ticks us", done.stderr)
    table = load_table(tmp_path / "even.json")
    outputs = Reference(table).trace(log.values).once_ready * table.scale
    assert float(stated[1]) == pytest.approx(rms(outputs - speed(log.times - 0.002)), rel=0.25)


@pytest.mark.slow
def test_stamps_that_only_say_when_a_row_arrived_are_no_warning():
    seconds = np.arange(4000) / 1000
    arrivals = np.sort(seconds + np.random.default_rng(0).uniform(0, 0.0009, 4000)).round(6)
    log = Recording(angle(seconds), arrivals)
    assert not any("--ticks" in note for note in tune(log, **LIMITS).notes)
    even = tune(log, **LIMITS, ticks="us", spacing="even").best
    assert even.table.ticks == "us" and even.error < 0.2


@pytest.mark.slow
def test_the_table_remembers_its_gap_and_the_plot_is_drawn(tmp_path):
    log = saved(motor(stalls=0.003, rows=1500), tmp_path / "log.txt")
    more = "--ticks", "us", "--max-gap", "3500us", "--rate", 900, "--plot", "t.png", "-o", "t.json"
    done = cli("tune", log, *TUNE_OPTIONS, *more, cwd=tmp_path)
    table = load_table(tmp_path / "t.json")
    assert (table.max_gap, table.period_ticks) == (3500, 1111) and (tmp_path / "t.png").stat().st_size
    assert "restarts at" in done.stderr and "one every 1111 us" in done.stderr


@pytest.mark.parametrize(
    ("log", "given", "message"),
    [
        (motor(), dict(ticks="us", spacing="uneven"), "drop --spacing uneven"),
        (motor(), dict(ticks="us", bridge=2), "needs no --bridge"),
        (motor(), dict(max_gap="5ms"), "no meaning without --ticks"),
        (Recording(angle(loop_times()), loop_times() / 3), dict(ticks="ms"), "give --ticks us"),
        (Recording(angle(loop_times())), dict(ticks="us"), "give --rate or --time"),
    ],
)
def test_what_a_board_could_not_do_is_refused(log, given, message):
    with pytest.raises(InputError, match=message):
        tune(log, **ENCODER, **given)
