"""Helpers for wording notices and errors."""

from __future__ import annotations

from shiftdiff import InputError


def counted(count: int, noun: str) -> str:
    """Such as `1 row` or `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{option} {value} is unknown: use {', '.join(choices)}.")
