"""Tables as they are stored: JSON, alone or in a header, and a module's literals. No file is executed."""

from __future__ import annotations

import ast
import json
import math
import os
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from ..errors import InputError
from ..options import MAX_TAPS, Options
from ..table import (
    MAX_DENOMINATOR,
    SETTINGS,
    SMALL_INT_MAX,
    Table,
    option_behind,
    settings_from,
    settings_in_use,
)
from .exactness import check_claims
from .files import as_path
from .header_file import is_header, stored_in_header
from .python_text import parse_module

FORMATS = (1, 2, 3, 4)
MAX_FILE_BYTES = 1 << 20

# The JSON keys that a module holds as literals of their own, in capitals. ABOUT holds the others.
# Each format has its own and those of the formats before it.
_LITERALS_ADDED_IN = {
    1: ("format", "taps", "denominator", "shift", "scale", "range", "wrap", "max_step", "decimate"),
    2: ("reject", "buffer", "stride"),
    3: ("bridge",),
    4: ("spacing",),
}
_LITERALS = tuple(name for names in _LITERALS_ADDED_IN.values() for name in names)
_IMAGE_LITERALS = ("frame", "across")
_ABOUT = ("derivative", "degree", "delay", "family", "rate", "count_scale", "unit")
# ABOUT holds these only while they are in use. Any setting that is not named above joins them at the end.
_OPTIONAL_ABOUT: tuple[str, ...] = ("resolution", "ticks", "max_gap", "per", "offset")
_OPTIONAL_ABOUT += tuple(name for name in SETTINGS if name not in (*_LITERALS, *_ABOUT, *_OPTIONAL_ABOUT))
_REMEDY = "Make it again with shiftdiff generate or design --json."


def table_to_json(table: Table) -> dict[str, Any]:
    """The object that `design --json` prints, less the analysis."""
    names = (*_LITERALS, *_ABOUT, *_OPTIONAL_ABOUT, *_IMAGE_LITERALS)
    names += ("lag", "noise_gain", "flags", "notes")
    return {**{name: getattr(table, name) for name in names}, "delay": str(table.delay)}


def table_to_literals(table: Table) -> dict[str, Any]:
    data = table_to_json(table)
    about = {name: data[name] for name in _ABOUT}
    about |= {name: data[name] for name in _OPTIONAL_ABOUT if name in settings_in_use(table)}
    names = [name for added in FORMATS[: table.format] for name in _LITERALS_ADDED_IN[added]]
    names += _IMAGE_LITERALS if table.frame else ()
    return {**{name.upper(): data[name] for name in names}, "ABOUT": json.dumps(about, separators=(",", ":"))}


def as_table(table: Table | str | os.PathLike[str]) -> Table:
    """For a function that takes either a table or the path of a file that holds one."""
    if not isinstance(table, Table | str | os.PathLike):
        raise InputError(f"Give a table from shiftdiff.design, or the path of one, not {table!r:.60}.")
    return table if isinstance(table, Table) else load_table(table)


def load_table(path: str | os.PathLike[str]) -> Table:
    """Read the table in a generated module or header, or in the output of `design --json` or `tune`."""
    text = read_text(path)
    if is_header(path):
        stored = stored_in_header(text, str(path))
        table = table_from_json(stored, str(path))
        _check_figure(str(path), "scale", stored.get("scale"), table.scale)
        return table
    if not text.lstrip().startswith("{"):
        literals = module_literals(text, str(path))
        table = table_from_literals(literals, str(path))
        # A program on the board multiplies by this SCALE, so it must be the one that the host works out.
        _check_figure(str(path), "SCALE", literals.get("SCALE"), table.scale)
        return table
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}). Save the output of --json again.") from None
    table = table_from_json(data, str(path))
    if table.degree < table.derivative and "noise_gain" in data:
        # Such a bandpass is not exact on any slope, so only this figure can vouch for its denominator.
        _check_figure(str(path), "noise_gain", data["noise_gain"], table.noise_gain)
    return table


def _check_figure(origin: str, name: str, stored: object, worked_out: float) -> None:
    if not isinstance(stored, float) or not math.isclose(stored, worked_out):
        raise InputError(
            f"{origin} holds a damaged table: its {name} is {stored!r:.30}, but the rest of it gives "
            f"{worked_out!r}. {_REMEDY}"
        )


def read_text(path: str | os.PathLike[str]) -> str:
    if as_path(path).suffix == ".mpy":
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
    if "format" not in data:
        raise InputError(f"{origin} holds no shiftdiff table: it has no format version. {_REMEDY}")
    if data["format"] not in FORMATS:
        raise InputError(
            f"{origin} has table format {data['format']!r}, and this shiftdiff reads up to {FORMATS[-1]}: "
            "upgrade it."
        )
    try:
        return _checked_table(data)
    except KeyError as error:
        raise InputError(f"{origin} lacks a plain value for {error}. {_REMEDY}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin} holds a damaged table: {str(error).rstrip('.')}. {_REMEDY}") from None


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
    whole("decimate", 1, 2**16)
    options = _checked_settings(data)
    table = Table(
        taps=wholes("taps", 2, MAX_TAPS),
        denominator=whole("denominator", 1, MAX_DENOMINATOR),
        derivative=whole("derivative", 0, 4),
        degree=whole("degree", -1, MAX_TAPS),
        delay=Fraction(str(data["delay"])),
        family=str(data["family"]),
        shift=whole("shift", -29, 29),
        range=limits,
        frame=wholes("frame", 2, 2, 1) if data.get("frame") else None,
        across=wholes("across", 1, MAX_TAPS, 1) if data.get("frame") else (1,),
        flags=str(data.get("flags", "")),
        notes=tuple(map(str, data.get("notes", ()))),
        **settings_from(options),
    )
    check_claims(table)
    return table


def _checked_settings(data: Mapping[str, Any]) -> Options:
    """The settings have the limits of their options, so they are checked as options."""
    stored = {name: data.get(name) for name in SETTINGS}
    for added in FORMATS[1:]:
        if data["format"] >= added:
            stored |= {name: data[name] for name in _LITERALS_ADDED_IN[added]}
    options = Options(**{option_behind(name): value for name, value in stored.items()})
    for name in ("rate", "count_scale", "unit", *(["max_gap"] if options.ticks else [])):
        if stored[name] is None:
            raise KeyError(name)
    return options
