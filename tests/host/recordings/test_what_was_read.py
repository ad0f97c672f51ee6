"""The first notice shows what was read, and rows are neither lost nor made up."""

import json
import re
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import cli

from shiftdiff import InputError
from shiftdiff_host import Recording, apply, read_recording

INPUTS = Path(__file__).parent / "inputs"


@pytest.fixture
def write(tmp_path):
    def write(lines):
        (tmp_path / "log").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "log"

    return write


def test_the_command_starts_with_the_first_row(write):
    path = write(["Tank 3", "ms;level", "0;", *(f"{500 * n};1,{n:02}" for n in range(1, 21))])
    assert cli("apply", path).stderr.splitlines()[:2] == [
        "Line 4: 500;1,01",
        "Took 1.01 as level, and 0.5 s as the time. The recording lasts 10 s.",
    ]
    assert (
        "The rate is 4 Hz, so the recording lasts 5 s."
        in cli("apply", path, "--rate", 4, "--column", 2).stderr
    )


@pytest.mark.parametrize(
    ("lines", "quoted", "taken"),
    [
        (
            ["date,v", "13/02/24 10:00,5", "13/02/24 07:00,6"],
            "Line 2: 13/02",
            "13 Feb 2024 10:00:00 as.* 3 h",
        ),
        (["10:00:01 -> v: 5", "10:00:03 -> v: 6"], "Line 1: 10:00:01 -> v: 5", "10:00:01 as.* 2 s"),
        ([json.dumps({"v": v}, indent=1) for v in (5, 6)], 'Line 2: "v": 5', "nothing as the time"),
        ([json.dumps({"t": [0.5, 1.5], "v": [5, 6]}, indent=1)], "Line 7: 5,", "5 as v, and 0.5 s"),
        (["a," * 99 + "v", *["1," * 99 + "777"] * 2], r"Line 2: 1,.* \.\.\. .*1,777", "777 as v"),
        (["t,v,note", "0,5,a\x07b", "1,6,c"], "Line 2: 0,5,a b", "0 s as"),
    ],
)
def test_the_first_row_of_each_form(write, lines, quoted, taken):
    first, second = read_recording(write(lines), "v").first_row
    assert re.match(quoted, first) and re.search(taken, second) and len(first) <= 110


@pytest.mark.parametrize(
    ("times", "length"),
    [
        ([100, 101, 102, 1, 104, 105], "5 s"),
        ([100, 101, 102, 999, 104, 105], "5 s"),
        ([100, 101, 102, 0, 1, 2], "4 s"),
        ([100, 0, 1, 2, 3], "3 s"),
        ([100, 101, 102, 103, 1], "3 s"),
    ],
)
def test_a_corrupt_stamp_or_a_restart_adds_nothing_to_the_length(write, times, length):
    found = read_recording(write(["t (s),v", *(f"{time},7" for time in times)]), "v")
    assert found.first_row[1].endswith(f"lasts {length}.")


def test_a_template_that_finds_no_clock_says_so(write):
    with pytest.raises(InputError, match=r"first value.* and no times: --line"):
        read_recording(write([f"'Tank' @ {n / 2} [cm], 1 place" for n in range(20)]))


def test_rows_in_quotes_as_a_whole(write):
    found = apply(read_recording(INPUTS / "whole_row_quoted.csv", "field1"))
    assert len(found.values) == 100
    np.testing.assert_allclose(found.derivatives[6:], -3 / 1800)
    some = [f'"{n},{2 * n},""a, b""";;' if n % 3 else f"{n},{2 * n},c" for n in range(20)]
    assert read_recording(write(['"t,v,note"', *some]), "v").values.tolist() == list(range(0, 40, 2))
    assert read_recording(write(["v", '"1,5"', '"2,5"'])).values.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("name", "unit"),
    [("Z, Error", None), ("Z, raw", None), ("Z in tank", None), ("Z, mm", "mm"), ("Z / m3/h", "m3/h")],
)
def test_only_a_unit_is_taken_for_one(write, name, unit):
    assert read_recording(write([f"t;{name}", "0;1", "1;2"]), 2).unit == unit


