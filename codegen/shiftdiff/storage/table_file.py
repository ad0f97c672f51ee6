"""Tables as they are stored: JSON, and the literals of a generated module. Nothing here executes a file."""

from __future__ import annotations

import ast
import json
import os
import re
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..options import MAX_TAPS, Options
from ..table import MAX_DENOMINATOR, SMALL_INT_MAX, Table
from .python_text import parse_module

FORMAT = 1
MAX_FILE_BYTES = 1 << 20

# The JSON keys that a module holds as literals of their own, in capitals. ABOUT holds the others.
_LITERALS = ("format", "taps", "denominator", "shift", "scale", "range", "wrap", "max_step", "decimate")
_IMAGE_LITERALS = ("frame", "across")
_ABOUT = ("derivative", "degree", "delay", "family", "rate", "count_scale", "unit")
_OPTIONAL_ABOUT = ("resolution", "ticks", "max_gap")


def table_to_json(table: Table) -> dict[str, Any]:
    """The object that `design --json` prints, less the analysis."""
    names = (
        *_LITERALS[1:],
        *_ABOUT,
        *_OPTIONAL_ABOUT,
        *_IMAGE_LITERALS,
        "lag",
        "noise_gain",
        "flags",
        "notes",
    )
    return {"format": FORMAT, **{name: getattr(table, name) for name in names}, "delay": str(table.delay)}


def table_to_literals(table: Table) -> dict[str, Any]:
    data = table_to_json(table)
    about = {name: data[name] for name in (*_ABOUT, *_OPTIONAL_ABOUT) if data[name] is not None}
    literals = {name.upper(): data[name] for name in _LITERALS + (_IMAGE_LITERALS if table.frame else ())}
    return {**literals, "ABOUT": json.dumps(about, separators=(",", ":"))}


def load_table(path: str | os.PathLike[str]) -> Table:
    """Read the table in a generated module, or in the output of `design --json` or `tune`."""
    text = read_text(path)
    if not text.lstrip().startswith("{"):
        return table_from_literals(module_literals(text, str(path)), str(path))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}). Save the output of --json again.") from None
    return table_from_json(data, str(path))


def read_text(path: str | os.PathLike[str]) -> str:
    if Path(path).suffix == ".mpy":
        raise InputError(
            f"{path} is compiled, so its table cannot be read: name the .py that it was made from."
        )
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MiB, so it is no table. Name a generated module or --json output."
        )
    # PowerShell's > writes UTF-16.
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def module_literals(source: str, origin: str) -> dict[str, Any]:
    try:
        body = parse_module(source).body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{origin} is not a Python module ({error}). Name one that generate wrote."
        ) from None
    literals = {}
    for node in body:
        if (
            isinstance(node, ast.Assign)
            and isinstance(name := node.targets[0], ast.Name)
            and name.id.isupper()
        ):
            try:
                literals[name.id] = ast.literal_eval(node.value)
            except (ValueError, TypeError, RecursionError):
                literals.pop(name.id, None)
    return literals


def table_from_literals(literals: Mapping[str, Any], origin: str) -> Table:
    data = {name.lower(): value for name, value in literals.items()}
    try:
        about = dict(json.loads(literals["ABOUT"]))
    except (KeyError, TypeError, ValueError, RecursionError):
        about = {}
    return table_from_json({**about, **data, "flags": "", "notes": ()}, origin)


def table_from_json(data: Mapping[str, Any], origin: str) -> Table:
    remedy = "Make it again with shiftdiff generate or design --json."
    if "format" not in data:
        raise InputError(f"{origin} holds no shiftdiff table: it has no format version. {remedy}")
    if data["format"] != FORMAT:
        raise InputError(
            f"{origin} has table format {data['format']!r}, and this shiftdiff reads {FORMAT}: upgrade it."
        )
    try:
        return _checked_table(data)
    except KeyError as error:
        raise InputError(f"{origin} lacks a plain value for {error}. {remedy}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin} holds a damaged table: {str(error).rstrip('.')}. {remedy}") from None


def _checked_table(data: Mapping[str, Any]) -> Table:
    def whole(name: str, low: int, high: int, value: Any = None) -> int:
        value = data[name] if value is None else value
        if type(value) is not int or not low <= value <= high:
            raise ValueError(f"{name} must be whole, from {low} to {high}")
        return value

    def wholes(name: str, least: int, most: int, low: int = -SMALL_INT_MAX) -> Any:
        if (
            not isinstance(data[name], list | tuple)
            or not least <= len(data[name]) <= most
            or not any(data[name])
        ):
            raise ValueError(f"{name} must hold {least} to {most} numbers, not all zero")
        return tuple(whole(name, low, SMALL_INT_MAX, value) for value in data[name])

    limits = wholes("range", 2, 2) if data["range"] is not None or not data["wrap"] else None
    if limits and limits[0] >= limits[1]:
        raise ValueError("range must rise")
    if not re.fullmatch(r"-?\d{1,30}(/[1-9]\d{0,30})?", str(data["delay"])):
        raise ValueError("delay must be a fraction")
    shared = {name: data.get(name) for name in ("wrap", "max_step", *_OPTIONAL_ABOUT)}
    Options(rate=data["rate"], scale=data["count_scale"], unit=data["unit"], **shared)
    if shared["ticks"] and not shared["max_gap"]:
        raise KeyError("max_gap")
    return Table(
        taps=wholes("taps", 2, MAX_TAPS),
        denominator=whole("denominator", 1, MAX_DENOMINATOR),
        derivative=whole("derivative", 0, 4),
        degree=whole("degree", -1, MAX_TAPS),
        delay=Fraction(str(data["delay"])),
        family=str(data["family"]),
        shift=whole("shift", -29, 29),
        range=limits,
        decimate=whole("decimate", 1, 2**16),
        rate=float(data["rate"]),
        count_scale=float(data["count_scale"]),
        unit=str(data["unit"]),
        frame=wholes("frame", 2, 2, 1) if data.get("frame") else None,
        across=wholes("across", 1, MAX_TAPS, 1) if data.get("frame") else (1,),
        flags=str(data.get("flags", "")),
        notes=tuple(map(str, data.get("notes", ()))),
        **shared,
    )
