"""One assertion for hardware-in-the-loop tests."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from shiftdiff import InputError, Table

from ..boards.board import Board
from ..reference import Integers, Reference, integers
from .verify import verify
from .verify.drivers import numbers

_SHOWN_INPUTS = 8


def assert_matches(
    board: Board,
    subject: Table | str | os.PathLike[str],
    reference: Table | Callable[[Integers], ArrayLike] | Sequence[Any] | None = None,
    *,
    samples: ArrayLike | None = None,
) -> None:
    """Fail unless the board's output is the reference's, in every sample.

    With no `reference`, `subject` is a table or a module file, and goes through `verify`. With one, it names
    a function on the board that takes a sample: `reference` is then a table, a function of all the samples,
    or the outputs themselves.
    """
    __tracebackhide__ = True
    if reference is None:
        report = verify(board, subject, samples=samples)
        if not report.passed:
            raise AssertionError(str(report))
        return

    given = integers([] if samples is None else samples).ravel()
    if not len(given) or not isinstance(subject, str):
        raise InputError("With a reference, name a function on the board and give at least one of `samples`.")
    expected = _expected(reference, given)
    if len(expected) != len(given):
        raise InputError(
            f"The reference has {len(expected)} outputs for {len(given)} samples: give one to each."
        )
    board.exec(f"_s={subject}")
    size = max(1, board.chunk_bytes() // 12)
    for start in range(0, len(given), size):
        got = board.eval(f"list(map(_s,{numbers(given[start : start + size])}))")
        if not isinstance(got, list):
            raise AssertionError(f"{subject} must return numbers, and gave {got:.80}")
        for index, output in enumerate(got, start):
            if output != expected[index]:
                inputs = given[max(0, index + 1 - _SHOWN_INPUTS) : index + 1].tolist()
                raise AssertionError(
                    f"{subject} differs at sample {index} on {board.describe()}\n"
                    f"  inputs, oldest first: {inputs}\n  expected {expected[index]}, the board gave {output}"
                )


def _expected(reference: Table | Callable[[Integers], Any] | Sequence[Any], samples: Integers) -> list[Any]:
    if not isinstance(reference, Table):
        return list(reference(samples) if callable(reference) else reference)
    if reference.ticks or reference.frame:
        raise InputError("A timed or image table takes more than a sample: check it with no `reference`.")
    return Reference(reference).updates(samples)
