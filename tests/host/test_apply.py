"""`apply` gives the board's numbers in physical units, and says what it chose."""

import numpy as np
import pytest
from support import cli, recording

from shiftdiff import InputError, design, generate
from shiftdiff_host.apply import apply
from shiftdiff_host.recordings import Recording, read_recording
from shiftdiff_host.reference import Reference, TimedReference

EVEN = np.arange(400) / 100
NOISE = np.random.default_rng(1).integers(0, 4096, 400)
JITTERED = np.cumsum(np.random.default_rng(2).integers(6, 15, 400)) / 1000


def made(values, times=EVEN):
    return Recording(np.array(values, float), times)


def said(applied):
    return "\n".join(applied.notes)


def ready(applied):
    return applied.derivatives[~np.isnan(applied.derivatives)]


def unready(applied):
    return np.flatnonzero(np.isnan(applied.derivatives)).tolist()


@pytest.mark.parametrize(
    "shape", [{}, {"family": "savgol", "taps": 15}, {"derivative": 2}, {"passband": 5.0}]
)
def test_output_is_the_boards(shape):
    table, applied = design(range="u12", rate=100, **shape), apply(made(NOISE), **shape)
    wait = len(table.taps) - 1
    assert unready(applied) == list(range(wait))
    np.testing.assert_allclose(ready(applied), Reference(table).process(NOISE)[wait:] * table.scale, 1e-15)
    assert (applied.table.rate, applied.table.range) == (100, (NOISE.min(), NOISE.max()))


@pytest.mark.parametrize("shape", [{"taps": 7}, {"taps": 8}, {"taps": 9, "lag": -1}, {"decimate": 4}])
def test_align_takes_away_the_lag(shape):
    applied = apply(made(np.arange(400) ** 2), align=True, **shape)
    known = ~np.isnan(applied.derivatives)
    assert known.sum() > 90
    np.testing.assert_allclose(applied.derivatives[known], 20_000 * EVEN[known], atol=0.3)


def test_a_decimating_filter_is_silent_between_outputs():
    applied = apply(made(np.arange(400)), decimate=4, taps=3)
    assert np.flatnonzero(applied.derivatives == 100).tolist() == list(range(11, 400, 4))
    assert len(ready(applied)) == 98


def test_decimals_are_counted_at_their_own_resolution():
    applied = apply(made(NOISE / 100))
    np.testing.assert_allclose(ready(applied), ready(apply(made(NOISE))) / 100)
    assert "steps of 0.01, the file's own" in said(applied)


@pytest.mark.parametrize("size", [1e-12, 1, 1e15])
def test_long_decimals_get_the_finest_step_that_fits(size):
    applied = apply(made(size * np.sin(EVEN)), align=True, family="savgol", degree=4)
    np.testing.assert_allclose(ready(applied) / size, np.cos(EVEN[3:-3]), atol=1e-4)
    assert "the finest that fits" in said(applied)


@pytest.mark.parametrize(("derivative", "expected"), [(1, 100), (0, 4e12 + np.arange(3, 397))])
def test_a_large_offset_costs_no_resolution(derivative, expected):
    assert (ready(apply(made(4e12 + np.arange(400)), derivative=derivative)) == expected).all()


@pytest.mark.parametrize(
    ("step", "keywords", "slope", "note"),
    [
        (3, {"scale": 0.5}, 150, "as counts of 0.5"),
        (3, {"scale": 0.5, "values": "units"}, 300, "as physical units"),
        (1.5, {"scale": 0.5}, 150, "as physical units"),
        (1.5, {"scale": -0.5}, 150, "as physical units"),
        (1.5, {"scale": 0.5, "values": "counts"}, 75, "as counts of 0.5"),
        (3, {"table": design(scale=0.5)}, 150, "the table's scale"),
        (1.5, {"table": design(scale=0.5)}, 150, "the table's scale"),
        (1.25, {"table": design(range="u8")}, 125, "own resolution"),
        (3, {"table": design(rate=50)}, 300, "table is for 50 Hz"),
        (3, {"rate": 50.0}, 150, "evenly spaced at --rate 50"),
        (3, {"rate": 50.0, "spacing": "interpolate"}, 300, "interpolated at 50 Hz"),
    ],
)
def test_scale_and_rate_from_the_user_or_a_table(step, keywords, slope, note):
    applied = apply(made(step * np.arange(400)), **keywords)
    assert set(ready(applied)) == {slope}
    assert note in said(applied)


