"""Design integer differentiators, prove their range, and emit them for MicroPython."""

from typing import TYPE_CHECKING

from .designer import design
from .emit import generate
from .errors import InputError, ShiftdiffError
from .options import Options
from .storage import load_table
from .table import Table

if TYPE_CHECKING:
    from .choosing import analyse, compare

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
    if name not in ("analyse", "compare"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import choosing  # on first use, since it alone needs NumPy

    return getattr(choosing, name)
