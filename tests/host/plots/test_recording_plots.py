import re
from datetime import datetime, timezone

import numpy as np
import pytest

from shiftdiff import design
from shiftdiff_host.plots.recordings import Curves, TimeAxis, plot_channels
from shiftdiff_host.recordings.rows import Channel, Rows

LEVEL = design(period="60s", scale=0.001, unit="m", per="h")


def ramp(times, table=LEVEL, name="level"):
    return Rows(times, [Channel(name, table, times / 60, np.full(len(times), 0.06))])


def longest_stroke(line):
    times, values = line
    return np.diff(times)[~np.isnan(np.diff(values))].max()


@pytest.mark.parametrize("count", [200, 100_000])
def test_no_line_crosses_a_gap_even_when_the_points_are_thinned(count):
    times = 60.0 * np.arange(count)
    times[count // 2 + 3 :] += 6 * count
    curves = Curves.of([ramp(times)])
    for line in curves.signal, curves.plain, curves.filtered:
        assert longest_stroke(line) <= 600 and np.isnan(line[1]).sum() == 1 and len(line[1]) < 21_000


def test_a_stretch_starts_a_new_line_and_thinning_keeps_a_spike():
    times = 60.0 * np.arange(50_000)
    assert np.isnan(Curves.of([ramp(times[:5]), ramp(times[5:9])]).signal[1]).sum() == 1
    rows = ramp(times)
    rows.channels[0].values[12_345] = 1e6
    assert Curves.of([rows]).signal[1].max() == 1000


def test_a_decimated_output_is_one_line():
    rows = ramp(60.0 * np.arange(40), design(period="60s", decimate=4))
    rows.channels[0].derivatives[np.arange(40) % 4 != 3] = np.nan
    assert Curves.of([rows]).filtered[1].tolist() == [0.06] * 10


def test_the_plain_difference_is_in_the_derivatives_unit_and_follows_a_counter_round():
    table, steps = design(period="60s", scale=0.5, offset=3, per="h", wrap=360), np.arange(20)
    rows = Rows(60.0 * steps, [Channel("angle", table, 100 * steps % 360, steps)])
    assert Curves.of([rows]).plain[1] == pytest.approx(100 * 0.5 * 60)


@pytest.mark.parametrize(
    ("first", "last", "label", "end"),
    [
        (0, 30, "time (s)", 30),
        (0, 3600, "time (min)", 60),
        (0, 86400, "time (h)", 24),
        (0, 8.64e7, "time (days)", 1000),
        (1.7e9, 1.7e9 + 30, "time from the first row (s)", 30),
    ],
)
def test_the_axis_keeps_its_numbers_short(first, last, label, end):
    axis = TimeAxis.fitting(times := np.array([first, last], float))
    assert (axis.label, axis.places(times).tolist()) == (label, [0, end])


def test_several_channels_against_dates(tmp_path):
    times = 1.7e9 + 3600.0 * np.arange(720)
    rows = Rows(times, [*ramp(times).channels, *ramp(times, design(unit="$V$"), "battery").channels])
    plot_channels(tmp_path / "p.svg", [rows], origin=datetime(1970, 1, 1, tzinfo=timezone.utc))
    texts = re.findall("<!-- (.*) -->", (tmp_path / "p.svg").read_text())
    assert {"level (m)", "derivative (m/h)", "battery ($V$)", "date (UTC)", "01 Dec", "2023"} <= set(texts)
