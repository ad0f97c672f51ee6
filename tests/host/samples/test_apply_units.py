"""`apply` in the user's own numbers, dates and units, for one column or several."""

import csv
from decimal import Decimal

import numpy as np
import pytest
from typer.testing import CliRunner

from shiftdiff import InputError, design
from shiftdiff_host import Recording, Reference, apply, arrays, read_recording
from shiftdiff_host.cli.app import build_app

ROWS = np.arange(200)
TIMES = ROWS / 10
GRAMS = np.round(170 + ROWS * 0.02, 2)


def ready(applied):
    return applied.derivatives[~np.isnan(applied.derivatives)]


def said(applied):
    return "\n".join(applied.notes)


def with_cell(values, cell):
    return np.where(ROWS == 100, cell, values)


@pytest.mark.parametrize(
    ("keywords", "field", "counts"),
    [
        ({"range": "0:200"}, "range", (0, 20_000)),
        ({"range": "169.5:175"}, "range", (16_950, 17_500)),
        ({"range": (169.5, np.float32(175))}, "range", (16_950, 17_500)),
        ({"range": "0:20000"}, "range", (0, 20_000)),
        ({"range": "u16"}, "range", (0, 65_535)),
        ({"range": "0:200", "scale": 0.02}, "range", (0, 10_000)),
        ({"range": "0:9000", "scale": 0.02}, "range", (0, 9000)),
        ({"range": "170.0:180.0", "scale": -0.02, "offset": 170}, "range", (-500, 0)),
        ({"reject": 2}, "reject", 200),
        ({"reject": 2, "scale": 0.02}, "reject", 2),
        ({"reject": 2.0, "scale": 0.02}, "reject", 100),
        ({"max_step": 0.5, "table": design(scale=0.02)}, "max_step", 25),
        ({"wrap": "100pi"}, "wrap", 31_416),
    ],
)
def test_limits_in_the_columns_own_numbers_or_in_counts(keywords, field, counts):
    applied = apply(Recording(GRAMS, TIMES), **keywords)
    assert getattr(applied.table, field) == counts
    np.testing.assert_allclose(ready(applied), 0.2)


def test_a_turn_in_degrees_beside_the_scale_of_an_encoder():
    degrees = ROWS * 100 % 4096 * (360 / 4096)
    applied = apply(Recording(degrees, TIMES), scale=360 / 4096, wrap=360)
    assert (applied.table.wrap, set(ready(applied))) == (4096, {1000 * 360 / 4096})


def test_a_turn_in_counts_stays_in_counts():
    degrees = np.where(ROWS == 100, 360, ROWS * 18 % 360) + (ROWS == 1) / 100
    assert apply(Recording(degrees), scale=0.01, wrap=36_000).table.wrap == 36_000


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "values", [ROWS * 250 % 3600, ROWS * 250 % 3600 / 10 + 0.1], ids=["counts", "degrees"]
)
@pytest.mark.parametrize("scale", [0.1, -0.1])
def test_a_decimal_point_means_what_it_does_to_design(scale, values, stored):
    units = {"scale": scale, "offset": 7, "unit": "deg"}
    typed = {"wrap": "360.0", "reject": "5.0", "max_step": "30.04", "range": "-400.0:400.0"}
    table = apply(
        Recording(values, TIMES), **typed, **({"table": design(**units)} if stored else units)
    ).table
    wanted = (3600, 50, 300, (-4070, 3930) if scale > 0 else (-3930, 4070))
    for made in table, design(**typed, **units):
        assert (made.wrap, made.reject, made.max_step, made.range) == wanted


def test_a_limit_on_a_converted_column_is_in_the_new_unit_unless_it_is_a_float():
    converted = {"scale": -8, "values": "counts", "unit": "m"}
    assert apply(GRAMS, reject="4.0", **converted).table.reject == 50
    assert apply(GRAMS, reject=4.0, **converted).table.reject == 400


def test_only_a_sensors_own_counts_need_a_whole_turn():
    assert "WARNING" not in said(apply(ROWS / 10 % (2 * np.pi), wrap="2pi", scale=0.001))
    assert "a turn must be whole" in said(apply(ROWS * 100 % 4096, wrap="2pi", scale=0.00153))


