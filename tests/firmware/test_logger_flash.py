"""LogWriter on MicroPython's own littlefs and FAT, over flash in RAM: wear, a full flash, and power cuts."""

import ast
from functools import cache

import pytest
from log_support import add_table, column, install, walk

from shiftdiff_host import Reference
from shiftdiff_host.boards.board import connect
from shiftdiff_host.log import read_log


@pytest.fixture
def board(unix, tmp_path):
    """An emulator of its own, since flash in RAM needs most of a heap that is in one piece."""
    with connect(emulator="unix") as fresh:
        fresh.exec(f"os.chdir({str(tmp_path / 'board')!r})")
        install(fresh, "ram_flash", "logger_checks", "logger_power_cuts")
        yield fresh


def copied(board, tmp_path, name="copy"):
    board.exec(f"ram_flash.copy_out('/flash/log',{name!r})")
    return read_log(tmp_path / "board" / name)


@pytest.mark.slow
def test_each_erase_block_is_erased_once_and_not_for_each_append(board):
    board.exec("flash=ram_flash.mount(ram_flash.RamFlash(352),True);log=LogWriter('/flash/log',velocity)")
    board.exec("flash.erases=0\nfor x in range(3000):log.append(x)")
    assert board.eval("flash.erases") == 0
    board.exec("for x in range(3000,60000):log.append(x)")
    blocks = board.eval("logger_checks.used_bytes('/flash/log')") / 4096
    assert blocks > 15
    assert board.eval("flash.erases") <= blocks + 3  # the folder's own block is rewritten now and then


@pytest.mark.slow
@pytest.mark.parametrize("fat", [False, True], ids=["littlefs", "fat"])
@pytest.mark.parametrize("when_full", ["stop", "rotate"])
def test_a_full_flash_stops_or_rotates_and_counts_the_loss(board, tmp_path, when_full, fat):
    board.exec(f"ram_flash.mount(ram_flash.RamFlash(*{(128, 512) if fat else (20, 4096)}),True,fat={fat})")
    for start in 0, 60_000:  # the second boot finds the flash full
        samples = f"range({start},{start + 60_000})"
        lost = board.eval(
            f"logger_checks.append_all('/flash/log',velocity,{samples},when_full={when_full!r})"
        )
    log = copied(board, tmp_path)
    kept = log.samples
    assert 20_000 < kept == 120_000 - lost
    assert not log.damage
    if when_full == "stop":
        assert (log.dropped, log.removed) == (lost, 0)
        assert log.stretches[0].counts.tolist() == list(range(len(log.stretches[0].counts)))
        assert log.stretches[0].counts[-1] > 20_000
    else:
        assert (log.dropped, log.removed) == (0, lost)
        assert column(log, "counts") == list(range(lost, 120_000))
    board.write_file("/flash/main.py", b"# there is still room to mend this\n" * 20)


def test_the_file_system_is_seldom_walked(board):
    board.exec("import shiftdiff_logger;ram_flash.mount(ram_flash.RamFlash(352),True);walks=[]")
    board.exec(
        "class Counting:\n def __getattr__(self,name):walks.append(name);return getattr(os,name)\n"
        "log=LogWriter('/flash/log',velocity,when_full='rotate');shiftdiff_logger.os=Counting()"
    )
    board.exec("for x in range(66):log.append(x);log.flush()")
    assert board.eval("walks.count('statvfs'),walks.count('listdir')") == (3, 3)


@pytest.mark.parametrize(("blocks", "when_full"), [(64, "stop"), (9, "stop"), (10, "rotate")])
def test_ctrl_c_anywhere_in_a_write_loses_nothing(board, tmp_path, blocks, when_full):
    board.exec(f"flash=ram_flash.mount(ram_flash.RamFlash({blocks}),True)")
    count, interrupted = board.eval(
        f"logger_checks.press_ctrl_c_while_writing(flash,velocity,{{'when_full':{when_full!r}}})"
    )
    board.exec("ram_flash.mount(flash)")
    log = copied(board, tmp_path)
    assert interrupted > 20
    assert column(log, "counts") == column(log, "time_s")
    assert log.samples + log.dropped + log.removed == count
    assert (log.samples == count) == (blocks == 64)


def test_max_bytes_bounds_the_log(board, tmp_path):
    board.exec("logger_checks.append_all('log',velocity,range(50000),when_full='rotate',max_bytes=20000)")
    assert 12_000 < board.eval("logger_checks.used_bytes('log')") <= 20_000 + 30
    log = read_log(tmp_path / "board" / "log")
    assert column(log, "counts") == list(range(log.removed, 50_000))
    assert log.stretches[0].missing == log.stretches[0].time_s[0] == log.removed


