"""The warning for restarts that cost a filter much of its output."""

from __future__ import annotations

from shiftdiff import Table

MUCH_LOST = 0.2
"""Restarts get a warning if they cost at least this fraction of the outputs."""
_USUAL_BRIDGE = 3


def restart_warning(table: Table, slots: int, outputs: int, remedy: str | None = None) -> list[str]:
    """A warning if the filter gave 20% fewer `outputs` than it could have in `slots` sampling periods.

    The default `remedy` is a longer --bridge than the table has.
    """
    possible = slots // table.decimate - (len(table.taps) - 1)
    if possible < 1 or (lost := 1 - outputs / possible) < MUCH_LOST:
        return []
    longer = max(_USUAL_BRIDGE, 2 * (table.bridge or 0))
    remedy = remedy or f"To run on through a few missing samples, give --bridge {longer}."
    return [f"WARNING: Restarts leave {lost:.0%} of the rows with no derivative. {remedy}"]
