"""The sampling loop on real MicroPython, with a fake clock and fake sleeps."""

import math

import pytest
from log_support import add_table, column, install, walk

from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.log import read_log

PORTS = ["rp2", "esp32", "pyboard"]


@pytest.fixture
def rig(unix):
    def make(platform="esp32", **options):
        install(unix, "fake_board", "fake_pins", "logger_sampling", **{"taps": 5, **options})
        unix.exec(f"rig=logger_sampling.Rig({platform!r},velocity);board=rig.board")
        unix.exec("from shiftdiff_sampler import Events,Sampler;from logger_sampling import throw")
        return unix

    yield make
    unix.exec("rig=board=None")


@pytest.fixture
def logged(tmp_path):
    return lambda name="log": read_log(tmp_path / "board" / name)


@pytest.mark.parametrize("platform", PORTS)
@pytest.mark.parametrize(("rate", "period_ms"), [(10, 100), (3, 1000 / 3), (204.8, 4.8828125), (1e-4, 1e7)])
def test_the_period_does_not_drift_even_where_ticks_wrap_or_stop(rig, logged, platform, rate, period_ms):
    board = rig(platform, rate=rate)
    board.exec("rig.read_ms=2;rig.main(1500)")
    times = board.eval("rig.times_ms")
    assert len(times) == 1500
    assert all(-1.001 < time - index * period_ms <= 0.001 for index, time in enumerate(times))
    assert column(logged(), "output") == board.eval("rig.outputs")


@pytest.mark.parametrize("platform", PORTS)
def test_waking_after_2_of_1000_ms_sleeps_again(rig, platform):
    board = rig(platform, rate=1)
    board.exec("board.early_wakes_ms=[2,0,500];rig.main(3)")
    assert board.eval("rig.times_ms") == [0, 1000, 2000]
    assert board.eval("board.sleeps")[1:] == [("light", ms) for ms in (2, 0, 500, 498, 1000)]


def test_a_stall_is_logged_as_a_gap_and_restarts_the_filter(rig, logged):
    board = rig(rate=100, taps=3)
    board.exec("rig.on_read[2]=lambda:board.work(85);rig.main(14)")
    assert board.eval("rig.times_ms") == [0, 10, 20, 110, 120, 130]
    log = logged()
    assert column(log, "time_s") == [0, 0.01, 0.02, 0.11, 0.12, 0.13]
    assert column(log, "derivative") == [None, None, 1000, None, None, 1000]
    assert column(log, "output") == board.eval("rig.outputs")
    assert (log.stretches[1].missed, log.stretches[1].restarted) == (8, True)


def test_a_failed_reading_is_a_gap_and_any_other_error_flushes_the_log(rig, logged):
    board = rig()
    board.exec("rig.values=[1,None,3,4,5,6.5];rig.on_read[3]=lambda:throw(OSError(5))")
    with pytest.raises(BoardTracebackError, match="must be an integer"):
        board.exec("rig.main(9)")
    assert (column(logged(), "counts"), column(logged(), "time_s")) == ([1, 3, 5], [0, 2, 4])


def test_setting_the_clock_back_neither_stops_the_loop_nor_joins_the_samples(rig, logged):
    board = rig("pyboard")
    board.exec("rig.on_read[1]=lambda:setattr(board,'rtc_offset_ms',10**12);rig.main(4)")
    assert board.eval("rig.times_ms") == [0, 1000, 2000, 3000]
    assert [stretch.restarted for stretch in logged().stretches] == [False, True]


def test_the_batch_is_flushed_every_flush_s(rig, logged):
    board = rig()
    board.exec("rig.on_read[25]=lambda:os.rename('log','before_the_cut') or os.mkdir('log')")
    board.exec("rig.main(30,flush_s=10)")
    assert logged("before_the_cut").samples == 21


def test_ctrl_c_in_the_window_after_boot_reaches_the_repl_with_the_log_whole(rig, logged):
    board = rig()
    board.exec("rig.main(5);board.sleeps.clear();board.press_ctrl_c_at_ms=board.now_ms+4000")
    board.exec("rig.main(None,window_ms=5000)")
    assert board.eval("board.sleeps") == []
    assert (logged().samples, logged().damage) == (5, ())


@pytest.mark.parametrize("platform", ["esp32", "pyboard"])
def test_deep_sleep_keeps_the_filter_and_the_batch(rig, logged, platform):
    board = rig(platform, rate=0.1, decimate=2)
    samples = walk(700, 10**6)  # more than the kept memory holds
    board.exec(f"rig.values={samples};board.early_wakes_ms=[10**6]*9+[40]")
    assert board.eval("rig.boot_until_done(700,window_ms=5000,flush_s=10**6)") >= 700
    assert board.eval("rig.times_ms") == list(range(5000, 7_005_000, 10_000))  # one window, and no drift
    log = logged()
    assert [stretch.counts.tolist() for stretch in log.stretches] == [samples]
    assert column(log, "output") == board.eval("rig.outputs")
    assert board.eval("board.deep_ms") > 0.95 * 7_000_000


def test_a_slow_boot_costs_one_sample_and_is_then_allowed_for(rig):
    board = rig(rate=0.1)
    board.exec("rig.boot_until_done(5,boot_ms=4000)")
    assert board.eval("rig.times_ms") == [0, 20_000, 30_000, 40_000]


