"""What a user should be told about a log, in words: its runs, gaps, damage and losses."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import time_in_words

from ..clamping import range_warning
from ..messages import counted
from ..restarts import restart_warning
from ..runs import runs_from
from .contents import Log, Stretch
from .dates import date_in_words
from .outputs import chases_jumps

_WORTH_A_DATE_S = 3600
_USUAL_DOUBT = 32
"""An unknown trend commonly leaves this many samples without a derivative, which needs no notice."""


def findings(log: Log, most: int | None = 10) -> list[str]:
    """A summary, then at most `most` lines each on the runs, the gaps and the damage, then any warnings."""
    runs = _by_run(log)
    names = [name or "value" for name in log.channels]
    of_channels = f" of {len(names)} channels ({', '.join(names)})" if names[1:] else ""
    lines = [f"{counted(log.samples, 'sample')}{of_channels} in {counted(max(runs, default=0), 'run')}."]
    damage = [
        f"Damage: bytes {part.start} to {part.end} of {part.file} are {part.reason}." for part in log.damage
    ]
    for name, found in ("runs", list(_runs(log))), ("gaps", list(_gaps(log))), ("damaged places", damage):
        lines += found[:most]
        if most is not None and len(found) > most:
            lines.append(f"... and {len(found) - most:,} more {name}. Give --all to list them.")
    return [*lines, *_silences(log), *_losses(log), *_warnings(log)]


def undated_runs(log: Log) -> list[str]:
    """For a user who has asked for dates: which runs have none, and how to give them one."""
    undated = [run for run, stretches in _by_run(log).items() if stretches[0].clock_s is None]
    if not undated:
        return []
    run, stretches = undated[0], _by_run(log)[undated[0]]
    lasted_s = max(stretch.time_s[-1] for stretch in stretches) - stretches[0].run_start_s
    others = f", nor for {counted(len(undated) - 1, 'later run')}" if undated[1:] else ""
    return [
        f"There are no dates for run {run}{others}, so the times there are empty and a plot leaves them out. "
        f"Give --start {run}=DATE to say when it began, which was {_when(log, lasted_s, None)} before its "
        "last sample."
    ]


def _by_run(log: Log) -> dict[int, list[Stretch]]:
    return {run: list(stretches) for run, stretches in groupby(log.stretches, lambda stretch: stretch.run)}


def _runs(log: Log) -> Iterator[str]:
    last_tables: dict[str, Table] = {}
    last_dated_end_s = -np.inf
    for run, stretches in _by_run(log).items():
        first = stretches[0]
        verb = "starts" if first.time_s[0] == first.run_start_s else "began earlier, and its first sample is"
        line = f"Run {run} {verb} at {_seconds(first.time_s[0])}"
        if first.clock_s is not None:
            source = "by the start that you gave" if run in log.given_starts else "by the board's clock"
            line += f", {date_in_words(first.clock_s, log.zone)} {source}"
            if first.clock_s < last_dated_end_s - 1:  # the board notes a start in whole seconds
                line += ". That is before an earlier run ended, so one of the dates is wrong"
            last_dated_end_s = first.clock_s + max(part.time_s[-1] for part in stretches) - first.time_s[0]
        elif last_tables:
            line += ", after a pause of unknown length, as the board's clock was not set"
        tables = {stretch.channel: stretch.table for stretch in stretches}
        for name, table in tables.items():
            if last_tables.get(name, table) != table:
                line += (
                    f". {f'Its channel {name}' if name else 'It'} has another table, in {table.output_unit}"
                )
        last_tables |= tables
        yield line + "."


def _gaps(log: Log) -> Iterator[str]:
    """A gap that several channels share gets one line."""
    gaps: defaultdict[tuple[int, str, str], list[str]] = defaultdict(list)
    for stretch in log.stretches:
        for index, causes in _gaps_in(stretch):
            later_s = float(stretch.time_s[index] - stretch.time_s[0])
            clock_s = None if stretch.clock_s is None else stretch.clock_s + later_s
            when = _when(log, stretch.time_s[index], clock_s)
            gaps[stretch.first_row + index, when, causes].append(stretch.channel)
    for (_, when, causes), names in sorted(gaps.items()):
        is_everywhere = not names[0] or len(names) == len(log.channels)
        yield f"Gap {'' if is_everywhere else 'in ' + ' and '.join(names) + ' '}before {when}: {causes}."


def _gaps_in(stretch: Stretch) -> Iterator[tuple[int, str]]:
    """The index of the sample after each gap, and the gap's causes."""
    causes = {
        f"{counted(stretch.missed, 'period')} without a sample": stretch.missed,
        f"{counted(stretch.missing, 'sample')} missing from the log": stretch.missing,
        "the filter restarted": stretch.restarted,
    }
    if any(causes.values()):
        yield 0, ", ".join(cause for cause in causes if causes[cause])
    for index in stretch.timed_restarts.tolist():
        step_s = stretch.time_s[index] - stretch.time_s[index - 1]
        yield index, f"a step of {step_s:.6g} s, the filter restarted"


