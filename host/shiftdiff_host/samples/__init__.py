"""Prepares a recording for an integer filter: finds its timing, and quantises its values to integer counts.

`prepare` finds the timing, and lists candidate quantisers with different step sizes. One of two functions
then picks one. `choose_counts` picks the smallest step at which a given filter cannot overflow.
`as_on_a_board` picks the step that matches the sensor's own resolution.
"""

from .count_choice import choose_counts
from .on_a_board import as_on_a_board, counts_and_ticks
from .preparing import PreparedSamples, prepare

__all__ = ["PreparedSamples", "as_on_a_board", "choose_counts", "counts_and_ticks", "prepare"]
