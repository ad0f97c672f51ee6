"""Small made-up files, in the forms of real logs that are easy to misread, and their derivatives."""

from pathlib import Path

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff_host import apply, read_recording

INPUTS = Path(__file__).parent / "inputs"


def run(name, column, time=None, where=None, **keywords):
    recording = read_recording(INPUTS / name, column, time, where=where)
    applied = apply(recording, **keywords)
    return applied, "\n".join([*recording.notes, *applied.notes])


def ready(applied):
    return applied.derivatives[~np.isnan(applied.derivatives)]


STEADY = [
    ("three_channels.log", "Dist", {"where": "Chan=0"}, 12, 1),
    ("long_form.csv", "value", {"where": "sensor=a"}, 12, 0.1),
    ("long_form.csv", "value", {"where": {"sensor": "b"}}, 12, -1),
    ("batches.jsonl", "level", {}, 36, 1),
    ("short_header.log", "Load", {}, 12, -25),
    ("ros.csv", "field.x", {}, 12, 1),
    ("ros.csv", "field.x", {"time": "field.header.stamp"}, 12, 1),
    ("javascript_dates.csv", "warmth", {}, 12, 0.01),
    ("labview.lvm", "Pull", {}, 12, 1000),
    ("scope.csv", "CH1", {}, 12, 100_000),
    ("epoch_no_header.csv", 2, {}, 12, 10),
    ("wrapped_heading.csv", "level", {}, 12, 1000),
    ("spreadsheet_days.csv", "level", {}, 12, 0.01),
    ("monitor.txt", "Depth", {}, 12, 0.5),
    ("mixed_separators.txt", 3, {}, 12, 0.5),
    ("printed_dicts.txt", "p", {}, 12, 10),
    ("indexed_names.csv", "spin[1]", {}, 12, 2000),
    ("counts_spike.csv", "raw", {"reject": 1000}, 40, 2000),
    ("grams_spike.csv", "grams", {"reject": 0.5}, 40, 0.2),
]


@pytest.mark.parametrize(("name", "column", "keywords", "rows", "slope"), STEADY)
def test_a_steady_slope(name, column, keywords, rows, slope):
    applied, _ = run(name, column, **keywords)
    assert (len(applied.values), len(ready(applied))) == (rows, rows - 6)
    np.testing.assert_allclose(ready(applied), slope, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "column", "message"),
    [
        ("three_channels.log", "Dist", "3 series, which Chan tells apart: '0', '1', '2'.*--where Chan=0"),
        ("long_form.csv", "value", "2 series, which sensor tells apart: 'a', 'b'.*--where sensor=a"),
    ],
)
def test_several_series_are_refused_by_name(name, column, message):
    with pytest.raises(InputError, match=message):
        run(name, column)


def test_a_series_with_no_times_is_per_sample():
    assert "the derivative is per sample" in run("three_channels.log", "Dist", where="Chan=0")[1]


@pytest.mark.parametrize(("column", "last"), [("Rate", 0.2), ("Speed", 0.4)])
def test_records_over_several_lines(column, last):
    applied, _ = run("records_over_lines.log", column)
    assert applied.times.tolist() == list(range(0, 200, 5))
    assert applied.derivatives[-1] == pytest.approx(last)


def test_a_coarse_clock_whose_rate_changes():
    applied, said = run("coarse_clock.csv", "count")
    away = (np.abs(applied.times - 0.5) > 0.04) & ~np.isnan(applied.derivatives)
    assert away.sum() > 330
    np.testing.assert_allclose(applied.derivatives[away], 1000, rtol=0.05)
    assert "The rate changes" in said


def test_serial_numbers_in_a_name_are_not_its_unit():
    applied, _ = run("serials_in_header.csv", "Temp")
    assert (len(applied.values), applied.table.unit, applied.table.rate) == (120, "°C", 1 / 300)
    assert applied.origin.isoformat() == "2021-03-15T01:00:00+01:00"


def test_an_error_code_coarsens_nothing():
    applied, said = run("error_code.csv", "ppm")
    assert ready(applied).tolist() == [1] * 14
    assert "4294967295 in row 21, at 20 s" in said


@pytest.mark.parametrize("turn", [6.283185, "2pi"])
def test_radians(turn):
    assert ready(run("radians.csv", "theta", wrap=turn)[0]).mean() == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize(
    ("name", "column", "turn"), [("fast_angle.csv", 2, "360"), ("radians.csv", 2, "2pi")]
)
def test_a_wrap_is_noticed(name, column, turn):
    assert f"--wrap {turn}" in run(name, column)[1]
    assert "wrap" not in run(name, column, wrap=turn)[1].replace("--wrap", "")


def test_max_step_in_grams():
    applied, _ = run("grams_spike.csv", "grams", max_step=0.5)
    np.testing.assert_allclose(np.r_[applied.derivatives[6:20], applied.derivatives[27:]], 0.2)


def test_hectopascals_to_metres():
    applied, _ = run("hectopascals.csv", "pressure", scale=-8.3, values="counts")
    np.testing.assert_allclose(ready(applied), 2, rtol=0.005)
    with pytest.raises(InputError, match=r"erase the signal.*--values counts"):
        run("hectopascals.csv", "pressure", scale=-8.3)
