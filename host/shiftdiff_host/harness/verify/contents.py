"""Checks what a program takes from a module besides its outputs: literals, `to_units` and `to_counts`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from shiftdiff import Table

from ...boards.board import Board
from ...boards.commands import ROOMY_BYTES
from ...boards.firmware_files import harness_source
from .drivers import ALLOCATED, numbers
from .report import Difference
from .subjects import COUNTS_MODULE, Subject, start_filter

_SINGLE_LITERALS = (
    *("FORMAT", "DENOMINATOR", "SHIFT", "RANGE", "WRAP", "MAX_STEP", "DECIMATE"),
    *("REJECT", "BUFFER", "STRIDE", "BRIDGE", "SPACING", "FRAME", "KERNEL", "EXTRAS"),
)
_LONG_LITERALS = {"TAPS": 12, "ACROSS": 12, "ABOUT": 2}
"""Each is read in pieces, and one of its items may take this many characters."""
# How far a float may be from the truth, as a share of it, once a board has parsed it and used it.
DOUBLE_ERROR, SINGLE_ERROR = 1e-12, 2e-6
_PRINTED_ERROR = 1e-4  # the micro:bit prints six digits
_HAS_DOUBLES = "1+2**-40>1"


def literal_differences(board: Board, subject: Subject) -> Iterator[Difference]:
    """The board, which has the module as `_t`, must see the literals that the host read in its text."""
    names = [name for name in _SINGLE_LITERALS if name in subject.literals]
    seen = dict(zip(names, board.eval("".join(f"_t.{name}," for name in names)), strict=True))
    chunk_bytes = board.chunk_bytes()
    for name, item_bytes in _LONG_LITERALS.items():
        if name in subject.literals:
            seen[name] = _in_pieces(board, name, subject.literals[name], max(1, chunk_bytes // item_bytes))
    for name, value in seen.items():
        if repr(value) != repr(subject.literals[name]):  # as text, so that 1.0 or True is not taken for 1
            yield _difference(name, subject.literals[name], value)

    truth, written = subject.table.scale, subject.literals.get("SCALE")
    scale = board.eval("getattr(_t,'SCALE',None)")
    doubles, has_to_units = board.eval(f"{_HAS_DOUBLES},hasattr(_t,'to_units')")
    if not _is_near(scale, truth, _PRINTED_ERROR):
        yield _difference("SCALE", truth, scale)
    elif abs(error := board.eval(f"_t.SCALE/{truth!r}-1")) > (DOUBLE_ERROR if doubles else SINGLE_ERROR):
        yield _difference("SCALE", truth, truth * (1 + error))
    elif not _is_near(written, truth, DOUBLE_ERROR):  # too fine for this board's floats, but not for all
        yield _difference("SCALE", truth, written)
    if has_to_units != bool(subject.table.resolution):
        expected = "a function" if subject.table.resolution else "none, as ABOUT has no resolution"
        yield _difference("to_units", expected, "a function" if has_to_units else "none")


def _in_pieces(board: Board, name: str, expected: Sequence[Any], size: int) -> Any:
    """The last piece runs to the end, so that nothing can hide past the expected length."""
    starts = range(0, len(expected), size)
    first, *others = (board.eval(f"_t.{name}[{at}:{'' if at == starts[-1] else at + size}]") for at in starts)
    for piece in others:
        first += piece
    return first


def _is_near(value: object, truth: float, error: float) -> bool:
    return isinstance(value, float) and math.isclose(value, truth, rel_tol=error)


def _difference(call: str, expected: object, got: object) -> Difference:
    return Difference("the module", call, 0, [], expected, got)


def conversion_differences(
    board: Board, subject: Subject, outputs: tuple[int, int], seed: int
) -> Iterator[Difference]:
    """`outputs` are the least and the greatest that the test signals gave. The board has the filter `_a`."""
    table = subject.table
    if not (table.resolution or table.has_scale):
        return
    others = subject.sources([COUNTS_MODULE] if table.has_scale else [])
    if board.free_bytes() < ROOMY_BYTES:  # there is room for this harness only in place of the last one
        start_filter(board, subject, "verify_units", others)
        board.exec("_a=shiftdiff_filter.Filter(_t)")
    else:
        for name, source in (others | {"_v": harness_source("verify_units")}).items():
            if isinstance(source, bytes):  # otherwise it is one of the board's own files
                board.load(name, source)
    size, random = max(1, board.chunk_bytes() // 24), np.random.default_rng(seed)
    if table.resolution:
        yield from _to_units_differences(board, table, spread(*outputs, random), size)
    if table.has_scale:
        yield from _to_counts_differences(board, table, counts_to_try(table, random), size)


def spread(low: int, high: int, random: np.random.Generator) -> list[int]:
    """Both ends, and numbers of every size and sign between them."""
    bits = range(max(-low, high).bit_length())
    sized = [sign * int(random.integers(2**bit, 2 ** (bit + 1))) for bit in bits for sign in (1, -1)]
    anywhere = random.integers(low, high + 1, 12).tolist()
    return [number for number in dict.fromkeys([0, low, high, *sized, *anywhere]) if low <= number <= high]


def counts_to_try(table: Table, random: np.random.Generator) -> list[tuple[int, float]]:
    """Counts, each with a value a little to one side of it, so that rounding down or to zero would show."""
    counts = random.choice(spread(*(table.range or (0, (table.wrap or 0) - 1)), random), 12).tolist()
    return [
        (count, (count + (0.3 if count % 2 else -0.3)) * table.count_scale + table.offset) for count in counts
    ]


def to_units_difference(table: Table, output: int, units: object) -> Difference | None:
    truth = (output * table.exact_scale + table.output_offset) / Fraction(repr(table.resolution))
    if type(units) is not int or abs(units - truth) >= 1:
        return _difference(f"to_units({output})", f"an integer next to {float(truth):.12g}", units)
    return None


def to_counts_difference(
    table: Table, count: int, value: float, got: object, error: float
) -> Difference | None:
    """`error` is that of the board's floats."""
    allowed = 0.8 + error * (abs(value) + abs(table.offset)) / abs(table.count_scale)
    # Angles are compared modulo `wrap`, which alone would accept 350 for -10. But a filter with the range
    # -180:179 would clamp 350 to 179. So clamp the board's answer in the same way before comparing.
    low, high = table.range if table.range and table.wrap else (-math.inf, math.inf)
    if type(got) is not int or _distance(int(max(low, min(got, high))), count, table.wrap) > allowed:
        return _difference(f"to_counts({value!r})", count, got)
    return None


def _to_units_differences(board: Board, table: Table, outputs: list[int], size: int) -> Iterator[Difference]:
    for start in range(0, len(outputs), size):
        some = outputs[start : start + size]
        allocated_at, results = board.yielded(f"_v.to_units(_a,{numbers(np.array(some))})")
        if allocated_at is not None:
            yield _difference(f"to_units({some[allocated_at]})", "no allocation", ALLOCATED)
        for output, units in zip(some, results, strict=True):
            if difference := to_units_difference(table, output, units):
                yield difference


def _to_counts_differences(
    board: Board, table: Table, cases: list[tuple[int, float]], size: int
) -> Iterator[Difference]:
    error = DOUBLE_ERROR if board.eval(_HAS_DOUBLES) else SINGLE_ERROR
    for start in range(0, len(cases), size):
        some = cases[start : start + size]
        (results,) = board.yielded(f"_v.to_counts(_a,{[value for _, value in some]!r})")
        for (count, value), got in zip(some, results, strict=True):
            if difference := to_counts_difference(table, count, value, got, error):
                yield difference


def _distance(first: int, second: int, wrap: int | None) -> int:
    return min((first - second) % wrap, (second - first) % wrap) if wrap else abs(first - second)