def _silences(log: Log) -> Iterator[str]:
    """One line for each channel, however many runs it was silent in."""
    for name in log.channels:
        if silences := [silence for silence in log.silences if silence.channel == name]:
            first, later = silences[0], len(silences) - 1
            since = _when(log, first.time_s, first.clock_s)
            again = f", and was silent at the end of {counted(later, 'later run')}" if later else ""
            yield f"{name or 'The sensor'} gave nothing from {since} to the end of run {first.run}{again}."


def _losses(log: Log) -> Iterator[str]:
    item = "row" if any(log.channels) else "sample"
    skipped: Counter[tuple[int, str]] = Counter()
    for stretch in log.stretches:
        skipped[stretch.run, stretch.channel] += stretch.skipped
    most_by_run = {run: count for (run, _), count in reversed(skipped.most_common())}
    if total := sum(most_by_run.values()):
        yield f"The board left out {counted(total, item)} on purpose, between events."
    if log.dropped:
        yield f"Flash was full: the board dropped {counted(log.dropped, f'new {item}')}."
    if log.removed:
        yield f"Flash was full: the board removed {counted(log.removed, f'old {item}')} to make room."
    if log.removed and log.given_starts:
        yield "Whole runs may have been removed too. Check that each --start is that of the run listed here."


def _warnings(log: Log) -> Iterator[str]:
    by_table: defaultdict[tuple[str, Table], list[Stretch]] = defaultdict(list)
    for stretch in log.stretches:
        by_table[stretch.channel, stretch.table].append(stretch)
    for (name, table), stretches in by_table.items():
        counts = np.concatenate([stretch.counts for stretch in stretches])
        lines = *_bridged(stretches), *_doubts(table, stretches), *_restart_cost(table, stretches)
        for line in (*lines, *range_warning(table, counts)):
            yield f"{name}: {line}" if name else line


def _bridged(stretches: list[Stretch]) -> Iterator[str]:
    if total := sum(stretch.bridged for stretch in stretches):
        yield f"The filter bridged {counted(total, 'missing sample')}, whose values are left empty."


def _restart_cost(table: Table, stretches: list[Stretch]) -> list[str]:
    """Only restarts after periods with no sample count. A run's start or a lost block costs outputs too."""
    if table.takes_times:
        return []
    outputs = possible = 0
    starts = [index for index, part in enumerate(stretches) if not _follows_missed_periods(part)]
    for start, end in runs_from(starts, len(stretches)):
        parts = stretches[start:end]
        rows = sum(len(part.counts) for part in parts) - parts[0].unsure
        found = sum(int(np.isfinite(part.output).sum()) for part in parts)
        outputs += found
        possible += max(found, rows // table.decimate - (len(table.taps) - 1))
    option = "a longer --bridge" if table.bridge else "--bridge N"
    remedy = f"To run on through a few missing samples, generate the board's table with {option}."
    return restart_warning(table, (possible + len(table.taps) - 1) * table.decimate, outputs, remedy)


def _follows_missed_periods(stretch: Stretch) -> bool:
    return stretch.restarted and stretch.missed > 0 and not (stretch.skipped or stretch.missing)


def _doubts(table: Table, stretches: list[Stretch]) -> Iterator[str]:
    if any(part.unsure > _USUAL_DOUBT + table.decimate for part in stretches):
        unknown = "what --reject had believed" if table.reject else "the trend that --bridge had"
        yield (
            f"The derivative is empty for {counted(sum(part.unsure for part in stretches), 'sample')}, as "
            f"the log does not show {unknown} before them."
        )
    if chases_jumps(table) and not table.reject and any(part.missing or part.skipped for part in stretches):
        yield (
            "This smoother has --max-step. After missing or skipped samples, its output here differs from "
            "the board's for as long as the board was still chasing a jump."
        )


def _when(log: Log, time_s: float, clock_s: float | None) -> str:
    if time_s < _WORTH_A_DATE_S:
        return _seconds(time_s)
    in_words = time_in_words(time_s) if clock_s is None else date_in_words(clock_s, log.zone)
    return f"{_seconds(time_s)} ({in_words})"


def _seconds(time_s: float) -> str:
    return f"{round(time_s, 6):.15g} s"
