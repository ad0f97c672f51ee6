"""Check a C header against the reference: on this computer, on an emulated Uno, or on an Arduino."""

from .program import Program
from .run import verify_header
from .targets import Target, on_an_emulated_uno, on_this_computer, over_a_port, target_of

__all__ = [
    "Program",
    "Target",
    "on_an_emulated_uno",
    "on_this_computer",
    "over_a_port",
    "target_of",
    "verify_header",
]
