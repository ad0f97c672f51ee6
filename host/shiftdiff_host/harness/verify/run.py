"""Sends every signal through every subject, and gathers the report."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import InputError, Table
from shiftdiff.options import plain
from shiftdiff.table import SMALL_INT_MAX

from ...boards.board import Board
from ...errors import BoardTracebackError
from ...reference import holes_in, integers
from .contents import conversion_differences, literal_differences
from .drivers import driver_for
from .report import Difference, KernelResult, Report
from .signals import Stimulus, our_signals
from .subjects import Subject, start_filter

NOISE_SAMPLES = 200
_RECORDING = "recording"
Progress = Callable[[int, int], None]


def verify_subjects(
    board: Board,
    chosen: Sequence[Subject],
    samples: ArrayLike | None = None,
    ticks: ArrayLike | None = None,
    noise_samples: int = NOISE_SAMPLES,
    seed: int = 0,
    progress: Progress | None = None,
) -> Report:
    if not chosen:
        raise InputError("There is nothing to verify: give a table or a module.")
    retries_before = board.retries
    signals, recorded = signals_for(chosen[0].table, samples, ticks, noise_samples, seed)
    passes = len(chosen) * driver_for(chosen[0].table).passes
    advance = advancing(progress, passes * sum(signal.samples.size for signal in signals + recorded))
    results, too_large = [], []
    for subject in chosen:
        try:
            result = _check(board, subject, signals + recorded, seed, advance)
        except BoardTracebackError as error:
            too_large.append(subject.kernel)
            if not error.out_of_memory or len(too_large) == len(chosen):
                raise
            continue
        own = 0 if result.difference else sum(signal.samples.size for signal in recorded)
        results.append(replace(result, recorded_samples=own))
    return Report(
        board.describe(), board.emulated, tuple(results), tuple(too_large), board.retries - retries_before
    )


def signals_for(
    table: Table, samples: ArrayLike | None, ticks: ArrayLike | None, noise_samples: int, seed: int
) -> tuple[list[Stimulus], list[Stimulus]]:
    """Two lists of test signals: the built-in ones, and those made from the user's `samples`."""
    if samples is None and ticks is not None:
        raise InputError("Time stamps were given with no samples: give both, or neither.")
    signals = our_signals(table, _whole("noise_samples", noise_samples), _whole("seed", seed))
    return signals, [] if samples is None else _recorded(table, samples, ticks)


def advancing(progress: Progress | None, total: int) -> Callable[[int], None]:
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    return advance


def _check(
    board: Board,
    subject: Subject,
    signals: list[Stimulus],
    seed: int,
    advance: Callable[[int], None],
) -> KernelResult:
    kind = driver_for(subject.table)
    try:
        start_filter(board, subject, kind.harness)
    except BoardTracebackError as error:
        if not error.fails_self_test:
            raise
        failed = Difference("the module", "its self-test", 0, [], "the known answer", error.last_line)
        return KernelResult(subject.kernel, 0, 0, failed)
    if difference := next(literal_differences(board, subject), None):
        return KernelResult(subject.kernel, 0, 0, difference)
    driver = kind(board, subject, seed, advance)

    def differences() -> Iterator[Difference]:
        yield from filter(None, map(driver.check, signals))
        yield from conversion_differences(board, subject, driver.output_range, seed)

    difference = next(differences(), None)
    return KernelResult(subject.kernel, driver.sent // kind.passes, 0, difference, driver.trace)


def _whole(name: str, value: object) -> int:
    number = plain(value)
    if type(number) is not int or not number >= 0:
        raise InputError(f"{name} is {value!r:.40}: give a whole number, from 0 up.")
    return number


def _recorded(table: Table, samples: ArrayLike, ticks: ArrayLike | None) -> list[Stimulus]:
    given, missing = holes_in(samples) if table.offers("coast") else (integers(samples), None)
    if not given.size:
        raise InputError("The recording holds no samples: check the column.")
    if table.wrap:
        given = given if np.abs(given).max() <= SMALL_INT_MAX else given % table.wrap
    elif np.abs(given).max() > SMALL_INT_MAX:
        raise InputError("The recording has samples past 31 bits, which no board filters: scale them down.")
    if table.frame:
        width, height = table.frame
        if given.size % (width * height):
            raise InputError(
                f"{given.size} pixels are not whole frames of {width}x{height}: check the column."
            )
        return [Stimulus.of(table, _RECORDING, frame) for frame in given.reshape(-1, height, width)]
    stamps = integers(ticks).ravel() if table.takes_times and ticks is not None else None
    if stamps is not None and stamps.size != given.size:
        raise InputError(f"There are {given.size} samples and {stamps.size} time stamps: give one to each.")
    return [Stimulus.of(table, _RECORDING, given.ravel(), stamps, missing)]
