"""What the user said about a file, checked and in the form that the readers take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Hints:
    columns: Sequence[str] = ()
    time: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    line: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[float] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    """The value that each of these columns has in the wanted rows."""

    @property
    def name(self) -> str:
        """A name to expect among the columns, or nothing."""
        given = (*self.columns, self.time)
        return next((name for name in given if name and name != "none" and not name.isdigit()), "")