def test_with_no_times_the_rate_is_the_tables_or_one():
    ramp = made(np.arange(400), None)
    assert set(ready(apply(ramp, table=design(rate=50)))) == {50}
    assert "taken as 1 Hz: give --rate" in said(apply(ramp))


@pytest.mark.parametrize("keywords", [{"range": "u8"}, {"table": design(range="u8")}])
def test_a_given_range_clamps_aloud(keywords):
    applied = apply(made(np.arange(400)), **keywords)
    assert (applied.derivatives[100], applied.derivatives[-1]) == (100, 0)
    assert "Clamped 144 samples" in said(applied)


@pytest.mark.parametrize("times", [EVEN, JITTERED])
@pytest.mark.parametrize("shape", [{}, {"lag": 2}])
@pytest.mark.parametrize(("speed", "wrap", "places"), [(30_000, 4096, 0), (250, 360, 2), (10**7, 2**32, 0)])
def test_wrapping(times, shape, speed, wrap, places):
    turning = made(np.round((times * speed + wrap - 100) % wrap, places), times)
    np.testing.assert_allclose(ready(apply(turning, wrap=wrap, **shape)), speed, rtol=0.005)


def test_a_forgotten_wrap_is_pointed_out():
    assert "give --wrap 4096" in said(apply(made(np.arange(400) * 37 % 4096)))
    assert "--wrap" not in said(apply(made(NOISE))) + said(apply(made(np.arange(400) // 50 % 2 * 4095)))


def test_max_step_is_in_the_files_numbers():
    values = np.arange(400) / 4
    values[200] = 5000
    assert np.abs(ready(apply(made(values), max_step=1))).max() < 100


def test_jitter_uses_the_timed_arithmetic():
    applied = apply(made(NOISE, JITTERED))
    expected = TimedReference(applied.table).process(NOISE, np.rint(JITTERED * 1e6)) * applied.table.scale
    np.testing.assert_allclose(ready(applied), expected[6:], 1e-15)
    assert "uneven-spacing formula" in said(applied)


@pytest.mark.parametrize("keywords", [{}, {"spacing": "interpolate"}, {"lag": 1}, {"ticks": "ms"}])
def test_a_line_stays_a_line_under_jitter(keywords):
    line = made(np.rint(JITTERED * 1e6), JITTERED)
    found = ready(apply(line, **keywords))
    assert len(found) > 385
    np.testing.assert_allclose(found, 1e6, rtol=1e-3)
    assert np.ptp(ready(apply(line, spacing="even"))) > 1e5


@pytest.mark.parametrize("slow", [0.02, 0.1])
def test_a_change_of_rate_is_interpolated_and_is_no_gap(slow):
    times = np.r_[EVEN, 4 + np.arange(100) * slow]
    applied = apply(made(np.rint(times * 1000), times))
    assert unready(applied) == list(range(6))
    assert set(ready(applied)) == {1000}
    assert "The rate changes" in said(applied)


def test_a_coarse_clock_means_even_spacing():
    applied = apply(made(np.arange(400), (np.arange(400) + 13) // 25 * 1.0))
    assert set(ready(applied)) == {25}
    np.testing.assert_allclose(applied.times, (np.arange(400) + 13) / 25)
    assert "coarser than the sampling" in said(applied)


def test_rounded_times_are_not_jitter():
    applied = apply(made(np.arange(4000), np.round(np.arange(4000) / 204.8, 3)))
    assert set(ready(applied)) == {204.8}


@pytest.mark.parametrize("jump", [0.01, 60, -1, -0.01])
def test_a_gap_or_a_clock_set_back_restarts_the_window(jump):
    late = np.arange(400) >= 200
    applied = apply(made(np.arange(400) + 1000 * late, EVEN + jump * late))
    assert unready(applied) == [*range(6), *range(200, 206)]
    assert set(ready(applied)) == {100}
    assert "restarts at 1 " in said(applied)


def test_a_gap_can_be_bridged():
    rows = np.delete(np.arange(400), [200, 201])
    applied = apply(made(rows, rows / 100), gap="50ms")
    assert unready(applied) == list(range(6))
    np.testing.assert_allclose(ready(applied), 100, rtol=0.005)


@pytest.mark.parametrize("times", [EVEN, None])
def test_an_empty_cell_restarts_the_window_unless_skipped(times):
    holed = made(np.where(np.arange(400) == 200, np.nan, np.arange(400)), times)
    assert unready(apply(holed)) == [*range(6), *range(200, 207)]
    skipped = apply(holed, empty="skip", rate=100)
    assert unready(skipped) == [*range(6), 200]
    np.testing.assert_allclose(ready(skipped), 100, rtol=0.005)


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        (made([1], None), {}, "has 1 sample"),
        (made([1, 2, 3], None), {}, "needs 7 samples in succession, and the recording has 3"),
        (made([1, np.nan] * 200), {}, "--empty skip"),
        (made(NOISE, EVEN * 0), {}, "never advance"),
        (made(NOISE, NOISE * 1.0), {}, "go back too often"),
        (made(NOISE, None), {"spacing": "uneven"}, "--time"),
        (made(NOISE, JITTERED), {"spacing": "uneven", "derivative": 2}, "--spacing interpolate"),
        (made(NOISE), {"spacing": "interpolate", "rate": 1e9}, "lower --rate"),
        (made(NOISE), {"gap": "soon"}, "--gap soon"),
        (made(NOISE), {"gap": "1ms"}, "Every step"),
        (made(NOISE / 10), {"scale": 1e-12}, "larger --scale"),
        (made(NOISE), {"table": design(), "taps": 9}, "already settles the taps"),
        (made(NOISE), {"table": design(image="8x8", taps=3)}, "takes frames"),
        (made(NOISE), {"tap": 9}, "'tap'"),
    ],
)
def test_refusals(source, keywords, message):
    with pytest.raises(InputError, match=message):
        apply(source, **keywords)


def test_command_from_a_pipe_with_a_table_and_a_plot(tmp_path):
    (tmp_path / "speed.py").write_text(generate(design(taps=3, scale=0.5, unit="$m$")))
    rows = "t_ms;$x_$\n" + "".join(f"{10 * n};{3 * n}\n" for n in range(4))
    done = cli("apply", "-", "--table", tmp_path / "speed.py", "--plot", tmp_path / "p.png", input=rows)
    assert done.stdout == "time,value,derivative\n0,0,\n0.01,3,\n0.02,6,150\n0.03,9,150\n"
    assert "rate of 100 Hz" in done.stderr
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_command_loses_no_file(tmp_path):
    source, link, old = (tmp_path / name for name in ("log.csv", "link.csv", "old.csv"))
    source.write_text(content := "x\n" + "1\n2\n" * 9)
    link.symlink_to(source)
    old.write_text("earlier")
    assert "is an input" in cli("apply", source, "-o", link, status=2).stderr
    with source.open() as piped:
        assert "is an input" in cli("apply", "-", "-o", source, status=2, stdin=piped).stderr
    cli("apply", source, "--taps", 99, "-o", old, status=2)
    assert (source.read_text(), old.read_text()) == (content, "earlier")
    cli("apply", source, "-o", old)
    assert len(old.read_text().splitlines()) == 19


@pytest.mark.parametrize(
    ("name", "column", "time"),
    [
        ("rocket_baro_pa_100hz.csv", "P", None),
        ("encoder_ticks_mocap_noheader.csv", 4, 1),
        ("rocket_thrust_jitter_noheader.csv", 2, 1),
        ("imu_raw_counts.csv", "gyr_x", None),
        ("motor_pressure_iso_semicolon.csv", "5600 pressure", None),
        ("rocket_altimeter_spike.csv", "altitude", None),
        ("flowmeter_units_row_latin1.txt", "measure", None),
    ],
)
def test_the_derivative_of_a_real_recording_adds_up_to_it(name, column, time):
    applied = apply(read_recording(recording(name), column, time), align=True)
    times, values, slopes = (column[3:-9] for column in (applied.times, applied.values, applied.derivatives))
    rebuilt = np.r_[0, np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(times))]
    assert np.std(rebuilt - values) < 0.15 * np.std(values)
