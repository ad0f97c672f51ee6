"""The sampling loop on real MicroPython, with a fake clock and fake sleeps."""

import math

import pytest
from log_support import add_table, column, install, walk
from support import FIXTURES

from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.log import findings, read_log

PORTS = ["rp2", "esp32", "pybd"]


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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("platform", "rate", "sleep", "most_late_ms", "sleeps"),
    [
        ("pyboard", 100, "light", 0, False),
        ("pyboard", 100, "deep", 0, False),
        ("pyboard", 10, "light", 4, True),
        ("pyboard", 0.0199, "light", 4, True),
        ("renesas-ra", 1, "light", 0, False),
        ("renesas-ra", 0.03, "light", 1000, True),
        ("pico_w", 1, "light", 0, True),
        ("samd", 100, "light", 0, True),
        ("esp8266", 100, "light", 0, True),
        ("mimxrt", 100, "idle", 0, False),
        ("nrf", 100, "idle", 0, False),
    ],
)
def test_each_ports_clock_gives_every_sample(rig, logged, platform, rate, sleep, most_late_ms, sleeps):
    board = rig(platform, rate=rate)
    board.exec(f"rig.read_ms=1;rig.main(200,sleep={sleep!r})")
    late_ms = [time - math.floor(1000 * n / rate) for n, time in enumerate(board.eval("rig.times_ms"))]
    assert len(late_ms) == 200 and min(late_ms) >= 0 and max(late_ms) <= most_late_ms
    assert None not in column(logged(), "derivative")[4:]
    assert any(kind == "light" for kind, _ in board.eval("board.sleeps")) == sleeps


@pytest.mark.parametrize(("slope", "events"), [(1, "None"), (0, "Events(1)"), (1, "Events(1)")])
def test_a_sample_of_one_channel_allocates_nothing(rig, slope, events):
    board = rig(rate=100)
    assert board.eval(f"logger_sampling.bytes_for_samples(velocity,50,{slope},{events})") == 0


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
    board = rig("pybd")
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


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["esp32", "pybd", "esp8266", "alif"])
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


def test_the_batch_that_the_first_release_kept_in_deep_sleep_is_rescued(rig, logged):
    board = rig(rate=0.1)
    board.exec(f"board.kept=bytearray({(FIXTURES / 'sampler_format_1.state').read_bytes()})")
    board.exec("rig.values=[7,8];rig.boot_until_done(2)")
    assert [stretch.counts.tolist() for stretch in logged().stretches] == [[100, -200, 70000], [7, 8]]


def test_ctrl_c_as_the_kept_memory_is_read_leaves_the_batch_there(rig, logged):
    board = rig(rate=0.1)
    board.exec("rig.values=range(99);rig.boot_until_done(None,most_boots=3);resume=LogWriter.resume_run")
    board.exec("LogWriter.resume_run=lambda *_:throw(KeyboardInterrupt);rig.main(None,sleep='deep')")
    board.exec("LogWriter.resume_run=resume;board.boot(300,board.PWRON_RESET);rig.boot_until_done(1)")
    assert column(logged(), "counts") == [0, 1, 2, 3]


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
        ("nrf", {}, "rig.main(1)", "no real-time clock to sleep by: use sleep='idle'"),
        ("mimxrt", {}, "rig.main(1)", "no working machine.lightsleep: use sleep='idle'"),
        ("samd", {}, "rig.main(1,sleep='deep')", "a light sleep and a reset: use sleep='light'"),
        ("esp8266", {}, "rig.main(1,sleep='deep',events=Events(1,before=60))", "less before"),
        ("esp32", {}, "rig.main(1,events=(None,None))", "one item for each table"),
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


@pytest.mark.parametrize("period", ["1min", "15min", "1day", "7s"])
def test_a_period_is_kept_exactly_and_decodes_to_whole_seconds(rig, logged, period):
    seconds = {"1min": 60, "15min": 900, "1day": 86400, "7s": 7}[period]
    board = rig("rp2", period=period)
    board.exec("rig.main(100)")
    early_ms = {1000 * seconds * n - time for n, time in enumerate(board.eval("rig.times_ms"))}
    assert early_ms <= {0, 1}  # a period that is a picosecond short rounds down
    assert column(logged(), "time_s") == list(range(0, 100 * seconds, seconds))


@pytest.mark.parametrize("run", ["rig.main", "rig.boot_until_done"], ids=["light", "deep"])
def test_floats_are_physical_values_and_a_failed_one_is_a_gap(rig, logged, run):
    board = rig(period="1min", per="h", taps=2, scale=0.25, offset=100, unit="hPa")
    board.exec(f"rig.values=[101.0,101.3,102,float('nan'),99.0,float('inf'),None,98.5,98.0];{run}(9)")
    log = logged()
    assert column(log, "counts") == [4, 5, 8, -4, -6, -8]
    assert column(log, "time_s") == [0, 60, 120, 240, 420, 480]
    assert column(log, "derivative") == [None, 15, 45, None, None, -30]


