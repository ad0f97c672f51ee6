"""Design integer differentiators, prove their range, and emit them for MicroPython."""

from .errors import InputError, ShiftdiffError
from .options import Options
from .table import Table

__all__ = ["InputError", "Options", "ShiftdiffError", "Table"]
