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
    emulator: str | None = _option(str, "unix|microbit|pico", "Use an emulator in place of a board.")
    firmware: str | None = _option(
        str, "FILE.uf2", "The image that --emulator pico boots. Or set SHIFTDIFF_PICO_FIRMWARE."
    )
    baud: int = _option(int, "N", "The speed of a UART. USB boards ignore it.", default=115200)
    dtr: str | None = _option(str, "on|off", "Set DTR before opening the port.")
    rts: str | None = _option(str, "on|off", "Set RTS before opening the port.")
    timeout: float | None = _option(
        float,
        "SECONDS",
        "How long the board may take over one command. Default 10, or 60 on --emulator pico.",
    )

    @contextmanager
    def connect(self, count_instructions: bool = False, wait_s: float = 0) -> Iterator[Board]:
        from ..boards.board import connect

        if not {self.dtr, self.rts} <= _LEVELS.keys():
            raise InputError("--dtr and --rts take on or off.")
        with connect(
            self.port,
            self.emulator,
            baud=self.baud,
            dtr=_LEVELS[self.dtr],
            rts=_LEVELS[self.rts],
            timeout_s=self.timeout,
            count_instructions=count_instructions,
            firmware=self.firmware,
            wait_s=wait_s,
        ) as board:
            if self.port == "auto":
                notice(f"Using {board.name}.")
            elif self.port is None and self.emulator is None:
                notice(f"Using the {board.name}, as no --port was given.")
            yield board


with_board = expand("where", BoardOptions)
