"""Matches the name or number that a user gives to a column, and parses units out of column names."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Callable, Sequence

from shiftdiff import InputError

from .sheet import Column, FormError
from .times.time_units import unit_named

_BRACKETED = re.compile(r"[(\[（［]([^()\[\]（］]*)[)\]）］]\s*$")
_UNIT_AFTER_A_MARK = re.compile(r"(?:, | / | in )([^\s(\[,]{1,10})(?: [(\[].*)?$| (°\w|%)$")
KNOWN_UNIT = (
    r"(?:[kMmunµμhcd]?(?:m|g|V|A|W|Wh|Ah|Pa|N|Nm|Hz|s|l|L|T|bar|rad|[oO]hms?|Ω)|[*°º^]? ?[CFK]|°|%(?: ?RH)?"
    r"|(?i:deg(?:rees)? ?[CF]?|sec(?:ond)?s?|min|hours?|rpm|pp[mb]|psi|lux|lx|dBm?|lbs?|ft|inch(?:es)?|mph"
    r"|volts?|meters?|metres?|grams?|celsius|mmHg|dps|counts?|ticks))"
)
_LIKE_A_UNIT = re.compile(rf"{KNOWN_UNIT}[\d²³]?|.*[/°%^].*")
_MOST_LISTED, _LONGEST_TITLE = 40, 120


def normalised(name: str) -> str:
    """A name in lower case with single spaces, for comparing names."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def base_name(name: str) -> str:
    """A normalised name without its bracketed unit: `Level (m)` gives `level`."""
    return normalised(_BRACKETED.sub("", name))


def without_unit(name: str) -> str:
    """A name in its original case, without its bracketed unit: `Level (m)` gives `Level`."""
    found = _BRACKETED.search(name)
    return name[: found.start()].strip() or name if found and found[1].strip() == unit_in(name) else name


def words(name: str) -> list[str]:
    """The words of a name in lower case, whether it is written `Loop time`, `loop_time` or `loopTime`."""
    return re.findall(r"[^\W\d_]+", normalised(re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", name)))


def unit_in(name: str) -> str | None:
    """The unit in a name such as `level (m)`, `Temp, °C` or `p / hPa`."""
    bracketed = _BRACKETED.search(name)
    # Brackets may also hold an index, as in `spin[1]`, or remarks such as serial numbers.
    if bracketed and not re.fullmatch(r"\d*|.*: .*", bracketed[1].strip()):
        return bracketed[1].strip()
    found = _UNIT_AFTER_A_MARK.search(name)
    if not found:
        return None
    # Text after a comma may be a remark, as in `Z, Error`, so it is taken only if it looks like a unit.
    return found[2] or (found[1] if _LIKE_A_UNIT.fullmatch(found[1]) or unit_named(found[1]) else None)


def _stem(name: str) -> str:
    """A normalised name, cut where its unit or a remark begins: `Temp, °C` gives `temp`."""
    return normalised(re.split(r",| / | in | ?\(| \[| °| %", name)[0])


def named(names: Sequence[str], wanted: str) -> list[int]:
    """The indices of the names that match `wanted`, by the strictest comparison that finds any.

    The comparisons are: exact, ignoring case, and ignoring case and unit (`level` matches `Level (m)`).
    """
    if exact := [at for at, name in enumerate(names) if name and name.strip() == wanted.strip()]:
        return exact
    forms: tuple[Callable[[str], str], ...] = (normalised, base_name, _stem)
    for form in forms if (wanted := normalised(wanted)) else ():
        if found := [at for at, name in enumerate(names) if form(name) == wanted]:
            return found
    return []


def matches(columns: Sequence[Column], wanted: str) -> list[int]:
    """The indices of the columns that the user's text `wanted` selects.

    It is tried as a column number counted from 1, then as a name, and then as the last part of a name, so
    that `x` selects `accel.x`.
    """
    wanted = wanted.strip()
    if re.fullmatch(r"[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(columns):
        return [int(wanted) - 1]
    if (found := named([column.name for column in columns], wanted)) or wanted.isdigit():
        return found
    endings = tuple(mark + normalised(wanted) for mark in " ./%:")
    return [at for at, column in enumerate(columns) if base_name(column.name).endswith(endings)]


def find(columns: Sequence[Column], wanted: str, option: str) -> int:
    """The index of the column that the user's text `wanted` selects. Raises if none or several match.

    `option` is the command-line flag that supplied the text, such as `--column`, for the error message.
    """
    found = matches(columns, wanted)
    if len(found) != 1:
        problem = "Several columns are called" if found else "There is no column"
        refusal = FormError if option == "--column" and not found else InputError
        raise refusal(f"{problem} {wanted!r}. Give {option} one of these: {listing(columns)}.")
    return found[0]


def title(columns: Sequence[Column], index: int) -> str:
    """The name of a column for use in messages, or `column 3` if it has none."""
    name = columns[index].name or f"column {index + 1}"
    return name if len(name) <= _LONGEST_TITLE else f"...{name[-_LONGEST_TITLE // 2 :]}"


def as_typed(columns: Sequence[Column], index: int) -> str:
    """An argument that selects this column on the command line: its name if that is unique, or its number."""
    name = columns[index].name
    return name if name and "=" not in name and matches(columns, name) == [index] else str(index + 1)


def for_a_shell(word: str) -> str:
    """Quote a word for pasting into a shell. Double quotes are preferred, as they work on Windows too."""
    quoted = shlex.quote(word)
    return quoted if quoted == word or re.search(r'["$`!%\\]', word) else f'"{word}"'


def listing(columns: Sequence[Column]) -> str:
    shown = [
        f"{number} {column.name[:40]!r}"
        if column.name
        else f"{number} (like {column.example[:40] or 'text'})"
        for number, column in enumerate(columns[:_MOST_LISTED], 1)
    ]
    return ", ".join(shown) + (", ..." if len(columns) > _MOST_LISTED else "")
