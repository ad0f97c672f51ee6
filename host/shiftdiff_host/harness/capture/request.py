"""What a capture is asked for. Its sources are expressions, which are made into functions on the board."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass

from shiftdiff import InputError, Table
from shiftdiff.emit import checked_kernel
from shiftdiff.storage import parse_expression

from ...boards.board import Board
from ...errors import BoardTracebackError

_MOST_SOURCES = 16
_LOWEST_RATE, _HIGHEST_RATE = 1 / 86400, 100_000


@dataclass(frozen=True)
class CaptureRequest:
    """Making one raises InputError for the mistakes that can be found without a board."""

    table: Table
    sources: Sequence[str]
    samples: int | None = None
    """How many periods to run for. None is until it is stopped."""
    setup: str = ""
    """Code to run on the board first."""
    kernel: str | None = None

    def __post_init__(self) -> None:
        table, samples = self.table, self.samples
        if not table.offers("update"):
            raise InputError("capture takes one sample at a time, and no frames: leave out --image.")
        if table.spacing:
            raise InputError(
                "capture keeps its own even schedule, so it has nothing to interpolate: "
                "use a filter without --ticks."
            )
        if not _LOWEST_RATE <= table.rate <= _HIGHEST_RATE:
            raise InputError(
                f"capture takes from one sample a day to {_HIGHEST_RATE} a second: change --rate."
            )
        if samples is not None and not (
            type(samples) in (int, float) and 0 < samples < 2**30 and samples % 1 == 0
        ):
            raise InputError(
                f"A capture takes a whole number of samples, from one to a thousand million, "
                f"not {samples!r:.60}."
            )
        _check_sources(self.sources)
        checked_kernel(table, self.kernel)


def _check_sources(sources: Sequence[str]) -> None:
    if not isinstance(sources, list | tuple) or not all(isinstance(text, str) for text in sources):
        raise InputError(f"Give the source as text, or several as a list of texts, not as {sources!r:.60}.")
    if not 1 <= len(sources) <= _MOST_SOURCES:
        raise InputError(f"capture takes from 1 to {_MOST_SOURCES} sources, and was given {len(sources)}.")
    for text in sources:
        try:
            parse_expression(text)
        except (SyntaxError, ValueError):
            raise InputError(
                f"--source {text!r} is not an expression. Try machine.ADC(26).read_u16."
            ) from None


def bind_sources(board: Board, request: CaptureRequest) -> None:
    """Run the setup, and leave a list `_sources` on the board that has a function for each source."""
    board.exec(request.setup or "pass")
    board.exec("_sources=[]")
    for source in request.sources:
        tree = parse_expression(source)
        _import_modules_named_in(board, tree)
        expression = ast.unparse(tree)
        board.exec(f"_s=({expression});_sources.append(_s if callable(_s) else lambda:({expression}))")


def _import_modules_named_in(board: Board, tree: ast.AST) -> None:
    owners = (node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    for name in sorted({owner.id for owner in owners if isinstance(owner, ast.Name)}):
        if not board.eval(f"{name!r} in globals()"):
            try:
                board.exec(f"import {name}")
            except BoardTracebackError as error:
                # A name that is no module may be a built-in. If it is a typo, the source will say so.
                if f"named '{name}'" not in error.last_line:
                    raise
