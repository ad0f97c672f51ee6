"""Helpers for tests in any folder."""

import os
import subprocess
from pathlib import Path

import preloaded
import pytest
import serial
from hypothesis import strategies as st

from shiftdiff import generate
from shiftdiff.emit import kernels_for
from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.firmware_files import firmware_source
from shiftdiff_host.harness.verify import Subject, start_filter

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def unavailable(reason):
    """Skip for want of something outside the project, but never in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_emulator(name):
    if name not in emulators.installed():
        unavailable(f"no {name} emulator: {emulators.REMEDIES[name]}")


def recording(name):
    """A real recording. It is required, in CI, only if SHIFTDIFF_RECORDINGS names a folder."""
    folder = os.environ.get("SHIFTDIFF_RECORDINGS")
    if not folder:
        pytest.skip("no real recordings: set SHIFTDIFF_RECORDINGS, as CONTRIBUTING.md says")
    if not (Path(folder) / name).exists():
        unavailable(f"no {name}: put it in the folder that SHIFTDIFF_RECORDINGS names")
    return (Path(folder) / name).resolve()


def cli(*arguments, status=0, **keywords):
    """Run the command in a process of its own, and check its exit status."""
    command = [*preloaded.program(keywords.get("env")), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback (most" not in done.stderr and "a fault in shiftdiff" not in done.stderr, done.stderr
    return done


class Terminal(serial.Serial):
    """A port that keeps what came before it was opened, such as an emulator's first prompt."""

    def _reset_input_buffer(self):
        pass


@st.composite
def filter_options(draw, longest=40):
    """Options of every kind. Some are refused, as they do not fit."""
    derivative = draw(st.sampled_from([1, 1, 1, 0, 2, 3, 4]))
    degree = derivative + draw(st.integers(0, 3))
    length = draw(st.integers(degree + 2, max(degree + 2, longest)))
    options = dict(derivative=derivative, degree=degree, taps=length)
    options["family"] = draw(st.sampled_from(["smooth", "smooth", "savgol", "hybrid"]))
    options["lag"] = draw(st.none() | st.integers(-2, 2 * length).map(lambda halves: halves / 2))
    if derivative and draw(st.integers(0, 3)) == 0:
        options["wrap"] = draw(st.sampled_from([2, 360, 4096, 65536, 10**9, 2**30, 3 * 10**9 + 1, 2**32]))
    if options.get("wrap", 0) < 2**30 and ("wrap" not in options or draw(st.booleans())):
        options["range"] = draw(
            st.sampled_from(["u1", "u12", "i16", "i24", "i28", "30000:110000", "-900:-7"])
        )
    options["max_step"] = draw(st.sampled_from([None, None, None, 1, 50, 2**20]))
    options["decimate"] = draw(st.sampled_from([None, None, None, 2, 5]))
    options["frac_bits"] = draw(st.sampled_from([None, None, None, 0, 3]))
    return options


def start(board, table, kernel, *others):
    """Leave a Filter `f` on the board, with `array` and the named firmware at hand."""
    subject = Subject.of(generate(table, kernel), "the table")
    start_filter(board, subject, None, {name: firmware_source(name) for name in others})
    board.exec("from array import array;f=shiftdiff_filter.Filter(_t)")


def kernels(board, table):
    return [kernel for kernel in kernels_for(table) if kernel in board.kernels]


def slow(*values):
    """A case that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
