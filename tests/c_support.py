"""For tests of C headers: tables of every kind, and the compilers."""

import shutil
import subprocess

from hypothesis import Phase, assume
from hypothesis import strategies as st
from plan_support import bridging_tables, interpolating_tables, structured_tables
from support import filter_options, unavailable

from shiftdiff import InputError, design
from shiftdiff.emit import generate_header
from shiftdiff_host.harness.c import uno

NO_SHRINKING = [Phase.generate]
"""Each example runs a compiler, so a search for the smallest failure would take minutes."""
WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wshadow", "-Werror"]
AS_C, AS_CPP = ["-x", "c", "-std=c99"], ["-x", "c++", "-std=c++11"]
WIDE = "-DSHIFTDIFF_MANY_REGISTERS"
COMPILERS = [["gcc", WIDE], ["clang", WIDE], ["avr-gcc", "-mmcu=atmega328p"]]


def require(*tools):
    for tool in tools:
        if not shutil.which(tool):
            unavailable(f"no {tool}: run `make c-tools` as root")


def require_uno():
    if not uno.is_installed():
        unavailable(f"no uno emulator: {uno.REMEDY}")


def header_of(table, folder, name="velocity"):
    (path := folder / f"{name}.h").write_text(generate_header(table, name))
    return path


def compile_cleanly(source, *command):
    require(command[0])
    done = subprocess.run([*command, *WARNINGS, source], cwd=source.parent, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr


@st.composite
def timed_options(draw):
    options = dict(taps=draw(st.integers(2, 21)), family=draw(st.sampled_from(["smooth", "savgol"])))
    options["ticks"], options["rate"] = draw(st.sampled_from([("ms", 100), ("us", 1000), ("us", 0.5)]))
    inputs = [dict(range="u8"), dict(range="i24"), dict(wrap=360), dict(wrap=2**32), dict(max_step=50), {}]
    return options | draw(st.sampled_from(inputs))


KINDS = {
    "every structure": structured_tables(longest=90).map(lambda table: dict(table=table)),
    "every option": filter_options(longest=30),
    "missing samples": bridging_tables(longest=40).map(lambda table: dict(table=table)),
    "uneven times": timed_options(),
    "interpolation": interpolating_tables(longest=40).map(lambda table: dict(table=table)),
}


@st.composite
def c_tables(draw, kind):
    """Tables of one of the KINDS, with and without physical units."""
    units = [{}, dict(scale=0.25, resolution=1), dict(scale=-0.37, offset=-40.5, unit="m", resolution=0.01)]
    try:
        return design(**draw(KINDS[kind]), **draw(st.sampled_from(units)))
    except InputError:
        assume(False)
