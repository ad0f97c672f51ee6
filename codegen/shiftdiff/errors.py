"""The errors that users see. Each message names the cause and the remedy."""


class ShiftdiffError(Exception):
    """Base of every error that shiftdiff raises on purpose."""

    exit_status = 2


class InputError(ShiftdiffError, ValueError):
    """An option or a file that cannot be used."""
