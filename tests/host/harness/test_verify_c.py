"""Headers against the reference: on this computer under UBSan, and on the emulated Uno."""

import json
import os
from dataclasses import replace

import pytest
from c_support import NO_SHRINKING, c_tables, header_of, require, require_uno
from hypothesis import given, settings
from support import cli, slow

from shiftdiff import InputError, design
from shiftdiff_host import BoardError, assert_matches, verify
from shiftdiff_host.harness import c
from shiftdiff_host.harness.c import uno

ENCODER = dict(taps=15, wrap=4096, rate=1000, scale=0.25, unit="mm", resolution=1)


@pytest.fixture(autouse=True)
def compiler():
    require("cc")


@pytest.mark.parametrize(
    ("kind", "examples"),
    [
        ("every structure", 2),
        ("uneven times", 2),
        slow("every structure", 25),
        slow("missing samples", 20),
        slow("every option", 20),
        slow("uneven times", 12),
    ],
)
def test_random_tables_match_under_ubsan(kind, examples, tmp_path):
    @settings(max_examples=examples, phases=NO_SHRINKING)
    @given(c_tables(kind))
    def check(table):
        report = verify(None, header_of(table, tmp_path), noise_samples=60)
        assert report.passed and "with UBSan" in report.board, report

    check()


@pytest.mark.parametrize(
    "options",
    [
        dict(taps=15, range="u12", scale=0.37, offset=-40, resolution=1),
        slow(dict(taps=15, range="i24", reject=900, bridge=3)),
        slow(dict(taps=9, lag=0, wrap=4096, buffer="i16be", stride=3, scale=0.25)),
        slow(dict(taps=9, derivative=0, buffer="u8", decimate=3, max_step=50, bridge=2)),
        slow(dict(taps=63, family="savgol", wrap=3 * 10**9 + 1, reject=50, unit="m")),
        slow(dict(taps=31, family="remez", range="u14", buffer="u16")),
        slow(dict(taps=71, family="remez", range="u10")),
        slow(dict(taps=7, wrap=65536, ticks="us", rate=100)),
        slow(dict(taps=6, range="u8", ticks="ms", rate=100)),
        slow(dict(taps=15, range="i24", ticks="us", rate=0.5)),
    ],
    ids=str,
)
def test_a_spread_of_tables_matches_where_int_has_16_bits(options, tmp_path):
    require_uno()
    report = verify("uno", header_of(design(**options), tmp_path), noise_samples=60)
    assert report.passed and report.emulated, report


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        slow("x = (x - (x < 0) + 16)", "x = (x + 16)", "update differs"),
        ("x[2] = (x[2] - (x[2] < 0) + 16)", "x[2] = (x[2] + 16)", "process differs"),
        (
            "x &= 4095;",
            "x = (x + x / 4096 * 4096) % 4096 & 4095;",
            r"'whole 32-bit words'[\s\S]*velocity.h:\d+.*overflow",
        ),
        slow("return n;", "dst[n] = 0; return n;", "no write but to"),
        slow("return n;", "return n / 2;", "the count that process returns"),
        slow("f->seen >= 15", "f->seen >= 14", r"ready\(\) differs"),
        slow("i < sizeof *f", "i < 12", "differs"),
        slow("_SCALE (0.9765625)", "_SCALE (0.9765)", "SCALE differs"),
        slow("value / 0.25", "value / 0.26", "to_counts"),
        slow("x * 125", "x * 126", "to_units"),
    ],
)
def test_an_edited_header_fails(old, new, said, tmp_path):
    header = header_of(design(**ENCODER), tmp_path)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(AssertionError, match=said):
        assert_matches(None, header)


REMEZ = dict(taps=31, family="remez")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        REMEZ | dict(passband=0.05, stopband=0.2),
        REMEZ,
        REMEZ | dict(range=(-7, 1000), buffer="i16be", stride=2, reject=300, bridge=2),
        dict(taps=71, family="remez", range="u10"),
        dict(taps=15, range=(5, 68)),
        dict(taps=11, lag=0, wrap=4096),
    ],
    ids=str,
)
def test_verify_runs_the_loop_for_a_cortex_m4_and_the_one_for_any_processor(options, tmp_path):
    header = header_of(design(**options), tmp_path)
    assert_matches(None, header)
    before, _, after = header.read_text().partition("dst[i + 4] = x[4];")
    header.write_text(f"{before}dst[i + 4] = x[3];{after}")
    assert "process differs" in str(verify(None, header))
    header.write_text(f"{before}dst[i + 4] = x[4];" + after.replace("dst[i] = ", "dst[i] = 1 + "))
    assert "process differs" in str(verify(None, header))


