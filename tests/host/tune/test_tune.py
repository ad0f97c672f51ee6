"""`tune` on signals whose derivative is known."""

import json
import math
import re
import shlex
from fractions import Fraction

import numpy as np
import pytest
import tune_benchmark
import tune_cases
import tune_rivals
from scipy.signal import lfilter, savgol_coeffs
from support import cli, recording

from shiftdiff import InputError, Options, design, generate, load_table
from shiftdiff.choosing import cost
from shiftdiff_host.apply import apply
from shiftdiff_host.recordings import Recording, read_recording
from shiftdiff_host.tune import tune
from shiftdiff_host.tune.expected_error import Problem, errors_of
from shiftdiff_host.tune.spectra import estimate
from shiftdiff_host.tune.spikes import despiked
from shiftdiff_host.tune.textbook import Textbook

RATE, SIGMA, HERTZ, SIZES = 100, 8, np.array([0.31, 0.83, 1.7]), np.array([900, 500, 300])
TIMES = np.arange(4000) / RATE


def truth(times, derivative=0):
    speeds = 2 * np.pi * HERTZ
    return np.sin(np.outer(times, speeds) + derivative * np.pi / 2) @ (SIZES * speeds**derivative)


def noisy(times=TIMES, seed=0):
    return Recording(np.rint(truth(times) + np.random.default_rng(seed).normal(0, SIGMA, len(times))), times)


def measured(table):
    """RMS error on a later stretch, with other noise."""
    later = TIMES + 1000
    found = apply(noisy(later, 1), table=table).derivatives
    return math.sqrt(np.nanmean((found - truth(later - table.lag / RATE, table.derivative)) ** 2))


@pytest.fixture(scope="module")
def tuned():
    return tune(noisy(), max_lag="30ms", max_taps=64)


def test_signal_and_noise_are_told_apart(tuned):
    assert tuned.noise == pytest.approx(SIGMA, rel=0.05)
    assert 1.7 < tuned.bandwidth < 3
    assert tuned.derivative_rms == pytest.approx(truth(TIMES, 1).std(), rel=0.05)


def test_expected_errors_come_true(tuned):
    for choice in tuned.best, tuned.textbook:
        assert measured(choice.table) == pytest.approx(choice.error, rel=0.15)


@pytest.mark.slow
def test_a_tight_fit_at_any_cost_beats_the_textbook():
    found = tune(noisy(), max_lag="30ms", max_taps=64, max_ops=1000, tight=True)
    assert measured(found.best.table) < 0.9 * measured(found.textbook.table)


def test_fitted_taps_keep_the_limits_and_are_exact(tuned):
    table = tuned.best.table
    assert (table.family, table.lag <= 3, len(table.taps) <= 64) == ("fitted", True, True)
    moments = [
        sum(tap * (table.delay - k) ** power for k, tap in enumerate(table.taps)) for power in range(3)
    ]
    assert moments == [0, table.denominator, 0]


def test_more_lag_never_costs_error(tuned):
    errors = [row.error for row in tuned.trade]
    assert all(later <= 1.021 * min(errors[: at + 1]) for at, later in enumerate(errors[1:]))
    assert errors[-1] < errors[0] / 2


@pytest.mark.slow
def test_the_best_is_the_cheapest_within_a_tenth_of_the_least_error(tuned):
    least = next(row.error for row in tuned.trade if row.max_lag == 3)
    unsparing = tune(noisy(), max_lag="30ms", max_taps=64, max_ops=1000).best
    assert unsparing.error == pytest.approx(least, 0.05)
    assert unsparing.error < tuned.best.error <= 1.1 * unsparing.error
    assert cost(tuned.best.table).operations < 0.8 * cost(unsparing.table).operations


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [0, 2])
def test_other_derivatives(derivative):
    best = tune(noisy(), derivative=derivative, max_taps=40, max_lag=10).best
    assert measured(best.table) == pytest.approx(best.error, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["smooth", "savgol", "hybrid", "central", "remez", "bandpass", "fitted"])
def test_a_family_narrows_the_search(family):
    table = tune(noisy(), family=family, max_taps=15).best.table
    assert (table.family, len(table.taps) <= 15) == (family, True)


@pytest.mark.slow
@pytest.mark.parametrize(("written", "lag"), [(-1, -1), ("7/3", 7 / 3), (0.1, 0.1)])
def test_given_taps_and_lag_are_kept(written, lag):
    found = tune(noisy(), taps=21, lag=written)
    for choice in found.best, found.textbook:
        assert (len(choice.table.taps), choice.table.lag) == (21, lag)


