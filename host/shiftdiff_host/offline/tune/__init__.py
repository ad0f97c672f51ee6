"""`tune`: from a recording to the filter of least expected error."""

from .finalists import Choice
from .tuner import Trade, Tuned, tune

__all__ = ["Choice", "Trade", "Tuned", "tune"]