@pytest.mark.parametrize("own", [{}, {"offset": -40}, {"scale": -0.25, "offset": 200}, {"wrap": 4096}])
@pytest.mark.parametrize("factor", [1.8, -0.001])
def test_a_tables_limits_keep_their_size_when_the_column_is_converted(own, factor):
    table = design(**{"taps": 31, "family": "savgol", "range": "u12", "scale": 0.25, "reject": 8} | own)
    celsius = with_cell(100 + ROWS / 4, 130)
    applied = apply(celsius, table=table, scale=factor, offset=32, values="counts")
    np.testing.assert_allclose(ready(applied), factor / 4, rtol=1e-3)
    np.testing.assert_allclose(applied.signal, celsius * factor + 32)


def test_a_converted_smoother_adds_each_offset_once():
    table = design(derivative=0, scale=0.25, offset=-40)
    applied = apply(ROWS / 4, table=table, scale=1.8, offset=32, values="counts", align=True)
    np.testing.assert_allclose(applied.derivatives[3:-3], ROWS[3:-3] / 4 * 1.8 + 32)


def ramp(start, step):
    return [float(Decimal(start) + row * Decimal(step)) for row in range(200)]


@pytest.mark.parametrize(
    ("start", "step"),
    [
        ("1e7", "1e-6"),
        ("-1e7", "1e-8"),
        ("99999999", "1e-7"),
        ("1e14", "0.1"),
        ("1", "1e-14"),
        ("1e18", "1e9"),
    ],
)
def test_a_small_change_on_a_large_offset(start, step):
    applied = apply(ramp(start, step))
    np.testing.assert_allclose(ready(applied), float(step))
    assert "WARNING" not in said(applied) and "own resolution" not in said(applied)


@pytest.mark.parametrize(
    ("start", "step"), [("1e7", "1e-9"), ("1e7", "1e-11"), ("1e18", "1000"), ("1e18", "0.1")]
)
def test_a_change_that_a_float_cannot_hold_is_a_warning(start, step):
    assert "WARNING: value changes only past its 14th digit" in said(apply(ramp(start, step)))


def test_the_rounding_error_of_floats_is_not_a_signal():
    at_rest = np.where(ROWS % 2, np.nextafter(101_325.1, 0), 101_325.1)
    for values in at_rest + (ROWS > 100), np.full(200, 0.1) * 3:
        applied = apply(values)
        assert applied.table.count_scale == 0.1 and "14th digit" not in said(applied)


def test_a_fraction_for_a_column_of_whole_numbers():
    assert set(ready(apply(Recording(with_cell(ROWS, 102), TIMES), reject=0.5))) == {10}


@pytest.mark.parametrize("keywords", [{"scale": 1}, {"table": design(scale=5)}, {"range": "u8"}])
def test_coarse_counts_are_a_warning(keywords):
    assert "WARNING: value mostly changes by less than one count" in said(apply(Recording(GRAMS), **keywords))


@pytest.mark.parametrize("keywords", [{}, {"scale": 0.02}, {"scale": 0.001}])
def test_counts_that_lose_nothing_are_no_warning(keywords):
    assert "WARNING" not in said(apply(Recording(GRAMS), **keywords))


def test_a_range_that_misses_the_signal_is_a_warning():
    assert "WARNING: 100% of the samples" in said(apply(Recording(ROWS + 101_325), table=design()))


@pytest.mark.parametrize("code", [4294967295, -2147483648, 42949672.95, 1e20, -999999])
def test_an_error_code_coarsens_nothing(code):
    applied = apply(Recording(with_cell(GRAMS, code), TIMES))
    assert (len(ready(applied)), applied.table.count_scale) == (187, 0.01)
    np.testing.assert_allclose(ready(applied), 0.2)
    assert "in row 101, at 10 s" in said(applied)


