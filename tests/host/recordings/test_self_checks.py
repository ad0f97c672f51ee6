"""A reading is checked against its file, and a result against its data."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import cli

from shiftdiff import InputError
from shiftdiff_host import Recording, apply, read_recording

INPUTS = Path(__file__).parent / "inputs"


def run(name, options, status=0):
    done = cli("apply", INPUTS / name, *shlex.split(options), status=status)
    cells = [line.rpartition(",")[2] for line in done.stdout.splitlines()[1:]]
    return np.array([float(cell or "nan") for cell in cells]), done.stderr


def ready(derivatives):
    return derivatives[~np.isnan(derivatives)]


def warnings(said):
    return [line for line in said.splitlines() if line.startswith("WARNING")]


def remedy(said):
    """The options with which the last warning ends."""
    return re.search(r"[Gg]ive (--.*)\.$", warnings(said)[-1])[1]


@pytest.fixture
def read(tmp_path):
    def read(lines, column, **keywords):
        (tmp_path / "log").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_recording(tmp_path / "log", column, **keywords)

    return read


@pytest.mark.parametrize(
    ("name", "options", "slope"),
    [
        ("bracket_matrix.txt", "--column 'Cart Pos'", 1000),
        ("prefixed_names.csv", "--column Position", 0.2),
        ("padded.htm", "--column light", 2),
        ("hours_column.csv", "--column litres --per day", 10),
        ("no_year.csv", "--column v --per day", 4),
        ("three_hourly.csv", "--column v --per day", 8),
        ("runs_side_by_side.csv", "--column 'Angle (rad) Run #2'", 2),
        ("runs_side_by_side.csv", "--column 'Angle (rad) Run #1'", 1),
    ],
)
def test_read_rightly_with_no_restart_and_few_words(name, options, slope):
    derivatives, said = run(name, options)
    np.testing.assert_allclose(derivatives[6:], slope)
    assert not warnings(said) and len(said.splitlines()) <= 5 and len(said) < 450


def test_a_template_names_any_field():
    template = "LIFT, {}, {}, {Height}, {}"
    np.testing.assert_allclose(run("record_types.log", f"--line '{template}'")[0][6:], 0.25)
    template = "[{time}]{}'Tank Level': now at {level (cm)} cm{}"
    found = read_recording(INPUTS / "sentences.log", "level", line=template)
    assert (found.values[:2].tolist(), found.times[:2].tolist(), found.unit) == ([50, 50.5], [0, 10], "cm")
    assert found.notes == ("Skipped 30 lines: 30 with no sample (first: line 2).",)


def test_a_template_takes_braces_and_padding_and_no_extra_cell(read):
    assert read(["{a:   1}", "{a: 22}"], "a", line="{{a: {a}}}").values.tolist() == [1, 22]
    assert read(["0,5", "1,6,7", "2,8"], "v", line="{t},{v}").values.tolist() == [5, 8]


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{a", "stray {"),
        ("{}", "name each column once"),
        ("{a},{a}", "name each column once"),
        ("{a}{b}", "side by side"),
        ("x={a}", 'matches none .*\nLine 1 is: a=1\n.*--line "a={a}"'),
        (5, "name each column once"),
    ],
)
def test_a_bad_template_is_refused(read, template, message):
    with pytest.raises(InputError, match=message):
        read(["a=1", "a=2", "a=4"], "a", line=template)


def test_a_title_is_no_unit():
    assert read_recording(INPUTS / "title_as_unit.csv", 1).unit is None


def test_spare_names_say_what_each_reading_gives(read):
    found = read(["DATA,temp,damp,wind", *(f"{20 + n},{50 - n},3" for n in range(9))], "temp")
    assert re.search("WARNING.*cell 2, like 50.*like 20: then give --column 1", found.notes[0])
    assert not read(["time (s),temp,remark", "0,20", "1,21"], "temp").notes


def test_between_spaces_a_row_that_lacks_a_cell_is_left_out(read):
    assert read(["t a b", "0 1 50", "1 2 51", "2   52", "3 4 53", "4 5 54"], "a").values.tolist() == [
        1,
        2,
        4,
        5,
    ]


def test_a_stray_cell_far_from_the_table_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x"], *([n] for n in range(50))]:
        book.active.append(row)
    book.create_sheet("Notes")["XFD1048576"] = "note"
    book.save(path := tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match=r"'Notes' has only 1 cell, but .* XFD1048576\. Delete"):
        read_recording(path, "x")
    assert len(read_recording(path, "x", where="sheet=Sheet").values) == 50


@pytest.mark.parametrize(
    ("head", "row", "step"),
    [
        ("date,level,engine hours", "2024-03-{day:02},{n},{rising}", 86_400),
        ("date,gps_hour,level", "2024-03-01,{n},{n}", 3600),
        ("date,hour,min,max,level", "2024-03-01,{n},{wild},60,{n}", 3600),
        ("time,level", "2021/03/15/09:00:{n:02}.1,{n}", 1),
        ("time,level", "{back:02}:00:00,{n}", 10_800),
        ("time_a,a,time_level,level", "{rising}.5,7,{n}.5,{n}", 1),
        ("time,a,time,level", "{rising}.5,7,{n}.5,{n}", 1),
    ],
)
def test_the_clock_advances_regularly_and_belongs_to_the_signal(read, head, row, step):
    rows = [
        row.format(n=n, day=n + 1, rising=n * n + 3, wild=n * 7 % 11, back=-3 * n % 24) for n in range(20)
    ]
    assert set(np.diff(read([head, *rows], "level").times)) == {step}


def test_columns_with_clocks_of_their_own_are_not_read_together():
    assert "one --column at a time" in run("runs_side_by_side.csv", "--column 2 --column 4", status=2)[1]


def test_dates_with_no_year_run_through_leap_years(read):
    days = ["Feb 28", "Mar 1", "Aug 1", "Dec 31", "Jan 1", "Feb 28", "Feb 29", "Mar 1"]
    found = read(["time,v", *(f"{day} 12:00:00,1" for day in days)], "v")
    assert (np.diff(found.times) / 86_400).tolist() == [1, 153, 152, 1, 58, 1, 1]


def test_a_clock_with_no_unit_gives_the_rate_under_each():
    (warning,) = warnings(run("boot_microseconds.csv", "--column baro_alt_meter")[1])
    assert "5e-06 Hz. It would give 0.005 Hz with --time-unit ms or 5 Hz with --time-unit us" in warning
    derivatives, _ = run("boot_microseconds.csv", "--column baro_alt_meter --time-unit us")
    np.testing.assert_allclose(ready(derivatives), 1.5, rtol=0.01)


@pytest.mark.slow
def test_stamps_of_arrival_are_set_aside():
    derivatives, said = run("arrival_stamps.csv", "--column wheel")
    np.testing.assert_array_equal(derivatives, run("arrival_stamps.csv", "--column wheel --spacing even")[0])
    np.testing.assert_allclose(derivatives[6:], 0.2, rtol=0.005)
    assert "far smoother by row than by stamp" in said
    assert np.nanstd(run("arrival_stamps.csv", "--column wheel --spacing uneven")[0]) > 0.003


@pytest.mark.parametrize("noise", [0, 1, 30])
def test_true_uneven_stamps_are_kept(noise):
    random = np.random.default_rng(0)
    times = np.round((np.arange(500) + random.uniform(-0.4, 0.4, 500)) / 100, 6)
    applied = apply(Recording(np.rint(900 * np.sin(5 * times) + random.normal(0, noise, 500)), times))
    assert applied.table.ticks and not warnings("\n".join(applied.notes))


def test_times_of_edges_are_not_interpolated_in_silence():
    said = run("edge_times.csv", "--column count --align")[1]
    assert remedy(said) == "--spacing uneven --gap 1s"
    derivatives, said = run("edge_times.csv", f"--column count --align {remedy(said)}")
    truth = 1 / np.gradient(read_recording(INPUTS / "edge_times.csv", "count").times)
    np.testing.assert_allclose(derivatives[3:110], truth[3:110], rtol=0.01)
    assert not warnings(said)


def test_a_signed_word_printed_as_unsigned():
    said = run("signed_hex.log", "--column 'Q axis'")[1]
    assert remedy(said) == "--wrap 65536"
    assert np.nanmax(np.abs(run("signed_hex.log", f"--column 'Q axis' {remedy(said)}")[0])) < 200


def test_a_true_step_or_a_noisy_signal_has_no_wild_samples():
    noise = np.random.default_rng(0).normal(0, 3, 2000)
    ringing = 9000 * np.cos(np.arange(2000) / 2) * np.exp(-np.arange(2000) / 20)
    for values in noise, noise + ringing, noise + 5000 * (np.arange(2000) % 400 > 200):
        assert not warnings("\n".join(apply(np.rint(values), rate=100).notes))


@pytest.mark.parametrize(("count", "pause_at", "pause"), [(80, 40, 30), (110_000, 105_000, 5000)])
def test_a_true_pause_among_stamps_of_arrival_does_not_change_the_rate(count, pause_at, pause):
    slots = np.arange(count) + pause * (np.arange(count) >= pause_at)
    times = slots / 100 + np.random.default_rng(0).uniform(0, 0.008, count)
    recording = Recording(np.rint(1e5 * np.sin(slots / 300)), times)
    assert remedy("\n".join(apply(recording).notes)) == "--spacing even"
    assert apply(recording, spacing="even").table.rate == pytest.approx(100, rel=0.01)


def test_a_clock_that_is_often_missing_gives_way_and_a_timer_is_no_rival(read):
    rows = [f"{'-' if n < 5 else f'09:00:{n:02}'},10:00:{n:02}.5,{min(n, 30)},{n}" for n in range(60)]
    lines = ["GPS time,device time,time in motion (s),level", *rows]
    found = read(lines, "level")
    assert (found.clock, len(found.values), found.notes) == ("device time", 60, ())
    assert "Left out 5 samples for which GPS time is empty." in read(lines, "level", time="GPS time").notes


def test_a_given_time_unit_is_not_that_of_the_other_clocks(read):
    found = read(["t,uptime (s),x", *(f"{100 * n},{n / 10},{n}" for n in range(30))], "x", time_unit="ms")
    assert found.times[10] == 1 and not found.notes


def test_a_short_header_names_the_clock_of_a_column_given_by_number(read):
    found = read(["millis\tstate\tprobes", *(f"{500 * n}\t1\t20.5\t{n}.5" for n in range(20))], 4)
    assert (found.times[2], found.values[2]) == (1, 2.5)


def test_a_channel_named_by_a_number_is_not_mistaken_in_silence(read):
    lines = ["x-axis,1,2", "second,Volt,Volt", *(f"{n}E-03,0.5,{n}.5" for n in range(20))]
    assert remedy("\n".join(read(lines, 2).notes)) == "--column 3"
    found = read(lines, 3)
    assert (found.times[2], found.values[2], found.unit, found.notes) == (0.002, 2.5, "Volt", ())


def test_the_date_in_a_terminal_s_banner_is_no_clock(read):
    lines = ["=~=~= Terminal log 2021.12.19 17:30:01 =~=~=", *(f"load: {n}, rpm: 7" for n in range(20))]
    found = read(lines, "load")
    assert found.times is None and found.values.tolist() == list(range(20))


def test_a_template_takes_no_spare_cell_for_thousands(read):
    assert read(["1 5", "2 6 345", "3 7"], "v", line="{t} {v}").values.tolist() == [5, 7]


def test_a_template_is_not_blamed_for_an_empty_file(read):
    with pytest.raises(InputError, match="is empty"):
        read([], "v", line="{t} {v}")


def test_a_bearing_that_hovers_about_north():
    bearings = np.random.default_rng(0).choice([352, 354, 355, 357, 1, 2, 4, 90, 180, 250], 500)
    assert remedy("\n".join(apply(bearings).notes)) == "--wrap 360"
    assert not warnings("\n".join(apply(np.random.default_rng(0).integers(0, 360, 500)).notes))
