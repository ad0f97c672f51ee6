"""The host side of shiftdiff: the reference, boards and recordings. Logs are in `shiftdiff_host.log`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .boards.board import Board, connect
    from .errors import BoardError
    from .harness.assert_matches import assert_matches
    from .harness.bench import bench
    from .harness.capture import capture
    from .harness.deploy import deploy
    from .harness.verify import verify
    from .offline.apply import apply
    from .offline.tune import tune
    from .recordings import Recording, read_recording
    from .reference import Reference, TimedReference, gradients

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
    "offline.apply": ("apply",),
    "harness.assert_matches": ("assert_matches",),
    "harness.bench": ("bench",),
    "boards.board": ("Board", "connect"),
    "harness.capture": ("capture",),
    "harness.deploy": ("deploy",),
    "errors": ("BoardError",),
    "recordings": ("Recording", "read_recording"),
    "reference": ("Reference", "TimedReference", "gradients"),
    "offline.tune": ("tune",),
    "harness.verify": ("verify",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
