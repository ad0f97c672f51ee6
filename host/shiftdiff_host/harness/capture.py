"""Sample a real source on the board, and check each output as it arrives."""

from __future__ import annotations

import ast
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Table, generate
from shiftdiff.storage import literal_value, parse_expression

from ..boards.board import Board
from ..boards.link.channel import frames
from ..errors import BoardError, BoardTracebackError
from ..reference import Reference, TimedReference
from .verify import Subject, start_filter

Floats = NDArray[np.float64]
_ROW = 6  # how many numbers firmware/harness/capture.py sends for each sample
_FRAME_S = 0.05
_ASK_AGAIN_S = 0.3


@dataclass
class Capture:
    """How a capture went. It is kept up to date as samples arrive."""

    kernel: str
    samples: int = 0
    missed: int = 0
    """Sampling times that passed while the board was busy."""
    clipped: int = 0
    worst_late_us: int = 0
    interrupted: bool = False
    difference: str | None = None
    """The first output that departs from the reference."""
    _late_sums: tuple[int, int] = (0, 0)

    @property
    def jitter_us(self) -> float:
        """The standard deviation of how late the samples were taken."""
        mean, mean_square = (total / max(self.samples, 1) for total in self._late_sums)
        return math.sqrt(max(0, mean_square - mean * mean))


