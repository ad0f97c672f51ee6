"""Reads a log file, in whatever form people and loggers save it, into columns of numbers with their times."""

from .reader import as_recording, read_recording, read_recordings
from .recording import Recording

__all__ = ["Recording", "as_recording", "read_recording", "read_recordings"]
