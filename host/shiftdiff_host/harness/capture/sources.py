"""What a capture reads: expressions that the user gives, made into functions on the board."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from shiftdiff import InputError
from shiftdiff.storage import parse_expression

from ...boards.board import Board
from ...errors import BoardTracebackError

_MOST_SOURCES = 16


def checked_sources(source: str | Sequence[str]) -> list[str]:
    """One expression or several, as a list."""
    sources = [source] if isinstance(source, str) else source
    if not isinstance(sources, list | tuple) or not all(isinstance(text, str) for text in sources):
        raise InputError(f"Give the source as text, or several as a list of texts, not as {source!r:.60}.")
    if not 1 <= len(sources) <= _MOST_SOURCES:
        raise InputError(f"capture takes from 1 to {_MOST_SOURCES} sources, and was given {len(sources)}.")
    for text in sources:
        try:
            parse_expression(text)
        except (SyntaxError, ValueError):
            raise InputError(
                f"--source {text!r} is not an expression. Try machine.ADC(26).read_u16."
            ) from None
    return list(sources)


def bind_sources(board: Board, sources: Sequence[str], setup: str) -> None:
    """Run `setup`, and leave a list `_sources` on the board that has a function for each source."""
    board.exec(setup or "pass")
    board.exec("_sources=[]")
    for source in sources:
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
