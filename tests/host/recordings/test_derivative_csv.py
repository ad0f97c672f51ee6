import csv
import io
import math
import tracemalloc
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from shiftdiff import InputError, design
from shiftdiff_host.recordings.csv_cells import lines, number_cells
from shiftdiff_host.recordings.derivative_csv import write_csv
from shiftdiff_host.recordings.rows import Channel, Rows, outputs_in_units

NAN = math.nan
COUNTS = design()
LEVEL = design(rate="1/60", scale=0.1, offset=-2, unit="m", per="h")


def written(*stretches, **keywords):
    write_csv(file := io.StringIO(), stretches, **keywords)
    return file.getvalue()


def dates(times, origin, offsets_s=None):
    rows = Rows(times, [Channel("x", COUNTS, np.ones(len(times)), np.ones(len(times)))], offsets_s)
    return [line.split(",")[0] for line in written(rows, origin=origin).splitlines()[1:]]


def test_one_channel_is_called_value():
    rows = Rows([0, 0.01, 100], [Channel("level", LEVEL, [3, NAN, -1e-7], [NAN, -0.0, 2.5])])
    assert written(rows) == "time,value,derivative\n0,3,\n0.01,,0\n100,-1e-07,2.5\n"
    assert written() == "time,value,derivative\n"


def test_numbers_are_written_as_python_writes_them():
    random = np.random.default_rng(0)
    edges = [0, 1e-4, 9.999e-5, 0.1 + 0.2, 1e15, 1e15 - 1, 1e16, 2**53, 1e300, 5e-324, math.inf, 0.5, 99.99]
    columns = [np.array(edges), -np.array(edges[1:])]
    for digits in range(-6, 18):
        columns.append(np.round(random.normal(0, 10.0**digits, 300), random.integers(0, 17)))
    for numbers in [*columns, np.concatenate(columns)]:
        expected = [repr(number + 0.0).removesuffix(".0") for number in numbers.tolist()]
        assert lines([number_cells(numbers)]).splitlines() == expected


def test_several_channels_in_physical_units():
    channels = [Channel("level", LEVEL, [23, NAN], [NAN, 6]), Channel("t", COUNTS, [1, 2], [3, 4], [7, 8])]
    rows = Rows([0, 60], channels)
    assert written(rows) == "time,level,level_derivative,t,t_derivative\n0,23,,1,3\n60,,6,2,4\n"
    assert written(rows, physical=True).splitlines() == [
        "time,level (m),level_derivative (m/h),t (count),t_derivative (count/s)",
        "0,0.3,,7,3",
        "60,,6,8,4",
    ]


def test_the_offset_reaches_a_smoothers_output_but_not_a_derivative():
    smoother = design(derivative=0, scale=0.5, offset=10, frac_bits=0)
    assert outputs_in_units(smoother, [4]).tolist() == [12]
    assert outputs_in_units(LEVEL, [0]).tolist() == [0]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ('a,"b"\nc', 'a,"b"\nc'),
        ("=1+1", "'=1+1"),
        (" @x", "' @x"),
        ("a;=1", "a;=1"),
        ("nan 1.0", "nan 1.0"),
    ],
)
def test_names_stay_text(name, cell):
    text = written(Rows([0], [Channel(name, COUNTS, [1], [2]), Channel("Ω", COUNTS, [3], [4])]))
    assert next(csv.reader(io.StringIO(text))) == ["time", cell, f"{cell}_derivative", "Ω", "Ω_derivative"]
    assert (";" not in name) or text.startswith('time,"a;=1"')


def test_what_one_header_cannot_say_is_refused_before_any_row():
    file, level = io.StringIO(), Channel("a", LEVEL, [1], [1])
    with pytest.raises(InputError, match="'a_derivative'"):
        write_csv(file, [Rows([0], [level, Channel("a_derivative", LEVEL, [1], [1])])])
    with pytest.raises(InputError, match="units change"):
        write_csv(file, [Rows([0], [level]), Rows([1], [Channel("a", COUNTS, [1], [1])])], physical=True)
    with pytest.raises(InputError, match="years"):
        write_csv(file, [Rows([1e15], [level])], origin=datetime(1970, 1, 1))
    assert not file.getvalue()


def test_dates_keep_their_zone_and_share_their_decimals():
    epoch = datetime(1970, 1, 1, tzinfo=timezone.utc)
    assert dates([1_700_000_000, NAN], epoch) == ["2023-11-14T22:13:20Z", ""]
    assert dates([0, 0.25], datetime(2024, 2, 29, 12)) == [
        "2024-02-29T12:00:00.000",
        "2024-02-29T12:00:00.250",
    ]
    newfoundland = datetime(2024, 1, 1, tzinfo=timezone(-timedelta(hours=3, minutes=30)))
    assert dates([-1e-6], newfoundland) == ["2023-12-31T23:59:59.999999-03:30"]
    winter = datetime(2024, 3, 31, 1, 59, tzinfo=timezone(timedelta(hours=1)))
    assert dates([0, 60], winter, [3600, 7200]) == ["2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00"]


def test_the_memory_in_use_does_not_grow_with_the_rows():
    class Sink:
        def write(self, text):
            pass

    def peak(count):
        numbers, reports = np.arange(count, dtype=float), []
        tracemalloc.start()
        try:
            rows = [Rows(numbers, [Channel("x", LEVEL, numbers, numbers)])]
            write_csv(Sink(), rows, physical=True, progress=lambda *report: reports.append(report))
            assert reports[-1] == (count, count)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(600_000) < 1.5 * peak(60_000)
