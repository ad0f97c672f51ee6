"""The host side of shiftdiff: the reference, boards, recordings and logs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .assertion import assert_matches
    from .board import Board, connect
    from .capturing import capture
    from .deployment import deploy
    from .errors import BoardError
    from .reference import Reference, TimedReference, gradients
    from .verification import verify

__all__ = [
    "Board",
    "BoardError",
    "Reference",
    "TimedReference",
    "assert_matches",
    "capture",
    "connect",
    "deploy",
    "gradients",
    "verify",
]

# Imported on first use, since pytest imports this package for every test suite on the machine.
_HOMES = {
    "assertion": ("assert_matches",),
    "board": ("Board", "connect"),
    "capturing": ("capture",),
    "deployment": ("deploy",),
    "errors": ("BoardError",),
    "reference": ("Reference", "TimedReference", "gradients"),
    "verification": ("verify",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