@pytest.mark.parametrize("keywords", [{}, {"range": "u16"}])
def test_reject_replaces_an_error_code_and_the_value_column_keeps_it(keywords):
    applied = apply(Recording(with_cell(GRAMS, 4294967295), TIMES), reject=1, **keywords)
    np.testing.assert_allclose(applied.derivatives[6:], 0.2)
    assert applied.values[100] == 4294967295


def test_a_small_error_code_is_pointed_out_and_a_real_pulse_is_not():
    assert "error code in 1 cell: -9999" in said(apply(Recording(with_cell(GRAMS, -9999))))
    pulse = apply(Recording(with_cell(np.sin(ROWS), 5123.456789)))
    assert "error code" not in said(pulse)
    assert len(ready(pulse)) == 194


def test_reject_is_the_boards():
    counts = ROWS * 30 % 4096 + np.random.default_rng(4).choice([0, 1, 900], 200, p=[0.5, 0.4, 0.1])
    applied = apply(Recording(counts), reject=50, wrap=4096)
    np.testing.assert_equal(
        ready(applied), Reference(applied.table).process(counts)[6:] * applied.table.scale
    )


def test_a_spike_is_replaced_before_uneven_rows_are_interpolated():
    times = np.cumsum(np.random.default_rng(5).integers(98, 103, 200)) / 1000
    applied = apply(Recording(with_cell(np.rint(times * 1e4), 0), times), reject=200)
    np.testing.assert_allclose(ready(applied), 1e4, rtol=0.01)
    assert "Replaced 1 sample" in said(applied)


@pytest.mark.parametrize(("turn", "name"), [(360, "360"), (2 * np.pi, "2pi"), (4096, "4096")])
@pytest.mark.parametrize("speed", [0.013, -0.21, 0.43])
def test_a_wrap_is_noticed_at_any_speed(turn, name, speed):
    angles = np.round((ROWS * speed + 0.1) % 1 * turn, 0 if turn == 4096 else 3)
    assert f"give --wrap {name}." in said(apply(Recording(angles)))


def test_a_knock_is_not_a_wrap():
    ringing = np.where(ROWS >= 100, 60_000 * (-0.8) ** np.abs(ROWS - 100), 0)
    assert "--wrap" not in said(apply(Recording(np.rint(65_000 + ringing + 20 * np.sin(ROWS)))))


def test_a_restart_is_not_a_wrap():
    reset = ROWS % 110 * 30
    assert "--wrap" not in said(apply(Recording(reset)))
    assert "--wrap" not in said(apply(Recording(ROWS % 128 * 32, ROWS % 128)))
    assert "At 110 s the values drop from 3270 to 0" in said(apply(Recording(reset), wrap=4096))
    assert "restart" not in said(apply(Recording(ROWS * 30 % 4096), wrap=4096))


@pytest.mark.parametrize(
    ("values", "keywords", "physical"),
    [(ROWS, {"scale": 0.1}, ROWS / 10 - 40), (GRAMS, {"scale": 0.02}, GRAMS), (GRAMS, {}, GRAMS - 40)],
)
def test_an_offset_reaches_the_signal_and_a_smoother(values, keywords, physical):
    applied = apply(Recording(values), offset=-40, derivative=0, align=True, **keywords)
    np.testing.assert_allclose(applied.signal, physical, atol=1e-12)
    np.testing.assert_allclose(applied.derivatives[3:-3], physical[3:-3], atol=1e-12)


def test_a_period_and_a_unit_of_time():
    assert set(ready(apply(ROWS.tolist(), period="15min", per="day"))) == {96}
    assert set(ready(apply(Recording(ROWS, ROWS * 60), per="h"))) == {60}
    with pytest.raises(InputError, match="--per h needs times"):
        apply(ROWS, per="h")


@pytest.mark.parametrize(
    "keywords",
    [{}, {"wrap": 4096}, {"decimate": 3}, {"decimate": 4, "lag": 1}, {"lag": 1, "wrap": 4096}, {"taps": 8}],
)
@pytest.mark.parametrize("jitter", [0, 3])
def test_working_in_pieces_changes_nothing(monkeypatch, keywords, jitter):
    random = np.random.default_rng(6)
    source = Recording(ROWS**2 % 4096, np.cumsum(random.integers(10 - jitter, 11 + jitter, 200)) / 1000)
    whole = apply(source, align=True, **keywords)
    monkeypatch.setattr(arrays, "_CHUNK", 7)
    in_pieces = apply(source, align=True, **keywords)
    np.testing.assert_equal((in_pieces.derivatives, in_pieces.signal), (whole.derivatives, whole.signal))


