import re
from fractions import Fraction

import numpy as np
import pytest
from capture_support import captured, setup_for
from relay import Fault, relay

from shiftdiff import InputError, design, generate
from shiftdiff_host import BoardError, capture, connect
from shiftdiff_host.harness import loading

COUNTER = "c=iter(range(0,10**6,3))"
ONE_STALL = "port.ramp() + port.stall(22000 * (next(c) == 30))"


def known(derivatives):
    return derivatives[~np.isnan(derivatives)]


@pytest.mark.parametrize(
    "options",
    [{}, dict(decimate=4), dict(ticks="us"), dict(ticks="ms", wrap=256), dict(reject=50), dict(taps=21)],
    ids=str,
)
def test_a_missed_slot_never_leaves_a_wrong_derivative(unix, options):
    result, rows = captured(unix, design(rate=200, **options), ONE_STALL, samples=120)
    assert not result.failure and result.missed == 4 and result.samples == len(rows) == 116
    assert known(rows[:, 2]) == pytest.approx(4000, rel=0.03) and len(known(rows[:, 2])) == result.valid
    assert np.diff(rows[:, 0]).max() == pytest.approx(0.025, abs=1e-4)


def test_a_miss_restarts_the_window_and_the_count_of_clamped_samples_goes_on(unix):
    result, rows = captured(unix, design(rate=200, range="0:100"), ONE_STALL, samples=60)
    assert np.flatnonzero(np.isnan(rows[:, 2])).tolist() == [*range(6), *range(30, 36)]
    assert result.clipped == np.count_nonzero(rows[:, 1] > 100) > 40
    assert "WARNING" in result.notes[-1] and "--range u11" in result.notes[-1]


@pytest.mark.parametrize(
    ("port", "rate", "source"),
    [
        ("usb", 100, "port.ramp() + port.stall(25000)"),
        ("usb", 100, "port.ramp() + port.stall(9300)"),  # with the row's own time, a little over a period
        ("usb", 100, "port.ramp() + port.stall(3000000)"),  # longer than the whole run
        ("usb", 100000, "port.ramp"),
        ("stm32", 1000, "port.ramp"),
        ("esp8266", 1000, "port.ramp"),
    ],
)
def test_too_high_a_rate_fails_and_names_one_that_holds(unix, port, rate, source):
    result, _ = captured(unix, design(rate=rate), source, port, samples=200)
    assert not result.difference and result.valid == 0 and result.samples + result.missed == 200
    named = float(re.search(r"could keep --rate ([\d.]+)\.$", result.failure)[1])
    result, rows = captured(unix, design(rate=named, range="u20"), source, port, samples=40)
    assert (result.missed, result.failure) == (0, None) and known(rows[:, 2]) == pytest.approx(4000, rel=0.1)


def test_a_run_shorter_than_the_window_is_no_success(unix):
    assert "needs 7 samples" in captured(unix, design(rate=100), samples=6)[0].failure
    assert captured(unix, design(rate=100), samples=7)[0].failure is None


@pytest.mark.parametrize("port", ["esp32", "esp8266", "stm32"])
def test_each_port_holds_200_hz(unix, port):
    result, rows = captured(unix, design(rate=200, range="u16"), "port.adc", port, samples=400)
    assert (result.missed, result.failure, len(rows)) == (0, None, 400) and result.worst_late_us < 500


def test_nothing_is_allocated_between_samples(unix):
    # With the real select and stdout, so that their calls count too.
    setup = "real=dict(_v.run.__globals__);" + setup_for("usb")
    setup += ";_v.run.__globals__.update(select=real['select'],stdout=real['stdout'])"
    source = "gc.mem_alloc() + port.stall(22000 * (next(c) == 30))"
    result, rows = captured(unix, design(rate=200, range="u24"), source, setup=setup, samples=120)
    assert result.missed and not result.failure and len(set(rows[10:, 1])) == 1  # the first poll allocates


@pytest.mark.parametrize("period_s", [Fraction(1, 3), 1800])
def test_the_schedule_does_not_drift_and_outlasts_the_range_of_the_ticks(unix, period_s):
    table = design(rate=1 / Fraction(period_s), range="u26", per="h", taps=3)
    result, rows = captured(unix, table, samples=4 if period_s > 1 else 300)
    assert not result.missed and rows[-1, 0] == pytest.approx((len(rows) - 1) * period_s, abs=1e-4)
    assert rows[-1, 1] - rows[0, 1] == pytest.approx(4000 * rows[-1, 0], abs=1)
    assert rows[-1, 2] == pytest.approx(4000 * 3600, rel=1e-3)


def test_several_sources_have_a_column_each(unix):
    result, rows = captured(unix, design(rate=100), ["port.ramp", "-3 * next(c)"], samples=np.int64(20))
    assert not result.failure and rows[-1, 2] == -60 and rows[-1, 3:] == pytest.approx([4000, -300], rel=0.01)