def capture(
    board: Board,
    table: Table,
    source: str,
    on_rows: Callable[[Floats, Floats, Floats], None],
    *,
    samples: int | None = None,
    setup: str = "",
    kernel: str | None = None,
) -> Capture:
    """Sample `source` at the table's rate, for `samples` periods or until KeyboardInterrupt.

    `source` is a function of no arguments, or an expression to work out each time. `on_rows` gets times,
    counts, and derivatives in physical units, as they come.
    """
    check_capture(table, source, samples)
    if board.info.version < (1, 20):
        raise BoardError(f"capture needs MicroPython 1.20 or later, and this is {board.describe()}.")
    kernel = kernel or ("table" if table.ticks else board.kernels[-1])
    start_filter(board, Subject.of(generate(table, kernel), "the table"), "capture")
    _bind_source(board, source, setup)

    batch = max(1, min(32, int(table.rate * _FRAME_S)))
    most_kept = max(4, min(200, board.free_bytes() // 4 // (40 * batch + 50)))
    call = (
        f"_v.run(shiftdiff_filter.Filter(_t),_s,{round(1e9 / table.rate)},{samples or -1},{batch},{most_kept}"
    )
    checker = _Checker(table, Capture(kernel), on_rows)
    stream = _Stream(board, checker.take)
    try:
        board.start(f"{call},{table.ticks or ''!r})")
        stream.follow(board.timeout_s / 3 + 2 * batch / table.rate, most_kept)
    except KeyboardInterrupt:
        checker.result.interrupted = True
    sent, kept, error, finished = board.eval("_v.outcome()")  # any command also stops the run
    stream.fetch_the_rest(sent, kept)
    if error:
        raise BoardTracebackError(f"{error}, as it sampled --source")
    if not checker.result.interrupted:
        if not finished:
            raise BoardError(
                "The capture stopped early. Check the cable, and that --source never blocks for long."
            )
        checker.result.missed += (samples or 0) - checker.slot
    return checker.result


def check_capture(table: Table, source: str, samples: int | None) -> None:
    """Raise InputError for the mistakes that can be found without a board."""
    if table.frame:
        raise InputError("capture takes one sample at a time: drop --image.")
    if not 0.01 <= table.rate <= 100_000:
        raise InputError("capture runs at 0.01 to 100000 Hz: change --rate.")
    if samples is not None and not 0 < samples < 2**30:
        raise InputError("The capture must last from one sample to a thousand million: change its length.")
    try:
        parse_expression(source)
    except (SyntaxError, ValueError):
        raise InputError(f"--source {source} is not an expression. Try machine.ADC(26).read_u16.") from None


def _bind_source(board: Board, source: str, setup: str) -> None:
    board.exec(setup or "pass")
    tree = parse_expression(source)
    owners = (node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    for name in sorted({owner.id for owner in owners if isinstance(owner, ast.Name)}):
        if not board.eval(f"{name!r} in globals()"):
            try:
                board.exec(f"import {name}")
            except BoardTracebackError as error:
                if f"named '{name}'" not in error.last_line:  # otherwise it may be a built-in, or a typo
                    raise
    expression = ast.unparse(tree)
    board.exec(f"_s=({expression})\nif not callable(_s):_s=lambda:({expression})")


class _Stream:
    """Puts frames in order, and asks again for those that were damaged."""

    def __init__(self, board: Board, take: Callable[[list[Any]], None]) -> None:
        self._board = board
        self._take = take
        self._early: dict[int, list[Any]] = {}
        self._next = 1
        self._ended = False
        self._taking = False

    def follow(self, silence_s: float, most_kept: int) -> None:
        unread, heard_at, asked_at = b"", time.monotonic(), 0.0
        while not self._ended and [] not in self._early.values():
            lines, _, unread = (unread[-4096:] + self._board.printed()).rpartition(b"\n")
            now = time.monotonic()
            if self._accept(lines):
                heard_at = now
            if now - heard_at > silence_s or len(self._early) > most_kept:
                return
            if self._early and now - asked_at > _ASK_AGAIN_S:
                self._board.type(b"r")
                asked_at = now

    def fetch_the_rest(self, sent: int, kept: int) -> None:
        # If Ctrl-C came while a frame was being checked, the reference has seen only a part of that frame,
        # so later frames cannot be checked.
        while self._next <= sent and not self._taking:
            if self._next <= sent - kept:
                raise BoardError("Samples were lost on the link. Check the cable, or lower --rate.")
            self._accept(self._board.eval(f"_v.kept[{self._next - sent - 1}]").encode())

    def _accept(self, lines: bytes) -> bool:
        new = {number: text for number, text in frames(lines) if number >= self._next and text[:1] == b"["}
        self._early |= {number: literal_value(text.decode()) for number, text in new.items()}
        while self._next in self._early:
            self._taking = True
            rows = self._early.pop(self._next)
            self._next += 1
            self._ended = not rows
            if rows:
                self._take(rows)
            self._taking = False
        return bool(new)


class _Checker:
    def __init__(
        self, table: Table, result: Capture, on_rows: Callable[[Floats, Floats, Floats], None]
    ) -> None:
        self.result = result
        self.slot = 0
        self._table = table
        self._on_rows = on_rows
        self._reference = TimedReference(table) if table.ticks else Reference(table)

    def take(self, numbers: list[Any]) -> None:
        table, result, reference = self._table, self.result, self._reference
        missed, late_us, stamps, samples, outputs, ready = (numbers[column::_ROW] for column in range(_ROW))
        if isinstance(reference, TimedReference):
            expected = reference.process(samples, stamps).tolist()
        else:
            expected = reference.updates(samples)
        for index, (sample, wanted, got) in enumerate(
            zip(samples, expected, outputs, strict=True), result.samples
        ):
            if wanted != got and not result.difference:
                result.difference = f"sample {index} was {sample}: expected {wanted}, the board gave {got}"

        slots = self.slot + np.cumsum(np.array(missed) + 1) - 1
        self.slot = int(slots[-1]) + 1
        result.samples += len(samples)
        result.missed += sum(missed)
        result.clipped = reference.clipped
        result.worst_late_us = max(result.worst_late_us, *late_us)
        total, squares = result._late_sums
        result._late_sums = total + sum(late_us), squares + sum(late * late for late in late_us)
        times = np.round(slots / table.rate + np.array(late_us) / 1e6, 6)
        derivatives = np.where(ready, np.array(outputs, float) * table.scale, np.nan)
        self._on_rows(times, np.array(samples, float), derivatives)
