"""A header as text: what compilers say of it, what may be in it, and how it is read back."""

import re
import shlex
import subprocess

import pytest
from c_support import AS_C, AS_CPP, COMPILERS, KINDS, NO_SHRINKING, c_tables, compile_cleanly, header_of
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, cli

from shiftdiff import InputError, design, load_table
from shiftdiff.emit import generate_header
from shiftdiff_host import Reference, assert_matches

VARIED = [
    dict(taps=15, range="i24", scale=0.1, offset=3, resolution=1),
    dict(taps=9, lag=0, wrap=360, buffer="i16be", stride=3, scale=0.5),
    dict(taps=63, family="savgol", wrap=2**32, reject=50, bridge=3, decimate=4),
    dict(taps=31, family="remez", range="u12", buffer="u16"),
    dict(taps=2, max_step=9, frac_bits=0),
    dict(taps=7, wrap=4096, ticks="us", rate=100),
]
FIXTURE = dict(taps=9, wrap=4096, reject=100, rate=1000, scale=0.25, unit="mm", resolution=1)


def using_every_function(headers):
    """Some warnings come only from code that is kept."""
    names = [name for path in headers for name in re.findall(r"static inline \w+ (\w+)\(", path.read_text())]
    source = headers[0].with_name("user.c")
    includes = "".join(f'#include "{path.name}"\n' for path in headers)
    addresses = ", ".join(f"(uintptr_t){name}" for name in names)
    keep = f"void keep(volatile uintptr_t *to) {{ uintptr_t all[] = {{{addresses}}}; *to = all[*to]; }}\n"
    source.write_text(2 * includes + keep)
    return source


@pytest.mark.parametrize("language", [AS_C, AS_CPP], ids=["c99", "c++11"])
@pytest.mark.parametrize("compiler", COMPILERS, ids=lambda command: command[0])
def test_several_headers_compile_together_without_a_warning(compiler, language, tmp_path):
    names = ["int", "class", "x", "y_update", "Filter2", "a"]
    headers = [
        header_of(design(**options), tmp_path, name) for options, name in zip(VARIED, names, strict=True)
    ]
    compile_cleanly(using_every_function(headers), *compiler, *language, "-fsyntax-only")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8, phases=NO_SHRINKING)
@given(data=st.data())
def test_no_table_draws_a_warning(kind, data, tmp_path_factory):
    source = using_every_function([header_of(data.draw(c_tables(kind)), tmp_path_factory.mktemp("c"))])
    for compiler, language in zip(COMPILERS, [AS_C, AS_CPP, AS_CPP], strict=True):
        compile_cleanly(source, *compiler, *language, "-O2", "-c")


def test_two_filters_of_one_header_keep_apart_and_take_any_number(tmp_path):
    table = design(taps=21, family="remez", range="u12", scale=0.5, resolution=1)
    header_of(table, tmp_path, "v")
    (tmp_path / "main.c").write_text("""
        #include <math.h>
        #include <stdio.h>
        #include "v.h"
        int main(void) {
            static v_filter a, b;
            const double values[] = {0.25, 0.75, -0.25, -0.75, 1.3, -1.3, 1e300, -INFINITY, NAN};
            for (int i = 0; i < 40; i++) printf("%d %d ", v_update(&a, i * i), v_update(&b, 4000 - 7 * i));
            for (int i = 0; i < 9; i++) printf("%d ", v_to_counts(values[i]));
            return v_to_units(INT32_MIN) != -v_to_units(INT32_MAX);
        }""")
    sanitizer = "-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    compile_cleanly(tmp_path / "main.c", "gcc", *sanitizer, "-o", "main")
    printed = list(map(int, subprocess.check_output(tmp_path / "main").split()))
    assert printed[:80:2] == Reference(table).process([i * i for i in range(40)]).tolist()
    assert printed[1:80:2] == Reference(table).process([4000 - 7 * i for i in range(40)]).tolist()
    assert printed[80:] == [0, 2, 0, -2, 3, -3, 2**30, -(2**30), -(2**30)]


@pytest.mark.parametrize("unit", ["*/ oops /*", "a??/", "°C\\", "m/*/"])
def test_a_unit_stays_text(unit, tmp_path):
    header = header_of(design(unit=unit), tmp_path)
    compile_cleanly(using_every_function([header]), "gcc", *AS_C, "-fsyntax-only")
    assert load_table(header).unit == unit
    command = shlex.split(header.read_text().splitlines()[1])
    assert design(unit=command[command.index("--unit") + 1]).unit == unit


@pytest.mark.parametrize("name", ["9lives", "my-filter", "_x", "a__b", "x_", "é", "stdint", "Arduino"])
def test_a_name_that_c_cannot_use_is_refused(name):
    with pytest.raises(InputError, match="such as filter"):
        generate_header(design(), name)


@pytest.mark.parametrize("options", VARIED, ids=str)
def test_a_header_is_read_back_whole(options, tmp_path):
    header = header_of(design(**options), tmp_path)
    assert load_table(header) == design(**options)
    assert generate_header(design(table=header), "velocity") == header.read_text()


def test_a_header_of_format_1_opens_and_passes():
    assert load_table(FIXTURES / "header_format_1.h") == design(**FIXTURE)
    assert_matches(None, FIXTURES / "header_format_1.h")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"header_format": 1', '"header_format": 2', "upgrade"),
        ("shiftdiff reads this", "", "lacks the comment"),
        ('"name": "velocity"', '"name": "a b"', "damaged"),
        ('"taps": [1,', '"taps": [2,', "damaged table"),
        ('"shift": -3', '"shift": -2', "its scale"),
    ],
)
def test_a_damaged_or_later_header_is_refused(old, new, message, tmp_path):
    header = header_of(design(), tmp_path)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_table(header)


def test_generate_writes_a_header_and_replaces_only_its_own(tmp_path):
    header = tmp_path / "speed.h"
    for _ in range(2):
        cli("generate", "--taps", 9, "-o", header)
    assert header.read_text() == generate_header(design(taps=9), "speed")
    assert "no C" in cli("generate", "--image", "8x8", "-o", header, status=2).stderr
    assert "--kernel" in cli("generate", "--kernel", "viper", "-o", header, status=2).stderr
    header.write_text("int mine;")
    assert "--force" in cli("generate", "-o", header, status=2).stderr
    assert header.read_text() == "int mine;"
