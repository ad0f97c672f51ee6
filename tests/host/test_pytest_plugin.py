import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import require_emulator

from shiftdiff import InputError, design
from shiftdiff_host import assert_matches, pytest_plugin
from shiftdiff_host.boards import emulators

SUITE = """
import time, pytest, shiftdiff
from shiftdiff_host import assert_matches

@pytest.mark.parametrize("taps", [3, 5, 7])
def test_table(board, taps):
    board.exec(f"mine={taps}")
    time.sleep(0.3)
    assert board.eval("mine") == taps
    assert_matches(board, shiftdiff.design(taps=taps))

def test_without_a_board():
    assert True
"""


def pytest_in(folder, source, *arguments):
    (folder / "test_theirs.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200).stdout


@pytest.mark.slow
def test_xdist_workers_take_turns_on_each_board(tmp_path, unix_port):
    with emulators.emulator("unix") as second:
        boards = [f"--board={name}" for name in (unix_port.port, second.port, "unix")]
        assert "10 passed" in pytest_in(tmp_path, SUITE, "-n", "3", *boards)


@pytest.mark.slow
def test_with_no_board_named_it_is_an_emulator_with_the_timeout_given(tmp_path):
    require_emulator("unix")
    source = "def test_it(board):\n    assert board.emulated and board.timeout_s == 45"
    assert "1 passed" in pytest_in(tmp_path, source, "--board-timeout", "45")


@pytest.mark.slow
def test_other_suites_import_nothing_more(tmp_path):
    source = (
        "import sys\ndef test_it():\n"
        "    ours = {m for m in sys.modules if m.startswith(('shiftdiff', 'numpy', 'serial', 'filelock'))}\n"
        "    assert ours == {'shiftdiff_host', 'shiftdiff_host.pytest_plugin'}"
    )
    assert "1 passed" in pytest_in(tmp_path, source)


def test_a_users_own_function(emulated):
    table = design(taps=2, frac_bits=0)
    source = "last = 5\ndef step(x):\n    global last\n    y = x - last\n    last = x\n    return y\n"
    emulated.load("mine", source)
    assert_matches(emulated, "mine.step", table, samples=[5, 6, 9, -4] * 20)
    assert_matches(emulated, "abs", abs, samples=range(-9, 9))
    with pytest.raises(AssertionError, match=r"(?s)sample 2.*\[1, 2, -3\].*expected -3, the board gave 3"):
        assert_matches(emulated, "abs", [1, 2, -3], samples=[1, 2, -3])
    with pytest.raises(InputError, match="at least one"):
        assert_matches(emulated, "abs", abs)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--board", ""], "--board is empty"),
        (["--board=unix", "--board= "], "--board is empty"),
        (["--board-timeout=0"], "--board-timeout must be"),
        (["--board=pico", "--board-firmware="], "empty"),
        (["--board-firmware=pico.uf2"], "give --board pico too"),
    ],
    ids=str,
)
def test_bad_options_stop_the_run(arguments, complaint):
    parser = pytest.Parser(_ispytest=True)
    pytest_plugin.pytest_addoption(parser)
    given = vars(parser.parse(arguments))
    config = SimpleNamespace(getoption=lambda flag: given[flag[2:].replace("-", "_")])
    with pytest.raises(pytest.UsageError, match=complaint):
        pytest_plugin.pytest_configure(config)
