"""Seeded faults on the cable while `verify` runs. The tests try a few, and benchmarks/ many."""

import random

from relay import Fault, relay

from shiftdiff import design, generate
from shiftdiff_host import BoardError, connect, verify
from shiftdiff_host.boards import emulators

TABLE = design(taps=3, range="u8")
TIMEOUT_S = 6


class Trials:
    """Even seeds verify a right module. Odd ones verify a module that is wrong for one test signal only."""

    def __init__(self, emulator, folder):
        source = generate(TABLE, "python")
        self._emulator = emulator
        self._modules = folder / "right.py", folder / "wrong.py"
        self._modules[0].write_text(source)
        self._modules[1].write_text(source.replace("x = 255\n", "x = 254\n"))
        self._clean_runs = [self._verify(module, {}) for module in self._modules]
        (right, _), (wrong, _) = self._clean_runs
        assert right is None and wrong.signal == "out of range", (right, wrong)

    def outcome(self, seed):
        """Return "true" for the verdict of a clean run, "error" for status 3, or else "false"."""
        dice, module = random.Random(seed), self._modules[seed % 2]
        truth, counts = self._clean_runs[seed % 2]
        way, kind = dice.choice(["up", "down"]), dice.choice(["drop", "double", "flip"])
        size = dice.choice([1, 1, 2, 128]) if kind == "drop" else 1
        at, mask = dice.randrange(counts[way] - 200), dice.choice([1, 4, 32, 128, dice.randrange(1, 256)])
        while True:
            found, _ = self._verify(module, {way: (fault := Fault(kind, at, size, mask))})
            if fault.struck:
                break
            assert at, found
            at //= 2  # A busy host made the clean run longer than this one.
        if isinstance(found, BoardError):
            return "error"
        return "true" if found == truth else "false"

    def _verify(self, module, faults):
        """What verify found (None for a pass) or the error that it gave, and the bytes that crossed."""
        with emulators.emulator(self._emulator) as emulator, relay(emulator.port) as cable:
            vars(cable).update(faults)
            try:
                with connect(cable.port, timeout_s=TIMEOUT_S) as board:
                    return verify(board, module, noise_samples=10).results[0].difference, cable.counts
            except BoardError as error:
                return error, cable.counts
