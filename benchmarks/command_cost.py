"""What one whole `shiftdiff` command costs, run as a user runs it."""

import os
import subprocess
import sys


def command_cost(*arguments: str) -> tuple[float, float]:
    """The processor's seconds and the peak megabytes."""
    command = [sys.executable, "-m", "shiftdiff_host", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak_bytes / 1e6
