"""The places where the checking program runs, and the line protocol that it speaks in each."""

from __future__ import annotations

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import serial

from shiftdiff import InputError

from ...boards.board import Board
from ...boards.link.ports import TIMEOUT_S, only_attached_board, open_port, read_waiting
from ...errors import BoardError, LinkError
from . import uno
from .compiler import build, in_users_terms
from .program import Program

_BAUD = 115200
_BOOT_S = 2.5
"""Opening its port resets an Arduino, and a byte sent meanwhile can hold it in its bootloader."""
_PIECE_BYTES = 32
"""The sketch asks for each further piece of a request, with an empty line."""


class CrashError(BoardError):
    """The program ended on this computer, as UBSan makes it do at undefined behaviour."""


@dataclass(frozen=True)
class Target:
    """A checking program that is running."""

    name: str
    emulated: bool
    is_a_board: bool
    exchange: Callable[[bytes], bytes]
    """Sends a line, and returns the next line that comes back."""

    def ask(self, letter: str, words: Iterable[int] = ()) -> list[int]:
        """The answer's words, as signed numbers."""
        request = letter + "".join(f"{word % 2**32:x} " for word in words)
        answer = _words(request, self.exchange(f"{request}\n".encode()))
        if answer is None:
            raise LinkError(f"A line to or from {self.name} was damaged: check the cable, and run again.")
        return answer


def _words(request: str, line: bytes) -> list[int] | None:
    """None unless the line is a whole answer to this very request."""
    with suppress(ValueError, IndexError):
        *words, digest = line.decode("ascii").split()
        covered = request + "".join(f"{word} " for word in words)
        if int(digest, 16) == reduce(lambda total, byte: (total * 31 + byte) % 2**32, covered.encode(), 0):
            return [(int(word, 16) + 2**31) % 2**32 - 2**31 for word in words]
    return None


def target_of(board: object, program: Program) -> AbstractContextManager[Target]:
    """What the `board` of `verify` and `assert_matches` means for a header."""
    if board is None or (isinstance(board, Board) and board.emulated and board.info.on_a_pc):
        return on_this_computer(program)
    if isinstance(board, str) and board.strip():
        return on_an_emulated_uno(program) if board == "uno" else over_a_port(board)
    raise InputError(
        'A MicroPython board cannot run a C header. In its place give None for this computer, "uno" for '
        "the emulator, or the port of an Arduino that runs the sketch from verify --sketch."
    )


@contextmanager
def on_this_computer(program: Program, timeout_s: float = TIMEOUT_S) -> Iterator[Target]:
    with tempfile.TemporaryDirectory(prefix="shiftdiff-") as folder:
        executable = Path(folder) / "check.exe"
        built_by = build(program, executable)
        pipe = subprocess.PIPE
        with subprocess.Popen([executable], stdin=pipe, stdout=pipe, stderr=pipe) as process:

            def exchange(line: bytes) -> bytes:
                assert process.stdin and process.stdout and process.stderr
                watchdog, began = threading.Timer(timeout_s, process.kill), time.monotonic()
                watchdog.start()
                try:
                    # If the program has crashed, the write fails with EPIPE, or on Windows with EINVAL.
                    with suppress(OSError):
                        os.write(process.stdin.fileno(), line)
                    if (answer := process.stdout.readline()).endswith(b"\n"):
                        return answer
                finally:
                    watchdog.cancel()
                if time.monotonic() - began >= timeout_s:
                    raise BoardError(
                        f"{program.header} did not return within {timeout_s:g} s: make it again."
                    )
                said = in_users_terms(process.stderr.read().decode(errors="replace"), program)
                raise CrashError(said.partition("\n")[0] or f"a crash, with status {process.wait()}")

            try:
                yield Target(f"this computer ({built_by})", False, False, exchange)
            finally:
                process.kill()


@contextmanager
def on_an_emulated_uno(program: Program, timeout_s: float = TIMEOUT_S) -> Iterator[Target]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="shiftdiff-"))
        try:
            name = stack.enter_context(uno.running(program.write_sketch(Path(folder) / "check", _BAUD)))
        except subprocess.CalledProcessError as error:
            raise InputError(
                f"{program.header} cannot be built for an Uno. If it is too large, use fewer --taps, or "
                f"another board.\n{in_users_terms(error.output, program)}"
            ) from None
        port = stack.enter_context(open_port(name, _BAUD, None, None, timeout_s))
        yield Target("uno emulator", True, True, _greeted(port, timeout_s, boot_s=0))


@contextmanager
def over_a_port(
    name: str,
    baud: int = _BAUD,
    dtr: bool | None = None,
    rts: bool | None = None,
    timeout_s: float = TIMEOUT_S,
) -> Iterator[Target]:
    name = only_attached_board() if name == "auto" else name
    with open_port(name, baud, dtr, rts, timeout_s) as port:
        yield Target(name, False, True, _greeted(port, timeout_s, _BOOT_S))


def _greeted(port: serial.Serial, timeout_s: float, boot_s: float) -> Callable[[bytes], bytes]:
    """Wait until the sketch answers, and return the way to exchange lines with it."""
    waiting = bytearray()

    def next_line(sent: bytes, seconds: float) -> bytes:
        deadline = time.monotonic() + seconds
        try:
            port.write(sent)
            while b"\n" not in waiting and time.monotonic() < deadline:
                waiting.extend(read_waiting(port))
        except OSError as error:
            raise LinkError(f"Lost {port.name} ({error}): check the cable, and run again.") from error
        line = bytes(waiting[: waiting.find(b"\n") + 1])
        del waiting[: len(line)]
        return line

    def exchange(sent: bytes) -> bytes:
        for start in range(0, len(sent), _PIECE_BYTES):
            if not (line := next_line(sent[start : start + _PIECE_BYTES], timeout_s)):
                raise LinkError(f"{port.name} did not answer within {timeout_s:g} s: check the cable.")
        return line

    next_line(b"", boot_s)
    deadline, attempt = time.monotonic() + timeout_s, 0
    while time.monotonic() < deadline:
        # Each greeting differs, so that a late answer to an earlier one is passed over.
        attempt += 1
        request = f"?{attempt:x} "
        line = next_line(f"\n{request}\n".encode(), 0.5)
        while line and time.monotonic() < deadline:
            if _words(request, line) is not None:
                return exchange
            line = next_line(b"", 0.5)
    raise LinkError(
        f"No checking sketch answers on {port.name}. Write one with verify NAME.h --sketch DIR, upload it, "
        "and give the same --baud to both commands."
    )
