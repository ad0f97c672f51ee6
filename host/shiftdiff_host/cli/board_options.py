"""The options that name a board, the same on every command that uses one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from shiftdiff import InputError
from shiftdiff.options import option

from .console import notice
from .shared_options import expand

if TYPE_CHECKING:
    from ..boards.board import Board
    from ..harness.c import Program, Target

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

        dtr, rts = self._levels()
        with connect(
            self.port,
            self.emulator,
            baud=self.baud,
            dtr=dtr,
            rts=rts,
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

    def running(self, program: Program) -> AbstractContextManager[Target]:
        """Where a C header's checking program is to run: on this computer, unless a board is named."""
        from ..boards.connecting import checked_baud, checked_name, checked_seconds
        from ..boards.link.ports import TIMEOUT_S
        from ..harness import c

        port, emulator = checked_name("--port", self.port), checked_name("--emulator", self.emulator)
        timeout_s = checked_seconds("--timeout", TIMEOUT_S if self.timeout is None else self.timeout)
        if emulator not in (None, "uno") or (port and emulator) or self.firmware is not None:
            raise InputError(
                "A C header is checked on this computer, or with --emulator uno, or with --port."
            )
        if port:
            return c.over_a_port(port, checked_baud(self.baud), *self._levels(), timeout_s)
        return (c.on_an_emulated_uno if emulator else c.on_this_computer)(program, timeout_s)

    def _levels(self) -> tuple[bool | None, bool | None]:
        if not {self.dtr, self.rts} <= _LEVELS.keys():
            raise InputError("--dtr and --rts take on or off.")
        return _LEVELS[self.dtr], _LEVELS[self.rts]


with_board = expand("where", BoardOptions)
