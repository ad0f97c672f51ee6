"""How the messages of `tune` write spans of time, filters and figures."""

from __future__ import annotations

import math
from collections.abc import Sequence

from shiftdiff import Table

_MOST_LISTED = 5


def span_option(start: float, end: float) -> str:
    """These seconds as a value for --span, rounded inwards to about a hundredth of the span's length."""
    places = max(0, 2 - math.floor(math.log10(end - start))) if end > start else 0
    unit = 10**places
    low, high = math.ceil(round(start * unit, 6)) / unit, math.floor(round(end * unit, 6)) / unit
    return f"{low:.15g}:{high:.15g}"


def filter_in_words(table: Table) -> str:
    summed = f", on sums of {table.decimate}" if table.decimate > 1 else ""
    return f"{table.family}, {len(table.taps)} taps{summed}"


def figure(size: float) -> str:
    """A number to three significant digits, written as 1230 and not as 1.23e+03."""
    return f"{float(f'{size:.3g}'):g}"


def spans_in_words(spans: Sequence[tuple[float, float]]) -> str:
    """Such as `from 6.5 to 7.1 s and from 9 to 9.5 s`."""
    listed = [f"from {span_option(*span).replace(':', ' to ')} s" for span in spans[:_MOST_LISTED]]
    if len(spans) > _MOST_LISTED:
        listed.append(f"{len(spans) - _MOST_LISTED} more")
    return " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
