"""Design integer differentiators, prove their range, and emit them for MicroPython."""

from typing import TYPE_CHECKING

from .comparison import compare
from .designer import design
from .emit import generate
from .errors import InputError, ShiftdiffError
from .options import Options
from .table import Table
from .table_file import load_table

if TYPE_CHECKING:
    from .analysis import analyse

__all__ = [
    "InputError",
    "Options",
    "ShiftdiffError",
    "Table",
    "analyse",
    "compare",
    "design",
    "generate",
    "load_table",
]


def __getattr__(name: str) -> object:
    if name != "analyse":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .analysis import analyse  # on first use, since it alone needs NumPy

    return analyse