def test_rotation_spares_the_log_when_other_files_fill_the_flash(board, tmp_path):
    board.exec("ram_flash.mount(ram_flash.RamFlash(16),True)")
    board.exec("log=LogWriter('/flash/log',velocity,when_full='rotate');log.append(1);log.flush()")
    board.exec("f=open('/flash/other','wb');f.write(bytes(36000));f.close();log.append(2);log.flush()")
    board.exec("os.remove('/flash/other');log.append(3);log.close()")
    log = copied(board, tmp_path)
    assert (column(log, "counts"), column(log, "time_s")) == ([1, 3], [0, 2])
    assert (log.dropped, log.removed, log.stretches[1].missing) == (1, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blocks", "block_bytes", "page_bytes", "count", "when_full"),
    [(48, 4096, 256, 5000, "stop"), (14, 4096, 32, 5500, "rotate"), (20, 512, 32, 1800, "stop")],
    ids=["roomy", "rotating", "filling"],
)
def test_a_power_cut_at_any_write_or_erase_keeps_all_that_was_flushed(
    board, tmp_path, blocks, block_bytes, page_bytes, count, when_full
):
    samples, later = walk(count, 10**7), [5, 6, 7]
    board.exec(
        f"logger_power_cuts.cut_everywhere(velocity,{samples},(0,9,10,700,1500),{later},"
        f"{blocks},{block_bytes},{page_bytes},{{'when_full':{when_full!r}}})",
        timeout_s=200,
    )
    outcomes = list(map(ast.literal_eval, (tmp_path / "board" / "outcomes.txt").read_text().splitlines()))
    assert len(outcomes) > 100

    @cache
    def decoded(name):
        log = read_log(tmp_path / "board" / name)
        assert not log.damage
        return log, column(log, "counts")

    for flushed, at_boot, afterwards in set(outcomes):
        assert at_boot or not flushed
        for name, added in ((at_boot, []), (afterwards, later)) if at_boot else ((afterwards, later),):
            log, counts = decoded(name)
            if added and when_full == "stop" and counts[-3:] != added:
                assert log.dropped >= len(added)
            elif added:
                assert counts[-3:] == added
                counts = counts[:-3]
            old = [stretch for stretch in log.stretches if stretch.counts.tolist() != later]
            places = [int(time) for stretch in old for time in stretch.time_s]
            assert counts == [samples[place] for place in places]  # nothing is invented, or moved
            missing = len(set(range(flushed)) - set(places))
            assert missing <= log.dropped + log.removed
    final, _ = decoded(outcomes[-1][2])
    assert (final.dropped > 0, final.removed > 0) == (blocks == 20, when_full == "rotate")


def test_a_power_cut_at_any_write_keeps_every_flushed_row_of_several_channels(board, tmp_path):
    add_table(board, "other", taps=3)
    rows = [(x, None if n % 9 == 4 else n) for n, x in enumerate(walk(900, 10**7))]
    board.exec(
        f"logger_power_cuts.cut_everywhere((velocity,other),{rows},(0,9,400),[(5,None)],32,4096,256,{{}})",
        timeout_s=200,
    )
    outcomes = set(map(ast.literal_eval, (tmp_path / "board" / "outcomes.txt").read_text().splitlines()))
    assert {flushed for flushed, _, _ in outcomes} >= {0, 1, 10, 401}
    for flushed, _, afterwards in outcomes:
        log = read_log(tmp_path / "board" / afterwards)
        *first, added = column(log, "counts", "velocity")
        assert (added, log.damage) == (5, ()) and len(first) >= flushed
        assert first == [x for x, _ in rows[: len(first)]]
        assert column(log, "counts", "other") == [n for _, n in rows[: len(first)] if n is not None]


def test_a_power_cut_at_any_write_keeps_the_flushed_holes_of_a_filter_that_bridges(board, tmp_path):
    """Holes of one and two samples are bridged, and one of three restarts. Some flushes fall inside them."""
    table = add_table(board, "bridging", taps=3, bridge=2, range="i24")
    samples = [None if n % 20 in (4, 9, 10, 14, 15, 16) else x for n, x in enumerate(walk(500, 10**5))]
    board.exec(
        f"logger_power_cuts.cut_everywhere(bridging,{samples},(0,9,15,214),[5,6,None,8],32,4096,256,{{}})",
        timeout_s=200,
    )
    outcomes = set(map(ast.literal_eval, (tmp_path / "board" / "outcomes.txt").read_text().splitlines()))
    assert {flushed for flushed, _, _ in outcomes} >= {0, 1, 10, 16, 215}

    trace = Reference(table).trace(samples, [x is None for x in samples])
    outputs = [None if y != y else y for y in trace.once_ready.tolist()]
    rows = [(n, x, outputs[n]) for n, x in enumerate(samples) if x is not None or trace.bridged[n]]
    next_boot = [(5, None), (6, None), (None, 1 / table.scale), (8, 1 / table.scale)]
    for flushed, _, afterwards in outcomes:
        log = read_log(tmp_path / "board" / afterwards)
        got = list(zip(*(column(log, name) for name in ("time_s", "counts", "output")), strict=True))
        kept, added = got[:-4], [row[1:] for row in got[-4:]]
        assert not log.damage and kept == rows[: len(kept)] and added == next_boot
        assert len(kept) >= sum(n < flushed for n, _, _ in rows)
