"""Sends `verify`'s signals through a header, and gathers the report."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import Table

from ...errors import BoardError
from ..verify.contents import (
    DOUBLE_ERROR,
    SINGLE_ERROR,
    counts_to_try,
    spread,
    to_counts_difference,
    to_units_difference,
)
from ..verify.report import Difference, KernelResult, Report
from ..verify.run import NOISE_SAMPLES, Progress, advancing, signals_for
from ..verify.signals import Stimulus
from .driver import HeaderDriver
from .feeding import feed_differences
from .program import Program
from .targets import CrashError, Target


def verify_header(
    target: Target,
    program: Program,
    samples: ArrayLike | None = None,
    ticks: ArrayLike | None = None,
    noise_samples: int = NOISE_SAMPLES,
    seed: int = 0,
    progress: Progress | None = None,
) -> Report:
    table = program.table
    signals, recorded = signals_for(table, samples, ticks, noise_samples, seed)
    signals += [_whole_words(table, seed), *recorded]
    fingerprint, *scale = target.ask("i")
    if fingerprint % 2**32 != program.fingerprint:
        raise BoardError(
            f"The sketch on {target.name} was not made from {program.header} as it is now. "
            "Write it again with --sketch DIR, and upload it."
        )
    passes = 2 if table.offers("process") else 1
    advance = advancing(progress, passes * sum(signal.samples.size for signal in signals))
    most_samples = program.most_samples(target.is_a_board)
    driver = HeaderDriver(target, table, most_samples, seed, advance)

    def differences() -> Iterator[Difference | None]:
        yield from map(driver.check, signals)
        try:
            yield from _unit_differences(target, table, scale, driver.output_range, seed)
            if program.has_feed:
                yield from feed_differences(target, table, most_samples, seed)
        except CrashError as error:
            yield Difference("the header", "to_units, to_counts or feed", 0, [], "no fault", str(error))

    difference = next(filter(None, differences()), None)
    own = 0 if difference else sum(signal.samples.size for signal in recorded)
    result = KernelResult("c", driver.sent // passes, own, difference, driver.trace, heap_was_locked=False)
    return Report(target.name, target.emulated, (result,), (), 0)


def _whole_words(table: Table, seed: int) -> Stimulus:
    """C takes the samples that are too large for MicroPython's small integers, too."""
    ends = np.array([0, -(2**31), 2**31 - 1, -(2**31), 0, 2**31 - 1, 2**31 - 1, -1, 2**16, -(2**16)])
    words = np.r_[ends, np.random.default_rng(seed).integers(-(2**31), 2**31, 20)]
    samples = np.repeat(words, min(table.decimate, 100))
    return Stimulus.of(table, "whole 32-bit words", samples)


def _unit_differences(
    target: Target, table: Table, scale_words: list[int], outputs: tuple[int, int], seed: int
) -> Iterator[Difference | None]:
    # A double goes as its bytes. An AVR's has only four.
    double, error = ("<d", DOUBLE_ERROR) if len(scale_words) == 2 else ("<f", SINGLE_ERROR)
    words = f"<{len(scale_words)}i"
    (scale,) = struct.unpack(double, struct.pack(words, *scale_words))
    if not math.isclose(scale, table.scale, rel_tol=error):
        yield Difference("the header", "SCALE", 0, [], table.scale, scale)
    random = np.random.default_rng(seed)
    for output in spread(*outputs, random) if table.resolution else ():
        yield to_units_difference(table, output, *target.ask("n", [output]))
    for count, value in counts_to_try(table, random) if table.has_scale else ():
        (got,) = target.ask("k", struct.unpack(words, struct.pack(double, value)))
        is_unsigned = table.wrap and not table.range
        yield to_counts_difference(table, count, value, got % 2**32 if is_unsigned else got, error)
