"""The one stage between a recording and a filter: its counts, their spacing, their runs, and the notices.

`prepare` finds the times and every way to count the values. One way is then chosen: `for_taps` takes the
finest that a given filter can run, and `as_on_a_board` keeps the counts that the sensor itself gives.
"""

from .finest import for_taps
from .on_a_board import as_on_a_board, counts_and_ticks
from .preparing import Samples, prepare

__all__ = ["Samples", "as_on_a_board", "counts_and_ticks", "for_taps", "prepare"]
