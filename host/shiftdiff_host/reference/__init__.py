"""The reference model: the exact outputs that a board must give, computed by a plain NumPy convolution.

It never uses the generator's plan of integer steps, so a fault in that plan cannot appear in both.
"""

from shiftdiff import Table

from .arithmetic import Integers, Mask, holes_in, in_one_turn, integers, short_way_round, unwrapped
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
    "in_one_turn",
    "integers",
    "reference_for",
    "short_way_round",
    "unwrapped",
    "without_spikes",
]


def reference_for(table: Table) -> StreamReference:
    """A new reference model for a filter of a sample stream, with or without time stamps."""
    return TimedReference(table) if table.takes_times else Reference(table)
