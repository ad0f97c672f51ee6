"""A file as people save it reads the same as a clean one, and a bad one is refused in words."""

import io
import math
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import recording, slow

from shiftdiff import InputError, design
from shiftdiff_host.recordings import Recording, read_recording, text_file
from shiftdiff_host.recordings.derivative_csv import write_csv
from shiftdiff_host.recordings.rows import Channel, Rows

TIMES = [n / 4 for n in range(40)]
VALUES = [round(1000 + 20 * math.sin(n / 3), 2) for n in range(40)]
MIDNIGHT = datetime(2024, 3, 14, 23, 59, 55)


@pytest.fixture
def read(tmp_path):
    def read(content, column="pressure", *arguments, **keywords):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, column, *arguments, **keywords)

    return read


def table(row="{t},{v:.2f},7", head="time,pressure,other", foot="", times=TIMES, values=VALUES):
    rows = [
        row.format(t=t, v=v, ms=round(t * 1000), us=round(t * 1e6), at=MIDNIGHT + timedelta(seconds=t))
        for t, v in zip(times, values, strict=True)
    ]
    return "\n".join([head] * bool(head) + rows) + "\n" + foot


def commas(content):
    return content.replace(".", ",")


CLEAN = table()
SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": table(head="time (s),pressure,°C").encode("cp1252"),
    "cp1251": table("{t},{v},да").encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "no last newline after the signal": table("{t},{v:.2f}", "time,pressure").strip(),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": table("| {t} | {v} |", "| time | pressure |\n|---|---|"),
    "spaces": table("  {t:6}  {v:8}  7", "time (s) pressure other"),
    "spaces, names with spaces": table("{t}  {v}  7", "time  pressure  other thing"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": commas(SEMICOLONS),
    "decimal commas and tabs": commas(CLEAN.replace(",", "\t")),
    "decimal commas and spaces": commas(CLEAN.replace(",", " ")),
    "decimal commas in quotes": commas(table('"{t}","{v}",7')),
    "thousands": table('{t},"{v:,.2f}",7'),
    "thousands with points": table("{t};{v:_.2f}", "time;pressure").replace(".", ",").replace("_", "."),
    "full-width digits": CLEAN.replace("1000.00", "１０００．００"),
    "exponents": table("{t:e},{v:.6E},7"),
    "units in cells": table("{ms} ms,{v} hPa,7"),
    "titles and rulers": table(head="Flight 12\nRate,4\n\n=====\ntime,pressure,other\n---,---,---"),
    "more details than rows": "".join(f"Setting {n}: {n}\n" for n in range(60)) + CLEAN,
    "more footer than rows": CLEAN + "".join(f"Stat {n} is {n} units\n" for n in range(60)),
    "names like numbers": table("{t},{v},5,7", "time,pressure,5V,3"),
    "tuples": table("({t}, {v})", "time,pressure"),
    "a row of units": table("{ms},{v},7", "time,pressure,other\n[ms],[hPa],"),
    "a row of groups": table(head="clock,sensor,sensor\ntime,pressure,other"),
    "header in a comment": table("{t} {v}", "# made by savetxt\n# time pressure"),
    "comments": CLEAN.replace("\n2.0,", "\n# 1.9,5,5\n// note\n2.0,"),
    "a header repeated": CLEAN.replace("\n2.0,", "\ntime,pressure,other\n2.0,"),
    "a footer": table(foot="\nTotal,40000,280\nEnd of log\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "capitals": table(head="TIME,Pressure,Other"),
    "an unnamed index": table("{ms},{ms},{v}", ",time_ms,pressure"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a line break in a cell": table('{t},{v},"two\nlines"'),
    "a stray quote": table("{t},{v},ok").replace("ok", '"oh', 1),
    "labels among remarks": table("{t},{v},state: 3"),
    "colours and padding": "\x1b[32m" + CLEAN + "\0" * 500,
    "milliseconds": table("{ms},{v}", "time_ms,pressure"),
    "microseconds": table("{us},{v}", "t (µs),pressure"),
    "millis": table("{ms},{v}", "millis,pressure"),
    "iso": table("{at:%Y-%m-%dT%H:%M:%S.%f}Z,{v},7"),
    "iso with a zone": table("{at:%Y-%m-%d %H:%M:%S.%f}+05:30,{v},7"),
    "iso and spaces": table("{at:%Y-%m-%d %H:%M:%S.%f} {v}", "time pressure"),
    "day first": commas(table("{at:%d/%m/%Y %H:%M:%S.%f};{v}", "time;pressure")),
    "month first": table("{at:%m/%d/%Y %I:%M:%S.%f %p},{v},7"),
    "month names": table("{at:%d %b %Y %H:%M:%S.%f},{v},7"),
    "date and time": table("{at:%d.%m.%Y},{at:%H:%M:%S.%f},{v}", "Date,Time,pressure"),
    "date and time and spaces": table("{at:%d.%m.%Y} {at:%H:%M:%S.%f} {v}", "Date Time pressure"),
    "time of day": table("{at:%H:%M:%S.%f},{v},7"),
    "minutes and seconds": table("{at:%M:%S.%f},{v},7"),
    "arduino prefix": table("{at:%H:%M:%S.%f} -> {v},7", "23:59:54.000 -> pressure,other"),
    "arduino labels": table("{at:%H:%M:%S.%f} -> pressure:{v},other:7", "23:59:54.000 -> Booting v1.2"),
    "labels and spaces": table("millis:{ms} pressure:{v} other:7", ""),
    "labels and tabs": table("t = {t}\tPressure: {v} hPa", ""),
    "labels on their own lines": table("{at:%H:%M:%S.%f} -> pressure: {v}\n{at:%H:%M:%S.%f} -> other: 7", ""),
    "a last line cut in the time": table(foot="10"),
    "a last line cut in the signal": table(foot="10.0,10"),
    "a last line cut in its last cell": table("{t},{v:.2f}", "time,pressure", "10.0,1013.2"),
    "newest first": table(times=TIMES[::-1], values=VALUES[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    found = read(FORMS[form])
    assert found.values.tolist() == VALUES
    assert found.times.tolist() == TIMES
    assert found.resolution == 0.01


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_no_header(read, separator):
    found = read(table(head="").replace(",", separator), 2, 1)
    assert (found.values.tolist(), found.times.tolist()) == (VALUES, TIMES)


@pytest.mark.parametrize(
    "content", [table("{v}", "pressure"), commas(table("{v}", "pressure")), table("{v}", "")]
)
def test_a_lone_column_needs_no_name(read, content):
    found = read(content, None)
    assert (found.values.tolist(), found.times) == (VALUES, None)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_recording("-", "pressure").values.tolist() == VALUES


@pytest.mark.parametrize(
    "form",
    [
        "utf-16",
        "crlf",
        "day first",
        "a footer",
        "titles and rulers",
        "empty rows",
        "comments",
        "spaces",
        "tuples",
    ],
)
def test_block_boundaries_change_nothing(read, monkeypatch, form):
    monkeypatch.setattr(text_file, "_BLOCK_BYTES", 7)
    found = read(FORMS[form])
    assert (found.values.tolist(), found.times.tolist()) == (VALUES, TIMES)


def test_skipped_lines_are_counted(read):
    found = read("Title\n" + CLEAN.replace("\n2.0,", "\n\n# note\nreset\n2.0,") + "10.0,10")
    assert (
        "Skipped 5 lines: 1 above the table, 1 empty, 2 with no sample (first: line 12), 1 cut short"
        in (found.notes[-1])
    )


def test_empty_cells_are_nan_and_text_is_named(read):
    found = read("t,pressure\n0,1\n1,\n2,NaN\n3,-\n4,inf\n5,#N/A\n6,oops\n7,8\n8,9\n")
    assert np.isnan(found.values).tolist() == [False, *[True] * 6, False, False]
    assert found.counts().tolist() == [1, 8, 9]
    assert "1 cell of pressure: line 8 has 'oops'" in found.notes[-1]


def test_a_footer_is_no_sample_even_with_no_times(read):
    assert read("n,pressure\n1,5\n2,6\n3,7\nTotal,18\n").values.tolist() == [5, 6, 7]


def test_whole_numbers_with_trailing_separators(read):
    assert read("n,pressure\n1,5,\n2,6,\n").values.tolist() == [5, 6]


def test_lines_that_ran_together_are_skipped(read):
    assert read("t,pressure\n0,5\n1,6\n2,73,8\n4,9\n5,9\n").values.tolist() == [5, 6, 9, 9]


@pytest.mark.parametrize(("last", "kept"), [("99", True), ("10", False)])
def test_a_short_last_number_is_cut_only_if_it_leaps(read, last, kept):
    assert len(read(f"pressure\n103\n102\n101\n100\n{last}").values) == 4 + kept


def test_a_decimal_comma_far_down_is_found(read):
    assert read("t;pressure\n" + "1;5\n" * 30_000 + "2;5,25\n").values[-1] == 5.25


AMBIGUOUS = [
    ("t,pressure\n0,1\n10,2\n", {"time_unit": "ms"}, "times", 10, 0.01),
    ("t,pressure\n01/02/2024,1\n02/02/2024,2\n", {"date_order": "mdy"}, "times", 86400, 31 * 86400),
    ("t,pressure\n02/01/2024,1\n02/02/2024,2\n", {"date_order": "dmy"}, "times", 86400, 31 * 86400),
    ("t,pressure\n10:00,1\n10:01,2\n", {"time_unit": "h"}, "times", 1, 60),
    ("t,pressure\n45365.5,1\n45365.75,2\n", {"time_unit": "days"}, "times", 45365.75, 21600),
    ("t;pressure\n0;1.234\n1;1.235\n", {"decimal": "comma"}, "values", 1.235, 1235),
    ("t;pressure\n0;1,234\n1;1,235\n", {"decimal": "point"}, "values", 1.235, 1235),
]


@pytest.mark.parametrize(("content", "option", "field", "guess", "settled"), AMBIGUOUS)
def test_a_guess_names_the_option_that_settles_it(read, content, option, field, guess, settled):
    flag = "--" + next(iter(option)).replace("_", "-")
    guessed, told = read(content), read(content, **option)
    assert (getattr(guessed, field)[1], getattr(told, field)[1]) == (guess, settled)
    assert flag in " ".join(guessed.notes)
    assert flag not in " ".join(told.notes)


def test_two_columns_or_one_number(read):
    assert "--decimal comma" in read("1,5\n2,5\n", 1).notes[0]
    assert read("1,5\n2,5\n", 1, decimal="comma").values.tolist() == [1.5, 2.5]


def test_a_name_in_another_code_page(read):
    content = table(head="time,Давление,x").encode("cp1251")
    assert "--encoding" in read(content, 2).notes[0]
    assert read(content, "давление", encoding="cp1251").values.tolist() == VALUES


def test_a_capital_t_is_not_taken_for_time(read):
    assert read("pressure,T\n1,20\n2,21\n").times is None
    assert read("T,t,pressure\n20,0,1\n20,5,2\n", time="t").times.tolist() == [0, 5]


REFUSED = [
    ("", {}, "is empty"),
    ("time,pressure\n", {}, "no rows of numbers"),
    (CLEAN, {"column": "presure"}, "no column 'presure'.*1 'time', 2 'pressure', 3 'other'"),
    (CLEAN, {"column": 4}, "no column '4'"),
    (CLEAN, {"column": None}, "Name the signal with --column"),
    (CLEAN, {"time": "pressure"}, "both name pressure"),
    (CLEAN, {"time": "time,other"}, "a date and a time of day"),
    (table(head="time,pressure,pressure"), {}, "Several columns"),
    (table("{t},ok,7"), {}, "does not hold numbers: line 2 has 'ok'"),
    (table("{t},,7"), {}, "pressure is empty"),
    (table("x,{v},7"), {"time": "time"}, "does not hold times: line 2 has 'x'"),
    (commas(table("{t},{v:.2f}", "time,pressure")), {}, "2 names and the rows have 4 cells"),
    ("t,pressure\n0,1\n1,1e300\n", {}, "line 3 has '1e300'"),
    ("t,pressure\n14/03/2024,1\n", {"date_order": "mdy"}, "14/03/2024 is no date"),
    (b"PK\x03\x04" + bytes(100), {}, "save it as CSV"),
    (bytes(range(256)) * 9, {}, "not text"),
    ("1," * 60_000, {}, "Line 1 .* over 100,000 characters"),
    (CLEAN, {"encoding": "klingon"}, "--encoding klingon"),
    (CLEAN, {"encoding": "hex"}, "--encoding hex"),
    (CLEAN, {"separator": "both"}, "--separator both"),
    (CLEAN, {"time_unit": "weeks"}, "--time-unit weeks"),
]


@pytest.mark.parametrize(("content", "keywords", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(read, content, keywords, message):
    with pytest.raises(InputError, match=message):
        read(content, **keywords)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_BYTES", "GiB: split it"), ("MAX_LINES", "over 30 lines")]
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(text_file, limit, 30)
    with pytest.raises(InputError, match=message):
        read(CLEAN)


PIECES = [
    "1",
    "25",
    ".",
    ",",
    ";",
    " ",
    "\t",
    "\n",
    "\n",
    '"',
    "-",
    ":",
    "a",
    "t",
    "#",
    "e9",
    "2024-01-31",
    "٣",
]


@pytest.mark.parametrize("examples", [40, slow(300)])
def test_any_text_is_read_or_refused(tmp_path_factory, examples):
    @settings(max_examples=examples)
    @given(
        st.lists(st.sampled_from([*PIECES, "12:00:01.250 -> "]), max_size=40),
        st.sampled_from([None, 1, 2, "a"]),
    )
    def check(pieces, column):
        path = tmp_path_factory.getbasetemp() / "any.csv"
        path.write_text("".join(pieces), encoding="utf-8")
        try:
            found = read_recording(path, column)
        except InputError:
            return
        assert np.isfinite(found.values).any()
        assert found.times is None or (
            len(found.times) == len(found.values) and np.isfinite(found.times).all()
        )

    check()


@pytest.mark.parametrize(
    ("values", "counts"),
    [([-2052.0, 10.0], [-2052, 10]), ([0.1 + 0.2, 1013.25], [30, 101325]), ([1e-9, 25e-9], [1, 25])],
)
def test_counts_are_at_the_files_resolution(values, counts):
    assert Recording(np.array(values)).counts().tolist() == counts


def test_our_own_csv_is_short_and_reads_back(read):
    file, values = io.StringIO(), [10, 0.1 + 0.2, -1e-7, 2**40 + 0.5]
    channel = Channel("value", design(), values, [math.nan, math.nan, -0.0, 2.5])
    write_csv(file, [Rows([0, 0.01, 0.02, 100], [channel])])
    assert file.getvalue().splitlines()[:2] == ["time,value,derivative", "0,10,"]
    assert file.getvalue().splitlines()[3] == "0.02,-1e-07,0"
    assert read(file.getvalue(), "value").values.tolist() == values
    np.testing.assert_equal(read(file.getvalue(), "derivative").values, [math.nan, math.nan, 0, 2.5])


@pytest.mark.parametrize(
    ("name", "column", "time", "rows", "last", "end", "unit"),
    [
        ("rocket_baro_pa_100hz.csv", "P", None, 12159, 69074, 120.824, None),
        ("encoder_ticks_mocap_noheader.csv", 4, 1, 1601, 0.443199607646527, 80.0000000000182, None),
        ("rocket_thrust_jitter_noheader.csv", 2, 1, 1921, 1756.844457597709, 20, None),
        ("imu_raw_counts.csv", "acc_z", "samples", 6926, -2135, 5408, None),
        ("motor_pressure_iso_semicolon.csv", "5600 pressure", None, 2062, 1.321, 206.3, "Bar"),
        ("rocket_altimeter_spike.csv", "altitude", None, 611, -2490.543, 30.5, None),
        ("flowmeter_units_row_latin1.txt", "measure", None, 3194, 151.24, 3193, "m3/h"),
    ],
)
def test_real_recordings(name, column, time, rows, last, end, unit):
    found = read_recording(recording(name), column, time)
    assert (len(found.values), found.values[-1], found.times[-1], found.unit) == (rows, last, end, unit)