def test_a_reset_during_deep_sleep_saves_the_batch_and_opens_the_window(rig, logged):
    board = rig("pyboard", rate=0.1)
    board.exec("rig.boot_until_done(None,most_boots=6);board.boot(300,board.PWRON_RESET)")
    board.exec("board.press_ctrl_c_at_ms=board.now_ms+2000")
    for _ in range(2):  # the second time, the state must not be used again
        assert board.eval("rig.main(None,sleep='deep',window_ms=5000)") is False
        assert column(logged(), "time_s") == [0, 10, 20, 30, 40, 50]


@pytest.mark.parametrize("change", ["board.kept[40]^=1", "board.kept[:]=b''", "rig.table=other"])
def test_kept_memory_that_is_damaged_or_of_another_table_is_not_believed(rig, logged, change):
    board = rig(rate=0.1)
    add_table(board, "other", rate=0.1, taps=5, unit="m")
    board.exec(f"rig.values=range(99);rig.boot_until_done(None,most_boots=3);{change};rig.boot_until_done(2)")
    assert column(logged(), "counts") == [3, 4]


@pytest.mark.parametrize("run", ["rig.main", "rig.boot_until_done"], ids=["light", "deep"])
def test_an_event_is_logged_with_what_came_before_and_ends_by_hysteresis(rig, logged, run):
    board = rig(rate=0.1, taps=2, scale=10)  # so that the derivative is the step between samples
    steps = [0] * 20 + [4, 4, 11, 5, 5, 4, 1, 1, 1] + [5] * 20 + [-11] + [0] * 9
    samples = [sum(steps[: index + 1]) for index in range(len(steps))]
    board.exec(f"rig.values={samples};{run}({len(samples)},events=Events(10,4,before=3,after=2))")
    first, second = logged().stretches
    assert (first.counts.tolist(), first.time_s[0], first.skipped) == (samples[19:28], 190, 19)
    assert (second.counts.tolist(), second.time_s[0], second.skipped) == (samples[46:53], 460, 18)
    assert first.derivative[1:].tolist() == steps[20:28]


def test_events_keep_their_times_and_outputs_across_gaps_and_decimation(rig, logged):
    board = rig(decimate=3, taps=3)
    samples = [None if n % 97 == 96 else round(3000 * math.sin(n / 40) ** 15) for n in range(900)]
    board.exec(f"rig.values={samples};rig.main(900,events=Events(30))")
    taken = [n for n, x in enumerate(samples) if x is not None]
    on_board, log = dict(zip(taken, board.eval("rig.outputs"), strict=True)), logged()
    on_host = dict(zip(column(log, "time_s"), column(log, "output"), strict=True))
    assert 100 < log.samples < 700
    assert column(log, "counts") == [samples[int(time)] for time in on_host]
    assert all(y in (None, on_board[time]) for time, y in on_host.items())
    steep = {time: y for time, y in on_board.items() if y and abs(y * log.stretches[0].table.scale) > 30}
    assert steep and steep.items() <= on_host.items()


@pytest.mark.parametrize(
    ("platform", "options", "code", "words"),
    [
        ("rp2", {}, "rig.main(1,sleep='deep')", "keeps too little through a deep sleep"),
        ("esp32", {}, "rig.main(1,sleep='deep',events=Events(1,before=300))", "less before"),
        ("esp32", {}, "rig.main(1,sleep='nap')", "'idle', 'light' or 'deep'"),
        ("esp32", {"rate": 1000}, "rig.main(1)", "another --rate"),
        ("esp32", {"rate": 10, "ticks": "ms"}, "rig.main(1)", "without --ticks"),
        ("esp32", {}, "Events(1,2)", "below <= above"),
        ("esp32", {}, "rig.main(-1)", "periods must be"),
        ("esp32", {}, "Sampler(5,LogWriter('log',velocity))", "must be a function"),
        ("pyboard", {}, "board.rtc_offset_ms=0;rig.main(1)", "no real-time clock"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_sample(rig, platform, options, code, words):
    board = rig(platform, **options)
    with pytest.raises(BoardTracebackError, match=words):
        board.exec(code)
    assert board.eval("rig.times_ms") == []


def test_it_runs_on_the_real_clock(unix, logged):
    install(unix, rate=50)
    unix.exec("import time;from shiftdiff_sampler import Sampler;log=LogWriter('log',velocity)")
    with pytest.raises(BoardTracebackError, match="use sleep='idle'"):
        unix.exec("Sampler(int,log)")
    unix.exec("t=time.ticks_ms();read=lambda:time.ticks_diff(time.ticks_ms(),t)")
    unix.exec("Sampler(read,log,sleep='idle',window_ms=0).run(20)")
    read_ms, due_s = column(logged(), "counts"), column(logged(), "time_s")
    assert read_ms and all(ms >= 1000 * s - 1 for ms, s in zip(read_ms, due_s, strict=True))  # never early


def test_the_example_logs_a_rising_voltage(rig, logged):
    board, example = rig("rp2"), firmware_source("examples/logger/main")
    options = {"taps": 9, "range": "u16", "rate": 1, "scale": "0.0000503548", "unit": "V"}
    assert " ".join(f"--{name} {value}" for name, value in options.items()).encode() in example
    table = add_table(board, "slope", **{**options, "scale": float(options["scale"])})
    board.write_file("main.py", example)
    board.exec("fake_pins.attach(board,30)\ntry:import main\nexcept KeyboardInterrupt:pass")
    log = logged()
    assert log.stretches[0].table == table
    assert column(log, "counts") == list(range(500, 3500, 100))
    assert column(log, "derivative")[8:] == pytest.approx([100 * 3.3 / 65535] * 22, rel=1e-5)
