"""Parses cells of text as numbers, with either decimal mark, thousands separators, hex or a unit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

MISSING = re.compile(
    r"\x1a?|-+|\?|[-+]?(nan|inf|infinity)|n/?a|null|none|ovf|#n/a|#[a-z/0]+[!?]", re.IGNORECASE
)
_UNIT = r"deg(?:rees)? ?[CF]|[^\W\d_][^\W\d]{0,6}(?:\d?/[^\W\d]{1,3}\^?\d?)?|% ?RH|%|[*°º^] ?[CFK]|°"
_DIGITS = r"[.,]?\d(?:[\d.,．'’\xa0\u202f]| (?=\d{3}(?![\d.])))*"
_ANY_NUMBER = re.compile(
    rf"[-+−]?(?:0x[\da-f]+|{_DIGITS}(?:e[-+]?\d+)?(?: {{0,3}}({_UNIT}))?)", re.IGNORECASE
)
_MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}


def _grouped(marks: str) -> str:
    return rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+"


# For each of `.` and `,`, a pattern for cells which prove that this character is the decimal mark. `1.5` is
# such proof. `1.500` is not, since its point could be a thousands separator.
_PROOF = {
    mark: re.compile(
        rf"^(?![^\d\n.,]*{_grouped(mark)}(?![\d.,]|[eE][-+\d]))[^\n:{mark}]*[{mark}]\d+[^\n.,:]*$",
        re.MULTILINE,
    )
    for mark in ".,"
}
_SPACERS = "'’ "
_WITH_THOUSANDS = {
    mark: re.compile(rf"([-+]?{_grouped(other + _SPACERS)})([{mark}]\d*)?") for mark, other in _OTHER.items()
}
LARGEST = 1e30
_TEXT = math.inf  # marks a cell of text; this is safe because a cell that says "inf" is read as NaN


@dataclass(frozen=True)
class Numbers:
    values: Floats
    unreadable: NDArray[np.bool_]
    """A mask of the cells that hold text other than a number or a missing-value marker such as `N/A`."""
    unit: str | None = None
    """The unit that follows the numbers, as in `12.5 cm`, if there is one."""


def overflows(values: Floats) -> NDArray[np.bool_]:
    """Which values are too large to be readings, like the 9.9e37 with which instruments mark an overflow."""
    return (values > LARGEST) | (values < -LARGEST)


def is_number(cell: str) -> bool:
    return bool(_ANY_NUMBER.fullmatch(cell))


def decimal_mark(
    blocks: Iterable[str], others: str, separator: str, asked: str | None
) -> tuple[str, str | None]:
    """Decide whether a column's decimal mark is `.` or `,`. Returns the mark, and a warning or None.

    `asked` is the user's --decimal, which wins. Otherwise the column's own text, `blocks`, decides. If that
    is ambiguous, like `1,500`, then `others` decides, which is a sample of numbers from all columns. The last
    resort is a guess from the file's cell `separator`, and only that can give a warning.
    """
    if asked:
        return _MARKS[asked], None
    first_marked = ""
    for block in blocks:
        if "." in block or "," in block:
            first_marked = first_marked or block
            if proven := _proven_mark(block):
                return proven, None
    if proven := first_marked and _proven_mark(others):
        return proven, None
    found = re.search(_grouped(".,"), first_marked)
    if not found or ("." in found[0] and separator != ";" and found[0].count(".") == 1):
        return ".", None
    seen = "." if "." in found[0] else ","
    thousands = separator == "," or found[0].count(seen) > 1
    mark = _OTHER[seen] if thousands else seen
    reading, other = ("sets thousands apart", seen) if thousands else ("is the decimal mark", _OTHER[seen])
    names = {sign: name for name, sign in _MARKS.items()}
    return (
        mark,
        f"WARNING: In {found[0]} the {names[seen]} {reading}, unless you give --decimal {names[other]}.",
    )


def _proven_mark(text: str) -> str | None:
    proofs = {mark: len(proof.findall(text)) for mark, proof in _PROOF.items() if mark in text}
    return max(proofs, key=lambda mark: proofs[mark]) if any(proofs.values()) else None


def parse_numbers(blocks: Iterable[str], count: int, mark: str) -> Numbers:
    """Parse a column of `count` cells, given as blocks of text with one cell on each line."""
    values, filled, unit = np.empty(count), 0, None
    for block in blocks:
        unit = unit if filled else _usual_unit(block)
        numbers = _block(re.sub(rf"(?m){re.escape(unit)} *$", "", block) if unit else block, mark)
        values[filled : filled + len(numbers)] = numbers
        filled += len(numbers)
    unreadable = values == _TEXT
    values[unreadable] = np.nan
    return Numbers(values, unreadable, unit)


def _usual_unit(block: str) -> str | None:
    """The unit that follows most of the numbers."""
    first = [cell.strip() for cell in block.split("\n", 200)[:200] if not MISSING.fullmatch(cell.strip())]
    units = Counter(found[1] for cell in first if (found := _ANY_NUMBER.fullmatch(cell)))
    return next((unit for unit, count in units.items() if unit and 2 * count > len(first)), None)


def _block(block: str, mark: str) -> Floats:
    if _OTHER[mark] not in block and "_" not in block:
        try:
            values = np.fromiter(map(float, block.replace(mark, ".").split("\n")), float)
            return np.where(np.isinf(values), np.nan, values)
        except ValueError:
            pass
    cells = block.split("\n")
    known = {cell: _cell(cell, mark) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def _cell(cell: str, mark: str) -> float:
    if _OTHER[mark] not in cell and "_" not in cell:
        try:
            value = float(cell.replace(mark, "."))
            return value if math.isfinite(value) else math.nan
        except ValueError:
            pass
    cell = cell.strip()
    if (usual := unicodedata.normalize("NFKC", cell).replace("−", "-")) != cell:
        return _cell(usual, mark)
    if found := _WITH_THOUSANDS[mark].fullmatch(cell):
        return float(re.sub(r"[^-\d]", "", found[1]) + (found[2] or "").replace(mark, "."))
    if re.fullmatch(r"[-+]?0[xX][0-9a-fA-F]{1,13}", cell):
        return float(int(cell, 16))
    return math.nan if MISSING.fullmatch(cell) else _TEXT
