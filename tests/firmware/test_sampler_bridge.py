"""Missing samples, from the sampler on real MicroPython through its log to the host."""

import random

import pytest
from log_support import add_table, column, install, walk
from support import ROOT

from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.log import findings, read_log
from shiftdiff_host.log.blocks import ROWS, whole_blocks

ROAST = ROOT / "tests" / "host" / "recordings" / "inputs" / "bad_reads.csv"
EACH_SLEEP = pytest.mark.parametrize("run", ["rig.main", "rig.boot_until_done"], ids=["light", "deep"])


@pytest.fixture
def rig(unix):
    def make(**options):
        install(unix, "fake_board", "logger_checks", "logger_sampling", **{"taps": 5, "rate": 0.1, **options})
        unix.exec("rig=logger_sampling.Rig('esp32',velocity);board=rig.board")
        unix.exec("from shiftdiff_sampler import Events,Sampler")
        return unix

    yield make
    unix.exec("rig=board=None")


@pytest.fixture
def logged(tmp_path):
    return lambda name="log": read_log(tmp_path / "board" / name)


def with_holes(samples, share, seed=1, longest=4):
    chance, holed = random.Random(seed), list(samples)
    for start in range(len(holed)):
        if chance.random() < share:
            end = min(len(holed), start + chance.randint(1, longest))
            holed[start:end] = [None] * (end - start)
    return holed


def by_period(log, name, channel=""):
    periods = [round(time * log.stretches[0].table.rate) for time in column(log, "time_s", channel)]
    return dict(zip(periods, column(log, name, channel), strict=True))


def known(outputs):
    return {period: y for period, y in outputs.items() if y is not None}


@pytest.mark.parametrize("bridge", [3, None])
def test_the_roasters_alarm_fires_only_with_the_option(rig, logged, bridge):
    """In the last seven minutes of this roast, the rise goes from 10 degrees a minute to 18, and back."""
    board = rig(family="savgol", taps=121, rate=4, per="min", scale=0.25, unit="C", bridge=bridge)
    cells = [line.split(",")[1] for line in ROAST.read_text().splitlines()[-1680:]]
    readings = [None if cell in ("None", "nan") else float(cell) for cell in cells]
    board.exec(f"rig.values={readings};rig.main(1680,events=Events(15,12))")
    if not bridge:
        assert board.eval("os.listdir('log')") == []
        board.exec("rig.times_ms.clear();rig.main(1680)")
        assert any("Restarts leave" in line and "--bridge" in line for line in findings(logged()))
        return
    on_board, log = dict(enumerate(board.eval("rig.outputs"))), logged()
    assert list(known(on_board)) == list(range(120, 1680))
    alarm = {n: y for n, y in known(on_board).items() if y * log.stretches[0].table.scale > 15}
    assert 1000 < min(alarm) < 1050 and len(alarm) > 100
    assert alarm.items() <= known(by_period(log, "output")).items() <= on_board.items()
    counts = by_period(log, "counts")
    assert counts == {n: readings[n] and 4 * readings[n] for n in counts} and None in counts.values()


@EACH_SLEEP
@pytest.mark.parametrize(
    "options",
    [{}, dict(kernel="viper", decimate=3, taps=3), dict(reject=60, max_step=35), dict(wrap=200)],
    ids=str,
)
def test_the_log_keeps_each_hole_and_gives_every_output_that_the_board_saw(rig, logged, run, options):
    board, samples = rig(bridge=2, **options), [None, 1, None, *with_holes(walk(300), 0.08)]
    board.exec(f"rig.values={samples};{run}(303,flush_s=70)")
    log = logged()
    assert known(by_period(log, "output")) == known(dict(enumerate(board.eval("rig.outputs"))))
    counts = by_period(log, "counts")
    assert known(counts) == known(dict(enumerate(samples))) and log.samples == len(known(counts))
    bridged = len(counts) - log.samples
    assert 10 < bridged < samples.count(None)
    assert f"The filter bridged {bridged} missing samples, whose values are left empty." in findings(log)


