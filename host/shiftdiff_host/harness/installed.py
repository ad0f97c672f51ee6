"""Checking a table module that is among the board's own files, however little room the board has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice, permutations

from ..boards.board import Board
from ..errors import BoardTracebackError
from .verify import Subject, start_filter, verify_subjects
from .verify.report import Report

_MOST_ORDERS = 6


def verify_installed(
    board: Board, name: str, subject: Subject, progress: Callable[[int, int], None] | None, notes: list[str]
) -> Report:
    """Check the module `name` as the board imports it, and with the board's own runtime if that fits."""
    installed = replace(subject, content=name)
    try:
        return verify_subjects(board, [installed], progress=progress)
    except BoardTracebackError as error:
        if not error.out_of_memory:
            raise
    start_filter(board, installed)
    board.exec("shiftdiff_filter.Filter(_t)")

    # The parser needs a large gap in the heap, and where the gaps fall depends on the order of the imports.
    for order in islice(permutations(subject.modules()), _MOST_ORDERS):
        try:
            trimmed = _BesideATrimmedRuntime(**vars(subject), name=name, order=order)
            report = verify_subjects(board, [trimmed], progress=progress)
        except BoardTracebackError as error:
            if not error.out_of_memory:
                raise
            failure = error
        else:
            notes.append(
                f"The board makes a filter of {name}, but has no room to check it beside the whole runtime. "
                "So it was checked with a copy of the runtime that lacks the methods that it never calls."
            )
            return report
    raise failure


@dataclass(frozen=True)
class _BesideATrimmedRuntime(Subject):
    """The table and its extras are the board's files. `start_filter` sends a trimmed runtime for them."""

    name: str = ""
    order: tuple[str, ...] = ()

    def modules(self) -> dict[str, bytes | str]:
        modules = {**super().modules(), "_t": self.name, **{extra: extra for extra in self.extras}}
        return {key: modules[key] for key in self.order}
