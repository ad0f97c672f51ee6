"""Logs of format 3, which hold the holes that a filter bridged, and what is said of restarts."""

import io
import json
import struct
import zlib

from log_support import column, framed
from support import FIXTURES

from shiftdiff import design
from shiftdiff.storage.table_file import table_to_literals
from shiftdiff_host.log import findings, read_log, write_csv


def decoded(folder, table, *heads_and_bodies):
    """A log of one channel, from the counters and the remaining bytes of each block."""
    literals = table_to_literals(table)
    described = json.dumps({**literals, "ABOUT": json.loads(literals["ABOUT"])}).encode()
    data = framed(b"T", described, table.format)
    for (count, appended, age, time), body in heads_and_bodies:
        counters = (number.to_bytes(6, "little") for number in (appended, 0, age))
        head = struct.pack("<HIII6s6s6sQ", count, zlib.crc32(described), 1, 0, *counters, time)
        data += framed(b"R" if table.bridge else b"S", head + body, table.format)
    (folder / "00000001.sdl").write_bytes(data)
    return read_log(folder)


def test_a_log_of_format_3_decodes_to_what_its_board_saw():
    """The fixture is never made again: every later release must read it as it is."""
    log, seen = read_log(FIXTURES / "log_format_3"), json.loads((FIXTURES / "log_format_3.json").read_text())
    assert list(log.channels) == list(seen) and not log.damage
    for channel, fields in seen.items():
        assert {name: column(log, name, channel) for name in fields} == fields


def test_rows_built_from_the_format_page_alone_keep_their_hole_in_the_csv(tmp_path):
    rows = bytes(9) + bytes.fromhex("0c06 00 0a 0000 04")  # 5, 7, none, 11, none, none, 12
    log = decoded(tmp_path, design(taps=2, bridge=1), ((7, 0, 0, 0), rows))
    write_csv(log, file := io.StringIO())
    assert file.getvalue().split()[1:] == ["0,5,", "1,7,2", "2,,2", "3,11,2", "4,,2", "6,12,"]
    assert log.samples == 4


def test_a_block_too_short_for_its_head_is_damage(tmp_path):
    assert decoded(tmp_path, design(bridge=1), ((1, 0, 0, 0), bytes(8))).damage


def test_only_restarts_after_missed_periods_are_laid_to_missing_samples(tmp_path):
    def warnings(second):
        log = decoded(tmp_path, design(taps=11), ((30, 0, 0, 0), bytes(30)), (second, bytes(20)))
        return [line for line in findings(log) if "Restarts" in line]

    (warning,) = warnings((20, 30, 0, 31))
    assert "leave 25% of the rows" in warning and "with --bridge N" in warning
    assert not warnings((20, 30, 0, 30))  # the program reset its filter
    assert not warnings((20, 39, 39, 39))  # a block was lost
