"""The options that name a board, the same on every command that uses one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from shiftdiff import InputError
from shiftdiff.options import option

from .console import notice
from .shared_options import expand

if TYPE_CHECKING:
    from ..boards.board import Board

_LEVELS = {None: None, "on": True, "off": False}
_option = partial(option, "Board")


@dataclass(frozen=True)
class BoardOptions:
    port: str | None = _option(str, "PORT", "A device, a pyserial URL, or auto.")
    emulator: str | None = _option(str, "unix|microbit", "Use an emulator in place of a board.")
    baud: int = _option(int, "N", "The speed of a UART. USB boards ignore it.", default=115200)
    dtr: str | None = _option(str, "on|off", "Set DTR before opening the port.")
    rts: str | None = _option(str, "on|off", "Set RTS before opening the port.")
    timeout: float = _option(float, "SECONDS", "How long the board may take over one command.", default=10.0)

    @contextmanager
    def connect(self, count_instructions: bool = False) -> Iterator[Board]:
        from ..boards.board import connect

        if not {self.dtr, self.rts} <= _LEVELS.keys():
            raise InputError("--dtr and --rts take on or off.")
        if not 0 < self.timeout < 1e6 or self.baud <= 0:
            raise InputError("--timeout and --baud must be above zero.")
        with connect(
            self.port,
            self.emulator,
            baud=self.baud,
            dtr=_LEVELS[self.dtr],
            rts=_LEVELS[self.rts],
            timeout_s=self.timeout,
            count_instructions=count_instructions,
        ) as board:
            if self.port in (None, "auto") and not self.emulator:
                notice(
                    f"Using {'the ' * board.emulated}{board.name}"
                    + ", as no --port was given." * board.emulated
                )
            yield board


with_board = expand("where", BoardOptions)