@pytest.mark.slow
def test_a_costly_textbook_filter_does_not_win_a_tie():
    slow = 101_325 - 300 * np.sin(np.arange(3000) / 500) + np.random.default_rng(0).normal(0, 4, 3000)
    found = tune(Recording(np.floor(slow)), max_lag=10, degree=2, family="savgol,fitted")
    assert found.best.error <= 1.1 * found.textbook.error
    assert 2 * cost(found.best.table).operations < cost(found.textbook.table).operations


def test_two_taps_are_the_plain_difference():
    assert tune(noisy(), taps=2).best.table.taps == (1, -1)


def test_a_steady_slope_is_signal():
    assert tune(Recording(np.arange(1000) * 3.0), max_taps=9).derivative_rms == pytest.approx(3, rel=0.05)


def test_one_spike_is_not_the_step_of_a_still_sensor():
    assert "Found 1 spike" in " ".join(tune(Recording(100.0 * (np.arange(500) == 200)), max_taps=9).notes)


@pytest.mark.slow
def test_float_candidates_are_the_exact_designs():
    problem = Problem(estimate([noisy().values], 1, 1), Options(), longest=13, length=13)
    model, shapes = problem.model, Textbook(problem, ("smooth", "savgol", "hybrid"), 6).shapes
    assert len(shapes) > 20
    for shape in shapes:
        for lag, error in zip(shape.delays, model.errors(shape.taps, shape.delays), strict=True):
            if lag not in (0, 2.5, 6):
                continue
            table = design(
                family=shape.family, taps=13, degree=shape.degree, lag=lag, range="u4", **shape.extra
            )
            if not any("Quantised" in note for note in table.notes):
                assert math.hypot(*errors_of(table, problem.spectra)) == pytest.approx(error, rel=1e-4)


@pytest.mark.slow
def test_wild_samples_do_not_mislead(tuned):
    source = noisy()
    source.values[[0, 700, 701, 1500, 2222, 3998, 3999]] += [9e3, -2e4, -2e4, 300, 3e4, 2e4, -1e4]
    found = tune(source, max_lag=3, max_taps=64)
    assert measured(found.best.table) < 1.05 * measured(tuned.best.table)
    assert "Found 7 spikes" in " ".join(found.notes)


def test_true_steps_and_corners_are_not_wild():
    levels = np.r_[np.zeros(50), np.full(50, 900), 900 + 40 * np.arange(50), np.full(50, 2860)]
    assert not despiked(levels, 1)[1].any()


@pytest.mark.slow
def test_jitter_gaps_and_wrapping():
    times = np.delete(TIMES + np.random.default_rng(3).uniform(0, 0.004, len(TIMES)), slice(2000, 2100))
    found = tune(Recording(noisy(times).values % 1024, times), wrap=1024, max_taps=31)
    assert found.noise == pytest.approx(SIGMA, rel=0.2)
    assert found.derivative_rms == pytest.approx(truth(TIMES, 1).std(), rel=0.05)


def test_bandwidth_overrules_what_counts_as_signal():
    found = tune(noisy(), bandwidth=1.2, max_taps=15)
    assert found.noise == pytest.approx(SIZES[2] / math.sqrt(2), rel=0.1)


@pytest.mark.slow
def test_a_hum_is_noise_and_a_slow_ripple_is_signal():
    source = noisy()
    source.values[:] += np.rint(40 * np.sin(2 * np.pi * 17 * TIMES) + 20 * np.sin(2 * np.pi * 3.5 * TIMES))
    found = tune(source, max_taps=9)
    assert 3.5 < found.bandwidth < 5
    assert "is taken as noise. If it is signal, give a --bandwidth" in found.notes[-1]


@pytest.mark.slow
def test_a_signal_that_fills_the_band_is_pointed_out():
    kicks = np.random.default_rng(0).normal(0, 300, 2000) * (np.arange(2000) > 1000)
    walk = np.cumsum(lfilter([1], [1, -0.5], kicks))
    source = np.rint(walk + noisy().values[:2000] - truth(TIMES[:2000]))
    assert any("hardly smooths" in note for note in tune(source, max_taps=2).notes)
    found = tune(source, max_taps=15, max_lag=1)
    assert found.quieter.noise < found.best.noise / 1.5


def test_noise_alone_is_pointed_out():
    still = Recording(np.rint(np.random.default_rng(0).normal(500, 5, 2000)))
    assert "while it moves" in tune(still, max_taps=15).notes[-1]


@pytest.mark.slow
def test_the_stairs_of_a_slow_counter_are_not_signal():
    steps = np.arange(8000)
    counter, slope = np.floor(0.06 * steps + 8 * np.sin(steps / 300)), 0.06 + 8 / 300 * np.cos(steps / 300)
    found = apply(Recording(counter), table=tune(Recording(counter), max_taps=101).best.table, align=True)
    assert math.sqrt(np.nanmean((found.derivatives - slope) ** 2)) < 0.001


