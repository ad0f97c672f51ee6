"""Figures. Each is drawn on a bare Figure, so nothing needs a screen or touches pyplot's state."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from shiftdiff import InputError
from shiftdiff.storage import as_path, check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
FAINT, TRUTH = "0.72", "black"


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """For a command to call before its slow work."""
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the picture format of {path}: end its name in {', '.join(_FORMATS)}.")
    check_writable(path)


@contextmanager
def figure(
    path: str | os.PathLike[str], title: str, rows: int = 1, columns: int = 1, share_x: bool = False
) -> Iterator[list[Axes]]:
    """Yield axes, row by row, and save them with their legends when the block ends."""
    check_plot_path(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Users' names are text, even with a $ in them.
    with rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "lines.linewidth": 1.3}):
        drawing = Figure(figsize=(9 if columns == 1 else 11, 1.2 + 2.8 * rows), layout="constrained")
        axes = list(drawing.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
        drawing.suptitle(title)
        yield axes
        for panel in axes:
            if panel.get_legend_handles_labels()[1] and not panel.get_legend():
                panel.legend(loc="upper right", fontsize="small")
        with replacing(path) as scratch:
            drawing.savefig(scratch, dpi=100)
