"""The `thumb` kernel: machine code for every Cortex-M, assembled on the host."""

from .kernel import emit

__all__ = ["emit"]
