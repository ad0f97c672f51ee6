"""One column of a recording, with its times."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError

from ..arrays import Floats, Mask, decimal_places


@dataclass(frozen=True, eq=False)
class Recording:
    """A signal and its times.

    `values` may be given as any sequence of numbers, and `times` as seconds, `datetime64` or `datetime`. Both
    are converted to arrays of floats.
    """

    values: Floats
    """The signal's value in each row, or NaN where its cell is empty."""
    times: Floats | None = None
    """The time of each row in seconds, if known. Dates and times of day count from the first row."""
    name: str = "value"
    unit: str | None = None
    """The unit of the values, if the file states one."""
    notes: tuple[str, ...] = ()
    """Notices of what the reader skipped or had to guess, one line each."""
    origin: datetime | None = field(default=None, kw_only=True)
    """The date and time at which `times` is zero, if that is known."""
    utc_offsets_s: NDArray[np.int32] | None = field(default=None, kw_only=True, repr=False)
    """The time zone of each row, if it changes within the recording."""
    series: NDArray[np.int32] | None = field(default=None, kw_only=True, repr=False)
    """If the file holds several series one after another, such as all of sensor A and then all of sensor B,
    an integer for each row that identifies its series. Otherwise None."""

    clock: str | None = field(default=None, kw_only=True)
    """The source of the times, such as a column's name, for use in messages."""
    first_row: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    """Two lines that quote the first row used and say what was taken from it, so that a misread shows."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _as_values(self.values))
        if self.times is None:
            return
        times, origin = _as_seconds(self.times)
        if len(times) != len(self.values):
            raise InputError(f"There are {len(self.values)} values and {len(times)} times: give one to each.")
        if not np.isfinite(times).all():
            raise InputError(f"Time {np.argmin(np.isfinite(times))} is missing: leave out such rows.")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "origin", self.origin or origin)

    @property
    def resolution(self) -> float:
        """The value of the last decimal place in use: 1 for whole numbers, 0.01 for 1013.25."""
        return float(f"1e{-decimal_places(self.values)}")

    def counts(self, resolution: float | None = None) -> NDArray[np.int64]:
        """The values as integers, round(value / resolution), with NaNs left out.

        `resolution` defaults to the last decimal place in use, so that 1013.25 gives 101325.
        """
        counts = np.rint(self.values[~np.isnan(self.values)] / float(resolution or self.resolution))
        if np.abs(counts).max(initial=0) >= 2**62:
            raise InputError(f"{self.name} holds numbers too large to be counts: scale them down first.")
        return counts.astype(np.int64)

    def rows(self, chosen: Mask | slice) -> Recording:
        """The recording with only these rows."""
        by_row = {name: getattr(self, name) for name in ("values", "times", "utc_offsets_s", "series")}
        return replace(
            self, **{name: column[chosen] for name, column in by_row.items() if column is not None}
        )

    def oldest_first(self) -> Recording:
        """The recording, reversed if its times run backwards."""
        times = self.times
        if times is None or not len(times) or times[-1] >= times[0] or (times[1:] > times[:-1]).any():
            return self
        notes = (*self.notes, "The newest row comes first, so the rows are taken in reverse.")
        return replace(self.rows(slice(None, None, -1)), notes=notes)


def _as_column(given: object, what: str) -> NDArray[Any]:
    try:
        column = np.asarray(given)
    except ValueError:  # NumPy refuses nested lists of unequal length.
        column = np.zeros((0, 0))
    if column.ndim != 1:
        raise InputError(f"The {what} of a recording must be one flat list or array.")
    return column


def _as_values(given: Any, what: str = "values") -> Floats:
    column = _as_column(given, what)
    if column.dtype.kind == "O" and all(_is_number(item) or item is None for item in column):
        column = np.array([math.nan if item is None else float(item) for item in column])
    if column.dtype.kind not in "fiub":
        raise InputError(f"The {what} of a recording must be numbers, not {column[:1].tolist()}.")
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        # Convert a float32 by way of text, since widening it would turn 0.1 into 0.10000000149.
        column = column.astype(str)
    values = column.astype(float, copy=False)
    missing = np.isinf(values) | np.ma.getmask(given)
    return np.where(missing, np.nan, values) if missing.any() else values


def _is_number(item: object) -> bool:
    return isinstance(item, numbers.Number) and not isinstance(item, complex)


def _as_seconds(given: object) -> tuple[Floats, datetime | None]:
    """Times as seconds, and the date of the first if they are dates."""
    column = _as_column(given, "times")
    if not len(column):
        return np.zeros(0), None
    try:
        if isinstance(first := column[0], date):
            # Convert to UTC first: Python subtracts times of one zone without regard to daylight saving.
            aware = isinstance(first, datetime) and first.tzinfo
            moments = [item.astimezone(timezone.utc) for item in column] if aware else column
            seconds = np.array([(item - moments[0]).total_seconds() for item in moments])
            return seconds, first if isinstance(first, datetime) else datetime(*first.timetuple()[:3])
        if hasattr(first, "total_seconds"):
            return np.array([item.total_seconds() for item in column]), None
        if column.dtype.kind == "M":
            column = column.astype(np.result_type(column.dtype, "datetime64[s]"))
            return (column - column[0]) / np.timedelta64(1, "s"), column[0].astype("datetime64[us]").item()
        if column.dtype.kind == "m":
            return column / np.timedelta64(1, "s"), None
    except (TypeError, AttributeError, ValueError):
        raise InputError("The times of a recording must all be of one kind: seconds, or dates.") from None
    return _as_values(given, "times"), None
