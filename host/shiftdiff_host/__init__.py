"""The host side of shiftdiff: the reference, boards and recordings. Logs are in `shiftdiff_host.log`."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .apply import apply
    from .boards.board import Board, connect
    from .errors import BoardError
    from .harness.assert_matches import assert_matches
    from .harness.bench import bench
    from .harness.capture import capture
    from .harness.deploy import deploy
    from .harness.verify_table import verify
    from .recordings import Recording, read_recording
    from .reference import Reference, TimedReference, gradients
    from .tune import tune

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
    "apply": ("apply",),
    "harness.assert_matches": ("assert_matches",),
    "harness.bench": ("bench",),
    "boards.board": ("Board", "connect"),
    "harness.capture": ("capture",),
    "harness.deploy": ("deploy",),
    "errors": ("BoardError",),
    "recordings": ("Recording", "read_recording"),
    "reference": ("Reference", "TimedReference", "gradients"),
    "tune": ("tune",),
    "harness.verify_table": ("verify",),
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the module `apply` or `tune` would otherwise hide the function of the same name.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
