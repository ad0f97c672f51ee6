"""The `board` fixture. pytest loads this for every suite, so it imports nothing until a test asks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .boards.board import Board


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("shiftdiff")
    group.addoption(
        "--board",
        action="append",
        default=[],
        metavar="BOARD",
        help="A port, a pyserial URL, auto, unix, microbit or pico. Repeat it to test on several boards.",
    )
    group.addoption(
        "--board-firmware",
        metavar="FILE.uf2",
        help="The image that --board pico boots. Or set SHIFTDIFF_PICO_FIRMWARE.",
    )
    group.addoption(
        "--board-timeout",
        type=float,
        metavar="SECONDS",
        help="How long the board may take over one command. Default 10, or 60 on --board pico.",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Refuse bad options before any test runs, so that no suite passes on a board that nobody asked for."""
    boards = config.getoption("--board")
    firmware, timeout_s = config.getoption("--board-firmware"), config.getoption("--board-timeout")
    if not boards and firmware is None and timeout_s is None:
        return
    from shiftdiff import InputError

    from .boards.connecting import checked_name, checked_seconds
    from .boards.pico import checked_image

    try:
        for name in boards:
            checked_name("--board", name)
        if timeout_s is not None:
            checked_seconds("--board-timeout", timeout_s)
        if "pico" in boards:
            checked_image(firmware, "--board-firmware")
        elif firmware is not None:
            raise InputError(
                "--board-firmware is the image that the emulated Pico boots: give --board pico too."
            )
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    boards = metafunc.config.getoption("--board")
    if boards and "shiftdiff_board_name" in metafunc.fixturenames:
        metafunc.parametrize("shiftdiff_board_name", list(dict.fromkeys(boards)))


@pytest.fixture
def shiftdiff_board_name() -> str:
    """The name of the board that the `board` fixture opens. Without --board it is an installed emulator."""
    from .boards.emulators import REMEDIES, default, installed

    return next(iter(installed()), None) or pytest.skip(f"give --board, or {REMEDIES[default()]}")


@pytest.fixture
def board(shiftdiff_board_name: str, pytestconfig: pytest.Config) -> Iterator[Board]:
    """A freshly reset MicroPython board, which no other test or pytest process is using."""
    import hashlib
    import os
    import tempfile

    from filelock import FileLock

    from .boards.board import connect
    from .boards.emulators import REMEDIES
    from .boards.link.ports import only_attached_board

    timeout_s = pytestconfig.getoption("--board-timeout")
    if shiftdiff_board_name in REMEDIES:
        firmware = pytestconfig.getoption("--board-firmware") if shiftdiff_board_name == "pico" else None
        if firmware is not None:  # An earlier fixture may have changed the current folder.
            firmware = pytestconfig.invocation_params.dir / firmware
        with connect(emulator=shiftdiff_board_name, firmware=firmware, timeout_s=timeout_s) as emulated:
            yield emulated
        return
    port = only_attached_board() if shiftdiff_board_name == "auto" else shiftdiff_board_name
    device = os.path.realpath(port) if os.path.exists(port) else port
    lock = os.path.join(
        tempfile.gettempdir(), f"shiftdiff-{hashlib.sha256(device.encode()).hexdigest()[:16]}.lock"
    )
    with FileLock(lock), connect(port, timeout_s=timeout_s) as real:
        yield real