def test_events_are_in_the_tables_own_units(rig, logged):
    board = rig(period="1min", per="h", taps=2, scale=0.5)  # so that a step of 1 is 30 an hour
    board.exec("rig.values=[0,1,2,4,4,4,5];rig.main(7,events=Events(45,before=0))")
    assert column(logged(), "time_s") == [180, 240]
    add_table(board, "level", taps=2, derivative=0, scale=0.5, offset=-10)
    board.exec("rig.table=level;rig.times_ms.clear();rig.values=[20,20,30,30,20,20,20]")
    board.exec("rig.main(7,'levels',events=Events(4,before=1))")
    assert (column(logged("levels"), "counts"), column(logged("levels"), "derivative")[:3]) == (
        [30, 30, 20, 20],
        [None, 5, 2.5],
    )


@pytest.mark.parametrize("run", ["rig.main", "rig.boot_until_done"], ids=["light", "deep"])
@pytest.mark.parametrize("kernel", ["table", "python", "viper"])
def test_running_sums_and_spikes_reach_the_log_as_the_board_saw_them(rig, logged, run, kernel):
    board = rig(kernel=kernel, period="1min", family="savgol", taps=31, reject=50, buffer="i16")
    samples = [x + 900 * (n % 17 == 9) for n, x in enumerate(walk(150, 5))]
    board.exec(f"rig.values={samples};{run}(150)")
    assert column(logged(), "counts") == samples
    assert column(logged(), "output") == board.eval("rig.outputs")


class TestSeveralChannels:
    @pytest.fixture
    def board(self, rig):
        board = rig(rate=0.1, taps=3)
        add_table(board, "slow", rate=0.1, taps=2, decimate=3)
        add_table(board, "warmth", rate=0.1, taps=2, scale=0.5, per="min")
        board.exec("rig.table=velocity,slow,warmth")
        return board

    @pytest.mark.parametrize("run", ["rig.main", "rig.boot_until_done"], ids=["light", "deep"])
    @pytest.mark.parametrize("events", [None, "(Events(4,before=9),None,Events(50,before=1,after=2))"])
    def test_each_channel_has_its_own_gaps_and_any_can_start_an_event(self, board, logged, run, events):
        rows = [
            (100 * (n > 50) + n, None if n % 11 == 3 else n * n, None if n == 20 else 20.0 * (n > 120))
            for n in range(160)
        ]
        board.exec(f"rig.values={rows};{run}(160,events={events})")
        log, on_board = logged(), board.eval("rig.outputs")
        kept = [*range(42, 54), *range(112, 125)] if events else range(160)
        for index, name in enumerate(["velocity", "slow", "warmth"]):
            taken = [n for n in kept if rows[n][index] is not None]
            assert column(log, "time_s", name) == [10 * n for n in taken]
            assert column(log, "counts", name) == [rows[n][index] * (2 if index == 2 else 1) for n in taken]
            outputs = list(zip(column(log, "output", name), (on_board[n][index] for n in taken), strict=True))
            assert all(host == there or (events and host is None) for host, there in outputs)
            assert any(host is not None for host, _ in outputs)

    def test_one_function_to_a_channel_keeps_an_error_to_that_channel(self, board, logged):
        board.exec("n=iter(range(9));reads=n.__next__,lambda:throw(OSError(19)),lambda:1.5")
        board.exec("s=Sampler(reads,LogWriter('log',rig.table),window_ms=0);s.run(4)")
        assert [column(logged(), "counts", name) for name in logged().channels] == [[0, 1, 2, 3], [], [3] * 4]
        assert board.eval("[f.ready() for f in s.filters]") == [True, False, True]
        assert "slow gave nothing from 0 s to the end of run 1." in findings(logged())

    def test_an_event_ends_when_its_sensor_fails(self, board, logged):
        rows = [(None if n > 4 else 1000 * n, 0, 0) for n in range(30)]
        board.exec(f"rig.values={rows};rig.main(30,events=Events(4,before=0,after=2))")
        assert column(logged(), "time_s", "slow") == [20, 30, 40, 50, 60, 70]

    def test_a_row_of_the_wrong_shape_is_refused_and_the_log_is_flushed(self, board, logged):
        with pytest.raises(BoardTracebackError, match="one value for each table"):
            board.exec("rig.values=[(1,2,3),(1,2)];rig.main(2)")
        assert logged().samples == 3
