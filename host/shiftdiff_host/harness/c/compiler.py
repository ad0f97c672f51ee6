"""Building the checking program with this computer's C compiler, under UBSan where that works."""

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
    [_CHECKS, "-fsanitize-undefined-trap-on-error"],  # this needs no library
    [],
)
_REMEDY = (
    "Install a compiler for this computer (sudo apt-get install gcc, or on a Mac xcode-select --install), "
    "or set CC to one. Or check on an Arduino, with --emulator uno or --sketch DIR."
)
_PLAIN_PROGRAM = '#include <stdio.h>\nint main(void) { return puts("started") < 0; }\n'


def build(program: Program, executable: Path) -> str:
    """Returns how it was built."""
    command, source = _compiler(), executable.with_suffix(".c")
    program.write(source)
    for flags in _SANITIZERS:
        complaint = _complaint(*command, "-O2", *flags, source, "-o", executable)
        # Some compilers only warn of a flag that they do not know, so the program has to show UBSan at work.
        # check.h prints one word before a signed overflow, and another if it survives that.
        said = [] if complaint else _printed_by(executable, "overflow")
        if said == [b"started"]:
            return f"{command[0]}, with UBSan"
    if said:
        return f"{command[0]}, without UBSan"

    # A plain program shows whether the fault is the compiler's or the header's.
    name = " ".join(command)
    source.write_text(_PLAIN_PROGRAM)
    if own_fault := _complaint(*command, source, "-o", executable):
        raise BoardError(f"{name} cannot build any program. {_REMEDY}\n{in_users_terms(own_fault, program)}")
    if not _printed_by(executable):
        raise BoardError(f"This computer cannot run what {name} builds. {_REMEDY}")
    raise InputError(
        f"{name} cannot build {program.header}. If it was edited, make it again.\n"
        + in_users_terms(complaint, program)
    )


def _compiler() -> list[str]:
    """CC may be a path with spaces in it, or a command with arguments."""
    named = os.environ.get("CC", "").strip() or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    command = [named]
    if not shutil.which(named):
        with suppress(ValueError):
            # POSIX rules would drop the backslashes of a Windows path. The other rules keep the quotes.
            command = [word.strip('"') for word in shlex.split(named, posix=not _ON_WINDOWS)]
    if not shutil.which(command[0]):
        raise BoardError(f"There is no C compiler named {command[0]}. {_REMEDY}")
    return command


def _complaint(*command: str | Path) -> str:
    """Runs a compiler. Returns what it said if it failed, and otherwise nothing."""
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
    """All that it prints. If it fails, CalledProcessError has that as its `output`."""
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, errors="replace")


def in_users_terms(output: str, program: Program) -> str:
    """A tool's first lines, with the user's own file named in place of our copy."""
    output = re.sub(r"\S*subject\.h", lambda _: str(program.header), output)
    return "\n".join(output.strip().splitlines()[:12])
