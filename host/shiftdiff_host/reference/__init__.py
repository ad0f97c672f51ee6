"""What a board must output: the numeric contract as a plain NumPy convolution.

Nothing here knows the plan, so the reference cannot share its faults.
"""

from shiftdiff import Table

from .arithmetic import Integers, Mask, holes_in, integers, short_way_round, unwrapped
from .even import Reference
from .image import gradients
from .prediction import without_spikes
from .stream import Outputs, StreamReference
from .timed import TimedReference

__all__ = [
    "Integers",
    "Mask",
    "Outputs",
    "Reference",
    "StreamReference",
    "TimedReference",
    "gradients",
    "holes_in",
    "integers",
    "reference_for",
    "short_way_round",
    "unwrapped",
    "without_spikes",
]


def reference_for(table: Table) -> StreamReference:
    """A fresh reference for any table that takes one sample at a time."""
    return TimedReference(table) if table.takes_times else Reference(table)