@pytest.mark.parametrize(
    ("name", "is_stated"), [("Times", 0), ("timestamps", 0), ("TimeS", 1), ("time_s", 1)]
)
def test_a_plural_states_no_unit(write, name, is_stated):
    found = read_recording(write([f"{name},v", *(f"{12 * n},{n}" for n in range(9))]), "v")
    assert any("WARNING" in note for note in found.notes) != is_stated


@pytest.mark.parametrize("row", ["v={v}", "{v}", "v: {v}\nw: 7"])
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("is_lost", [False, True])
def test_a_skipped_line_is_a_lost_sample_if_the_signal_moves_on(write, row, noise, is_lost):
    values = np.round(2 * np.arange(90) + np.random.default_rng(0).normal(0, noise, 90), 2)
    lines = [row.format(v=value) for value in values]
    for at in 20, 50:
        lines[at] = "read failed" if is_lost else f"link is up\n{lines[at]}"
    found = read_recording(write(lines), 1).values
    values[[20, 50] if is_lost else []] = np.nan
    np.testing.assert_array_equal(found, values)


def test_a_record_that_lacks_the_signal_is_a_lost_sample(write):
    failed = np.isin(np.arange(60), (5, 6, 17, 30, 31, 32, 41, 50))
    lines = [f"Port 0: {'no echo' if fails else 'Range: 37'}\nPort 1: Range: 90\n" for fails in failed]
    found = read_recording(write(lines), "Range", where="Port=0")
    assert np.isnan(found.values).tolist() == failed.tolist()


def test_messages_as_long_as_a_record_are_no_lost_samples(write):
    lines = [f"v: {2 * n}\n" + "link is up\n\n" * (n % 20 == 9) for n in range(60)]
    assert read_recording(write(lines)).values.tolist() == list(range(0, 120, 2))


def test_a_short_header_that_starts_with_the_year(write):
    rows = (f"2018\t8\t19\t18\t{2 * n}\t{n}.5\t20.5" for n in range(20))
    found = read_recording(write(["Year\tMonth\tDay\tHour\tMinute\tProbes", *rows]), "Probes")
    assert (found.times[1], found.values[1]) == (120, 1.5)


def test_numbers_that_stand_for_failed_readings(write):
    path = write(["v", "5", "0.0", "-127", "6"])
    np.testing.assert_array_equal(read_recording(path, missing=0).values, [5, np.nan, -127, 6])
    np.testing.assert_array_equal(read_recording(path, missing=[0, -127]).values, [5, np.nan, np.nan, 6])
    with pytest.raises(InputError, match="--missing takes a number"):
        read_recording(path, missing="none")


def test_the_dates_of_a_series_are_its_clock():
    class Series(np.ndarray):
        """As much of a pandas Series as is read."""

    series = np.arange(20.0).view(Series)
    series.index = np.datetime64("2024-03-15T10:00") + np.arange(20)
    applied = apply(series, per="h")
    assert (applied.derivatives[-1], applied.origin) == (60, datetime(2024, 3, 15, 10))
    assert apply(series, rate=5).derivatives[-1] == 5
    series.index = SimpleNamespace(dtype=np.dtype(int))
    assert apply(series).derivatives[-1] == 1


def test_a_recording_that_runs_backwards_is_reversed():
    applied = apply(Recording(np.arange(20), -2 * np.arange(20)))
    assert (applied.derivatives[-1], applied.times[0]) == (-0.5, -38)
    assert "in reverse" in applied.notes[0]


def test_a_file_s_notes_reach_the_caller_of_apply():
    assert any("WARNING: Times" in note for note in apply(INPUTS / "plural_heading.csv").notes)
