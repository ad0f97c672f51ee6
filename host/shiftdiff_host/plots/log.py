"""A picture of a decoded log."""

from __future__ import annotations

import os

import numpy as np

from shiftdiff import InputError

from ..log.contents import Log
from ..log.dates import epoch
from ..log.export import as_rows
from .recordings import plot_channels


def plot_log(log: Log, path: str | os.PathLike[str], title: str = "", *, dates: bool = False) -> None:
    """Each signal and its derivative in physical units, with a break in the lines at each gap.

    Against `dates`, a run that has no date is left out.
    """
    if not log.stretches:
        raise InputError("The log holds no whole sample, so there is nothing to plot. Pull it again.")
    placed = [rows for rows in as_rows(log, dates) if not np.isnan(rows.times).any()]
    plot_channels(path, placed, title=title, origin=epoch(log.zone) if dates else None)
