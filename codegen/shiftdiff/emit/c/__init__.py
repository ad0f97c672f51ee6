"""From a plan to a C header."""

from .banner import C_MARK
from .header import generate_header
from .stream import source_type

__all__ = ["C_MARK", "generate_header", "source_type"]
