"""`--where NAME=VALUE`: keeps only the rows of one series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress

from shiftdiff import InputError

from ..options import Conditions
from .columns import find, plain, title
from .sheet import ABSENT, Batch, Sheet

EVERY = "*"
"""The value that takes every row, for a column that only looks as if it told series apart."""
_MOST_LISTED = 12


def parse_conditions(given: Conditions | None) -> dict[str, str]:
    """The value that each named column must have."""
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
    return ", ".join(shown) + f" and {len(values) - _MOST_LISTED} more" * (len(values) > _MOST_LISTED)


class Where:
    def __init__(self, values: Mapping[int, str] | None = None) -> None:
        self.values = dict(values or {})
        """The value that each column must have."""
        self._seen: dict[int, dict[str, bool]] = {column: {} for column in self.values}

    @classmethod
    def of(cls, sheet: Sheet, conditions: Mapping[str, str]) -> Where:
        left = {name: value for name, value in conditions.items() if plain(name) not in sheet.settled}
        return cls({find(sheet.columns, name, "--where"): value for name, value in left.items()})

    def chosen(self, batch: Batch, columns: Sequence[int]) -> Batch:
        """The rows that meet every condition. `columns` are those of the batch."""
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
    if value == EVERY or plain(cell).rstrip(":") == plain(value).rstrip(":"):
        return True
    try:
        # Long serial numbers that differ can be the same float.
        return float(cell) == float(value) and abs(float(value)) < 2**53
    except ValueError:
        return False