def test_the_benchmarks_rival_is_the_best_of_scipys():
    case = tune_cases.make_case(tune_cases.sines, tune_cases.white, 0, 1000).unseen
    errors = [
        np.std(np.convolve(case.counts, savgol_coeffs(n, p, 1, pos=n - 1))[255:1000] - case.truth(0), mean=0)
        for n in range(7, 256)
        for p in range(2, 6)
    ]
    assert 0.9 * min(errors) < tune_rivals.savgol_with_hindsight(case, [0])[0] < 1.001 * min(errors)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "noise", "most"),
    [("chirp", "white", 0.75), ("lorenz", "high_frequency", 0.75), ("move_and_stop", "quantisation", 1.25)],
)
def test_against_savitzky_golay(shape, noise, most):
    case = tune_cases.make_case(getattr(tune_cases, shape), getattr(tune_cases, noise), 0, 10_000)
    scores = {figure: value for figure, value, _ in tune_benchmark.against_savgol(case, [0])}
    assert scores["Defaults: over Savitzky-Golay"] < most
    assert scores["Twice the speed: fitted over textbook"] <= 1.25


def test_the_benchmarks_trackers_follow_a_ramp_and_the_third_order_one_a_parabola():
    for kind, settings in tune_rivals.trackers().items():
        above, below = settings[40]
        assert lfilter(above, below, np.full(500, 3.0))[-1] == pytest.approx(3), kind
    steps = np.diff(np.arange(501.0) ** 2)
    assert lfilter(*tune_rivals.trackers()["Kalman, third order"][40], steps)[-1] == pytest.approx(1000)


def test_the_benchmarks_encoder_reads_the_turn_of_a_gyro():
    seconds = np.arange(801) / 100
    case = tune_cases.encoder_case(seconds, 360 + 200 * np.sin(5 * seconds), 12)
    angles = 360 * 4 + 40 * (1 - np.cos(5 * 4))
    assert case.unseen.counts[0] == pytest.approx(angles / 360 * 4096, abs=3)
    assert case.unseen.slope[0] == pytest.approx((360 + 200 * np.sin(5 * 4)) / 360 * 4.096, rel=1e-4)


@pytest.mark.slow
def test_on_a_real_turn_of_the_hand_tune_keeps_up_with_the_trackers():
    recording("imu_raw_counts.csv")
    _, _, case = next(tune_cases.real_cases([]))
    (_, over_trackers, _), _ = tune_benchmark.on_real_motion(case, [])
    assert over_trackers < 1.2


@pytest.mark.slow
def test_24_operations_beat_the_trackers_and_withstand_spikes():
    case = tune_cases.make_case(tune_cases.chirp, tune_cases.white, 0, 10_000)
    ((_, over_trackers, _),) = tune_benchmark.against_trackers(case, [])
    (_, spiked, _), (_, over_expected, _) = tune_benchmark.with_spikes(case, [])
    assert (over_trackers < 1, spiked < 1.3, 0.5 < over_expected < 2) == (True, True, True)


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (noisy(TIMES[:40]), {}, "needs 64 samples in succession, and the recording has 40"),
        (noisy(TIMES[:100]), {"taps": 99}, "too short to weigh 99 taps"),
        (Recording(np.ones(100)), {}, "never changes"),
        (Recording(np.arange(100) + 4e9), {}, "--wrap"),
        (Recording(truth(TIMES)), {"max_lag": "20ms"}, "needs --rate"),
        (noisy(), {"family": "best"}, "--family best"),
        (noisy(), {"family": "remez", "max_lag": 0, "max_taps": 9}, "relax --max-lag"),
        (noisy(), {"max_taps": 1}, "--max-taps 1"),
        (noisy(), {"lag": 5, "max_lag": 2}, "past --max-lag"),
        (noisy(), {"bandwidth": 50}, "under half the rate"),
        (noisy(), {"derivative": 4, "taps": 3}, "needs at least --taps 5"),
        (noisy(), {"zeros": 2}, "does not take --zeros"),
        (noisy(), {"decimate": "best"}, "--decimate"),
        (noisy(), {"decimate": 8, "max_lag": 2}, "already later than --max-lag"),
        (noisy(), {"decimate": 900}, "lower --decimate"),
        (noisy(), {"reject": 50, "keep_spikes": True}, "only one of the two"),
        (noisy(), {"max_lag": 0, "max_ops": 1, "max_taps": 9}, "relax --max-lag or --max-ops or --max-taps"),
        (noisy(), {"range": "5000:6000"}, "100% of the samples were clamped.*--range i12"),
        (noisy(), {"family": 3}, "a name or a list of names"),
        (noisy(), {"family": ""}, "--family"),
        (noisy(), {"max_taps": 9.5}, "--max-taps 9.5"),
        (noisy(), {"bandwidth": "wide"}, "--bandwidth"),
        (Recording(truth(TIMES)), {"per": "h"}, "--per h needs"),
        (None, {}, "one flat list"),
    ],
)
def test_refusals(source, keywords, message):
    with pytest.raises(InputError, match=message):
        tune(source, **keywords)


