"""Checking the name of a file, and writing a file whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ..errors import InputError


def as_path(path: object) -> Path:
    """A file's name from a user. An empty one, as an unset variable gives, is refused."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Give a file's name as text or as a Path, not as {path!r:.60}.")
    if not str(path).strip():
        raise InputError("The file's name is empty: give one, or leave the option out.")
    return Path(os.fsdecode(path))


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a folder, a file in a folder that is not there, and a file that is marked read-only."""
    target = as_path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    # The mode is looked at too, because root has access to everything.
    if target.is_file() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"Cannot write {path}: it is read-only. Name another file, or make it writable.")
    if not target.exists() and not target.resolve().parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Check the folder's name.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block ends well."""
    check_writable(path)
    target = Path(path)
    with reporting_write_errors(path):
        if target.exists() and not target.is_file():
            yield target  # a pipe or a device cannot be replaced
            return
        target = target.resolve()
        scratch = target.with_name(f".{target.stem}.{os.getpid()}{target.suffix}")
        try:
            scratch.touch()
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            _put_in_place(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)


def _put_in_place(finished: Path, target: Path) -> None:
    """Windows cannot replace a file that a program has open. The work is then kept under another name."""
    try:
        finished.replace(target)
    except PermissionError as error:
        names = (target.with_stem(f"{target.stem}_{number}") for number in count(2))
        kept = finished.rename(next(name for name in names if not os.path.lexists(name)))
        raise InputError(
            f"Cannot replace {target}, so the result is in {kept}. If the old file is open in another "
            "program, such as Excel, close it there and rename the new one."
        ) from error


@contextmanager
def reporting_write_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into an error that names `path`. A pipe that was closed is no such failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except PermissionError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. If it is open in another program, such as Excel, close "
            "it there. Otherwise check that you may write in its folder."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder and its space.") from error
