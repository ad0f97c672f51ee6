"""Prepares a recording for a filter: quantises its values to counts, finds its timing, and checks both.

`prepare` finds the timing and the candidate quantisers. One quantiser is then chosen: `choose_counts` takes
the finest with which given taps cannot overflow, and `as_on_a_board` keeps the sensor's own counts.
"""

from .count_choice import choose_counts
from .on_a_board import as_on_a_board, counts_and_ticks
from .preparing import PreparedSamples, prepare

__all__ = ["PreparedSamples", "as_on_a_board", "choose_counts", "counts_and_ticks", "prepare"]
