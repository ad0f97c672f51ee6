"""Times are found wherever a file keeps them, and what cannot be read is refused."""

from datetime import datetime, timedelta, timezone
from fractions import Fraction

import numpy as np
import pytest

from shiftdiff import InputError
from shiftdiff_host import Recording, read_recording

START = datetime(2024, 2, 29, 23, 58, 20)
TIMES = [20 * n for n in range(12)]


@pytest.fixture
def read(tmp_path):
    def read(head, row, times=TIMES, **keywords):
        def line(n, t):
            at = START + timedelta(seconds=t)
            days = (at - datetime(1899, 12, 30)) / timedelta(days=1)
            unix = round(at.replace(tzinfo=timezone.utc).timestamp())
            return row.format(n=n, t=t, v=n * n % 7, ms=t * 1000, at=at, unix=unix, days=days, half=t + 0.5)

        (tmp_path / "log").write_text("\n".join([head, *map(line, range(99), times), ""]), encoding="utf-8")
        return read_recording(tmp_path / "log", keywords.pop("column", "level"), **keywords)

    return read


@pytest.mark.parametrize(
    ("spelling", "zone"),
    [
        ("{at:%a %b %d %Y %H:%M:%S} GMT-0500 (Eastern Standard Time)", "-05:00"),
        ("{at:%a %b %d %H:%M:%S} CET {at:%Y}", "+01:00"),
        ("{at:%a, %d %b %Y %H:%M:%S} +0530", "+05:30"),
        ("{at:%A, %B %d, %Y at %I:%M:%S\u202f%p}", ""),
        ("{at:%d/%b/%Y:%H:%M:%S} +0000", "+00:00"),
        ("{at:%d-%b-%y %H:%M:%S}", ""),
        ("{at:%H:%M:%S %d.%m.%Y}", ""),
        ("{at:%Y%m%dT%H%M%SZ}", "+00:00"),
        ("{at:%Y%m%d_%H%M%S}", ""),
        ("{at:%Y%m%d%H%M%S}", ""),
        ("{at:%Y-%m-%d_%H-%M-%S}", ""),
        ("{at:%d.%m.%Y %H.%M.%S}", ""),
        ("{at:%Y:%m:%d %H:%M:%S}", ""),
        ("{at:%Y年%m月%d日 %H:%M:%S}", ""),
        ("{at.year}/{at.month}/{at.day} {at.hour}:{at.minute}:{at.second}", ""),
        ("{at:%Y-%m-%dT%H:%M:%S}+01:00[Europe/Paris]", "+01:00"),
        ("{at:%Y-%m-%d %H:%M:%S} +0100 CET", "+01:00"),
        ("{unix}", "+00:00"),
        ("{unix}000", "+00:00"),
        ("{unix}000000000", "+00:00"),
    ],
)
def test_a_date_in_any_spelling_under_any_name(read, spelling, zone):
    found = read("n;logged;level", "{n};" + spelling + ";{v}")
    assert (found.times - found.times[0]).tolist() == TIMES
    assert (found.origin + timedelta(seconds=found.times[0])).isoformat() == START.isoformat() + zone


CLOCKS = [
    ("TimeUS,level", "{ms}000,{v}"),
    ("Test Time (s),level", "{t},{v}"),
    ("level,sampleTimeMs", "{v},{ms}"),
    ("n,Dauer [ms],level", "{n},{ms},{v}"),
    ("Время,level", "{t},{v}"),
    ("Second,level", "{t},{v}"),
    ("Date,level", "{days:.6f},{v}"),
    ("t,level", "{days:.10f},{v}"),
    ("time,level", "{at:%H%M%S}.00,{v}"),
    ("year,month,day,hour,minute,second,level", "{at:%Y,%m,%d,%H,%M,%S},{v}"),
    ("#YY MM DD hh mm ss level", "{at:%y %m %d %H %M %S} {v}"),
    ("Date,Hour,Minute,Second,level", "{at:%Y-%m-%d,%H,%M,%S},{v}"),
    ("stamp.sec,stamp.nanosec,level", "{t},500000000,{v}"),
    ("started,now,level", "2020-01-01 00:00:00,{at},{v}"),
    ("time,host,level", "{ms},{at},{v}"),
    ("Sample rate: 0.05 Hz\ntime,level", "{ms},{v}"),
    ("Sample rate: 0.05 Hz\nlevel", "{v}"),
    ("# fs = 0.05\nlevel", "{v}"),
    ("%Sampling Rate = 50 mHz\nn,level", "{n},{v}"),
    ("Sampling frequency (Hz),0.05\nn,level", "{n},{v}"),
    ("Logging interval: 20 s\nlevel", "{v}"),
    ("Interval=\t00:00:20\nlevel", "{v}"),
    ("Sample Interval (ms);20000,0\nn;level", "{n};{v}"),
    ("level,t0 = -1e-3,tInc = 20 s", "{v},,"),
    ("level,sample_rate_hz", "{v},0.05"),
]


