"""Damage the link 2,000 times while `verify` runs, and count false verdicts and hangs.

    python benchmarks/link_benchmark.py

Each run has one seeded fault: bytes dropped, doubled or flipped, in either direction. The unix emulator has
raw-paste and the micro:bit does not, so between them they cover both ways of sending a command.
"""

import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from link_faults import Trials

RUNS = {"unix": 1900, "microbit": 100}
AT_ONCE = {"unix": 6, "microbit": 2}  # Most of a run is spent waiting.
HANG_S = 180


def try_faults(emulator: str, folder: Path) -> bool:
    """Print the outcomes, and return whether they were all sound."""
    trials = Trials(emulator, folder)
    began: dict[int, float] = {}

    def timed(seed: int) -> tuple[str, float]:
        began[seed] = time.monotonic()
        return trials.outcome(seed), time.monotonic() - began.pop(seed)

    with ThreadPoolExecutor(AT_ONCE[emulator]) as pool:
        runs = [pool.submit(timed, seed) for seed in range(RUNS[emulator])]
        pending = set(runs)
        while pending:
            pending = wait(pending, 5, FIRST_COMPLETED).not_done
            if hung := [seed for seed, at in began.copy().items() if time.monotonic() - at > HANG_S]:
                print(f"{emulator}: seeds {hung} hang.", flush=True)
                os._exit(1)  # A thread that hangs would hold up an ordinary exit.
    outcomes, seconds = zip(*(run.result() for run in runs), strict=True)
    counts = Counter(outcomes)
    print(
        f"{emulator}: {len(runs)} faults gave {counts['true']} true verdicts, {counts['error']} errors with "
        f"status 3, {counts['false']} false verdicts and no hang. The longest run took {max(seconds):.0f} s.",
        flush=True,
    )
    for kind in "error", "false":
        if counts[kind]:
            print(f"  {kind} at seeds {[seed for seed, outcome in enumerate(outcomes) if outcome == kind]}")
    return not counts["false"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sound = [try_faults(emulator, Path(folder)) for emulator in RUNS]
    sys.exit(0 if all(sound) else 1)


if __name__ == "__main__":
    main()
