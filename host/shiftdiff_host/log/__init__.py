"""The logs that `shiftdiff_logger` writes: copy one from a board, and decode it."""

from .decoding import Damage, Log, Stretch, read_log
from .export import plot_log, write_csv
from .report import findings
from .transfer import Pulled, pull

__all__ = ["Damage", "Log", "Pulled", "Stretch", "findings", "plot_log", "pull", "read_log", "write_csv"]
