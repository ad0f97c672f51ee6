"""`tune` on recordings with spikes, knocks and changes of pace, and under limits on cost and overshoot."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import recording

from shiftdiff import Options, design
from shiftdiff.choosing import cost, step_response
from shiftdiff_host import Recording, Reference, apply, read_recording, tune
from shiftdiff_host.options import SamplingOptions
from shiftdiff_host.tune.advice import advise
from shiftdiff_host.tune.disturbances import find_disturbances
from shiftdiff_host.tune.request import Request

INPUTS = Path(__file__).parent / "tune_inputs"
STEPS = np.arange(4000)


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def winners(source, span=None, *, tight=False, keep_spikes=False, max_taps=None, **options):
    """The filters of `tune`, without the time that it spends on its other advice."""
    sampling = SamplingOptions(span=span)
    request = Request(
        Options(**options), max_taps=max_taps, tight=tight, keep_spikes=keep_spikes, sampling=sampling
    )
    return advise(source if isinstance(source, Recording) else Recording(source), request).selection


def sine(speed=0.02, sigma=5, seed=0, steps=STEPS):
    return np.rint(2000 * np.sin(speed * steps) + np.random.default_rng(seed).normal(0, sigma, len(steps)))


def error_on_sine(table, counts, speed=0.02):
    outputs = Reference(table).process(counts)[len(table.taps) :] * table.scale
    at = (np.arange(len(outputs)) + len(table.taps) + 1) * table.decimate - 1 - table.lag
    return rms(outputs - 2000 * speed * np.cos(speed * at))


def spiked(seed):
    random = np.random.default_rng(seed)
    return sine(seed=seed) + random.choice([-8000, 0, 5000], len(STEPS), p=[0.005, 0.99, 0.005])


@pytest.mark.slow
def test_spikes_turn_on_reject_and_the_expected_error_comes_true():
    best = winners(spiked(1), max_lag=3, max_taps=64).best
    assert 30 < best.table.reject < 5000
    assert error_on_sine(best.table, spiked(2)) == pytest.approx(best.error, rel=0.25)
    assert error_on_sine(replace(best.table, reject=None), spiked(2)) > 15 * best.error


def replaced(table, counts):
    reference = Reference(table)
    reference.process(counts)
    return reference.clipped


def test_the_threshold_passes_motion_more_abrupt_than_was_recorded():
    table = winners(spiked(1), max_lag=3, max_taps=8, range="i16").best.table
    # The recorded samples miss a board's prediction by under 90 counts.
    assert replaced(table, sine(sigma=0) + 150 * (STEPS // 100 % 2)) == 0


@pytest.mark.parametrize("size", [100, 150])
def test_the_threshold_catches_spikes_a_quarter_smaller_than_were_recorded(size):
    def with_spikes(height, sigma):
        corners = 10 * np.abs(STEPS % 1000 - 500)  # These bring the highest threshold up to the spikes' size.
        return sine(sigma=sigma) + corners + height * (STEPS % 100 == 30)

    table = winners(with_spikes(size, 2), max_lag=3, max_taps=8, range="i17").best.table
    assert replaced(table, with_spikes(size * 3 // 4, 0)) == np.sum(STEPS % 100 == 30)


def test_spikes_that_are_kept_count_towards_the_expected_error():
    best = winners(spiked(1), max_lag=3, max_taps=64, keep_spikes=True).best
    assert (best.table.reject, best.table.format) == (None, 1)
    assert error_on_sine(best.table, spiked(2)) == pytest.approx(best.error, rel=0.35)


@pytest.mark.slow
def test_a_threshold_is_named_in_the_columns_own_numbers_and_a_given_one_is_kept():
    grams = Recording(spiked(1) / 100)
    found = tune(grams, family="savgol", max_taps=15)
    reject = found.best.table.reject
    assert f"--reject {reject / 100} ({reject} counts)" in " ".join(found.notes)
    assert winners(grams, max_taps=9, reject=2.5).best.table.reject == 250


@pytest.mark.slow
def test_a_knock_is_named_and_does_not_decide_the_filter():
    scale = read_recording(INPUTS / "knocked_scale.csv", "raw")
    found = tune(scale, max_lag="1s")
    ((start, end),) = found.disturbances
    assert 28.5 <= start <= 30 and 31.9 <= end <= 33.5
    assert f"from {start:g} to {end:g} s" in " ".join(found.notes)
    assert found.noise == pytest.approx(50, rel=0.1)
    at_rest = (scale.times < 29) | (scale.times > 100)
    assert rms(apply(scale, table=found.best.table).derivatives[at_rest]) < 40
    kept = tune(scale, max_lag="1s", family="savgol", keep_disturbances=True)
    assert kept.noise == pytest.approx(50, rel=0.1)
    assert kept.best.error > 10 * found.best.error


@pytest.mark.parametrize(
    ("event", "is_disturbance"),
    [
        (lambda t: 3000 * np.sin(t / 2) * np.exp(-t / 20), True),  # a knock that rings
        (lambda t: 1500 * np.exp(-((t - 10) ** 2) / 8), True),  # a bump
        (lambda t: 3000 * np.minimum(t / 5, 1), False),  # a load is put on
        (lambda t: 300 * t, False),  # a wheel starts
    ],
)
def test_motion_is_not_taken_for_a_disturbance(event, is_disturbance):
    levels = sine(0.002) + np.r_[np.zeros(2000), event(np.arange(2000))]
    (flags,) = find_disturbances([levels], 1)
    assert flags[2000:2012].all() == flags.any() == is_disturbance


def test_the_only_motion_in_a_recording_is_not_a_disturbance():
    assert not find_disturbances([sine(0) + 1500 * np.exp(-((STEPS - 2000) ** 2) / 8)], 1)[0].any()


@pytest.mark.slow
def test_a_slow_encoder_is_told_what_decimation_would_gain():
    encoder = read_recording(INPUTS / "slow_encoder.csv", "count")
    found = tune(encoder)
    (note,) = (note for note in found.notes if note.startswith("--decimate auto would cut"))
    assert f"with a lag of {found.decimated.table.lag:g} samples" in note
    plain, summed = (apply(encoder, table=one.table).derivatives for one in (found.best, found.decimated))
    assert rms(summed - 3) < rms(plain - 3) / 3


@pytest.mark.slow
@pytest.mark.parametrize("decimate", [4, "auto"])
def test_the_expected_error_of_a_decimating_filter_comes_true(decimate):
    best = tune(sine(0.004, 40), decimate=decimate, max_taps=21, max_lag=100).best
    assert best.table.decimate >= 4 and best.table.lag <= 100
    later = sine(0.004, 40, 1, np.arange(40_000))
    assert error_on_sine(best.table, later, 0.004) == pytest.approx(best.error, rel=0.25)


@pytest.mark.slow
def test_a_wheel_for_a_control_loop_overshoots_by_40_per_cent_at_most():
    found = winners(read_recording(INPUTS / "gentle_wheel.csv", "left"), wrap=65536, max_lag="10ms")
    for table in found.best.table, found.textbook.table:
        speeds = Reference(table).process(np.r_[0, 100 * np.arange(600)]) * table.scale / table.rate
        assert speeds.max() <= 140.1 and table.lag <= 5
        assert cost(table).operations < 60


def test_limits_on_cost_overshoot_and_settling_are_kept():
    table = winners(sine(), max_lag=8, max_ops=16, max_overshoot=10, max_settling=30, max_taps=99).best.table
    step = step_response(table)
    assert (table.lag <= 8, cost(table).operations <= 16, step.overshoot <= 0.1, step.settling <= 30) == (
        True,
    ) * 4


@pytest.mark.parametrize(("decimate", "settling"), [(None, 3), (4, 30)])
def test_a_tight_limit_on_settling_is_met_by_fitted_taps(decimate, settling):
    table = tune(sine(), family="fitted", taps=12, lag=0, max_settling=settling, decimate=decimate).best.table
    assert settling - 2 * table.decimate <= step_response(table).settling <= settling


def test_a_limit_on_the_lag_holds_for_a_steadily_changing_derivative():
    table = winners(sine(0.002, 300), max_lag=4, max_taps=64, range="i16").best.table
    slope = Reference(table).process(np.arange(100) ** 2 - 5000)[-1] * table.scale
    assert 99 - slope / 2 <= 4.1


def test_the_users_limits_come_before_the_usual_overshoot():
    found = tune(sine(), family="central", max_lag=0, max_taps=3)
    assert step_response(found.best.table).overshoot == 0.5
    assert "overshoots a step by 50%" in " ".join(found.notes)


@pytest.mark.slow
def test_long_fitted_taps_are_sparse_differences_and_cheap():
    table = winners(sine(sigma=40), max_lag=0, max_ops=24, max_taps=150).best.table
    terms = min(np.count_nonzero(np.convolve(table.taps, factor)) for factor in ([1], [1, -1], [1, -2, 1]))
    assert (len(table.taps) > 60, terms <= 12, cost(table).operations <= 24) == (True, True, True)


def test_centred_fitted_taps_can_be_timed():
    table = tune(sine(), family="fitted", taps=41, lag=20, rate=100).best.table
    assert design(table=table, ticks="ms").taps == tuple(-tap for tap in reversed(table.taps))


@pytest.mark.slow
def test_twice_the_speed_is_safe_unless_the_fit_is_tight():
    safe, tight = (winners(sine(0.05), max_lag=5, max_taps=99, tight=tight) for tight in (False, True))
    errors = [error_on_sine(one.table, sine(0.1), 0.1) for one in (safe.best, tight.best, safe.textbook)]
    assert errors[0] <= 1.25 * errors[2] < errors[1]
    assert tight.best.error < safe.best.error <= 1.1 * safe.textbook.error


@pytest.mark.slow
def test_long_stretches_that_want_different_filters_are_named():
    counts = np.r_[sine(0.2)[:2000], sine(0.002)[:2000] + 2000 * np.sin(400)]
    found = tune(counts, rate=100, max_lag=10, max_taps=41)
    fast, slow = found.stretches
    assert (fast.start, fast.end, slow.end) == pytest.approx((0, 20, 40), abs=1.1)
    assert slow.overall_error > 2 * slow.best.error
    span = " ".join(found.notes).rpartition("--span ")[2].split()[0].rstrip(".")
    assert winners(counts, span, rate=100, max_lag=10, max_taps=41).best.table == slow.best.table


@pytest.mark.slow
def test_a_real_rockets_descent_has_the_right_sign():
    flight = read_recording(recording("rocket_baro_pa_100hz.csv"), "P", "ts")
    table = winners(flight, "45:", max_lag="100ms").best.table
    rises = apply(flight, table=table, span="45:").derivatives
    assert np.mean(rises[~np.isnan(rises)] < 0) < 0.02


@pytest.mark.slow
def test_a_real_altimeters_ejection_charges_are_left_out():
    flight = read_recording(recording("rocket_altimeter_spike.csv"), "altitude")
    found = tune(flight, max_lag="250ms", max_taps=31)
    assert [round(start) for start, _ in found.disturbances] == [24, 26]
    assert found.best.table.noise_gain < 1.2 * design().noise_gain
