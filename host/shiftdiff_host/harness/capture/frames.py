"""The host's end of a capture's stream. firmware/harness/capture.py describes what is sent."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from ...boards.board import Board
from ...errors import BoardError

_NUMBER_AND_MARK = re.compile(rb"(-?\d{1,40})([~^`])")
_UNFINISHED_NUMBER = re.compile(rb"-?\d{0,40}\Z")
_CHECKSUM_PRIME, _CHECKSUM_FACTOR = 33554393, 31
_SIGNAL_FRAME, _ENDED = 0, 0
_FIRST_CHARACTER, _CHARACTERS = 33, 94
_WORDS_IN_A_LIST = 8  # at most, besides its items
_FRAME_S = 0.05
_ASK_AGAIN_S = 0.3
_MOST_ASKED_AT_ONCE = 8


@dataclass(frozen=True)
class Framing:
    row_length: int
    """In numbers."""
    rows_a_frame: int
    frames_kept: int
    """How many of the latest frames the board can send again."""

    @staticmethod
    def fitting(row_length: int, rate: float, free_bytes: int, word_bytes: int) -> Framing:
        """The kept frames take a quarter of the board's free memory at most."""
        rows_a_frame = max(1, min(32, int(rate * _FRAME_S)))
        room = free_bytes // 4 // ((row_length + _WORDS_IN_A_LIST) * word_bytes * rows_a_frame)
        return Framing(row_length, rows_a_frame, max(2, min(_CHARACTERS, room)))


class FrameStream:
    """Hands each frame's numbers to `take` in order, and asks again for frames that were damaged."""

    def __init__(self, board: Board, framing: Framing, take: Callable[[list[int]], None]) -> None:
        self._board = board
        self._framing = framing
        self._take = take
        self._unread = b""
        self._arriving: list[int] = []
        """The frame that is coming in: its number, and then the numbers of its rows so far."""
        self._early: dict[int, list[int]] = {}
        self._next = 1
        self._taking = self._signal_follows = self._ended = False

    def follow(self, silence_s: float, stopped: Callable[[], bool]) -> None:
        """Return when the run ends, the board falls silent, a frame is lost for good, or `stopped()`."""
        heard_at, asked_at = time.monotonic(), 0.0
        while not stopped():
            for number, mark in self._numbers_in(self._board.printed()):
                self._read(number, mark)
                heard_at = time.monotonic()
            if self._ended:
                return
            now, newest = time.monotonic(), max(self._early, default=0)
            if now - heard_at > silence_s or newest - self._next >= self._framing.frames_kept:
                return
            if self._early and now - asked_at > _ASK_AGAIN_S:
                lost = [number for number in range(self._next, newest) if number not in self._early]
                self._board.type(
                    bytes(_FIRST_CHARACTER + n % _CHARACTERS for n in lost[:_MOST_ASKED_AT_ONCE])
                )
                asked_at = now

    def fetch_the_rest(self, rows_sent: int) -> None:
        """Once the run has stopped, get the damaged frames, and a last one that is not full."""
        if self._taking:
            return  # Ctrl-C came while a frame was being checked, so the reference cannot check later ones
        full_frames, rows_over = divmod(rows_sent, self._framing.rows_a_frame)
        last_frame = full_frames + 1 if rows_over else full_frames
        while self._next <= last_frame:
            if self._next <= full_frames - self._framing.frames_kept:
                raise BoardError("Samples were lost on the link. Check the cable, or lower --rate.")
            self._accept(self._next, self._board.eval(f"_v.numbers_of({self._next})"))

    def _numbers_in(self, printed: bytes) -> list[tuple[int, bytes]]:
        text = self._unread + printed
        unfinished = _UNFINISHED_NUMBER.search(text[-41:])
        self._unread = unfinished[0] if unfinished else b""
        return [(int(digits), mark) for digits, mark in _NUMBER_AND_MARK.findall(text)]

    def _read(self, number: int, mark: bytes) -> None:
        is_a_signal, self._signal_follows = self._signal_follows, (number, mark) == (_SIGNAL_FRAME, b"^")
        if self._signal_follows:
            return
        if mark == b"^":
            self._arriving = [number]
        elif is_a_signal:
            self._ended |= (number, mark) == (_ENDED, b"`")
        elif self._arriving and mark == b"~":
            self._arriving.append(number)
        elif self._arriving:
            (frame, *content), self._arriving = self._arriving, []
            if self._is_intact(frame, content, checksum=number):
                self._accept(frame, content)

    def _is_intact(self, number: int, content: list[int], checksum: int) -> bool:
        expected = number % _CHECKSUM_PRIME
        for value in content:
            expected = (expected * _CHECKSUM_FACTOR + value) % _CHECKSUM_PRIME
        return checksum == expected and len(content) == self._framing.row_length * self._framing.rows_a_frame

    def _accept(self, number: int, content: list[int]) -> None:
        if number >= self._next:
            self._early[number] = content
        while self._next in self._early:
            self._taking = True
            self._next += 1
            self._take(self._early.pop(self._next - 1))
            self._taking = False
