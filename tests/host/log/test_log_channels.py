"""Decoding the stored log of format 2: channels, physical values and dates."""

import io
import json
import random
import re
import shutil
import struct
import zlib
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from log_support import column, framed
from support import FIXTURES, cli

from shiftdiff import InputError, design
from shiftdiff.storage.table_file import table_to_literals
from shiftdiff_host.log import dates, findings, plot_log, read_log, write_csv
from shiftdiff_host.log.blocks import ROWS, whole_blocks
from shiftdiff_host.log.dates import starts_from_flags

FIXTURE = FIXTURES / "log_format_2"
FIRST = (FIXTURE / "00000001.sdl").read_bytes()
SEEN = json.loads((FIXTURES / "log_format_2.json").read_text())


def csv_lines(log, **options):
    write_csv(log, file := io.StringIO(), **options)
    return file.getvalue().splitlines()


def described(**options):
    literals = table_to_literals(design(**options))
    return json.dumps({**literals, "ABOUT": json.loads(literals["ABOUT"])}).encode()


@pytest.fixture
def decode(tmp_path):
    def read(data, **options):
        (tmp_path / "00000001.sdl").write_bytes(data)
        return read_log(tmp_path, **options)

    return read


def test_a_log_of_format_2_decodes_to_what_its_board_saw():
    """The fixture is never made again: every later release must read it as it is."""
    log = read_log(FIXTURE)
    assert list(log.channels) == list(SEEN) and not log.damage
    for channel, fields in SEEN.items():
        assert {name: column(log, name, channel) for name in fields} == fields


def test_rows_built_from_the_format_page_alone_decode(decode):
    table = described(taps=2)
    channels = json.dumps([{"name": name, "table": zlib.crc32(table)} for name in ("=a", "b,c")]).encode()
    head = struct.pack("<HIII6s6s6sQ12s", 3, zlib.crc32(channels), 1, 0, b"", b"", b"", 0, b"")
    blocks = (b"T", table), (b"C", channels), (b"R", head + bytes.fromhex("0c1002000104"))
    assert csv_lines(decode(b"".join(framed(kind, payload, 2) for kind, payload in blocks))) == [
        """time,'=a,'=a_derivative,"b,c","b,c_derivative\"""",
        "0,5,,7,",
        "1,5,0,,",
        "2,4,-1,8,",
    ]


def test_a_damaged_block_costs_its_own_rows_and_leaves_no_wrong_output(decode):
    for block in whole_blocks(FIRST):
        log = decode(FIRST[: block.end - 1] + FIRST[block.end :])
        lost_rows = int.from_bytes(block.payload[:2], "little") * (block.kind == ROWS)
        assert len(column(log, "counts", "level")) == 300 - lost_rows and len(log.damage) == 1
        for channel in "level", "warmth":
            truth = {time: rest for time, *rest in zip(*SEEN[channel].values(), strict=True)}
            found = list(zip(*(column(log, name, channel) for name in SEEN[channel]), strict=True))
            assert all(count == truth[time][0] and y in (None, truth[time][1]) for time, count, y in found)
            assert sum(y != truth[time][1] for time, _, y in found) < 30


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_fuzzed_blocks_with_good_checksums_never_crash_the_decoder(decode):
    fuzz, refused = random.Random(1), 0
    for _ in range(150):
        data = b""
        for block in whole_blocks(FIRST):
            payload = bytearray(block.payload)
            if fuzz.random() < 0.3:
                at = fuzz.randrange(fuzz.choice([min(56, len(payload)), len(payload)]))
                payload[at : at + fuzz.choice([1, 1, 999])] = fuzz.randbytes(fuzz.choice([0, 1, 1]))
            data += framed(block.kind, bytes(payload), 2)
        log = decode(data)
        assert findings(log) and csv_lines(log)
        refused += bool(log.damage)
    assert refused > 40


def test_physical_values_have_their_scale_offset_and_units(decode):
    header, first, *rest = csv_lines(decode(FIRST), physical=True, dates=True)
    assert header == "time,level (m),level_derivative (m/h),warmth (°C),warmth_derivative (°C/h)"
    assert first == f"2027-01-15T08:00:00,{(SEEN['level']['counts'][0] - 500) / 1000},,10,"
    assert rest[99].startswith("2027-01-15T09:40:00,") and rest[99].endswith(",,")
    assert float(rest[10].split(",")[4]) == pytest.approx(60 * 0.0625 / 3, rel=0.3)  # a count in 3 minutes


