"""LogWriter with several channels, on real MicroPython, read back by the host."""

import random

import pytest
from log_support import add_table, column, install, walk

from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.log import findings, read_log

NAMES = ("velocity", "slow", "angle")
WIDEST = [0, 2**32 - 1, -(2**31), None, 2**30, -(2**30) - 1, 65535, 65536, -1, 62, 125, 61, None, None, 61]


@pytest.fixture
def board(unix):
    install(unix, "logger_checks", taps=5)
    add_table(unix, "slow", taps=3, decimate=4)
    add_table(unix, "angle", taps=3, wrap=360)
    unix.exec("tables=velocity,slow,angle")
    return unix


@pytest.fixture
def logged(tmp_path):
    return lambda: read_log(tmp_path / "board" / "log")


@pytest.mark.slow
def test_the_host_recomputes_each_channel_through_failures_gaps_and_skips(board, logged):
    chance, script, periods, now = random.Random(1), [], [], 0
    for n, values in enumerate(zip(*(walk(2500, seed=seed) for seed in range(3)), strict=True)):
        row = tuple(None if chance.random() < 0.02 else x for x in values)
        if n % 700 == 699:
            script.append(("gap", 5))
            now += 5
        script.append(("leave_out" if n % 500 > 470 else "append", row))
        periods += [now] * (script[-1][0] == "append")
        now += 1
    rows = [row for verb, row in script if verb == "append"]
    on_board = board.eval(f"logger_checks.feed_rows('log',tables,{script})")
    log = logged()
    assert tuple(log.channels) == NAMES and not log.damage
    assert not any(stretch.missing for stretch in log.stretches)
    for index, name in enumerate(NAMES):
        taken = [n for n, row in enumerate(rows) if row[index] is not None]
        assert column(log, "counts", name) == [rows[n][index] for n in taken]
        assert column(log, "time_s", name) == [periods[n] for n in taken]
        pairs = list(zip(column(log, "output", name), (on_board[n][index] for n in taken), strict=True))
        assert all(host in (None, there) for host, there in pairs)
        assert sum(host != there for host, there in pairs) <= 4 * 4  # a filter's length after each skip


def test_a_failed_sensor_is_a_gap_in_its_own_channel_only(board, logged):
    rows = [(n, None if n in (3, 4) else n, None if n > 6 else n) for n in range(9)]
    board.exec(f"logger_checks.append_all('log',tables,{rows})")
    assert [(s.channel, s.first_row, s.missed, s.restarted) for s in logged().stretches] == [
        *((name, 0, 0, False) for name in NAMES),
        ("slow", 5, 2, True),
    ]
    summary, _, gap, silence = findings(logged())
    assert summary == "23 samples of 3 channels (velocity, slow, angle) in 1 run."
    assert gap == "Gap in slow before 5 s: 2 periods without a sample, the filter restarted."
    assert silence.startswith("angle gave nothing from 7 s")


def test_timed_channels_share_their_ticks(unix, logged):
    install(unix, "logger_checks", ticks="ms", rate=100, taps=3)
    add_table(unix, "right", ticks="ms", rate=100, taps=5)
    times = [10 * n + n % 3 for n in range(40)]
    script = [("append", (n * n, None if n == 20 else -n), ms) for n, ms in enumerate(times)]
    on_board = unix.eval(f"logger_checks.feed_rows('log',(velocity,right),{script})")
    assert column(logged(), "time_s", "velocity") == [ms / 1000 for ms in times]
    assert column(logged(), "output", "velocity") == [left for left, _ in on_board]
    assert column(logged(), "output", "right") == [right for _, right in on_board[:20] + on_board[21:]]


def test_appending_a_row_allocates_nothing_and_stores_32_bits_whole(board, logged):
    rows = [(x, WIDEST[n % 7], WIDEST[-n % 11]) for n, x in enumerate(WIDEST * 10)]
    board.exec(f"log=LogWriter('log',tables);logger_checks.append_with_heap_locked(log,{rows},[None]*150)")
    board.exec("log.close()")
    for name, values in zip(NAMES, zip(*rows, strict=True), strict=True):
        assert column(logged(), "counts", name) == [x for x in values if x is not None]


def test_quiet_signals_flushed_every_60_rows_take_at_most_1_6_bytes_a_value(board, logged):
    board.exec(
        "with LogWriter('log',tables) as log:\n for n in range(6000):\n"
        "  log.append((30000+n%50,n//7,None if n>3000 else 100000))\n  n%60 or log.flush()"
    )
    assert logged().samples == 15001
    assert board.eval("logger_checks.used_bytes('log')") <= 1.6 * 18000


def test_sixteen_channels_of_wide_samples_rotate_and_count_their_rows(board, logged):
    board.exec("many=[type('t%d'%n,(),velocity.__dict__|{'__name__':'t%d'%n}) for n in range(17)]")
    with pytest.raises(BoardTracebackError, match="at most 16 channels"):
        board.exec("LogWriter('log',many)")
    board.exec("rows=([(n%2<<31)-c for c in range(16)] for n in range(1000))")
    lost = board.eval("logger_checks.append_all('log',many[:16],rows,when_full='rotate',max_bytes=50000)")
    assert 0 < lost == logged().removed < 900
    assert column(logged(), "counts", "t15") == [(n % 2 << 31) - 15 for n in range(lost, 1000)]


def test_a_row_of_one_channel_may_be_none(board, logged):
    board.exec("logger_checks.append_all('log',(velocity,),[(1,),(None,),[3]])")
    assert (column(logged(), "counts"), column(logged(), "time_s")) == ([1, 3], [0, 2])


def test_what_is_no_row_or_no_set_of_channels_is_refused_and_loses_nothing(board, logged):
    add_table(board, "faster", rate=2)
    board.exec("log=LogWriter('log',tables);log.append((1,2,3))")
    for code, words in {
        "log.append(1)": "one sample, or None, for each table",
        "log.append((1,2))": "one sample, or None, for each table",
        "log.append((9,9,1.5))": "must be an integer",
        "log.append((9,9,2**32))": "must fit 32 bits",
        "LogWriter('log',())": "there is no table",
        "LogWriter('log',(slow,slow))": "two channels are called slow",
        "LogWriter('log',(slow,faster))": "slow and faster differ in --rate",
        "LogWriter('log',(slow,os))": "pass the generated module",
    }.items():
        with pytest.raises(BoardTracebackError, match=words):
            board.exec(code)
    board.exec("log.append([4,5,6]);log.close()")
    assert [stretch.counts.tolist() for stretch in logged().stretches] == [[1, 4], [2, 5], [3, 6]]
