"""Design integer differentiators, prove their range, and emit them for MicroPython."""

from .designer import design
from .emit import generate
from .errors import InputError, ShiftdiffError
from .options import Options
from .table import Table
from .table_file import load_table

__all__ = ["InputError", "Options", "ShiftdiffError", "Table", "design", "generate", "load_table"]
