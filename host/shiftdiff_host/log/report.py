"""What a user should be told about a log: its gaps, its damage and its losses, in words."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta

from ..recordings.recording import counted
from .decoding import Log, Stretch


def findings(log: Log, most: int | None = 10) -> list[str]:
    """A summary, then at most `most` lines each on the runs, the gaps and the damage."""
    runs = log.stretches[-1].run if log.stretches else 0
    lines = [f"{counted(log.samples, 'sample')} in {counted(runs, 'run')}."]
    damage = [
        f"Damage: bytes {part.start} to {part.end} of {part.file} are {part.reason}." for part in log.damage
    ]
    for name, found in ("runs", list(_runs(log))), ("gaps", list(_gaps(log))), ("damaged places", damage):
        lines += found[:most]
        if most is not None and len(found) > most:
            lines.append(f"... and {len(found) - most:,} more {name}: --all lists them.")
    if skipped := sum(stretch.skipped for stretch in log.stretches):
        lines.append(f"The board left out {counted(skipped, 'sample')} on purpose, between events.")
    if log.dropped:
        lines.append(f"Flash was full: the board dropped {counted(log.dropped, 'new sample')}.")
    if log.removed:
        lines.append(f"Flash was full: the board removed {counted(log.removed, 'old sample')} to make room.")
    return lines


def _runs(log: Log) -> Iterator[str]:
    for before, stretch in zip((None, *log.stretches), log.stretches, strict=False):
        if before and before.run == stretch.run:
            continue
        line = f"Run {stretch.run} starts at {_time(stretch)}"
        if stretch.clock_s is not None and stretch.clock_s < 2**33:
            date = datetime(1970, 1, 1) + timedelta(seconds=stretch.clock_s)
            line += f", {date:%Y-%m-%d %H:%M:%S} by the board's clock"
        elif before:
            line += ", after a pause of unknown length, as the board's clock was not set"
        if before and before.table != stretch.table:
            line += f". It has another table, in {stretch.table.output_unit}"
        yield line + "."


def _gaps(log: Log) -> Iterator[str]:
    for stretch in log.stretches:
        causes = {
            f"{counted(stretch.missed, 'period')} without a sample": stretch.missed,
            f"{counted(stretch.missing, 'sample')} missing from the log": stretch.missing,
            "the filter restarted": stretch.restarted,
        }
        if any(causes.values()):
            yield f"Gap before {_time(stretch)}: {', '.join(cause for cause in causes if causes[cause])}."
        for index in stretch.timed_restarts:
            step_s = stretch.time_s[index] - stretch.time_s[index - 1]
            yield f"Gap before {_time(stretch, index)}: a step of {step_s:.6g} s, the filter restarted."


def _time(stretch: Stretch, index: int = 0) -> str:
    return f"{round(stretch.time_s[index], 6):.15g} s"
