from collections import Counter

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from support import require_emulator, slow

from shiftdiff_host.boards import emulators
from shiftdiff_host.boards.board import connect

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules have been imported so far. That would make a seeded
# test's cases depend on the tests that ran before it, and there is no setting to turn it off.
providers._get_local_constants = lambda: providers._local_constants


def pytest_terminal_summary(terminalreporter, config):
    """End by saying what did not run, and how to run it."""
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    lines = [f"{count} skipped: {reason}" for reason, count in reasons.most_common()]
    if config.option.markexpr == "not slow":
        lines.append("The tests marked slow were left out: run `make test-slow`, or `pytest -m slow`.")
    if lines:
        terminalreporter.section("what did not run")
        terminalreporter.line("\n".join(lines))


def _connected(name):
    require_emulator(name)
    with connect(emulator=name) as board:
        yield board


@pytest.fixture(scope="session")
def unix_process():
    yield from _connected("unix")


@pytest.fixture(scope="session")
def microbit_process():
    for board in _connected("microbit"):
        yield board
        board.emulator.resume()


@pytest.fixture
def unix(unix_process, tmp_path):
    """Current MicroPython, 64-bit, with a clean interpreter. Its files are in the folder tmp_path/board."""
    (tmp_path / "board").mkdir()
    unix_process.restart()
    unix_process.exec(f"os.chdir({str(tmp_path / 'board')!r})")
    return unix_process


@pytest.fixture
def microbit(microbit_process):
    """MicroPython 1.9.2 on a Cortex-M0, with a clean interpreter and no files."""
    microbit_process.emulator.resume()
    microbit_process.restart()
    microbit_process.exec("for name in os.listdir():os.remove(name)")
    yield microbit_process
    microbit_process.emulator.pause()  # QEMU keeps a core busy even when the micro:bit is idle.


@pytest.fixture(params=["unix", slow("microbit")])
def emulated(request):
    """Each emulator in turn. The micro:bit costs ten times as much, so only `make test-slow` takes it."""
    return request.getfixturevalue(request.param)


def _running(name):
    require_emulator(name)
    with emulators.emulator(name) as running:
        yield running


@pytest.fixture
def unix_port():
    """An emulator that nothing is connected to yet."""
    yield from _running("unix")


@pytest.fixture
def microbit_port():
    yield from _running("microbit")


@pytest.fixture(params=["unix", "microbit"])
def emulator_port(request):
    return request.getfixturevalue(f"{request.param}_port")
