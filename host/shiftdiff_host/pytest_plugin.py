"""The `board` fixture. pytest loads this for every suite, so it imports nothing until a test asks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .boards.board import Board


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("shiftdiff").addoption(
        "--board",
        action="append",
        default=[],
        metavar="BOARD",
        help="A port, a pyserial URL, auto, unix or microbit. Repeat it to run each test on each board.",
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    boards = metafunc.config.getoption("--board")
    if boards and "shiftdiff_board_name" in metafunc.fixturenames:
        metafunc.parametrize("shiftdiff_board_name", list(dict.fromkeys(boards)))


@pytest.fixture
def shiftdiff_board_name() -> str:
    """Which board `board` is. --board takes the place of this default, an installed emulator."""
    from .boards.emulators import REMEDIES, installed

    return next(iter(installed()), None) or pytest.skip(f"give --board, or {REMEDIES['unix']}")


@pytest.fixture
def board(shiftdiff_board_name: str) -> Iterator[Board]:
    """A freshly reset MicroPython board, which no other test or pytest process is using."""
    import hashlib
    import os
    import tempfile

    from filelock import FileLock

    from .boards.board import connect
    from .boards.emulators import REMEDIES
    from .boards.link.ports import only_attached_board

    if shiftdiff_board_name in REMEDIES:
        with connect(emulator=shiftdiff_board_name) as emulated:
            yield emulated
        return
    port = only_attached_board() if shiftdiff_board_name == "auto" else shiftdiff_board_name
    device = os.path.realpath(port) if os.path.exists(port) else port
    lock = os.path.join(
        tempfile.gettempdir(), f"shiftdiff-{hashlib.sha256(device.encode()).hexdigest()[:16]}.lock"
    )
    with FileLock(lock), connect(port) as real:
        yield real
