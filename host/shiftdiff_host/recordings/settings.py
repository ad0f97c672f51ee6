"""The user's options for reading a file, validated and normalised."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class ReadSettings:
    columns: Sequence[str] = ()
    time: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    line: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[float] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    """From --where: the value that each named column must have for a row to be kept."""

    @property
    def name(self) -> str:
        """The first column name given with --column or --time, or "". It helps to find the header line."""
        given = (*self.columns, self.time)
        return next((name for name in given if name and name != "none" and not name.isdigit()), "")
