"""Python text read as data, from any thread."""

from __future__ import annotations

import ast
import threading
from typing import Any

# CPython 3.11 can raise SystemError when two threads build a syntax tree at once, as they would
# with a thread to each board.
_ONE_AT_A_TIME = threading.Lock()


def parse_module(source: str) -> ast.Module:
    with _ONE_AT_A_TIME:
        return ast.parse(source)


def parse_expression(text: str) -> ast.Expression:
    with _ONE_AT_A_TIME:
        return ast.parse(text.strip(), mode="eval")


def literal_value(text: str) -> Any:
    return ast.literal_eval(parse_expression(text))
