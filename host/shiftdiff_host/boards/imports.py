"""Finding and redirecting a module's imports, for a board that has no sys.modules to register a name in."""

from __future__ import annotations

import ast
from collections.abc import Mapping

from shiftdiff.storage import parse_module


def imported_names(source: bytes) -> list[str]:
    """The modules that the source is sure to import as it loads, in order."""
    try:
        statements = parse_module(source.decode()).body
    except (SyntaxError, ValueError):
        return []  # The board will say what is wrong with it.
    names = []
    for node in statements:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.append(node.module)
    return names


def redirect_imports(source: bytes, stored_as: Mapping[str, str]) -> bytes:
    """Make each import of a key of `stored_as` import its value. Every line keeps its number."""
    try:
        tree = parse_module(source.decode())
    except (SyntaxError, ValueError):
        return source  # The board will say what is wrong with it.
    statements = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    lines = source.splitlines(keepends=True)
    # From the end backwards, so that a change does not move the statements that are still to do.
    for node in sorted(statements, key=lambda node: (node.lineno, node.col_offset), reverse=True):
        if _redirect(node, stored_as):
            first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
            before, after = lines[first][: node.col_offset], lines[last][node.end_col_offset :]
            lines[first : last + 1] = [before + ast.unparse(node).encode() + after, *[b"\n"] * (last - first)]
    return b"".join(lines)


def _redirect(node: ast.Import | ast.ImportFrom, stored_as: Mapping[str, str]) -> bool:
    """Change the statement in place, and return whether it needed that."""
    if isinstance(node, ast.ImportFrom):
        if node.module is None or node.module not in stored_as:
            return False
        node.module = stored_as[node.module]
        return True
    aliases = [alias for alias in node.names if alias.name in stored_as]
    for alias in aliases:
        alias.name, alias.asname = stored_as[alias.name], alias.asname or alias.name
    return bool(aliases)
