"""What `verify` found, for people and for CI."""

from __future__ import annotations

import re
import shlex
from dataclasses import asdict, dataclass, field
from typing import Any
from xml.etree import ElementTree

from ...reference import Integers, Mask


@dataclass(frozen=True)
class Difference:
    """The first place where the board departs from the contract."""

    signal: str
    call: str
    sample: int
    """Counted from 0 within the signal."""
    inputs: list[int | None]
    """Up to and including that sample, oldest first, with None for a missing one.

    Empty if the fault is in a literal or a conversion.
    """
    expected: object
    got: object

    def __str__(self) -> str:
        if not self.inputs:
            return f"{self.call} differs\n  expected {self.expected}, the board gave {self.got}"
        return (
            f"{self.call} differs at sample {self.sample} of '{self.signal}'\n"
            f"  inputs, oldest first: {', '.join(map(str, self.inputs))}\n"
            f"  expected {self.expected}, the board gave {self.got}"
        )


@dataclass(frozen=True)
class Trace:
    """One signal, as far as it was run."""

    signal: str
    inputs: Integers
    expected: list[int | None]
    got: list[int | None]
    missing: Mask | None = None
    """Which inputs stand for a call of `coast`."""

    def samples(self, start: int, stop: int) -> list[int | None]:
        """These inputs, with None for a missing one."""
        samples = self.inputs[start:stop].astype(object)
        if self.missing is not None:
            samples[self.missing[start:stop]] = None
        return list(samples)


@dataclass(frozen=True)
class KernelResult:
    kernel: str
    samples: int
    recorded_samples: int
    """How many of them were the user's."""
    difference: Difference | None
    trace: Trace | None = field(default=None, repr=False, compare=False)
    """The signal that failed, or else the last one."""
    heap_was_locked: bool = True
    """Whether an allocation would have shown. In C it would not."""

    def __bool__(self) -> bool:
        return self.difference is None

    def __str__(self) -> str:
        if self.difference:
            return f"FAIL {self.kernel}: {self.difference}"
        recorded = f" ({self.recorded_samples} from the recording)" if self.recorded_samples else ""
        heap = ", with no allocation" if self.heap_was_locked else ""
        return f"PASS {self.kernel}: {self.samples} samples{recorded} match{heap}"


@dataclass(frozen=True)
class Report:
    board: str
    emulated: bool
    results: tuple[KernelResult, ...]
    too_large: tuple[str, ...]
    """Kernels that this board has too little memory for."""
    retries: int
    """Commands that the link had to send again."""
    rebuilt_from: tuple[str, ...] = ()
    """Module files that gave only their tables. The kernels were made afresh, so the files never ran."""

    @property
    def passed(self) -> bool:
        """Whether at least one kernel was checked, and none differed."""
        return bool(self.results) and all(self.results)

    def __bool__(self) -> bool:
        """So that `assert verify(...)` fails when the board does."""
        return self.passed

    @property
    def notes(self) -> tuple[str, ...]:
        """What a pass does not show."""
        return tuple(
            f"The code in {path} was not run: only its table was taken, and the kernels were made afresh. "
            f"To test the file itself, run: shiftdiff verify {shlex.quote(path)}"
            for path in self.rebuilt_from
        )

    def __str__(self) -> str:
        skipped = [f"SKIP {kernel}: the board has too little memory for it" for kernel in self.too_large]
        notes = [f"NOTE {note}" for note in self.notes]
        return "\n".join([f"Board: {self.board}", *map(str, self.results), *skipped, *notes])

    def to_json(self) -> dict[str, Any]:
        results = [
            {
                "kernel": result.kernel,
                "passed": not result.difference,
                "samples": result.samples,
                "recorded_samples": result.recorded_samples,
                "difference": result.difference and asdict(result.difference),
            }
            for result in self.results
        ]
        about = {
            "board": self.board,
            "emulated": self.emulated,
            "retries": self.retries,
            "too_large": self.too_large,
            "rebuilt_from": self.rebuilt_from,
            "notes": self.notes,
        }
        return {"format": 1, "passed": self.passed, **about, "results": results}

    def to_junit(self) -> str:
        cases = [(result.kernel, "failure", str(result.difference or "")) for result in self.results]
        cases += [(kernel, "skipped", "too little memory") for kernel in self.too_large]
        cases += [(path, "skipped", note) for path, note in zip(self.rebuilt_from, self.notes, strict=True)]
        return junit(self.board, cases)


def junit(board: str, cases: list[tuple[str, str, str]]) -> str:
    """Each case is a name, `failure`, `error` or `skipped`, and a message if it did not pass."""

    def text(words: str) -> str:  # XML has no way to write a control character
        return re.sub("[^\t\n\x20-\ud7ff\ue000-\ufffd]", lambda found: ascii(found[0])[1:-1], words)

    totals = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {
        key: str(sum(bool(said) for _, own, said in cases if own == kind)) for key, kind in totals.items()
    }
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        suites, "testsuite", {"name": "shiftdiff verify", "tests": str(len(cases)), **counts}
    )
    for name, kind, message in cases:
        case = ElementTree.SubElement(suite, "testcase", classname=text(board), name=text(name))
        if message:
            ElementTree.SubElement(case, kind, message=text(message.partition("\n")[0])).text = text(message)
    return ElementTree.tostring(suites, encoding="unicode") + "\n"
