"""LogWriter on real MicroPython, read back by the host."""

import csv
import random
import shutil
from itertools import accumulate

import pytest
from log_support import add_table, column, install, walk
from support import FIXTURES, recording

from shiftdiff import design, generate
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.errors import BoardTracebackError
from shiftdiff_host.log import pull, read_log
from shiftdiff_host.log.blocks import whole_blocks

WIDEST = [0, 2**32 - 1, -(2**31), 2**30, -(2**30) - 1, 2**30 - 1, 65535, 65536, -1, 40000, 63, 127, 63, -1]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "board" / "log"


def test_the_logger_needs_only_the_table_beside_it(unix, folder):
    unix.write_file("shiftdiff_logger.py", firmware_source("shiftdiff_logger"))
    unix.write_file("velocity.py", generate(design(taps=5, rate=10)).encode())
    unix.exec("import velocity;from shiftdiff_logger import LogWriter;log=LogWriter('log',velocity)")
    unix.exec("for x in 0,1,4,9,16:log.append(x)\nlog.flush();log.append(25);log.close();log.close()")
    log = read_log(folder)
    assert column(log, "counts") == [0, 1, 4, 9, 16, 25]
    assert column(log, "time_s") == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert column(log, "derivative") == [None, None, None, None, 40, 60]
    assert log.stretches[0].table == design(taps=5, rate=10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"range": "-300:300", "derivative": 2, "taps": 11},
        {"wrap": 360, "taps": 5},
        {"max_step": 20, "family": "savgol"},
        {"decimate": 7, "taps": 5},
        {"derivative": 0, "decimate": 3},
        {"taps": 255, "family": "savgol", "range": "i12", "unit": 'µ"ticks":"us", $x\\'},
    ],
    ids=str,
)
def test_the_host_recomputes_the_very_output_of_the_board(unix, folder, options):
    table = install(unix, "logger_checks", **options)
    x = walk(6000)
    script = [*x[:1000], ("flush",), *x[1000:2003], ("gap", 4), *x[2003:3000]]
    script += [*(("skip", value) for value in x[3000:3011]), *x[3011:]]
    on_board = unix.eval(f"logger_checks.feed('log',velocity,{script})")
    log = read_log(folder)
    assert column(log, "counts") == x[:3000] + x[3011:]
    assert column(log, "time_s") == [*range(2003), *range(2007, 3004), *range(3015, 6004)]
    assert [(s.missed, s.skipped, s.missing, s.restarted) for s in log.stretches] == [
        (0, 0, 0, False),
        (4, 0, 0, True),
        (0, 11, 0, False),
    ]
    # After the skip the host needs a filter's length of samples, where the board still had them.
    settled = 3000 + (len(table.taps) + 1) * table.decimate
    on_host = column(log, "output")
    assert on_host[:3000] == on_board[:3000]
    assert on_host[settled:] == on_board[settled:]
    assert all(host in (None, board) for host, board in zip(on_host, on_board, strict=True))


@pytest.mark.slow
def test_a_timed_log_keeps_every_stamp_across_the_wrap_of_the_ticks(unix, folder):
    install(unix, "logger_checks", ticks="us", rate=200, taps=5)
    jitter = random.Random(2)
    steps = [0, *(jitter.randint(4000, 9000) for _ in range(2999))]
    steps[700], steps[1500], steps[2000] = 2**30 - 1, 0, 50_000
    times = list(accumulate(steps))
    script = [(x, (2**30 - 20_000 + t) % 2**30) for x, t in zip(walk(3000), times, strict=True)]
    on_board = unix.eval(f"logger_checks.feed('log',velocity,{script})")
    log = read_log(folder)
    assert column(log, "output") == on_board
    assert column(log, "time_s") == [t / 1e6 for t in times]
    assert log.stretches[0].timed_restarts.tolist() == [700, 1500, 2000]


def test_samples_of_32_bits_are_stored_whole_whatever_the_range(unix, folder):
    install(unix, "logger_checks", range="u12")
    unix.exec(f"logger_checks.append_all('log',velocity,{WIDEST * 200})")
    assert column(read_log(folder), "counts") == WIDEST * 200


