"""`apply --bridge`: holes in a recording are filtered as a board would that calls `coast`."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, cli, slow

from shiftdiff import InputError, design
from shiftdiff_host import Recording, Reference, apply

BAD_READS = ROOT / "tests/host/recordings/inputs/bad_reads.csv"


def on_a_board(table, counts, missing):
    """The derivative in each slot, one call at a time."""
    board, found = Reference(table), []
    for count, is_missing in zip(counts, missing, strict=True):
        output = board.coast() if is_missing else board.updates([count])[0]
        found.append(output * table.scale if output is not None and board.ready else np.nan)
    return np.array(found)


@pytest.mark.slow
def test_the_roasters_rates_are_missed_aloud_and_then_bridged():
    options = ["--column", "bt", "--family", "savgol", "--taps", "121", "--per", "min", "--frac-bits", "auto"]
    assert "no derivative. To run on through a few missing samples, give --bridge 3." in (
        said := cli("apply", BAD_READS, *options).stderr
    )
    assert "Restarts leave 76%" in said
    done = cli("apply", BAD_READS, *options, "--bridge", 3)
    _, values, rates = zip(*(row.split(",") for row in done.stdout.splitlines()[1:]), strict=True)
    assert all(rates[120:]) and not any(rates[:120]) and "WARNING" not in done.stderr
    assert f"Bridged {values.count('')} missing samples" in done.stderr and values.count("") > 30


@pytest.mark.parametrize("examples", [10, slow(60)])
def test_empty_cells_and_missed_slots_give_what_the_board_saw(examples):
    @settings(max_examples=examples)
    @given(
        st.lists(st.tuples(st.integers(0, 199), st.integers(1, 5)), max_size=5),
        st.sampled_from([{}, {"wrap": 360}, {"reject": 40}, {"decimate": 2}, {"max_step": 20}]),
        st.booleans(),
    )
    def check(holes, options, rows_are_left_out):
        counts = np.random.default_rng(0).integers(0, 9, 200) + 11 * np.arange(200)
        counts, missing = counts % options.get("wrap", 9999), np.zeros(200, bool)
        for start, length in holes:
            missing[start : start + length] = True
        rows = ~missing if rows_are_left_out and "decimate" not in options else np.ones(200, bool)
        recording = Recording(np.where(missing, np.nan, counts)[rows], np.arange(200)[rows] / 100)
        applied = apply(recording, table=design(taps=5, bridge=2, range="u12", rate=100, **options))
        np.testing.assert_allclose(applied.derivatives, on_a_board(applied.table, counts, missing)[rows])
        np.testing.assert_array_equal(applied.values, recording.values)

    check()


def test_a_restart_of_the_clock_is_never_bridged():
    applied = apply(Recording(np.arange(40), np.arange(40) % 20 / 10), bridge=9, align=True)
    assert np.flatnonzero(np.isnan(applied.derivatives)).tolist() == [0, 1, 2, *range(17, 23), 37, 38, 39]


def test_uneven_rows_are_interpolated_across_short_holes_only():
    times = np.round(np.arange(60) + np.random.default_rng(0).uniform(-0.3, 0.3, 60), 3)
    values = np.round(1000 * times)
    values[[20, 21, 40, 41, 42]] = np.nan
    derivatives = apply(Recording(values, times), bridge=2).derivatives
    np.testing.assert_allclose(derivatives[7:40], 1000, rtol=0.002)
    assert np.isnan(derivatives[40:49]).all()
    with pytest.raises(InputError, match="--bridge"):
        apply(Recording(values, times), bridge=2, spacing="uneven")


@pytest.mark.slow
def test_verify_sends_a_recordings_holes_through_coast(tmp_path):
    (path := tmp_path / "in.csv").write_text(
        "t,x\n" + "".join(f"{n},{n if n % 5 else ''}\n" for n in range(1, 21))
    )
    done = cli(
        "verify",
        "--bridge",
        2,
        "--kernel",
        "python",
        "--emulator",
        "unix",
        "--input",
        path,
        "--column",
        "x",
        "--json",
    )
    assert json.loads(done.stdout)["results"][0]["recorded_samples"] == 20


def test_the_remedy_for_long_holes_works():
    recording = Recording(
        np.where(np.arange(400) % 40 < 30, 3.0 * np.arange(400), np.nan), np.arange(400) / 10
    )
    assert apply(recording).notes[-1].endswith("give --empty skip --gap 2s.")
    derivatives = apply(recording, empty="skip", gap="2s").derivatives[~np.isnan(recording.values)]
    np.testing.assert_allclose(derivatives[6:], 30, rtol=0.01)
