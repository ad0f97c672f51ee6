"""Native kernels avoid what any release of MicroPython from 1.20 compiles wrongly."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import mpy_cross
import pytest
from support import FIXTURES, unavailable

from shiftdiff import design, generate

OLDER_RELEASES = [f"1.{minor}" for minor in range(20, 29)]  # as in the Makefile
USUAL = [
    dict(taps=taps, **options)
    for taps in (5, 15, 25)
    for options in (
        {},
        dict(range="i24"),
        dict(range="i24", decimate=4),
        dict(wrap=360, reject=20),
        dict(wrap=2**32),
        dict(max_step=99),
        dict(buffer="i16be", stride=3),
        dict(derivative=0, range="u12"),
        dict(family="savgol", reject=1000),
    )
]
LONGEST = [
    dict(taps=255, family="savgol", range="i24"),
    dict(taps=34, range="i24", max_step=2**23, decimate=2),
    dict(taps=33, derivative=0, range="i24", max_step=999, decimate=3),
    dict(taps=34, wrap=3 * 10**9, max_step=2**20, decimate=2),
    dict(taps=101, family="savgol", degree=4, range="i28"),
    dict(taps=13, family="central", range="i27"),
    dict(taps=26, family="savgol", degree=5, lag=1, range="i12", max_step=99),
    dict(taps=23, range="i16", max_step=30000),
    dict(taps=14, family="savgol", degree=4, range="i24", max_step=2**22),
    dict(taps=7, derivative=0, family="savgol", degree=3, lag=0.25, range="i26", max_step=9),
    dict(taps=34, wrap=3 * 10**9, reject=999, max_step=2**20, decimate=2, stride=2),
    dict(taps=63, family="savgol", lag=0, wrap=360, range="0:400", reject=9, max_step=99, buffer="i16be"),
    dict(taps=15, derivative=0, range="i24", reject=999, max_step=999, decimate=3),
    dict(taps=34, wrap=3 * 10**9, reject=999, max_step=2**20, decimate=2, ticks="us", rate=10),
    dict(taps=33, derivative=0, range="i24", max_step=999, decimate=3, ticks="us", rate=1),
    dict(taps=15, wrap=360, range="0:400", lag=0, ticks="ms", rate=100),
    dict(taps=61, family="remez", range="i12"),
    dict(taps=151, family="remez", range="i28"),
]


@pytest.mark.slow
@pytest.mark.parametrize("options", LONGEST, ids=str)
def test_every_branch_is_in_reach_on_armv6m_before_1_26(options, tmp_path):
    """mpy-cross 1.23 has only the 2 KiB branch, and refuses a function that needs a longer one."""

    def compiles(source):
        (tmp_path / "v.py").write_text(source)
        return (
            subprocess.run(
                [sys.executable, "-m", "mpy_cross", "-c", "1.23.0", "-march=armv6m", tmp_path / "v.py"],
                capture_output=True,
            ).returncode
            == 0
        )

    assert not compiles("@micropython.viper\ndef f(x: int):\n while x:\n" + "  x += 1\n" * 400)
    assert compiles(generate(design(**options), "viper"))


@cache
def modules(kernel):
    return {str(options): generate(design(**options), kernel) for options in USUAL + LONGEST}


def compiler(release):
    if release == "newest":
        return mpy_cross.mpy_cross
    path = Path(sys.prefix, "mpy-cross", release, "mpy_cross", "mpy-cross")
    if not path.exists():
        unavailable("no older releases of mpy-cross: run `make compilers`")
    return path


def complaint(release, architecture, source, folder):
    """All that the compiler says, since some print an error and then succeed."""
    (folder / "v.py").write_text(source)
    command = [compiler(release), f"-march={architecture}", folder / "v.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr or done.returncode


@pytest.mark.slow
@pytest.mark.parametrize("release", [*OLDER_RELEASES, "newest"])
def test_no_release_complains_of_any_design(release, tmp_path):
    targets = [("viper", name) for name in ("xtensa", "xtensawin", "armv6m", "armv7emsp")]
    targets += [("thumb", "armv6m"), *[("viper", "rv32imc")] * (release not in OLDER_RELEASES[:4])]
    complaints = {
        (kernel, architecture, options): said
        for kernel, architecture in targets
        for options, source in modules(kernel).items()
        if (said := complaint(release, architecture, source, tmp_path))
    }
    assert not complaints


@pytest.mark.slow
def test_a_branch_that_is_too_long_for_xtensa_counts_as_a_complaint(tmp_path):
    source = "@micropython.viper\ndef f(x: int):\n while x:\n" + "  x += 1\n" * 400
    assert "out of range" in complaint("1.24", "xtensawin", source, tmp_path)


def stores_that_1_25_gets_wrong(source):
    """It is right only for a pointer that is in a register, and a value that is a variable on the stack."""
    for function in ast.walk(ast.parse(source)):
        if not (isinstance(function, ast.FunctionDef) and function.decorator_list):
            continue
        names = [node for node in ast.walk(function) if isinstance(getattr(node, "ctx", None), ast.Store)]
        names = sorted((node.lineno, node.id) for node in names if isinstance(node, ast.Name))
        variables = ["words"] * (function.name == "update") + [each.arg for each in function.args.args]
        variables = list(dict.fromkeys(variables + [name for _, name in names]))
        for node in ast.walk(function):
            match node:
                case ast.Assign([ast.Subscript(ast.Name(pointer), ast.Constant(index))], value) if index:
                    if pointer not in variables[:2] or ast.unparse(value) not in variables[3:]:
                        yield ast.unparse(node)


@pytest.mark.slow
@pytest.mark.parametrize("options", [*USUAL[9:18], *LONGEST[1:4], *LONGEST[-5:-1]], ids=str)
def test_no_store_is_one_that_1_25_gets_wrong_on_xtensa(options):
    assert list(stores_that_1_25_gets_wrong((FIXTURES / "format_1_viper.py").read_text()))
    assert not list(stores_that_1_25_gets_wrong(generate(design(**options), "viper")))
