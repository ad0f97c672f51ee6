"""Decoding: the stored log of format 1, damaged in every way, and the command."""

import json
import random
import shutil
import struct
import zlib

import numpy as np
import pytest
from log_support import column, framed
from support import FIXTURES, cli

from shiftdiff import InputError
from shiftdiff_host.log import findings, read_log
from shiftdiff_host.log.blocks import SAMPLES, whole_blocks

FIXTURE = FIXTURES / "log_format_1"
FIRST = (FIXTURE / "00000001.sdl").read_bytes()
TABLE = next(whole_blocks(FIRST)).payload


def rows(log):
    return list(zip(column(log, "time_s"), column(log, "counts"), column(log, "output"), strict=True))


@pytest.fixture
def decode(tmp_path):
    def read(data):
        (tmp_path / "00000001.sdl").write_bytes(data)
        return read_log(tmp_path)

    return read


def assert_true_samples(log, truth):
    for time, count, output in rows(log):
        assert count == truth[time][0] and output in (None, truth[time][1])


def test_a_log_of_format_1_decodes_to_what_its_board_saw():
    """The fixture is never made again: every later release must read it as it is."""
    seen = json.loads((FIXTURES / "log_format_1.json").read_text())
    log = read_log(FIXTURE)
    assert column(log, "counts") == seen["counts"]
    assert column(log, "time_s") == pytest.approx(seen["time_s"], abs=1e-9)
    assert column(log, "output") == seen["output"]
    assert (log.damage, log.dropped, log.removed) == ((), 3, 0)


def test_a_log_built_from_the_format_page_alone_decodes(decode):
    head = struct.pack("<HIII6s6s6sQ", 4, zlib.crc32(TABLE), 1, 0, b"", b"", b"", 0)
    log = decode(
        framed(b"T", TABLE) + framed(b"?", b"later") + framed(b"S", head + bytes.fromhex("d00f020300"))
    )
    assert (column(log, "counts"), log.damage) == ([1000, 1001, 999, 999], ())


@pytest.mark.slow
def test_a_log_cut_at_any_byte_gives_every_whole_block_and_no_more(decode):
    whole = rows(decode(FIRST))
    blocks = list(whole_blocks(FIRST))
    counts = {b.end: int.from_bytes(b.payload[:2], "little") * (b.kind == SAMPLES) for b in blocks}
    for size in range(len(FIRST)):
        log = decode(FIRST[:size])
        assert rows(log) == whole[: sum(count for end, count in counts.items() if end <= size)]
        assert bool(log.damage) == (size not in (0, *counts))


@pytest.mark.slow
def test_any_flipped_byte_costs_its_own_block_alone_and_is_reported(decode):
    truth = {time: rest for time, *rest in rows(decode(FIRST))}
    flips = random.Random(1)
    for block in whole_blocks(FIRST):
        cost = int.from_bytes(block.payload[:2], "little") * (block.kind == SAMPLES)
        for at in range(block.start, block.end):
            log = decode(FIRST[:at] + bytes([FIRST[at] ^ flips.randint(1, 255)]) + FIRST[at + 1 :])
            assert log.samples == len(truth) - cost
            assert [(damage.start, damage.end) for damage in log.damage] == [(block.start, block.end)]
            assert_true_samples(log, truth)