def test_numpy_scalars_fractions_and_lists_are_taken():
    plain = tune(noisy(), family="savgol,smooth", max_taps=9, max_lag=2.5, bandwidth=3)
    given = {
        "max_taps": np.int64(9),
        "max_lag": Fraction(5, 2),
        "bandwidth": np.float32(3),
        "rate": np.int16(100),
    }
    assert tune(noisy().values.tolist(), family=np.array(["savgol", "smooth"]), **given).best == plain.best


def test_the_period_the_unit_of_time_and_the_offset_reach_the_table():
    plain = tune(noisy().values, family="savgol", max_taps=15, rate=1).best
    slow = tune(noisy().values, family="savgol", max_taps=15, period="15min", per="h", offset=7).best
    assert (slow.table.taps, slow.table.output_unit, slow.table.offset) == (plain.table.taps, "count/h", 7)
    assert slow.error == pytest.approx(4 * plain.error)


def test_a_range_that_clamps_most_samples_is_a_loud_warning():
    notes = tune(noisy(), family="savgol", max_taps=9, range="500:2000").notes
    assert any(note.startswith("WARNING") and "--range i12" in note for note in notes)


@pytest.mark.slow
def test_command_gives_each_column_its_own_filter_file_and_plot(tmp_path):
    source = tmp_path / "log.csv"
    columns = np.c_[TIMES * 6000, noisy().values, np.rint(truth(TIMES) * 5)]
    np.savetxt(source, columns, "%.0f", ",", header="time (s),left,right", comments="")
    both = ["--column", "left", "--column", "right", "--max-taps", 15, "--family", "savgol"]
    printed = json.loads(cli("tune", source, *both, "--json", "-o", tmp_path / "best.json").stdout)
    assert printed["left"]["recording"]["noise"] > 10 * printed["right"]["recording"]["noise"]
    for name in "left", "right":
        assert json.loads((tmp_path / f"best_{name}.json").read_text()) == printed[name]
    report = cli("tune", source, *both, "--plot", tmp_path / "best.svg").stdout
    assert re.search(r"(?s)left\n====.*Lag +[\d.]+ samples \([\d.]+ min\).*right\n=====", report)
    assert "time (h)" in (tmp_path / "best_right.svg").read_text()


def test_command_saves_a_table_that_generate_reads(tmp_path):
    source, saved = tmp_path / "log.csv", tmp_path / "best.json"
    np.savetxt(source, np.c_[TIMES, noisy().values / 100], "%.2f", ",", header="time,depth (m)")
    common = ["tune", source, "--column", "depth", "--max-lag", "20ms", "--max-taps", 48, "--tight"]
    report = cli(*common, "-o", saved).stdout
    printed = json.loads(cli(*common, "--json").stdout)
    assert json.loads(saved.read_text()) == printed
    assert printed["lag"] <= 2
    assert printed["expected_error"] < printed["textbook"]["expected_error"]
    assert "suit only signals like the one recorded" in report
    assert re.search(
        rf"Overshoot +{printed['overshoot']:.0%}.*\nSettling to 5% +{printed['settling']} samples", report
    )
    assert re.search(rf"Operations an output +{printed['operations']}\b", report)
    (tmp_path / "speed.py").write_text(generate(design(table=saved)))
    table = load_table(tmp_path / "speed.py")
    assert (list(table.taps), table.count_scale, table.output_unit) == (printed["taps"], 0.01, "m/s")
    offered = shlex.split(printed["textbook"]["flags"])
    assert json.loads(cli("design", *offered, "--json").stdout)["taps"] == printed["textbook"]["taps"]


@pytest.mark.slow
def test_the_spikes_of_a_real_altimeter_change_nothing():
    whole = read_recording(recording("rocket_altimeter_spike.csv"), "altitude")
    cut = Recording(whole.values[:-2], whole.times[:-2])
    spiked, clean = (tune(source, max_lag=5, max_taps=31).best.error for source in (whole, cut))
    assert spiked == pytest.approx(clean, rel=0.1)