@EACH_SLEEP
def test_channels_with_and_without_the_option_share_an_event_log(rig, logged, run):
    board = rig(bridge=3, taps=3)
    add_table(board, "plain", rate=0.1, taps=2)
    add_table(board, "slow", rate=0.1, taps=2, decimate=3, bridge=1)
    bursts = [500 * (n // 45) + n for n in range(400)]
    rows = list(zip(*(with_holes(bursts, 0.07, seed) for seed in range(3)), strict=True))
    board.exec(f"rig.table=velocity,plain,slow;rig.values={rows}")
    board.exec(f"{run}(400,events=(Events(5,before=16),None,None))")
    log, outputs = logged(), board.eval("rig.outputs")
    assert sum(stretch.skipped for stretch in log.stretches) > 300
    for index, name in enumerate(log.channels):
        counts, on_host = by_period(log, "counts", name), known(by_period(log, "output", name))
        assert counts == {n: rows[n][index] for n in counts}
        assert len(on_host) > 10 and on_host == {n: outputs[n][index] for n in on_host}


@pytest.mark.parametrize(("bridge", "stretches"), [(3, 1), (2, 2)])
def test_missed_periods_are_bridged_if_they_are_few_enough(rig, logged, bridge, stretches):
    board = rig(bridge=bridge, rate=100, taps=3)
    board.exec("rig.on_read[4]=lambda:board.work(35);rig.main(12)")
    log, taken = logged(), [0, 1, 2, 3, 4, 8, 9, 10, 11]
    assert known(by_period(log, "counts")) == {n: 10 * n for n in taken}
    assert [by_period(log, "output")[n] for n in taken] == board.eval("rig.outputs")
    assert len(log.stretches) == stretches
    assert list(known(by_period(log, "derivative")).values()) == [1000] * (10 if stretches == 1 else 5)


@pytest.mark.parametrize(("kept", "first_run"), [("board.kept", 8), ("b''", 4)], ids=["reset", "power cut"])
def test_a_run_that_ends_inside_a_hole_leaves_nothing_to_the_next(rig, logged, kept, first_run):
    board = rig(bridge=3, taps=2)
    board.exec("rig.values=[0,5,None,15,20,25,None,None]+[None,45,50,None,60]")
    board.exec(f"rig.boot_until_done(None,most_boots=8,flush_s=30);board.kept[:]={kept}")
    board.exec("board.boot(300,board.PWRON_RESET);rig.boot_until_done(5)")
    on_board, (before, after) = board.eval("rig.outputs"), logged().stretches
    assert first_run <= len(before.counts) <= 8 and (after.run, after.missed) == (2, 1)
    assert column(logged(), "output") == on_board[: len(before.counts)] + on_board[9:]


def test_a_stall_at_the_end_adds_no_period_to_the_run(rig, logged):
    rig(bridge=9, rate=100).exec("rig.on_read[4]=lambda:board.work(85);rig.main(7)")
    assert column(logged(), "counts") == [0, 10, 20, 30, 40, None, None]


def test_an_event_outlasts_a_hole_and_ends_when_its_sensor_is_dead(rig, logged):
    board = rig(bridge=2, taps=2, decimate=2)
    board.exec(f"rig.values={[None if n in (6, 7) or n > 11 else 999 * n for n in range(30)]}")
    board.exec("rig.main(30,events=Events(4,before=0))")
    assert list(by_period(logged(), "counts")) == list(range(3, 14))
    assert "The sensor gave nothing from 120 s to the end of run 1." in findings(logged())


@pytest.mark.slow
@pytest.mark.parametrize("options", [dict(decimate=2), dict(reject=90)], ids=str)
def test_any_lost_block_leaves_the_boards_outputs_or_none(rig, logged, tmp_path, options):
    """As after damage, or in a ring that dropped its start. A block may begin in the middle of a hole."""
    board = rig(bridge=2, taps=2, **options)
    board.exec(f"rig.values={with_holes(walk(150), 0.05)};rig.main(150,flush_s=30)")
    on_board, whole = dict(enumerate(board.eval("rig.outputs"))), by_period(logged(), "counts")
    data = b"".join(path.read_bytes() for path in sorted((tmp_path / "board" / "log").iterdir()))
    (cut := tmp_path / "cut").mkdir()
    for block in whole_blocks(data):
        if block.kind == ROWS:
            (cut / "00000001.sdl").write_bytes(data[: block.start] + data[block.end :])
            log = read_log(cut)
            counts, outputs = by_period(log, "counts"), known(by_period(log, "output"))
            assert counts.items() <= whole.items() and len(counts) >= len(whole) - 4
            assert outputs.items() <= on_board.items() and len(outputs) > 0.6 * len(known(on_board))


def test_a_ring_that_dropped_its_start_counts_its_rows_and_gives_the_boards_outputs(rig, logged):
    board = rig(bridge=2, decimate=2, range="i24")
    board.exec("steps=[None if n%23>20 else n*n*77%9999 for n in range(9000)]")
    outputs = board.eval("logger_checks.feed('log',velocity,steps,when_full='rotate',max_bytes=16384)")
    log = logged()
    on_host = known(by_period(log, "output"))
    assert log.removed == log.stretches[0].missing > 1000
    assert on_host.items() <= dict(enumerate(outputs)).items() and min(on_host) < log.removed + 20


def test_a_program_of_its_own_appends_none_for_a_coast(rig, logged):
    board = rig(bridge=1, taps=2)
    script = [1, ("skip", 2), None, None, ("skip", 5), None, 7, 8, ("gap", 0), None, 10, 11, None, 13]
    outputs = board.eval(f"logger_checks.feed('log',velocity,{script})")
    assert list(by_period(logged(), "counts").items()) == [
        *[(0, 1), (2, None), (6, 7), (7, 8)],
        *[(9, 10), (10, 11), (11, None), (12, 13)],
    ]
    assert column(logged(), "output")[-3:] == outputs[-3:] == [256] * 3
    add_table(board, "plain")
    with pytest.raises(BoardTracebackError, match="must be an integer"):
        board.exec("LogWriter('other',plain).append(None)")


@pytest.mark.parametrize(
    "start",
    [[("skip", 0), ("skip", 1)], [0, 1, None, ("skip", 3)]],
    ids=["they give the first trend", "they end a hole"],
)
def test_skipped_samples_decide_whether_the_next_hole_was_bridged(rig, logged, start):
    """The log lacks the samples before the hole, so only its blocks' heads show the filter's state."""
    board, hole = rig(bridge=1, taps=2), len(start)
    script = [*start, None, hole + 1, ("skip", hole + 2), hole + 3]
    assert board.eval(f"logger_checks.feed('log',velocity,{script})")[-3] is not None  # the board bridged it
    counts = by_period(logged(), "counts")
    assert [counts.get(period, "restarted") for period in (hole, hole + 1)] == [None, hole + 1]
    assert not any(stretch.restarted for stretch in logged().stretches)


@pytest.mark.parametrize(
    ("slope", "events", "bridge"), [(1, "None", 2), (0, "Events(1)", 2), (1, "Events(1)", 3)]
)
def test_neither_a_sample_nor_a_hole_allocates(rig, slope, events, bridge):
    """A restart is tried outside an event only, since it would end the event, and so write the log."""
    board = rig(rate=100, bridge=bridge)
    assert board.eval(f"logger_sampling.bytes_for_samples(velocity,50,{slope},{events},(60,70,71,72))") == 0
