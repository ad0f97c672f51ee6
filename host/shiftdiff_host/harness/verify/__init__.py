"""Check a table on a board against the reference, bit for bit."""

from .report import Report
from .run import verify_subjects
from .subjects import Subject, module_source, start_filter

__all__ = ["Report", "Subject", "module_source", "start_filter", "verify_subjects"]
