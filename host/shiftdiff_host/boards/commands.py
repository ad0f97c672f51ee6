"""Running code on a board. Everything else that a `Board` does is built on these calls."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from shiftdiff import InputError

from ..errors import BoardError
from .link.channel import CommandChannel
from .link.values import value_of

ROOMY_BYTES = 40_000
"""A board with less free heap than this, such as the micro:bit, is treated as a small one."""
_PARSER_BYTES = 2000  # The parser's stack, and the gaps in a small heap that are too short to use.


class Commands:
    """Every command and every reply has a checksum, and is sent again if it arrives damaged."""

    def __init__(self, channel: CommandChannel, is_fast: bool) -> None:
        self.timeout_s = channel.timeout_s
        self._channel = channel
        # On a real line or a slow emulator, a long command could use up the time that it needs for a retry.
        self._most_chunk_bytes = 16384 if is_fast else 1024

    def exec(self, code: str, timeout_s: float | None = None) -> None:
        """Run statements in the board's main module."""
        self._request("exec", code, timeout_s)

    def eval(self, expression: str, timeout_s: float | None = None) -> Any:
        """Return the value of an expression. An object that is not data, such as a Pin, becomes its repr."""
        return value_of(self._request("eval", expression, timeout_s))

    def yielded(self, generator: str, timeout_s: float | None = None) -> tuple[Any, ...]:
        """Run an expression that makes a generator, and return the one tuple that it yields.

        The generator's body runs after the board's `eval` has returned, so it has more stack to itself.
        That matters on the micro:bit, where calls nest only five deep.
        """
        value = value_of(self._request("*eval", generator, timeout_s))
        if not isinstance(value, tuple):
            raise BoardError(f"The board answered {value!r:.60}, which makes no sense. Check the cable.")
        return value

    def start(self, code: str) -> None:
        """Begin to run code, without waiting for it to end.

        Talk to the code with `printed` and `type`. Any other command stops it.
        """
        self._channel.start(code)

    def printed(self) -> bytes:
        """Return what the started code has printed since the last call."""
        return self._channel.repl.take()

    def type(self, text: bytes) -> None:
        """Send text to the standard input of the started code."""
        self._channel.repl.write(text)

    @property
    def retries(self) -> int:
        """How many commands have had to be sent again."""
        return self._channel.retries

    def free_bytes(self) -> int:
        return int(self.eval("gc.collect(),gc.mem_free()")[1])

    def chunk_bytes(self) -> int:
        """How much text one command may carry. The board holds several copies of it while it compiles."""
        free = self.free_bytes()
        return max(32, min(self._most_chunk_bytes, free // 24, (free - _PARSER_BYTES) // 12))

    def pieces(self, data: bytes) -> Iterator[bytes]:
        """Split data so that the repr of each piece fits in one command."""
        size = self.chunk_bytes() if data.isascii() else self.chunk_bytes() // 3
        return (data[at : at + size] for at in range(0, len(data), size))

    @contextmanager
    def afterwards(self, code: str) -> Iterator[None]:
        """Run clean-up code on the board when the block ends, also after an error if the link still works."""
        try:
            yield
        except BaseException:
            if not self._channel.broken:
                with suppress(BoardError):
                    self.exec(code)
            raise
        self.exec(code)

    def _request(self, verb: str, code: str, timeout_s: float | None) -> str:
        if not isinstance(code, str):
            raise InputError(f"Give the code for the board as text, not as {code!r:.60}.")
        return self._channel.request(verb, code, timeout_s)