@pytest.mark.parametrize(
    ("start", "first", "last"),
    [
        ("2027-02-01", "2027-01-15T08:00:00", "2027-02-01T00:29:00"),
        (np.datetime64("2027-02-01T10:00"), "2027-01-15T08:00:00", "2027-02-01T10:29:00"),
        ("2027-02-01 10:00Z", "2027-01-15T08:00:00Z", "2027-02-01T10:29:00Z"),
        (
            datetime(2027, 2, 1, tzinfo=timezone(timedelta(hours=-5))),
            "2027-01-15T03:00:00-05:00",
            "2027-02-01T00:29:00-05:00",
        ),
    ],
    ids=str,
)
def test_a_run_with_an_unset_clock_is_dated_from_a_given_start(start, first, last):
    log = read_log(FIXTURE, starts={np.int64(2): start})
    times = [line.split(",")[0] for line in csv_lines(log, dates=True)]
    assert (times[1], times[-1]) == (first, last)
    assert log.stretches[-1].time_s[0] == log.stretches[-1].clock_s - log.stretches[0].clock_s


@pytest.mark.parametrize("start", ["2027-03-01T10:00+0100", "20270301T090000Z", "2027-03-01 09:00:00.0Z"])
def test_a_start_is_read_where_fromisoformat_is_as_narrow_as_in_python_3_10(start, monkeypatch):
    class Narrow(datetime):
        @classmethod
        def fromisoformat(cls, text):
            raise ValueError(f"Invalid isoformat string: {text!r}")

    monkeypatch.setattr(dates, "datetime", Narrow)
    assert dates.GivenStarts.of(start).unix_times == {1: 1_803_891_600}
    with pytest.raises(InputError, match="give a date and time"):
        dates.GivenStarts.of("2027-03")


def test_a_start_before_the_end_of_an_earlier_run_is_pointed_out():
    assert "one of the dates is wrong" in findings(read_log(FIXTURE, starts={2: "2027-01-15T09:00"}))[2]


def test_starts_that_make_no_sense_are_refused(tmp_path):
    for starts, words in (
        ("yesterday", "ISO 8601"),
        ("", "ISO 8601"),
        (1_800_000_000, "ISO 8601"),
        (np.datetime64("NaT", "s"), "ISO 8601"),
        ({3: "2027-01-01"}, "the log has 2 runs"),
        ({"2": "2027-01-01"}, "number of its run"),
        ({1: "2027-01-01T00:00Z", 2: "2027-02-01"}, "with every --start"),
    ):
        with pytest.raises(InputError, match=words):
            read_log(FIXTURE, starts=starts)
    with pytest.raises(InputError, match="Run 1 has two starts"):
        starts_from_flags(["2027-01-01", "1=2027-01-02"])
    shutil.copy(FIXTURE / "00000002.sdl", tmp_path)
    with pytest.raises(InputError, match="Give --start DATE"):
        plot_log(read_log(tmp_path), tmp_path / "a.png", dates=True)


def test_the_command_leaves_an_undated_run_without_times_and_says_how_to_date_it():
    done = cli("log", "decode", FIXTURE, "--dates")
    assert done.stdout.splitlines()[-1].startswith(",,,,,")
    assert "Give --start 2=DATE" in done.stderr
    assert "Gap in warmth before 6420 s (2027-01-15 09:47:00): 7 periods without a sample" in done.stderr
    assert "Gap in level and warmth before 16440 s" in done.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"range": "i8"}, "WARNING: 100% of the samples were clamped"),
        ({"reject": 2048, "wrap": 4096}, "empty for 40 samples.*what --reject had believed"),
        ({"derivative": 0, "max_step": 5}, "still chasing a jump"),
    ],
)
def test_a_derivative_that_is_wrong_or_in_doubt_is_pointed_out(decode, options, words):
    table = described(**options)
    head = struct.pack("<HIII6s6s6sQ", 40, zlib.crc32(table), 1, 0, b"\x09", b"", b"\x09", 9)
    log = decode(framed(b"T", table, 2) + framed(b"S", head + b"\xd0\x0f" + bytes(39), 2))
    assert re.search(words, findings(log)[-1])
