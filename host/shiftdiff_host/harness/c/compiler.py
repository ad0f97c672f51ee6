"""Compiles the program that tests a header, with the undefined-behaviour sanitizer (UBSan) if possible."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from shiftdiff import InputError

from ...errors import BoardError
from .program import Program

_ON_WINDOWS = os.name == "nt"
_CHECKS = "-fsanitize=undefined,float-cast-overflow"
_SANITIZERS: tuple[list[str], ...] = (
    [_CHECKS, "-fno-sanitize-recover=all"],
    [_CHECKS, "-fsanitize-undefined-trap-on-error"],  # works without UBSan's runtime library
    [],
)
_REMEDY = (
    "Install a compiler for this computer (sudo apt-get install gcc, or on a Mac xcode-select --install), "
    "or set CC to one. Or check on an Arduino, with --emulator uno or --sketch DIR."
)
_PLAIN_PROGRAM = '#include <stdio.h>\nint main(void) { return puts("started") < 0; }\n'


def build(program: Program, executable: Path) -> str:
    """Compile the test program to `executable`. Returns a description, such as "gcc, with UBSan"."""
    command, source = _compiler(), executable.with_suffix(".c")
    program.write(source)
    for flags in _SANITIZERS:
        errors = _build_errors(*command, "-O2", *flags, source, "-o", executable)
        # Some compilers ignore an unknown flag, so test that UBSan is really on. Given an argument, the
        # program prints "started", overflows a signed integer, and prints "survived" unless UBSan aborts it.
        said = [] if errors else _printed_by(executable, "overflow")
        if said == [b"started"]:
            return f"{command[0]}, with UBSan"
    if said:
        return f"{command[0]}, without UBSan"

    # The build failed. Compile a trivial program, to tell a broken compiler from a broken header.
    name = " ".join(command)
    source.write_text(_PLAIN_PROGRAM)
    if own_fault := _build_errors(*command, source, "-o", executable):
        raise BoardError(f"{name} cannot build any program. {_REMEDY}\n{in_users_terms(own_fault, program)}")
    if not _printed_by(executable):
        raise BoardError(f"This computer cannot run what {name} builds. {_REMEDY}")
    raise InputError(
        f"{name} cannot build {program.header}. If it was edited, make it again.\n"
        + in_users_terms(errors, program)
    )


def _compiler() -> list[str]:
    """The compiler's command. The variable CC may hold a path with spaces, or a command with arguments."""
    named = os.environ.get("CC", "").strip() or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    command = [named]
    if not shutil.which(named):
        with suppress(ValueError):
            # shlex's POSIX mode would drop a Windows path's backslashes. Its other mode leaves quotes on.
            command = [word.strip('"') for word in shlex.split(named, posix=not _ON_WINDOWS)]
    if not shutil.which(command[0]):
        raise BoardError(f"There is no C compiler named {command[0]}. {_REMEDY}")
    return command


def _build_errors(*command: str | Path) -> str:
    """Run a compiler. Returns its error messages if it failed, and otherwise an empty string."""
    try:
        run_tool(*command)
    except subprocess.CalledProcessError as error:
        return str(error.output or error)
    except OSError as error:
        return str(error)
    return ""


def _printed_by(executable: Path, *arguments: str) -> list[bytes]:
    """The words that a program prints, or none if it cannot be run."""
    try:
        command = [str(executable), *arguments]
        done = subprocess.run(command, capture_output=True, cwd=executable.parent, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return []
    return done.stdout.split()


def run_tool(*command: str | Path) -> str:
    """Run a command and return its stdout and stderr. On failure they are in CalledProcessError.output."""
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, errors="replace")


def in_users_terms(output: str, program: Program) -> str:
    """The first lines of an error message, naming the user's header in place of its temporary copy."""
    output = re.sub(r"\S*subject\.h", lambda _: str(program.header), output)
    return "\n".join(output.strip().splitlines()[:12])
