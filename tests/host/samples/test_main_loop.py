"""At uneven times, the host shows what the board gives, or says that the board will do worse."""

import re

import numpy as np
import pytest
from loop_support import ENCODER, angle, loop_times, motor, rms, saved, speed
from support import cli

from shiftdiff import Options, design, generate
from shiftdiff_host import Recording, Reference, TimedReference, apply
from shiftdiff_host.watch.feeds import FileFeed, StoredFeed

SHAPE = dict(taps=22, family="savgol", lag=2)
EVEN = design(rate=1000, **SHAPE, **ENCODER)
TIMED = design(table=EVEN, ticks="us")


def on_the_board(table, recording):
    trace = TimedReference(table).trace(
        recording.values, np.isnan(recording.values), np.rint(recording.times * 1e6)
    )
    return trace.once_ready * table.scale


def troubled():
    """With repeated stamps, a clock that restarts, a long pause, and failed readings."""
    log = motor(stalls=0.03)
    times, values = log.times.copy(), log.values.copy()
    times[[500, 900]] = times[[499, 899]]
    times[2000:] -= 1.5
    times[3000:] += 7
    values[[100, 101, 2500]] = np.nan
    return Recording(values, times)


@pytest.mark.parametrize("more", [{}, dict(decimate=3), dict(reject=30), dict(rate=1700)], ids=str)
def test_apply_and_watch_give_the_boards_output(more):
    table, log = design(table=TIMED, **more), troubled()
    applied = apply(log, table=table)
    assert applied.table == table and np.isfinite(applied.derivatives).mean() > 0.9
    np.testing.assert_allclose(applied.derivatives, on_the_board(table, log), rtol=1e-12)
    watched = StoredFeed(FileFeed(log), table).view(Options()).rows.channels[0]
    np.testing.assert_array_equal(watched.derivatives, applied.derivatives)
    notes = " ".join(applied.notes)
    assert "It restarts 2 times" in notes and "passes over 2 rows" in notes and "WARNING" not in notes


@pytest.mark.parametrize(
    "given",
    [
        dict(table=EVEN),
        dict(rate=1000, **SHAPE, **ENCODER),
        dict(rate=1000, spacing="interpolate", **ENCODER),
    ],
    ids=["table", "options", "centred"],
)
def test_apply_with_ticks_makes_the_table_that_generate_would(given):
    applied = apply(log := motor(stalls=0.03), ticks="us", **given)
    assert applied.table == design(ticks="us", **given)
    np.testing.assert_allclose(applied.derivatives, on_the_board(applied.table, log), rtol=1e-12)


def test_the_stated_lag_is_the_boards_and_align_takes_it_out():
    log = motor(stalls=0.03)
    outputs = apply(log, table=TIMED).derivatives
    errors = [rms(outputs - speed(log.times - (TIMED.lag + more) / 1000)) for more in (-0.5, 0, 0.5)]
    assert errors[1] < min(errors[0], errors[2])
    assert rms(apply(log, table=TIMED, align=True).derivatives - speed(log.times)) < 1.05 * errors[1]


@pytest.mark.parametrize("given", [dict(max_gap="3500us"), dict(max_gap=3500), dict(gap="3.5ms")], ids=str)
def test_a_gap_may_be_given_in_each_way(given):
    assert apply(motor(stalls=0.003), table=TIMED, **given).table.max_gap == 3500


def test_with_no_times_the_rows_come_at_the_tables_rate():
    counts = angle(np.arange(300) / 1000)
    np.testing.assert_array_equal(
        apply(counts, table=TIMED).derivatives, apply(counts, table=EVEN).derivatives
    )


def test_a_clock_that_is_too_coarse_for_the_board_is_a_warning():
    seconds = np.arange(3000) / 1000
    notes = apply(Recording(angle(seconds), np.floor(seconds * 250) / 250), table=TIMED).notes
    assert any(note.startswith("WARNING: It passes over") for note in notes)


def stated(notes):
    found = re.search(r"WARNING: .* error there is about (\S+) rad/s RMS.* --ticks (..)\.", "\n".join(notes))
    return found and (float(found[1]), found[2])


@pytest.mark.parametrize(
    "loop", [dict(), dict(jitter=0.1), dict(jitter=0, stalls=0.03), dict(stalls=0.03)], ids=str
)
def test_an_even_table_is_told_its_error_on_a_board(loop):
    log = motor(**loop)
    outputs = Reference(EVEN).trace(log.values).once_ready * EVEN.scale
    error, ticks = stated(apply(log, table=EVEN).notes)
    assert error == pytest.approx(rms(outputs - speed(log.times - 0.002)), rel=0.25) and ticks == "us"


@pytest.mark.parametrize("delay_s", [0.0002, 0.0009, 0.004])
@pytest.mark.parametrize("noise", [0, 3, 12])
def test_stamps_that_only_say_when_a_row_arrived_are_no_warning(delay_s, noise):
    random, seconds = np.random.default_rng(0), np.arange(4000) / 1000
    arrivals = np.sort(seconds + random.uniform(0, delay_s, 4000)).round(6)
    counts = np.rint(angle(seconds) + random.normal(0, noise, 4000)) % 4096
    assert not stated(apply(Recording(counts, arrivals), table=EVEN).notes)


def test_times_that_do_no_harm_are_no_warning():
    resting = Recording(np.random.default_rng(0).integers(100, 105, 4000), loop_times(stalls=0.03))
    for log in resting, motor(jitter=0), motor(jitter=0.004):
        assert not stated(apply(log, table=EVEN).notes)


@pytest.mark.slow
def test_verify_warns_too_unless_the_filter_takes_the_times(tmp_path):
    log = saved(motor(rows=600), tmp_path / "log.txt")
    for table, warns in (EVEN, True), (TIMED, False):
        (tmp_path / "t.py").write_text(generate(table))
        done = cli("verify", tmp_path / "t.py", "--input", log, "--column", "angle", "--samples", 0)
        assert bool(stated([done.stderr])) == warns and "(600 from the recording) match" in done.stdout
