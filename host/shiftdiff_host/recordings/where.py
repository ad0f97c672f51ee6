"""`--where NAME=VALUE`: keeps only the rows of one series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress

from shiftdiff import InputError

from ..options import Conditions
from .columns import find, normalised, title
from .sheet import ABSENT, Batch, Sheet

EVERY = "*"
"""`--where NAME=*` keeps every row, even if the column NAME seems to label several series."""
_MOST_LISTED = 12


def parse_conditions(given: Conditions | None) -> dict[str, str]:
    """Parse --where into a mapping from a column's name to the value that it must have."""
    if isinstance(given, Mapping):
        given = [f"{name}={value}" for name, value in given.items()]
    texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
    conditions: dict[str, str] = {}
    for text in texts:
        name, _, value = map(str.strip, str(text).partition("="))
        if not (name and value):
            raise InputError(f"--where {text}: give a column and its value, such as sensor=a.")
        if conditions.setdefault(name, value) != value:
            raise InputError(f"--where names {name} twice: choose one series at a time.")
    return conditions


def listed(values: Sequence[str]) -> str:
    shown = [repr(value[:40]) for value in values[:_MOST_LISTED]]
    return ", ".join(shown) + (f" and {len(values) - len(shown)} more" if len(values) > len(shown) else "")


class Where:
    def __init__(self, values: Mapping[int, str] | None = None) -> None:
        self.values = dict(values or {})
        """The required value, by the index of its column."""
        self._seen: dict[int, dict[str, bool]] = {column: {} for column in self.values}

    @classmethod
    def of(cls, sheet: Sheet, conditions: Mapping[str, str]) -> Where:
        left = {name: value for name, value in conditions.items() if normalised(name) not in sheet.settled}
        return cls({find(sheet.columns, name, "--where"): value for name, value in left.items()})

    def chosen(self, batch: Batch, columns: Sequence[int]) -> Batch:
        """The batch's rows that meet every condition. `columns` are the indices of the batch's columns."""
        for column, value in self.values.items():
            cells = batch.cells[columns.index(column)]
            agrees = {cell: _is_same(cell, value) for cell in dict.fromkeys(cells)}
            if len(self._seen[column]) < 1000:
                self._seen[column].update(agrees)
            keep = list(map(agrees.__getitem__, cells))
            batch = Batch(
                list(compress(batch.lines, keep)), [list(compress(each, keep)) for each in batch.cells]
            )
        return batch

    def check_found(self, sheet: Sheet) -> None:
        """Refuse a condition that no row has met."""
        for column, seen in self._seen.items():
            if not any(seen.values()):
                name = title(sheet.columns, column)
                values = list(dict.fromkeys(cell.replace(ABSENT, "").strip() for cell in seen))
                raise InputError(
                    f"No row has {name} = {self.values[column]!r}. Give --where one of its values: "
                    f"{listed(values)}."
                )


def _is_same(cell: str, value: str) -> bool:
    if value == EVERY or normalised(cell).rstrip(":") == normalised(value).rstrip(":"):
        return True
    try:
        # Compare as numbers, so that 1 equals 1.0, but not past 2**53, where serial numbers would collide.
        return float(cell) == float(value) and abs(float(value)) < 2**53
    except ValueError:
        return False
