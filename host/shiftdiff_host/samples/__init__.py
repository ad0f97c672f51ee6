"""Prepares a recording for a filter: quantises its values to counts, finds its timing, and checks both.

`prepare` finds the timing and the candidate quantisers. One quantiser is then chosen: `choose_counts` takes
the finest with which given taps cannot overflow, and `as_on_a_board` keeps the sensor's own counts.
"""

from .finest import for_taps
from .on_a_board import as_on_a_board, counts_and_ticks
from .preparing import Samples, prepare

__all__ = ["Samples", "as_on_a_board", "counts_and_ticks", "for_taps", "prepare"]
