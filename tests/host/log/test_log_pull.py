"""Copying a log from real MicroPython over the serial link."""

import os
import time

import pytest
from log_support import column, install
from support import cli

from shiftdiff import InputError
from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.board import connect
from shiftdiff_host.errors import BoardError, LinkError
from shiftdiff_host.log import pull, read_log

COUNT = 30_000


@pytest.fixture
def board(unix):
    install(unix, "logger_checks")
    log_more(unix, 0, COUNT)
    return unix


def log_more(board, start, end):
    board.exec(f"logger_checks.append_all('log',velocity,range({start},{end}),max_bytes=200_000)")


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_pull_copies_every_byte_and_then_only_what_is_new(board, tmp_path):
    reports = []
    first = pull(board, tmp_path / "a" / "copy", progress=lambda *report: reports.append(report))
    assert files(tmp_path / "a" / "copy") == files(tmp_path / "board" / "log")
    assert first.files > 1 and first.erased_files == 0
    assert reports == sorted(reports) and reports[-1] == (first.copied_bytes, first.copied_bytes)
    log_more(board, COUNT, COUNT + 10)
    second = pull(board, tmp_path / "a" / "copy")
    assert second.kept_bytes == first.copied_bytes and 0 < second.copied_bytes < 600
    assert column(read_log(tmp_path / "a" / "copy"), "counts") == list(range(COUNT + 10))


def test_a_break_erases_nothing_and_the_next_pull_resumes(board, tmp_path, monkeypatch):
    monkeypatch.setattr(board, "chunk_bytes", lambda: 2048)
    before = files(tmp_path / "board" / "log")

    def unplug(done, total):
        if done > total // 2:
            raise LinkError("unplugged")

    with pytest.raises(LinkError):
        pull(board, tmp_path / "copy", erase=True, progress=unplug)
    assert files(tmp_path / "board" / "log") == before
    resumed = pull(board, tmp_path / "copy")
    assert resumed.kept_bytes > resumed.copied_bytes > 0
    assert files(tmp_path / "copy") == before


def test_erasing_leaves_other_files_and_later_pulls_add_to_the_same_folder(board, tmp_path):
    board.write_file("log/notes.txt", b"mine")
    board.write_file("log/..\\00000001.sdl", b"not ours")
    for start in COUNT, COUNT + 5:
        pulled = pull(board, tmp_path / "copy", erase=True)
        assert pulled.ignored == ("..\\00000001.sdl", "notes.txt")
        assert sorted(files(tmp_path / "board" / "log").values()) == [b"", b"mine", b"not ours"]
        assert pull(board, tmp_path / "copy", erase=True).erased_files == 0
        log_more(board, start, start + 5)
    pull(board, tmp_path / "copy")
    log = read_log(tmp_path / "copy")
    assert (column(log, "counts"), log.damage) == (list(range(COUNT + 10)), ())


def test_the_count_of_losses_is_copied_and_stays_on_the_board(board, tmp_path):
    board.exec("logger_checks.append_all('log',velocity,range(7),max_bytes=16384)")
    pull(board, tmp_path / "copy", erase=True)
    assert read_log(tmp_path / "copy").dropped == board.eval("LogWriter('log',velocity).lost()") == 7


def test_another_log_in_the_folder_is_neither_overwritten_nor_taken_for_a_copy(board, tmp_path):
    board.exec("logger_checks.append_all('other',velocity,[1,2,3])")
    pull(board, tmp_path / "copy", "other")
    before = files(tmp_path / "copy"), files(tmp_path / "board" / "log")
    with pytest.raises(InputError, match="of another log"):
        pull(board, tmp_path / "copy", erase=True)
    assert (files(tmp_path / "copy"), files(tmp_path / "board" / "log")) == before


@pytest.mark.parametrize("fault", ["disk full", "copy spoilt", "still logging"])
def test_only_what_is_safely_stored_is_erased(board, tmp_path, monkeypatch, fault):
    newest = max((tmp_path / "board" / "log").iterdir())

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    def at_the_end(done, total):
        if done == total and fault == "copy spoilt":
            (tmp_path / "copy" / newest.name).write_bytes(bytes(newest.stat().st_size))
        if done == total and fault == "still logging":
            newest.write_bytes(newest.read_bytes() + b"more")

    if fault == "disk full":
        monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises((InputError, BoardError), match=r"No space|differs|grew"):
        pull(board, tmp_path / "copy", erase=True, progress=at_the_end)
    assert newest.exists()


def test_a_wrong_folder_at_either_end_is_refused(board, tmp_path):
    for destination, source, words in (
        ("copy", "it's not", "has no folder"),
        ("copy", ".", "holds no log"),
        ("board/log", "log", "emulator's own log folder"),
        ("board/velocity.py/copy", "log", "a file is in the way"),
    ):
        with pytest.raises(InputError, match=words):
            pull(board, tmp_path / destination, source, erase=True)
    assert not (tmp_path / "copy").exists()


def test_the_command_stops_a_running_logger_and_gets_its_last_batch(unix, tmp_path):
    with emulators.emulator("unix") as running:
        with connect(port=running.port) as board:
            install(board, rate=100)
            board.exec("from shiftdiff_sampler import Sampler;log=LogWriter('flight',velocity)")
            board.exec("read=lambda:(open('sampling','w').close(),42)[1]")
        with open(running.port, "wb", buffering=0) as keyboard:
            keyboard.write(b"Sampler(read,log,sleep='idle',window_ms=0).run()\r")
        assert any((running.folder / "sampling").exists() or time.sleep(0.05) for _ in range(400))
        done = cli("log", "pull", tmp_path / "copy", "--port", running.port, "--from", "flight", "--erase")
    assert "Erased 1 file" in done.stdout and "reset the board" in done.stderr
    assert set(column(read_log(tmp_path / "copy"), "counts")) == {42}