def test_a_source_of_floats_is_counted_by_the_scale(unix):
    table = design(rate=10, scale=0.01, offset=1000, unit="hPa", per="min")
    source = "(1002.0, 1002.5, 1003, 1003.5, 1004.0, 1004.5, 1005.0, 1005.5)[next(c)]"
    result, rows = captured(unix, table, source, samples=7)
    assert not result.failure and rows[:, 1].tolist() == list(range(250, 600, 50)) and rows[-1, 2] == 300


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("nothing.read", {}, "nothing"),
        ("next(c) > 5 and sys.exit() or 1", {}, "SystemExit, as it sampled --source next"),
        ("(1, 1, None)[next(c)]", {}, "failed, and gave None.*give --bridge 3"),
        ("(1.0, 1.0, float('inf'))[next(c)]", dict(scale=0.1), "failed, and gave inf.*give --bridge 3"),
        ("next(c) > 5 and open('absent') or 1", {}, "OSError.*give --bridge 3"),
        ("1.5", {}, "whole counts.*give --scale"),
        ("(1, 1, 1.5)[next(c)]", dict(scale=0.1), "whole counts"),
        (["1", "1 // (30 - next(c))"], {}, r"ZeroDivisionError.*--source 1 // \(30"),
    ],
)
def test_a_source_that_fails_is_named(unix, source, options, message):
    with pytest.raises(BoardError, match=message):
        captured(unix, design(rate=500, **options), source, samples=500)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        # The unix port has no Ctrl-C while code runs, so this source acts the part of a board that has.
        ("sys.stdin.read(1);raise KeyboardInterrupt", "^--source hang did not return"),
        ("__import__('time').sleep(600)", "Either --source hang did not return"),
    ],
)
def test_a_source_that_never_returns_is_named(unix_port, body, message):
    with connect(unix_port.port) as board, pytest.raises(BoardError, match=message):
        board.timeout_s = 2
        capture(board, design(rate=100), "hang", print, setup=f"def hang():{body}", samples=20)


@pytest.mark.parametrize(
    ("spoil", "difference"),
    [
        ("lambda y: y // 2", "sample 1 was 3: expected 24, the board gave 12"),
        ("lambda y: None", "sample 0 was 0: expected 0, the board gave None"),
    ],
)
def test_a_wrong_output_is_caught(unix, spoil, difference):
    setup = setup_for("usb") + (
        f";{COUNTER}\nclass Spoilt:\n def __init__(self,table,real=shiftdiff_filter.Filter):"
        f"f=real(table);self.ready=f.ready;self.update=lambda x:({spoil})(f.update(x))"
        "\nclass shiftdiff_filter:Filter=Spoilt"
    )
    result, _ = captured(unix, design(rate=500), "c.__next__", setup=setup, samples=20)
    assert result.difference == result.failure == difference and bool(result) == (difference is None)


def test_a_filter_that_does_not_restart_is_caught(unix):
    setup = setup_for("usb") + ";shiftdiff_filter.Filter.reset=lambda self:None"
    assert "sample 30" in captured(unix, design(rate=200), ONE_STALL, setup=setup, samples=60)[0].difference


def test_a_slower_kernel_is_taken_if_the_fastest_does_not_load(unix, monkeypatch):
    def generate_for_an_esp8266(table, kernel):
        return generate(table, kernel) + "\nraise MemoryError\n" * (kernel == "viper")

    monkeypatch.setattr(loading, "generate", generate_for_an_esp8266)
    result, _ = captured(unix, design(rate=100), samples=10)
    assert (result.kernel, result.failure) == ("python", None)


def test_a_source_may_print(unix):
    result, rows = captured(unix, design(rate=200), "print('read', 12) or next(c)", samples=50)
    assert not result.failure and rows[:, 1].tolist() == list(range(1, 51))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [("drop", 128), ("flip", 1), ("double", 1)], ids=str)
def test_a_damaged_frame_is_sent_again(unix_port, fault):
    with relay(unix_port.port) as cable, connect(cable.port) as board:
        damage, rows = Fault(fault[0], 30, fault[1]), []

        def on_rows(times, values, derivatives):
            cable.down = damage
            rows.extend(values)
            if len(rows) > 100:  # only a frame that was sent again lets the stream get this far
                raise KeyboardInterrupt

        result = capture(board, design(rate=200), "c.__next__", on_rows, setup=COUNTER)
    assert damage.struck and result.interrupted and not result.difference
    assert rows == list(range(0, 3 * len(rows), 3))


@pytest.mark.parametrize(
    "wrong",
    [
        dict(source=""),
        dict(source=[]),
        dict(source=len),
        dict(samples=2.5),
        dict(samples="9"),
        dict(on_rows=1),
    ],
    ids=str,
)
def test_bad_arguments_are_refused(unix_process, wrong):
    with pytest.raises(InputError):
        capture(unix_process, design(rate=10), **{"source": "1", "on_rows": print, "samples": 9, **wrong})


def test_an_old_micropython_is_refused_at_the_start(microbit):
    with pytest.raises(BoardError, match=r"1\.20 or later"):
        capture(microbit, design(rate=10), "1", print, samples=9)