@pytest.mark.parametrize("options", [{}, {"ticks": "us", "rate": 100}], ids=["even", "timed"])
def test_appending_allocates_nothing_between_flushes(unix, folder, options):
    install(unix, "logger_checks", **options)
    samples = WIDEST * 25  # several blocks, in one batch
    ticks = [index * 0x12345678 % 2**30 if options else None for index in range(len(samples))]
    unix.exec(f"log=LogWriter('log',velocity);logger_checks.append_with_heap_locked(log,{samples},{ticks})")
    unix.exec("log.close()")
    assert column(read_log(folder), "counts") == samples


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("append(2**32)", "must fit 32 bits"),
        ("append(-2**31-1)", "must fit 32 bits"),
        ("append(2**64+5)", "must fit 32 bits"),
        ("append(1.5)", "must be an integer"),
        ("append(None)", "must be an integer"),
        ("append(1,1000)", "not timed"),
        ("gap(-1)", "whole number from 0"),
        ("skip(2**40)", "whole number from 0"),
    ],
)
def test_a_bad_call_is_refused_and_loses_nothing(unix, folder, call, words):
    install(unix)
    unix.exec("log=LogWriter('log',velocity);log.append(7)")
    with pytest.raises(BoardTracebackError, match=words):
        unix.exec(f"log.{call}")
    unix.exec("log.append(8);log.close()")
    assert [stretch.counts.tolist() for stretch in read_log(folder).stretches] == [[7, 8]]


def test_what_cannot_be_logged_is_refused_with_a_remedy(unix):
    install(unix)
    add_table(unix, "edges", image="8x8", taps=3)
    add_table(unix, "timed", ticks="ms", rate=10)
    for code, words in {
        "LogWriter('log',edges)": "without --image",
        "LogWriter('log',os)": "pass the generated module",
        "LogWriter('log',velocity,when_full='wrap')": "'stop' or 'rotate'",
        "LogWriter('log',velocity,max_bytes=100)": "16384 or more",
        "LogWriter('no/such/log',velocity)": "cannot make the folder",
        "LogWriter('velocity.py',velocity)": "cannot make the folder",
        "LogWriter('log',timed).append(1)": r"use append\(x, ticks\)",
        "log=LogWriter('log',velocity);log.close();log.append(1)": "closed",
    }.items():
        with pytest.raises(BoardTracebackError, match=words):
            unix.exec(code)


def test_reopening_with_another_table_leaves_the_old_data_its_own(unix, folder):
    install(unix, "logger_checks", taps=3)
    add_table(unix, "faster", taps=3, rate=10, unit="m")
    for name in "velocity", "velocity", "faster":
        unix.exec(f"logger_checks.append_all('log',{name},[0,2,4])")
    log = read_log(folder)
    assert [(s.run, s.table.unit, s.derivative[-1]) for s in log.stretches] == [
        (1, "count", 2),
        (2, "count", 2),
        (3, "m", 20),
    ]
    assert len(list(folder.iterdir())) == 2  # a boot costs no file, and a new table costs one


def test_runs_are_placed_by_the_clock_only_where_it_was_set(unix, folder):
    install(unix, "logger_checks", "fake_board")
    unix.exec("import shiftdiff_logger;board=fake_board.FakeBoard('esp32').install(shiftdiff_logger)")
    for clock_s in 1_609_459_200, 1_609_459_200, 1_800_000_000, 1_800_000_600:  # 2021 twice, then 2027
        unix.exec(f"board.rtc_offset_ms={clock_s}000;logger_checks.append_all('log',velocity,[1,2])")
    log = read_log(folder)
    assert column(log, "time_s") == [0, 1, 2, 3, 4, 5, 604, 605]
    assert [stretch.clock_s for stretch in log.stretches] == [None, None, 1_800_000_000, 1_800_000_600]


def test_a_write_that_fails_is_tried_again_and_read_once(unix, folder):
    install(unix, "logger_checks")
    unix.exec("log=LogWriter('log',velocity);log.append(1);log.append(2);logger_checks.fail_next_close()")
    with pytest.raises(BoardTracebackError, match="EIO"):
        unix.exec("log.flush()")
    unix.exec("log.append(3);log.close()")
    assert [stretch.counts.tolist() for stretch in read_log(folder).stretches] == [[1, 2, 3]]


