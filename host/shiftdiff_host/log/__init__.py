"""The logs that `shiftdiff_logger` writes: copy one from a board, and decode it."""

from .clock import read_clock, set_clock
from .contents import Damage, Log, Stretch
from .decoding import read_log
from .export import plot_log, write_csv
from .report import findings
from .transfer import Pulled, pull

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
