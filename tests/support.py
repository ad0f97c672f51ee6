"""Helpers for tests in any folder."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def unavailable(reason):
    """Skip for want of something outside the project, but never in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def recording(name):
    """A real recording, from the folder that SHIFTDIFF_RECORDINGS names."""
    folder = os.environ.get("SHIFTDIFF_RECORDINGS")
    if not folder or not (Path(folder) / name).exists():
        unavailable(f"set SHIFTDIFF_RECORDINGS to the folder that holds {name}")
    return (Path(folder) / name).resolve()


def cli(*arguments, status=0, **keywords):
    """Run the command as a user does, and check its exit status."""
    command = [sys.executable, "-m", "shiftdiff_host", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback (most recent call last)" not in done.stderr, done.stderr
    return done
