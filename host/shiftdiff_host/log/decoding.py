"""From a log's chains of blocks to samples, times and the derivative that the board saw."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..reference import Integers
from .chains import Chain, Counters, FolderReader
from .contents import Log, Silence, Stretch
from .dates import CLOCK_IS_SET_S, Date, GivenStarts
from .outputs import board_outputs, bridged_rows, timed_restarts


def read_log(folder: str | os.PathLike[str], *, starts: Date | Mapping[int, Date] | None = None) -> Log:
    """Decode all that is whole. Damage is listed in the result, and raises nothing.

    `starts` dates runs whose clock was not set: give the date at which run 1 began, or dates by run.
    """
    given = GivenStarts.of(starts)
    reader = FolderReader(as_path(folder))
    if reader.newer and not reader.chains:
        raise InputError(f"{folder} has {reader.newer}.")
    runs = [list(chains) for _, chains in groupby(reader.chains, lambda chain: chain.run_key)]
    given.check_runs(len(runs))

    stretches: list[Stretch] = []
    silences: list[Silence] = []
    for run in _placed(runs, given.unix_times):
        for column, name in enumerate(run.chains[0].tables):
            track = _Track(run, name, column)
            stretches += track.stretches()
            silences += track.final_silence()
    return Log(
        tuple(sorted(stretches, key=lambda stretch: stretch.first_row)),
        tuple(sorted(reader.damage, key=lambda damage: (damage.file, damage.start))),
        *reader.losses,
        channels={name: table for chain in reader.chains for name, table in chain.tables.items()},
        silences=tuple(silences),
        given_starts=frozenset(given.unix_times),
        zone=given.zone,
    )


@dataclass(frozen=True)
class _Run:
    number: int
    chains: list[Chain]
    first_row: int
    origin_s: float
    """When it began, from the start of the first run."""
    clock_s: float | None
    """When it began in Unix time, if that is known."""

    def elapsed_s(self, times: Integers) -> NDArray[np.float64]:
        """Periods or ticks as seconds. The rate is taken as a fraction, so that 1/60 gives whole minutes."""
        table = self.chains[0].timing
        rate = table.ticks_per_second if table.takes_times else table.exact_rate
        if max(rate.numerator, rate.denominator) < 2**31:
            return times * float(rate.denominator) / rate.numerator
        return times / float(rate)

    def clock_at(self, elapsed_s: float) -> float | None:
        return None if self.clock_s is None else self.clock_s + float(elapsed_s)


def _placed(runs: list[list[Chain]], given_starts: Mapping[int, float]) -> Iterator[_Run]:
    """Only dates can tell how long the board was off. Without them, a run follows the last at once."""
    first_row, end_s = 0, 0.0
    clock_at_zero_s: float | None = None
    for number, chains in enumerate(runs, 1):
        started_s = chains[0].started_s
        clock_s = given_starts.get(number, started_s if started_s >= CLOCK_IS_SET_S else None)
        origin_s = end_s
        if clock_s is not None:
            if clock_at_zero_s is not None:
                origin_s = max(end_s, clock_s - clock_at_zero_s)
            clock_at_zero_s = clock_s - origin_s
        yield (run := _Run(number, chains, first_row, origin_s, clock_s))
        first_row += sum(chain.length for chain in chains)
        end_s = origin_s + float(run.elapsed_s(chains[-1].parts[-1].times)[-1]) + 1 / chains[-1].timing.rate


class _Track:
    """One channel through one run."""

    def __init__(self, run: _Run, name: str, column: int) -> None:
        self._run, self._name, self._column = run, name, column
        self._table = run.chains[0].tables[name]
        parts = [part for chain in run.chains for part in chain.parts]
        self._values = np.concatenate([part.values[:, column] for part in parts])
        self._present = np.concatenate([part.present[:, column] for part in parts])
        if self._table.bridge:
            self._values = np.where(self._present, self._values, np.nan)
        self._filtered = np.concatenate([self._filtered_in(chain) for chain in run.chains])
        self._times = np.concatenate([part.times for part in parts])
        self._elapsed_s = run.elapsed_s(self._times)

    def stretches(self) -> Iterator[Stretch]:
        table, run = self._table, self._run
        last_end, last_row = Counters(), 0
        for rows, start in self._pieces():
            counts, times = self._values[rows], self._times[rows]
            missing = start.appended - last_end.appended - (rows.start - last_row)
            skipped = start.skipped - last_end.skipped
            output, unsure = board_outputs(table, counts, times, start.age)
            yield Stretch(
                table=table,
                run=run.number,
                time_s=run.origin_s + self._elapsed_s[rows],
                counts=counts,
                output=output,
                clock_s=run.clock_at(self._elapsed_s[rows.start]),
                missed=rows.start - last_row
                if table.takes_times
                else start.time - last_end.time - missing - skipped,
                skipped=skipped,
                missing=missing,
                restarted=last_row > 0 and start.age != last_end.age + missing + skipped,
                timed_restarts=timed_restarts(table, times),
                channel=self._name,
                first_row=run.first_row + rows.start,
                run_start_s=run.origin_s,
                unsure=unsure,
            )
            count, last_row = len(counts), rows.stop
            last_end = Counters(start.appended + count, start.skipped, start.age + count, start.time + count)

    def final_silence(self) -> Iterator[Silence]:
        heard = np.flatnonzero(self._present)
        first = int(heard[-1]) + 1 if len(heard) else 0
        if not self._filtered[-1]:
            run, elapsed_s, rows = self._run, float(self._elapsed_s[first]), len(self._present) - first
            yield Silence(self._name, run.number, run.origin_s + elapsed_s, run.clock_at(elapsed_s), rows)

    def _filtered_in(self, chain: Chain) -> NDArray[np.bool_]:
        """The rows in which the channel had a sample, or its filter bridged the lack of one."""
        present = np.concatenate([part.present[:, self._column] for part in chain.parts])
        first = chain.parts[0]
        return present | bridged_rows(
            self._table, ~present, first.ages[self._column], first.bridged[self._column]
        )

    def _pieces(self) -> Iterator[tuple[slice, Counters]]:
        """The rows of each stretch, counted through the run, and the channel's counters before its first."""
        chain_row = 0
        for chain in self._run.chains:
            filtered = self._filtered[chain_row : chain_row + chain.length]
            edges = np.flatnonzero(np.diff(filtered, prepend=False, append=False))
            for first, end in edges.reshape(-1, 2).tolist():
                # Within a chain, a stretch follows a row with no sample, at which the filter restarted.
                age = 0 if first else chain.parts[0].ages[self._column]
                start = Counters(
                    chain.start.appended + first, chain.start.skipped, age, chain.start.time + first
                )
                yield slice(chain_row + first, chain_row + end), start
            chain_row += chain.length
