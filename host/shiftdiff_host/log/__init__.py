"""The logs that `shiftdiff_logger` writes: copy one from a board, and decode it."""

from typing import TYPE_CHECKING

from .clock import read_clock, set_clock
from .contents import Damage, Log, Stretch
from .decoding import read_log
from .export import write_csv
from .report import findings
from .transfer import Pulled, pull

if TYPE_CHECKING:
    from ..plots.log import plot_log

__all__ = [
    "Damage",
    "Log",
    "Pulled",
    "Stretch",
    "findings",
    "plot_log",
    "pull",
    "read_clock",
    "read_log",
    "set_clock",
    "write_csv",
]


def __getattr__(name: str) -> object:
    # plot_log is promised under this package's name. It lives in plots/, which imports this package.
    if name != "plot_log":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ..plots.log import plot_log

    return plot_log