@pytest.fixture
def command(tmp_path):
    """Run `apply` on this text, and give the rows that it writes."""

    def command(content, *arguments):
        (tmp_path / "in.csv").write_text(content, encoding="utf-8")
        words = ["apply", tmp_path / "in.csv", "--taps", 3, *arguments, "-o", tmp_path / "out.csv"]
        assert (
            CliRunner().invoke(build_app(("apply",)), map(str, words), catch_exceptions=False).exit_code == 0
        )
        return list(csv.reader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()))

    return command


STATION = "time,level (m),temp (°C)\n" + "".join(
    f"2024-03-31T{hour},{1 + n / 100},{20 - n / 2}\n"
    for n, hour in enumerate(["00:30+01:00", "01:00+01:00", "01:30+01:00", "03:00+02:00"])
)


def test_several_columns_with_dates_and_units_read_back(command, tmp_path):
    rows = command(STATION, "--column", "level", "--column", "temp", "--dates", "--physical", "--per", "h")
    assert rows[0] == ["time", "level (m)", "level_derivative (m/h)", "temp (°C)", "temp_derivative (°C/h)"]
    assert rows[3:] == [
        ["2024-03-31T01:30:00+01:00", "1.02", "0.02", "19", "-1"],
        ["2024-03-31T03:00:00+02:00", "1.03", "0.02", "18.5", "-1"],
    ]
    back, source = (read_recording(tmp_path / name, "temp") for name in ("out.csv", "in.csv"))
    assert (back.unit, back.origin) == ("°C", source.origin)
    np.testing.assert_equal((back.values, back.times), (source.values, source.times))
    assert read_recording(tmp_path / "out.csv", "temp_derivative").unit == "°C/h"


def test_columns_with_times_of_their_own_share_one_time_column(command):
    content = "".join(f"10:00:0{n}.000 -> a: {n}\n10:00:0{n}.500 -> b: {2 * n}\n" for n in range(3))
    rows = command(content, "--column", "a", "--column", "b")
    assert rows[0] == ["time", "a", "a_derivative", "b", "b_derivative"]
    assert rows[-2:] == [["2", "2", "1", "", ""], ["2.5", "", "", "4", "2"]]


def test_with_no_times_the_header_says_per_sample(command):
    rows = command(
        "p\n1013.2\n1013.1\n1013\n", "--physical", "--scale", -8.3, "--values", "counts", "--unit", "m"
    )
    assert (rows[0][2], rows[-1]) == ("derivative (m/sample)", ["2", "-8407.9", "0.83"])


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("t,a\n0,1\n1,2\n2,3\n", ["--dates"], "--dates needs the full date"),
        (STATION, ["--column", "level", "--column", 2], "same column twice"),
    ],
)
def test_the_command_refuses(command, content, arguments, message):
    with pytest.raises(InputError, match=message):
        command(content, *arguments)


@pytest.mark.parametrize(
    "keywords",
    [{"column": ""}, {"column": 1.5}, {"time": ""}, {"separator": 5}, {"encoding": ""}, {"decimal": []}],
)
def test_read_recording_refuses_a_bad_argument(tmp_path, keywords):
    (tmp_path / "in.csv").write_text("t,a\n0,1\n1,2\n")
    assert read_recording(tmp_path / "in.csv", np.int64(2)).values.tolist() == [1, 2]
    with pytest.raises(InputError):
        read_recording(tmp_path / "in.csv", **keywords)


def test_apply_takes_a_path(tmp_path):
    (tmp_path / "in.csv").write_text("t,a\n0,1\n2,2\n4,3\n")
    assert apply(tmp_path / "in.csv", taps=np.int8(3)).derivatives[-1] == 0.5
