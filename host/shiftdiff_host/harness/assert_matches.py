"""One assertion for hardware-in-the-loop tests."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from numbers import Number, Real
from typing import Any

from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.storage import is_header

from ..boards.board import Board
from ..boards.link.values import value_of
from ..errors import BoardTimeoutError, BoardTracebackError, UnstoppableError
from .expectations import GIVE_A_LIST, Call, Expectation, calls_and_outputs, is_sequence
from .verify.subjects import check_not_c_source
from .verify_table import verify

_SHOWN_INPUTS = 8
_BYTES_PER_NUMBER = 12
_OUR_LOOP = re.compile(r'.*File "<string>", line \d+, in <module>.*\n')  # Its line in a traceback.
_IF_IT_KEEPS_STATE = f"\nIs the reference a function of one sample that keeps state? {GIVE_A_LIST}"


def assert_matches(
    board: Board | str | None,
    subject: Table | str | os.PathLike[str],
    reference: Expectation | None = None,
    *,
    samples: ArrayLike | None = None,
    tolerance: float = 0,
) -> None:
    """Fail unless the board's output is the reference's, in every sample.

    With no `reference`, `subject` is a table or a module file, and goes through `verify`. With one, it names
    a function on the board, which is called once for each sample. A sample that is a tuple holds the
    arguments of one call. `reference` is a table, a function, or the outputs themselves, and an output may
    differ from it by `tolerance`. For a table with `--bridge`, a sample of None is a missing one.

    A C header takes no `reference`. Its `board` is None for this computer, "uno", or an Arduino's port.
    """
    __tracebackhide__ = True
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < math.inf:
        raise InputError("`tolerance` is the largest difference to allow: give a number from zero up.")
    if reference is None:
        if tolerance:
            raise InputError("A table is checked bit for bit: drop `tolerance`, or give a `reference`.")
        check_not_c_source(subject)
        report = verify(board, subject, samples=samples)
        if not report.passed:
            raise AssertionError(str(report))
        return

    # "ours.h" is ambiguous: a C header, or the function h of a MicroPython module named ours. Given a
    # MicroPython board, it is taken for a header only if that file exists.
    if is_header(subject) and (not isinstance(board, Board) or os.path.isfile(str(subject))):
        raise InputError(
            f"{subject} is checked against the table that it holds: drop `reference`, and give any samples "
            f"as `samples=`. To show that it holds your table, assert load_table({str(subject)!r}) == table."
        )
    if board is None or isinstance(board, str):
        check_not_c_source(subject)
        raise InputError("With a reference, the function runs in MicroPython: give a board from connect().")
    if not isinstance(subject, str) or not subject.strip():
        raise InputError('With a reference, name a function on the board, such as "ours.step".')
    calls, expected = calls_and_outputs(reference, samples)
    for index, output in enumerate(_outputs(board, subject, calls)):
        if not _agree(output, expected[index], float(tolerance)):
            recent = calls[max(0, index + 1 - _SHOWN_INPUTS) : index + 1]
            inputs = [call[0] if len(call) == 1 else call for call in recent]
            within = f" to within {tolerance}" if tolerance else ""
            raise AssertionError(
                f"{subject} differs at sample {index} on {board.describe()}\n"
                f"  inputs, oldest first: {inputs}\n"
                f"  expected {expected[index]}{within}, the board gave {output!r}"
                + (_IF_IT_KEEPS_STATE if callable(reference) else "")
            )


def _outputs(board: Board, function: str, calls: Sequence[Call]) -> Iterator[Any]:
    """Call the function on the board with each set of arguments in turn."""
    __tracebackhide__ = True
    board.exec(f"_s={function}")
    most = max(1, board.chunk_bytes() // (_BYTES_PER_NUMBER * (len(calls[0]) + 1)))
    start, size = 0, 1
    while start < len(calls):
        batch = calls[start : start + size]
        arguments, began = repr(batch).replace(" ", ""), time.monotonic()
        try:
            # The repr is taken at once, since a function may return the same buffer every time.
            board.exec(f"_o=[]\nfor _x in {arguments}:_o.append(repr(_s(*_x)))")
        except BoardTracebackError as error:
            call = _stopped_at(board, function, calls, start)
            raise BoardTracebackError(_OUR_LOOP.sub("", error.traceback), f"in {call}") from None
        except BoardTimeoutError as error:
            call = _stopped_at(board, function, calls, start)
            raise BoardTimeoutError(call, error.seconds, _OUR_LOOP.sub("", error.traceback)) from None
        except UnstoppableError as error:
            call = f"{function}, in one of samples {start} to {start + len(batch) - 1},"
            raise UnstoppableError(call, error.seconds) from None
        # A command carries more and more calls for speed, as long as it stays well within the timeout.
        if time.monotonic() - began < board.timeout_s / 16:
            size = min(4 * size, most)
        yield from map(value_of, board.eval("_o"))
        start += len(batch)


def _stopped_at(board: Board, function: str, calls: Sequence[Call], start: int) -> str:
    index = min(start + board.eval("len(globals().get('_o',()))"), len(calls) - 1)
    return f"{function}({', '.join(map(repr, calls[index]))}) at sample {index}"


def _agree(output: Any, expected: Any, tolerance: float) -> bool:
    if is_sequence(output) and is_sequence(expected):
        pairs = zip(output, expected, strict=False)
        return len(output) == len(expected) and all(_agree(got, wanted, tolerance) for got, wanted in pairs)
    if isinstance(output, Number) and isinstance(expected, Number):
        got: Any = output
        both_nan = output != output and expected != expected
        return bool(got == expected or both_nan or (tolerance and abs(got - expected) <= tolerance))
    return not is_sequence(expected) and bool(output == expected)
