"""The host side of shiftdiff: the reference, boards and recordings. Logs are in `shiftdiff_host.log`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .applying import apply
    from .assertion import assert_matches
    from .benchmark import bench
    from .board import Board, connect
    from .capturing import capture
    from .deployment import deploy
    from .errors import BoardError
    from .recordings import Recording, read_recording
    from .reference import Reference, TimedReference, gradients
    from .tuning import tune
    from .verification import verify

__all__ = [
    "Board",
    "BoardError",
    "Recording",
    "Reference",
    "TimedReference",
    "apply",
    "assert_matches",
    "bench",
    "capture",
    "connect",
    "deploy",
    "gradients",
    "read_recording",
    "tune",
    "verify",
]

# Imported on first use, since pytest imports this package for every test suite on the machine.
_HOMES = {
    "applying": ("apply",),
    "assertion": ("assert_matches",),
    "benchmark": ("bench",),
    "board": ("Board", "connect"),
    "capturing": ("capture",),
    "deployment": ("deploy",),
    "errors": ("BoardError",),
    "recordings": ("Recording", "read_recording"),
    "reference": ("Reference", "TimedReference", "gradients"),
    "tuning": ("tune",),
    "verification": ("verify",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
