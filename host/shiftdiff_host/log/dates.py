"""Dates for a log: by the board's clock, or from the starts that a user gives."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo

import numpy as np
from dateutil.parser import isoparse

from shiftdiff import InputError

from ..messages import counted

Date = date | np.datetime64 | str

CLOCK_IS_SET_S = 1_735_689_600
"""The start of 2025. A clock that nobody has set starts in 2000, 2015 or 2021."""


def epoch(zone: tzinfo | None) -> datetime:
    """Unix time 0 in this zone. A date with no zone is turned to and from Unix time as if it were UTC."""
    return datetime.fromtimestamp(0, zone) if zone else datetime(1970, 1, 1)


def date_in_words(unix_s: float, zone: tzinfo | None = None) -> str:
    try:
        return (epoch(zone) + timedelta(seconds=unix_s)).isoformat(" ", "seconds")
    except OverflowError:
        return "a date past the year 9999"


@dataclass(frozen=True)
class GivenStarts:
    unix_times: Mapping[int, float]
    """By the number of the run."""
    zone: tzinfo | None

    @classmethod
    def of(cls, starts: Date | Mapping[int, Date] | None) -> GivenStarts:
        by_run = starts if isinstance(starts, Mapping) else {} if starts is None else {1: starts}
        if not all(isinstance(run, numbers.Integral) for run in by_run):
            raise InputError("Give each start under the number of its run, as in {2: '2027-03-01T09:00'}.")
        dates = {int(run): _as_datetime(start) for run, start in sorted(by_run.items())}
        offsets = [start.utcoffset() for start in dates.values()]
        if len({offset is None for offset in offsets}) > 1:
            raise InputError("Give a time zone with every --start, or with none.")
        zone = timezone(offsets[0]) if offsets and offsets[0] is not None else None
        return cls({run: (start - epoch(zone)).total_seconds() for run, start in dates.items()}, zone)

    def check_runs(self, runs: int) -> None:
        for run in self.unix_times:
            if not 1 <= run <= runs:
                raise InputError(f"--start names run {run}, but the log has {counted(runs, 'run')}.")


def starts_from_flags(flags: Sequence[str]) -> dict[int, str]:
    """Each `--start` is DATE for run 1, or RUN=DATE."""
    starts: dict[int, str] = {}
    for flag in flags:
        found = re.fullmatch(r"(\d{1,9})=(.*)", flag)
        run, start = (int(found[1]), found[2]) if found else (1, flag)
        if run in starts:
            raise InputError(f"Run {run} has two starts. Name the run of each, as in --start 2={start}.")
        starts[run] = start
    return starts


def _as_datetime(start: object) -> datetime:
    if isinstance(start, np.datetime64):
        start = start.astype("datetime64[us]").item()
    if isinstance(start, datetime):
        return start
    text = str(start).strip()
    if isinstance(start, date | str) and len(text) >= len("20270301"):  # a year or a month is no start
        # Python 3.10 reads only a few forms of ISO 8601, and dateutil reads the others.
        for parse in datetime.fromisoformat, isoparse:
            with suppress(ValueError, OverflowError):
                return parse(text)
    raise InputError(
        f"--start {start!s:.60}: give a date and time in ISO 8601, such as 2027-03-01T09:00 or "
        "2027-03-01T09:00+01:00."
    )
