"""Turning the repr that a board prints back into a value."""

from __future__ import annotations

import array
import ast
import collections
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from shiftdiff.storage import literal_value, parse_expression

from ...errors import BoardError

_CONSTANTS = {
    "nan": math.nan,
    "inf": math.inf,
    "nanj": complex(0, math.nan),
    "infj": complex(0, math.inf),
    "Ellipsis": ...,
}
_CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    "array": array.array,
    "bytearray": bytearray,
    "frozenset": frozenset,
    "range": range,
    "set": set,
    "slice": slice,
    "OrderedDict": collections.OrderedDict,
    "dict_keys": list,
    "dict_values": list,
    "dict_items": list,
}
_HIDE_THEIR_DATA = ("<memoryview", "<deque")
_LOOKS_LIKE_DATA = re.compile(rf"[\[({{]|-?\d+$|(?:{'|'.join(_CONSTRUCTORS)})\(")
# A string is matched as a whole, so that nothing inside it is taken for one of the other two.
_NOT_PYTHON = re.compile(
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"
    | (?P<object><(?:[^<>]|<[^<>]*>)*>)
    | (?<![\w)])(?P<nameless_tuple>\()(?=\w+=)""",
    re.VERBOSE,
)


def value_of(text: str) -> Any:
    """The value that has this repr on a board.

    An object that is not data, such as a function or a Pin, becomes its repr, also inside a container.
    Data is never returned as a string: if it cannot be read, this raises BoardError.
    """
    with suppress(ValueError, SyntaxError, TypeError):
        return literal_value(text)
    try:
        source = _NOT_PYTHON.sub(_as_python, text).strip()
        value = _value(parse_expression(source).body, source)
        return text if isinstance(value, str) else value  # A real string was a literal.
    except (ValueError, SyntaxError, TypeError, OverflowError):
        if _LOOKS_LIKE_DATA.match(text):
            raise _unreadable(text) from None
        return text


def _as_python(found: re.Match[str]) -> str:
    if found["object"]:
        if found[0].startswith(_HIDE_THEIR_DATA):
            raise _unreadable(found[0])
        return repr(found[0])
    return "attrtuple(" if found["nameless_tuple"] else found[0]  # Such as os.uname() returns.


def _value(node: ast.expr, source: str) -> Any:
    def values(nodes: list[Any]) -> list[Any]:
        return [_value(item, source) for item in nodes]

    match node:
        case ast.Constant():
            return node.value
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=ast.USub()):
            return -_value(node.operand, source)
        case ast.BinOp(op=ast.Add() | ast.Sub()):  # A complex number.
            real, imaginary = values([node.left, node.right])
            if isinstance(imaginary, complex):
                return complex(real, imaginary.imag if isinstance(node.op, ast.Add) else -imaginary.imag)
        case ast.List():
            return values(node.elts)
        case ast.Tuple():
            return tuple(values(node.elts))
        case ast.Set():
            return set(values(node.elts))
        case ast.Dict():
            return dict(zip(values(node.keys), values(node.values), strict=True))
        case ast.Call(func=ast.Name(id=name)) if name in _CONSTRUCTORS:
            if not node.keywords:
                return _CONSTRUCTORS[name](*values(node.args))
        case ast.Call(func=ast.Name(id=name), args=[], keywords=[_, *_] as keywords):
            with suppress(ValueError):  # Timer(mode=PERIODIC) has the form of a named tuple, but is not data.
                fields = values([keyword.value for keyword in keywords])
                names = [str(keyword.arg) for keyword in keywords]
                make: Any = collections.namedtuple
                return make(name, names, rename=True)(*fields)
            return ast.get_source_segment(source, node)
        case ast.Call():
            return ast.get_source_segment(source, node)
    raise ValueError("not the repr of a value")


def _unreadable(text: str) -> BoardError:
    return BoardError(
        f"The board's value cannot be read from the way that it prints: {text:.80}\n"
        "Convert it in the expression, with list(), bytes() or str()."
    )
