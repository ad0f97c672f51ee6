"""`capture` and `watch` over readings that fail and slots that are missed, on real MicroPython."""

import numpy as np
import pytest
from capture_support import captured, setup_for
from support import cli

from shiftdiff import Options, design
from shiftdiff_host.watch.feeds import BoardFeed

# `late` stalls for four slots at its 30th reading, and `flaky` fails at the readings that it is given.
SOURCES = """
def late(): return port.ramp() + port.stall(22000 * (next(c) == 29))
def flaky(holes, failure=lambda: None, scale=1):
    numbers = iter(range(10**6))
    def read():
        n = next(numbers)
        return failure() if n in holes else 10 * n * scale
    return read
"""
SETUP = setup_for("usb") + SOURCES


def empty(values):
    return np.flatnonzero(np.isnan(values)).tolist()


@pytest.mark.parametrize(
    "how", ["", "lambda: open('absent')", "lambda: float('nan')", "lambda: float('inf'), 1.0"]
)
def test_a_failed_reading_keeps_its_hole_and_one_too_many_restarts(unix, how):
    holes = [20, 30, 31, 40, 41, 42]
    table = design(rate=200, bridge=2, unit="V")
    result, rows = captured(unix, table, f"flaky({holes}, {how})", setup=SETUP, samples=60)
    assert not result.failure and (result.failed, result.bridged, result.clipped) == (6, 5, 5)
    assert empty(rows[:, 1]) == holes and empty(rows[:, 2]) == [*range(6), *range(42, 49)]
    assert set(np.delete(rows[:, 2], empty(rows[:, 2]))) == {2000}


@pytest.mark.parametrize("options", [{}, dict(decimate=3, reject=50)], ids=str)
def test_each_source_has_its_own_holes(unix, options):
    table = design(rate=200, taps=3, bridge=1, **options)
    result, rows = captured(unix, table, ["flaky([0, 2, 20, 21])", "flaky([21])"], setup=SETUP, samples=60)
    assert not result.failure and (result.failed, result.bridged) == (5, 2)
    assert (empty(rows[:, 1]), empty(rows[:, 2])) == ([0, 2, 20, 21], [21])
    assert np.isnan(rows[23, 3]) and rows[23, 4] == 2000


@pytest.mark.parametrize(("bridge", "without_output"), [(4, []), (3, [*range(29, 35)])])
def test_missed_slots_are_bridged_if_they_are_few_enough(unix, bridge, without_output):
    result, rows = captured(unix, design(rate=200, bridge=bridge), "late()", setup=SETUP, samples=80)
    assert not result.failure and (result.missed, result.bridged, len(rows)) == (4, bridge, 76)
    assert empty(rows[:, 2]) == [*range(6), *without_output]
    assert np.delete(rows[:, 2], empty(rows[:, 2])) == pytest.approx(4000, rel=0.03)


def test_restarts_that_cost_much_name_the_option(unix):
    result, _ = captured(unix, design(rate=200, taps=21), "late()", setup=SETUP, samples=80)
    assert any("Restarts leave 36% " in note and "--bridge 3" in note for note in result.notes)


def test_a_sensor_that_never_answers_is_no_success(unix):
    result, rows = captured(unix, design(rate=200, bridge=3), "None", samples=20)
    assert "20 readings failed" in result.failure and np.isnan(rows[:, 1:]).all()


def test_a_wrong_prediction_is_caught(unix):
    setup = SETUP + (
        "class Spoilt:\n def __init__(self,table,real=shiftdiff_filter.Filter):"
        "f=real(table);self.ready=f.ready;self.update=f.update;self.coast=lambda:f.update(0)"
        "\nclass shiftdiff_filter:Filter=Spoilt"
    )
    result, _ = captured(unix, design(rate=200, bridge=1), "flaky([9])", setup=setup, samples=20)
    assert result.failure.startswith("sample 9 was missing: expected")


def test_bridging_allocates_nothing(unix):
    source = "None if (n := next(c)) % 9 == 8 else gc.mem_alloc() + port.stall(12000 * (n == 30))"
    source = f"lambda: {source}"
    setup = "real=dict(_v.run.__globals__);" + setup_for("usb")
    setup += ";_v.run.__globals__.update(select=real['select'],stdout=real['stdout'])"
    result, rows = captured(unix, design(rate=200, range="u24", bridge=3), source, setup=setup, samples=120)
    assert result.missed and result.failed and not result.failure
    assert np.nanmin(rows[10:, 1]) == np.nanmax(rows[10:, 1])


def test_the_csv_keeps_the_hole(tmp_path):
    options = "--rate", 200, "--taps", 3, "--bridge", 1, "--samples", 6, "--emulator", "unix"
    done = cli("capture", "--setup", SETUP, "--source", "flaky([4])", *options, "-o", "-", cwd=tmp_path)
    assert [line.split(",")[1:] for line in done.stdout.splitlines()[4:]] == [
        ["30", "2000"],
        ["", "2000"],
        ["50", "2000"],
    ]
    assert "0 clamped.\n1 reading failed, 1 bridged.\nPASS, with 1 sample missed" in done.stderr


def test_watch_runs_on_through_both_kinds_of_hole(unix):
    options = Options(rate=200, bridge=4, wrap=256)
    feed = BoardFeed("ramp", options, 1)
    setup = SETUP + "gate = flaky([50, 60, 61, 62, 63, 64])"
    with feed.streaming(unix, "lambda: (late(), None)[gate() is None]", setup, 100):
        channel = feed.view(options).rows.channels[0]
    assert empty(channel.physical) == [*range(30, 34), 54, *range(64, 69)]
    assert empty(channel.derivatives) == [*range(6), *range(68, 75)]
    assert np.delete(channel.derivatives, empty(channel.derivatives)) == pytest.approx(4000, rel=0.05)