def test_a_second_and_a_third_ctrl_c_do_not_cut_the_last_flush(unix, folder):
    install(unix, "logger_checks")
    unix.exec("log=LogWriter('log',velocity);log.append(1);logger_checks.interrupt_opens(2)")
    unix.exec("try:\n with log:raise KeyboardInterrupt\nexcept KeyboardInterrupt:log=None")
    assert (unix.eval("log"), column(read_log(folder), "counts")) == (None, [1])


@pytest.mark.parametrize("counter", range(3))
def test_a_program_that_carries_on_after_ctrl_c_in_append_loses_no_later_sample(unix, folder, counter):
    install(unix)
    unix.exec(
        "import shiftdiff_logger as m;log=LogWriter('log',velocity);log.append(1);add=m._add_to_counter"
    )
    unix.exec(f"left=[add]*{counter}\ndef cut(*a):\n if not left:raise KeyboardInterrupt\n left.pop()(*a)")
    unix.exec("m._add_to_counter=cut\ntry:log.append(2)\nexcept KeyboardInterrupt:m._add_to_counter=add")
    unix.exec("log.append(3);log.append(4);log.close()")
    assert column(read_log(folder), "counts") == [1, 3, 4]


def test_ctrl_c_is_switched_off_only_for_the_flush_that_follows_one(unix):
    install(unix)
    unix.exec("import shiftdiff_logger as m;calls=[];m._CAN_IGNORE_CTRL_C=True;m.kbd_intr=calls.append")
    unix.exec("log=LogWriter('log',velocity);log.append(1);log.flush();log.append(2)")
    assert unix.eval("calls") == []
    unix.exec("try:\n with log:raise KeyboardInterrupt\nexcept KeyboardInterrupt:pass")
    assert unix.eval("calls") == [-1, 3]


def test_a_port_with_no_crc32_logs_and_is_pulled(unix, folder, tmp_path):
    unix.exec("import binascii;whole=binascii;data=bytes(range(256))*3")
    unix.exec("sys.modules['binascii']=type('binascii',(),{'b2a_base64':binascii.b2a_base64})")
    install(unix, "logger_checks")
    assert unix.eval("sys.modules['shiftdiff_crc32'].crc32(data,2**32-2)==whole.crc32(data,2**32-2)")
    unix.exec("logger_checks.append_all('log',velocity,range(3000))")
    unix.exec("del sys.modules['shiftdiff_crc32'];os.remove('shiftdiff_crc32.py')")
    assert pull(unix, tmp_path / "copy", erase=True).erased_files == 1
    assert column(read_log(tmp_path / "copy"), "counts") == list(range(3000))


def test_a_log_of_the_first_release_can_be_added_to(unix, folder):
    shutil.copytree(FIXTURES / "log_format_1", folder)
    old = read_log(folder)
    install(unix, "logger_checks")
    add_table(unix, "other")
    unix.exec("logger_checks.append_all('log',(velocity,other),[(1,2)])")
    unix.exec("logger_checks.append_all('log',velocity,[3])")
    log = read_log(folder)
    assert column(log, "counts") == [*column(old, "counts"), 3]
    assert (column(log, "counts", "other"), log.damage, log.dropped) == ([2], (), old.dropped)


@pytest.mark.parametrize(
    ("tables", "row", "options", "version"),
    [("velocity", 1, {}, 1), ("[velocity]", (1,), {}, 1), ("velocity", 1, {"reject": 9, "offset": 0.1}, 2)],
)
def test_only_a_log_that_uses_something_new_is_format_2(unix, folder, tables, row, options, version):
    table = install(unix, "logger_checks", **options)
    unix.exec(f"logger_checks.append_all('log',{tables},[{row}])")
    assert {block.version for block in whole_blocks((folder / "00000001.sdl").read_bytes())} == {version}
    assert [(s.table, s.counts.tolist()) for s in read_log(folder).stretches] == [(table, [1])]


def test_the_barometer_recording_takes_at_most_one_and_a_half_bytes_a_sample(unix, folder):
    with recording("rocket_baro_pa_100hz.csv").open() as file:
        pressures = [int(row["P"]) for row in csv.DictReader(file)]
    install(unix, "logger_checks", range="u17", rate=100, unit="Pa")
    unix.exec(f"logger_checks.append_all('log',velocity,{pressures})")
    assert column(read_log(folder), "counts") == pressures
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 1.5 * len(pressures)