def test_fuzzed_bytes_give_true_samples_only(decode):
    truth = {time: rest for time, *rest in rows(decode(FIRST))}
    fuzz = random.Random(2)
    for _ in range(300):
        data = bytearray(FIRST)
        for _ in range(fuzz.randint(1, 5)):
            at, source, size = fuzz.randrange(len(data)), fuzz.randrange(len(FIRST)), fuzz.randrange(600)
            patch = fuzz.choice([fuzz.randbytes(size), FIRST[source : source + size], b"\xff" * size, b""])
            data[at : at + fuzz.randrange(50)] = patch
        assert_true_samples(decode(data), truth)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_fuzzed_blocks_with_good_checksums_never_crash_the_decoder(decode):
    blocks = [b for path in sorted(FIXTURE.iterdir()) for b in whole_blocks(path.read_bytes())]
    fuzz, refused = random.Random(3), 0
    for _ in range(400):
        data = b""
        for block in blocks:
            payload = bytearray(block.payload)
            if fuzz.random() < 0.3:
                at = fuzz.randrange(fuzz.choice([min(44, len(payload)), len(payload)]))
                payload[at : at + fuzz.choice([1, 1, 8, 999])] = fuzz.randbytes(fuzz.choice([0, 1, 1, 8]))
            data += framed(block.kind, bytes(payload))
        log = decode(data)
        assert findings(log) and np.isfinite(column(log, "time_s")).all()
        refused += bool(log.damage)
    assert refused > 100


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value", [None, 0, -1, 1e308, 1e-308, 2**70, "", "us", [], [2**29] * 255, {}], ids=type
)
def test_a_table_with_any_field_wrong_never_crashes_the_decoder(decode, value):
    good = json.loads(TABLE)
    tables = [{**good, name: value} for name in good] + [value]
    tables += [{**good, "ABOUT": {**good["ABOUT"], name: value}} for name in (*good["ABOUT"], "ticks")]
    for table in tables:
        text = json.dumps(table).encode()
        head = struct.pack("<HIII6s6s6sQ", 300, zlib.crc32(text), 1, 0, b"", b"", b"", 2**61)
        log = decode(framed(b"T", text) + framed(b"S", head + b"\x7e" * 600))
        assert findings(log) and (log.damage or log.samples == 300)


def test_a_table_that_is_lost_in_one_file_is_taken_from_another(decode, tmp_path):
    samples_only = FIRST[2 * (len(TABLE) + 10) :]
    assert "no copy of its table is left" in decode(samples_only).damage[0].reason
    (tmp_path / "00000002.sdl").write_bytes(framed(b"T", TABLE))
    assert rows(decode(samples_only)) == rows(decode(FIRST))


def test_a_newer_format_asks_for_an_upgrade(decode):
    with pytest.raises(InputError, match=r"log format 4.*upgrade"):
        decode(framed(b"S", b"new", version=4))
    assert "upgrade" in decode(FIRST + framed(b"S", b"new", version=4)).damage[0].reason


def test_decode_writes_csv_and_reports_gaps_damage_and_losses(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "log")
    (folder / "00000001.sdl").write_bytes(FIRST + b"torn")
    done = cli("log", "decode", folder)
    lines = done.stdout.splitlines()
    assert lines[:6] == ["time,value,derivative", "0,0,", "0.01,1,", "0.02,4,", "0.03,9,", "0.04,16,200"]
    assert len(lines) == 1 + read_log(folder).samples
    for words in (
        "Gap before 6.08 s: 8 periods without a sample, the filter restarted.",
        "Run 2 starts at 60 s, 2027-01-15 08:01:00 by the board's clock. It has another table, in count/s.",
        f"bytes {len(FIRST)} to {len(FIRST) + 4} of 00000001.sdl are damaged or cut short",
        "dropped 3 new samples",
    ):
        assert words in done.stderr


@pytest.mark.slow
def test_decode_writes_files_and_unix_times(tmp_path):
    done = cli("log", "decode", FIXTURE, "--clock", "-o", "a.csv", "--plot", "a.png", cwd=tmp_path)
    assert done.stdout == ""
    assert (tmp_path / "a.csv").read_text().splitlines()[2] == "1800000000.01,1,"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_what_is_no_log_is_refused(tmp_path):
    for folder, words in (tmp_path, "holds no log"), (tmp_path / "none", "Cannot read the folder"):
        with pytest.raises(InputError, match=words):
            read_log(folder)
    with (tmp_path / "big.sdl").open("wb") as file:
        file.truncate(2**25)
    with pytest.raises(InputError, match="over 16 MiB"):
        read_log(tmp_path)
    assert "end it in .csv" in cli("log", "decode", FIXTURE, "-o", tmp_path / "big.sdl", status=2).stderr