@pytest.mark.parametrize(("head", "row"), CLOCKS)
def test_other_clocks(read, head, row):
    found = read(head, row)
    assert (found.times - found.times[0]).tolist() == TIMES


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["0 days 23:59:59", "1 days 00:00:01"], [0, 2]),
        (["Dec 31 23:59:59", "Jan  1 00:00:01"], [0, 2]),
        (["30. September 2024 23:00", "1. Oktober 2024 01:00"], [0, 7200]),
        (["March 1st 2024", "March 2nd 2024"], [0, 86_400]),
        (["2024-03-01", "2024-03-01 06:00:00", "2024-03-01 12:00:00"], [0, 21_600, 43_200]),
        (["31/12/99 23:00", "01/01/00 00:00"], [0, 3600]),
        (["2024-10-27 02:30 CEST", "2024-10-27 02:30 CET"], [0, 3600]),
    ],
)
def test_stamps_across_a_boundary(read, cells, seconds):
    assert read("time;level\n" + "\n".join(f"{cell};1" for cell in cells), "", []).times.tolist() == seconds


@pytest.mark.parametrize(("row", "step"), [("$GPGGA,{at:%H%M%S}.00,{v}", 3), ("7,{at:%Y%m%d%H},{v}", 3600)])
def test_stamps_with_no_marks_and_no_name(read, row, step):
    times = [step * n for n in range(30)]
    assert read("", row, times, column=3).times.tolist() == times


def test_a_column_of_time_steps(read):
    assert read("dt_ms,level\n0,1\n10,2\n12,3\n9,4\n11,4\n8,1", "", []).times[:4].tolist() == [
        0,
        0.01,
        0.022,
        0.031,
    ]


def test_a_time_on_only_the_first_row_of_each_batch(read):
    found = read("time,level", "{t},{v}\n,{v}\n,{v}")
    assert found.times.tolist() == np.repeat(TIMES, 3).tolist()


def test_an_unnamed_first_column_is_the_time_if_it_has_decimals(read):
    assert (read("", "{half},{v}", column=2).times - 0.5).tolist() == TIMES
    whole = read("", "{ms},{v},7", column=2)
    assert whole.times is None
    assert "apart, give --time 1" in whole.notes[0]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("n,level", "{n},{v}"),
        ("level,left_ticks", "{v},{ms}"),
        ("level,loop_time_us", "{v},1{v}0"),
        ("Mains frequency: 50 Hz\nBaud rate: 9600\nHeart rate: 1 Hz\nlevel", "{v}"),
        (
            "Sample time: 10:00:00\nRecording period: 24 h\nIncrement: 0.5 mm\nFS: 250\nData rate: "
            "9600\nlevel",
            "{v}",
        ),
        ("", "level: {v}\nNext wake: 11:30:00"),
        ("level,mac", "{v},00:1A:22:33:44:55"),
    ],
)
def test_what_is_not_a_time(read, head, row):
    assert read(head, row).times is None


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        (
            "when,level",
            "{at:%d} Fructidor {at:%Y %H:%M:%S},{v}",
            "when looks like a time, but '29 Fructidor 2024 23:58:20'",
        ),
        ("timestamp,level", "T+{t}!,{v}", r"timestamp looks like a time, but 'T\+0!'"),
        ("time,level", "45/25/2165 45:85:85,{v}", "does not hold times: line 2 has '45/25/2165 45:85:85'"),
        ("Interval: 20\nlevel", "{v}", "says 'Interval: 20', but in no unit"),
        ("time,level", "5{ms:013},{v}", "too large for seconds"),
    ],
)
def test_a_time_that_cannot_be_read_is_quoted(read, head, row, message):
    with pytest.raises(InputError, match=message):
        read(head, row)
    found = read(head, row, time="none")
    assert (len(found.values), found.times) == (len(TIMES), None)


def test_many_unreadable_times_are_refused_and_a_few_are_named(read):
    rows = [f"2024-03-{n + 1:02},1" for n in range(28)]
    few, many = ("\n".join([*rows[:9], *["soon,1"] * count, *rows[9:]]) for count in (1, 9))
    assert "1 sample whose time cannot be read: line 11 has 'soon'" in " ".join(
        read(f"t,level\n{few}", "", []).notes
    )
    with pytest.raises(InputError, match="line 11 has 'soon'"):
        read(f"t,level\n{many}", "", [])


@pytest.mark.parametrize(
    "times",
    [
        [0, Fraction(60), np.int16(120)],
        np.array([0, 1, 2], "timedelta64[m]"),
        np.datetime64("2024-03-15T10:00") + np.arange(3),
        [START + timedelta(minutes=n) for n in range(3)],
    ],
)
def test_a_recording_takes_lists_and_dates(times):
    made = Recording([1, None, np.float32(0.5)], times)
    np.testing.assert_equal((made.values, made.times), ([1, np.nan, 0.5], [0, 60, 120]))


@pytest.mark.parametrize(
    ("values", "times"),
    [
        (["a"], None),
        ([[1, 2]], None),
        ([[1], [1, 2]], None),
        (5, None),
        ([1j], None),
        ([1, 2], [0]),
        ([1, 2], [0, np.nan]),
        ([1, 2], [START, 5]),
        ([1, 2], np.array(["2024-03-15", "NaT"], "datetime64[s]")),
    ],
)
def test_a_recording_refuses_anything_else(values, times):
    with pytest.raises(InputError):
        Recording(values, times)
