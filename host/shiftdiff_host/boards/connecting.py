"""Opening a port or starting an emulator, and bringing the board behind it to a clean state."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from numbers import Integral, Real
from typing import Any

import serial

from shiftdiff import InputError

from ..errors import LinkError
from .link.channel import CommandChannel
from .link.ports import only_attached_board
from .link.raw_repl import OutOfStepError, RawRepl

_LONGEST_S = 1e6
_LOOK_AGAIN_S = 0.05


def checked_name(flag: str, name: object) -> str | None:
    """A port's or an emulator's name. An empty one, as an unset variable gives, never means "not given"."""
    if name is None:
        return None
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"{flag} takes a name as text, not {name!r:.60}.")
    if not (text := os.fsdecode(name)).strip():
        raise InputError(f"{flag} is empty, perhaps from a variable that is not set. Give it a value.")
    return text


def checked_seconds(flag: str, seconds: Any, zero_is_allowed: bool = False) -> float:
    if (
        not isinstance(seconds, Real)
        or not 0 <= float(seconds) < _LONGEST_S
        or not (seconds or zero_is_allowed)
    ):
        raise InputError(f"{flag} must be a number of seconds above zero and below a million.")
    return float(seconds)


def checked_baud(baud: Any) -> int:
    if not isinstance(baud, Integral) or not 0 < int(baud) < 2**31:
        raise InputError("--baud must be a whole number above zero, such as 115200.")
    return int(baud)


def reach(
    stack: ExitStack,
    port: str,
    open_port: Callable[[str], AbstractContextManager[serial.Serial]],
    timeout_s: float,
    wait_s: float,
) -> tuple[str, CommandChannel]:
    """Return the port's name and a channel to a freshly reset board. `stack` closes the port.

    For `wait_s` seconds, a port that is missing or vanishes, or a board that does not answer, is tried again.
    """
    deadline = time.monotonic() + wait_s
    has_been_away = False
    while True:
        with ExitStack() as attempt:
            try:
                name = only_attached_board() if port == "auto" else port
                repl = RawRepl(attempt.enter_context(open_port(name)), timeout_s)
                if has_been_away:
                    repl.expect_boot()
                channel = CommandChannel(repl, timeout_s)
                if wait_s:
                    _stop_the_program(channel, max(deadline, time.monotonic() + timeout_s))
                channel.restart()
            except LinkError as error:
                if not wait_s:
                    raise
                if time.monotonic() > deadline:
                    raise LinkError(f"Gave up waiting for the board after {wait_s:g} s. {error}") from error
            else:
                stack.push(attempt.pop_all())
                return name, channel
        has_been_away = True
        time.sleep(_LOOK_AGAIN_S)


def _stop_the_program(channel: CommandChannel, deadline: float) -> None:
    try:
        channel.repl.enter(deadline)
    except OutOfStepError:
        raise channel.silence("answer") from None
