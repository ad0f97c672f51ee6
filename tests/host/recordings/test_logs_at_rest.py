"""A log that is mostly at rest is judged where it moves, and one that was read rightly gets no WARNING."""

from pathlib import Path

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff_host import Recording, apply, read_recording

INPUTS = Path(__file__).parent / "inputs"


def warnings(*said):
    return " ".join(note for each in said for note in each.notes if note.startswith("WARNING"))


def one_move(before, moving, after, step):
    """At rest, then `step` a row, then at rest again."""
    return np.cumsum(np.r_[np.zeros(before), np.full(moving, step), np.zeros(after)])


@pytest.mark.parametrize(
    ("name", "column"),
    [("noise_not_wrap.csv", "ax"), ("dates_over_midnight.csv", 1), ("arrival_stamps_at_rest.csv", "wheel")],
)
def test_no_false_alarm(name, column):
    read = read_recording(INPUTS / name, column)
    assert not warnings(read, apply(read))


@pytest.mark.parametrize(("rest", "noise"), [(800, 0), (800, 2), (120_000, 1)])
@pytest.mark.parametrize("are_true", [False, True])
def test_stamps_are_judged_by_the_move(rest, noise, are_true):
    random = np.random.default_rng(0)
    rows = np.arange(rest + 160)
    late = rows + random.uniform(0, 0.8, len(rows))
    values = np.interp(late if are_true else rows, rows, one_move(rest, 60, 100, 300))
    applied = apply(Recording(np.rint(values + random.normal(0, noise, len(rows))), np.round(late / 30, 4)))
    assert np.nanmax(applied.derivatives) == pytest.approx(9000, rel=0.02) and not warnings(applied)


@pytest.mark.parametrize("seed", range(5))
def test_a_wrap_in_a_short_move(seed):
    moves = np.r_[np.zeros(900), np.random.default_rng(seed).integers(280, 320, 50), np.zeros(900)]
    angles = np.cumsum(moves) % 4096
    assert "--wrap 4096" in warnings(apply(angles))
    assert not warnings(apply(angles, wrap=4096))


def test_a_wrap_that_lands_on_zero_is_no_restart():
    moves = np.r_[np.zeros(900), [310, 290] * 6, 496 - 200, 200 + 1, [310, 290] * 6, np.zeros(900)]
    assert not warnings(apply(np.cumsum(moves) % 4096, wrap=4096))


def test_a_sudden_start_in_a_short_log_is_no_wrap():
    assert not warnings(apply(np.r_[np.zeros(20), 40.25 + 2 * np.arange(20)]))


def test_too_short_a_turn_shows_in_a_short_move():
    there = one_move(4000, 30, 0, 500)
    assert "more than one turn" in warnings(apply(np.r_[there, there[::-1]], wrap=4096))


@pytest.mark.parametrize("seed", range(5))
def test_a_burst_of_vibration_has_no_wild_samples(seed):
    sizes = 2 + 400 * np.exp(-(((np.arange(2000) - 900) / 100) ** 2))
    assert not warnings(apply(np.rint(np.random.default_rng(seed).normal(0, sizes))))


def test_a_value_that_is_also_a_true_reading_is_not_offered_as_missing():
    values = np.arange(300) // 2 + 0.0
    values[[1, 200]] = 120, 900
    said = warnings(apply(values))
    assert "--reject" in said and "--missing" not in said


def test_no_gap_is_offered_if_the_times_going_back_would_still_lose_the_output():
    times = np.tile(np.r_[0:9, 100:109, 200:204], 9)
    said = warnings(apply(Recording(np.arange(len(times)), times)))
    assert "A shorter filter" in said and "--gap" not in said


def test_spikes_of_several_sizes_on_a_counter_that_wraps():
    spikes = np.bincount([20, 50, 80, 110], [1900, 300, 280, 260], 2000)
    assert "4 wild samples" in warnings(apply((7 * np.arange(2000) + spikes) % 4096, wrap=4096))


def test_a_spike_after_long_motion():
    values = np.r_[np.rint(900 * np.sin(np.arange(30_000) / 10)), np.zeros(200_000)] + 5
    values[-500] = 20_000
    assert "1 wild sample" in warnings(apply(values))


@pytest.mark.parametrize(
    "values",
    [
        np.r_[np.zeros(100), 2000 + np.arange(400) % 7],
        np.r_[np.arange(200), np.arange(200, 0, -1), np.zeros(9), np.arange(99)],
        np.where(np.arange(500) % 100 < 30, 0, 230),
        np.rint(np.random.default_rng(0).normal(0, 3, 500)),
    ],
)
def test_a_true_zero_is_no_dropout(values):
    assert "--missing" not in warnings(apply(values))


def test_drift_while_the_logger_is_off_is_no_hidden_change():
    times = np.concatenate([start + np.arange(100) for start in (0, 500, 3000)])
    assert not warnings(apply(Recording(np.round(20 + times / 100, 2), times)))


def test_a_log_that_repeats_itself_is_not_written_on_change():
    rows = np.arange(200)
    warmth = np.where(rows < 100, 20 + 2 * (rows > 50) + rows // 5 % 2 / 16, 27)
    assert not warnings(apply(Recording(warmth, rows + 300 * (rows >= 100))))


def test_leaps_that_all_follow_gaps():
    times = np.concatenate([600 * part + np.arange(100) for part in range(5)])
    watts = 40 + 2000 * (times // 600 % 2) + np.random.default_rng(0).integers(0, 9, 500)
    assert "largest changes lie in 4 gaps" in warnings(apply(Recording(watts, times)))


def test_series_that_part_only_while_they_move(tmp_path):
    left = np.r_[np.zeros(700), np.rint(500 * np.sin(np.arange(90) / 29)), np.zeros(700)]
    rows = [f"{side},{value}" for each in left for side, value in enumerate((each, -each))]
    (path := tmp_path / "log").write_text("\n".join(["side,v", *rows, ""]))
    with pytest.raises(InputError, match="mixes 2 series"):
        read_recording(path, "v")
    path.write_text("\n".join(["v", *(row[2:] for row in rows), ""]))
    assert "take turns among 2 levels" in warnings(read_recording(path))
