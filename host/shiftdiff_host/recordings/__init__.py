"""One reader for recordings, as people and loggers save them."""

from .reader import read_recording
from .recording import Recording

__all__ = ["Recording", "read_recording"]
