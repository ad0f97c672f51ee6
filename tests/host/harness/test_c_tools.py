"""A header among other people's tools: formatters, compilers that misbehave, Git and the Arduino IDE."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from c_support import header_of, require, require_uno
from support import FIXTURES, cli, slow

from shiftdiff import InputError, design, load_table
from shiftdiff.emit import generate_header
from shiftdiff_host import BoardError, assert_matches, verify
from shiftdiff_host.harness import c
from shiftdiff_host.harness.c import compiler, uno

CLANG_FORMAT = str(Path(sys.executable).with_name("clang-format"))
CLANG_STYLES = ["LLVM", "GNU", "Google", "Microsoft", "Mozilla", "WebKit", "{ColumnLimit: 30}"]
CLANG_STYLES += ["{UseTab: Always, TabWidth: 2, ColumnLimit: 61, LineEnding: CRLF}"]
UNCRUSTIFY = ["uncrustify", "-q", "-l", "C", "-c", "-", "--set", "cmt_width=50", "--set", "cmt_reflow_mode=2"]
FORMATTERS = [
    *([CLANG_FORMAT, f"--style={style}"] for style in CLANG_STYLES),
    ["indent", "-linux"],
    ["indent", "-gnu", "-fca", "-fc1", "-sc", "-cdb", "-lc50"],
    [*UNCRUSTIFY, "--set", "cmt_star_cont=true"],
]
AWKWARD = dict(taps=9, wrap=4096, reject=100, rate=1000, scale=0.25, unit='m  / s, // "dry"  * 2 - x: ')


def formatted(source, formatter, target):
    require(formatter[0])
    target.write_bytes(subprocess.check_output(formatter, input=source.read_bytes()))
    return target


@pytest.mark.parametrize("formatter", FORMATTERS, ids=lambda command: " ".join(command).split("/")[-1])
def test_a_formatted_header_holds_the_same_table(formatter, tmp_path):
    for header in header_of(design(**AWKWARD), tmp_path), FIXTURES / "header_format_1.h":
        before, after = load_table(header), load_table(formatted(header, formatter, tmp_path / "tidy.h"))
        assert (after, after.flags) == (before, before.flags)


@pytest.mark.slow
@pytest.mark.parametrize("formatter", [FORMATTERS[0], *FORMATTERS[-2:]])
def test_a_formatted_header_passes_and_can_be_made_again(formatter, tmp_path):
    require("cc")
    header = formatted(FIXTURES / "header_format_1.h", formatter, tmp_path / "tidy.h")
    assert_matches(None, header)
    cli("generate", "--table", header, "-o", header)


def test_a_comment_turned_into_line_comments_is_read(tmp_path):
    header = header_of(table := design(**AWKWARD), tmp_path)
    code, _, comment = header.read_text().rpartition("/*")
    header.write_text(code + "".join(f"// {line}\n" for line in comment.partition("*/")[0].splitlines()))
    assert load_table(header) == table


@pytest.mark.slow
def test_a_header_may_end_in_hpp(tmp_path):
    require("cc")
    cli("generate", "--taps", 5, "-o", header := tmp_path / "speed.hpp")
    assert load_table(header) == design(taps=5)
    done = cli("verify", header)
    assert "PASS c" in done.stdout and "int of 16 bits" in done.stderr and "--emulator uno" in done.stderr
    assert "speed.h\n" not in generate_header(design(), "speed", ".hpp")


@pytest.fixture
def use_compiler(tmp_path, monkeypatch):
    """Makes a shell script the compiler."""
    require("cc")

    def use(script):
        (path := tmp_path / "my tools" / "cc").parent.mkdir()
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        monkeypatch.setenv("CC", str(path))
        return path

    return use


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ignored", "claim"), [("-fsan*|-fno-san*", "without UBSan"), ("-fno-san*", "with UBSan")]
)
def test_ubsan_is_claimed_only_if_it_stops_an_overflow(ignored, claim, use_compiler, tmp_path):
    use_compiler(f'for a; do shift; case $a in {ignored}) ;; *) set -- "$@" "$a";; esac; done; exec cc "$@"')
    header = header_of(design(taps=3), tmp_path)
    overflow = "{ volatile int32_t most = INT32_MAX; most += 1; } return n;"
    header.write_text(header.read_text().replace("return n;", overflow))
    report = verify(None, header, noise_samples=0)
    assert claim in report.board and report.passed == (claim == "without UBSan")


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo 'xcode-select: note: No developer tools were found'; exit 1", "xcode-select --install"),
        ('exec cc -nostdinc "$@"', "cannot build any program"),
        slow('exec avr-gcc -mmcu=atmega328p "$@"', "cannot run what .* builds.*--emulator uno"),
    ],
)
def test_a_compilers_own_fault_is_not_blamed_on_the_header(script, said, use_compiler, tmp_path):
    require("avr-gcc")
    use_compiler(script)
    with pytest.raises(BoardError, match=said):
        verify(None, header_of(design(taps=3), tmp_path))


@pytest.mark.parametrize("on_windows", [False, True])
def test_cc_may_be_a_quoted_path_with_arguments(on_windows, use_compiler, monkeypatch):
    path = use_compiler('exec cc "$@"')
    monkeypatch.setattr(compiler, "_ON_WINDOWS", on_windows)
    monkeypatch.setenv("CC", f'"{path}" -std=c99')
    assert compiler._compiler() == [str(path), "-std=c99"]


def test_a_pipe_that_closes_as_on_windows_is_a_crash(tmp_path, monkeypatch):
    def write_and_fail(descriptor, line, write=os.write):
        write(descriptor, line)
        raise OSError(errno.EINVAL, "Invalid argument")

    require("cc")
    header = header_of(design(taps=3), tmp_path)
    header.write_text(header.read_text().replace("return n;", "__builtin_trap();"))
    with c.on_this_computer(c.Program(header)) as target, monkeypatch.context() as patch:
        patch.setattr(os, "write", write_and_fail)
        with pytest.raises(BoardError, match="a crash"):
            target.ask("p", [0, 1])


def test_a_copy_with_other_line_ends_matches_the_same_sketch(tmp_path):
    header = header_of(design(), tmp_path)
    (copy := tmp_path / "copy.h").write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    assert c.Program(copy).fingerprint == c.Program(header).fingerprint


def test_a_sketch_gets_only_a_name_that_arduino_opens(tmp_path):
    program = c.Program(header_of(design(), tmp_path))
    for name in "check.", "CON", "nul", "Com1", "LPT9.x", "-x", "a b", "x" * 64:
        with pytest.raises(InputError, match="cannot open a sketch"):
            program.write_sketch(tmp_path / name, 9600)
    for name in "console", "COM10", "_1.a-b", "x" * 63:
        assert program.write_sketch(tmp_path / name, 9600).is_file()


@pytest.mark.slow
def test_the_sketch_includes_tinyusb_where_the_core_uses_it(tmp_path):
    require_uno()
    main = c.Program(header_of(design(), tmp_path)).write_sketch(tmp_path / "check", 9600)
    main.write_text("#define USE_TINYUSB\n" + main.read_text())
    with pytest.raises(subprocess.CalledProcessError) as failure, uno.running(main):
        pass
    assert "Adafruit_TinyUSB.h: No such file" in failure.value.output


def test_a_wrong_subject_gets_a_hint(tmp_path):
    header = header_of(table := design(), tmp_path)
    with pytest.raises(InputError, match=r"drop `reference`.*load_table\(.*velocity.h'\) == table"):
        assert_matches(None, header, table)
    with pytest.raises(InputError, match=r"connect\(\)"):
        assert_matches(None, "ours.step", table)
    ours = shutil.copy(header, tmp_path / "ours.c")
    assert "generate -o NAME.h" in cli("verify", ours, status=2).stderr
    for reference in None, table:
        with pytest.raises(InputError, match=r"generate -o NAME\.h"):
            assert_matches(None, ours, reference)