def test_a_header_that_writes_to_its_source_fails(tmp_path):
    """It spares a buffer that is filtered in place, so every output is still right."""
    header = header_of(design(taps=3), tmp_path)
    scribble = "if (n && src != dst) *(int32_t *)src ^= 1; return n;"
    header.write_text(header.read_text().replace("return n;", scribble))
    difference = verify(None, header).results[0].difference
    assert difference.call == "process" and "no write but to" in difference.expected


@pytest.mark.slow
def test_verify_drives_coast(tmp_path):
    header = header_of(design(bridge=2, decimate=2), tmp_path)
    assert_matches(None, header, samples=[5, 6, 7, None, 9, None, None, None, 13])
    header.write_text(header.read_text().replace("f->missing = 1;", ""))
    with pytest.raises(AssertionError, match=r"differs.*hole"):
        assert_matches(None, header)


@pytest.mark.slow
def test_the_command_reports_as_it_does_for_a_module(tmp_path):
    header, junit = header_of(design(**ENCODER), tmp_path), tmp_path / "report.xml"
    (tmp_path / "log.csv").write_text("count\n" + "\n".join(map(str, range(0, 900, 9))))
    recording = "--input", tmp_path / "log.csv", "--column", "count"
    report = json.loads(cli("verify", header, "--json", *recording).stdout)
    assert report["passed"] and report["results"][0]["recorded_samples"] == 100

    header.write_text(header.read_text().replace("+ 16", "+ 15"))
    assert "FAIL c: update differs" in cli("verify", header, "--junit", junit, status=1).stdout
    assert 'failures="1"' in junit.read_text()
    header.write_text(header.read_text().replace("+ 15", "+"))
    assert "velocity.h:" in cli("verify", header, status=2).stderr
    missing = cli("verify", header, "--junit", junit, status=3, env={**os.environ, "CC": "no-such-cc"})
    assert "apt-get install gcc" in missing.stderr and 'errors="1"' in junit.read_text()


def test_options_that_do_not_suit_the_file_are_refused(tmp_path):
    header = header_of(design(), tmp_path)
    for arguments, said in [
        ((header, "--emulator", "microbit"), "--emulator uno"),
        ((header, "--kernel", "thumb"), "drop --kernel"),
        ((header, "--sketch", tmp_path), "name a new folder"),
        ((header, "--sketch", tmp_path / "new", "--port", "auto"), "checks nothing yet"),
        (("--emulator", "uno"), "name a header"),
    ]:
        assert said in cli("verify", *arguments, status=2).stderr


@pytest.mark.slow
def test_of_the_micropython_boards_only_this_computer_checks_a_header(unix, microbit, tmp_path):
    header = header_of(design(taps=3), tmp_path)
    assert verify(unix, header).board.startswith("this computer")
    with pytest.raises(InputError, match="cannot run a C header"):
        assert_matches(microbit, header)


@pytest.mark.slow
def test_a_damaged_line_is_the_links_fault_and_a_hang_ends(tmp_path):
    header = header_of(design(taps=3), tmp_path)
    header.write_text(header.read_text().replace("return n;", "for (volatile int i = 0;;) i = !i;"))
    with c.on_this_computer(program := c.Program(header), timeout_s=1) as target:
        for damaged in (
            lambda line: target.exchange(line.replace(b"7", b"6")),
            lambda line: target.exchange(line).replace(b"0", b"1", 1),
        ):
            with pytest.raises(BoardError, match="damaged"):
                replace(target, exchange=damaged).ask("u", [7, 0])
        with pytest.raises(BoardError, match="did not return within 1 s"):
            c.verify_header(target, program)


@pytest.mark.slow
def test_a_sketch_passes_over_a_port_only_for_its_own_header(tmp_path):
    require_uno()
    header = header_of(design(**ENCODER), tmp_path)
    for _ in range(2):
        cli("verify", header, "--sketch", tmp_path / "check")
    with uno.running(tmp_path / "check" / "check.ino") as port:
        assert "PASS c" in cli("verify", header, "--port", port).stdout
        header.write_text(header.read_text().replace("+ 16", "+ 15"))
        assert "was not made from" in cli("verify", header, "--port", port, status=3).stderr


@pytest.mark.slow
def test_a_filter_too_large_for_an_uno_is_refused(tmp_path):
    require_uno()
    with pytest.raises(InputError, match="too little RAM"):
        verify("uno", header_of(design(taps=255, family="remez"), tmp_path))


@pytest.mark.slow
def test_a_port_with_no_sketch_gets_a_remedy(unix_port, tmp_path):
    done = cli("verify", header_of(design(), tmp_path), "--port", unix_port.port, "--timeout", 1, status=3)
    assert "--sketch DIR" in done.stderr
