"""Builds two lines of output that let the user check that a file was read correctly.

The first quotes the file's first data row. The second gives the value and the time parsed from that row.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

import numpy as np

from ..arrays import Floats
from .recording import Recording
from .times.time_units import duration_in_words

_LONGEST_QUOTE, _LINES_IN_A_RECORD = 90, 50


def quote_line(head: Sequence[str], number: int, cell: str = "") -> str:
    """Quote line `number` (from 1) of the file for a message. `head` holds the file's first lines.

    If that line has no digits, like the `{` that opens a JSON record, quote instead the next line that
    contains the value `cell`.
    """
    if number > len(head):
        return f"Line {number:,} is the first that is used."
    record = enumerate(head[number - 1 :][:_LINES_IN_A_RECORD], number)
    is_opening = not any(map(str.isdigit, head[number - 1]))
    whole_cell = re.compile(rf"(?<![\d.]){re.escape(cell)}(?![\d.])")
    number = next((at for at, line in record if is_opening and whole_cell.search(line)), number)
    line = head[number - 1].strip()
    if len(line) > _LONGEST_QUOTE:
        half = _LONGEST_QUOTE // 2
        start = max(half, found.start() - half // 2) if (found := whole_cell.search(line)) else half
        line = f"{line[:half]}{' ... ' if start > half else ''}{line[start : start + half]} ..."
    return f"Line {number}: " + "".join(letter if letter.isprintable() else " " for letter in line)


def what_was_taken(recording: Recording, row: int, stamp: str | None) -> str:
    """A sentence with the value and time of `row`, and the duration. `stamp` is the time as written."""
    taken, times = f"Took {recording.values[row]:.12g} as {recording.name}", recording.times
    if times is None:
        return f"{taken}, and nothing as the time."
    when = stamp or f"{times[row]:.12g} s"
    if recording.origin:
        with suppress(OverflowError):
            date = recording.origin + timedelta(seconds=float(times[row]))
            when = f"{date.day} {date:%b %Y %H:%M:%S.%f}".rstrip("0").rstrip(".")
    return f"{taken}, and {when} as the time. The recording lasts {duration_in_words(_duration(times))}."


def _duration(times: Floats) -> float:
    """The seconds that a recording covers. If its clock restarts, the parts are added up."""
    back = np.flatnonzero(times[1:] < times[:-1])
    if len(back) and not (times[1:] > times[:-1]).any():  # The times only fall: the newest row is first.
        return float(times[0] - times[-1])
    # A single corrupt timestamp also makes a backward step. It is no restart, since the times on either side
    # of it are still in order.
    before, after = times[np.maximum(back - 1, 0)], times[np.minimum(back + 2, len(times) - 1)]
    restarts = back[(after < times[back]) & ((times[back + 1] < before) | (back == 0))]
    return float(times[-1] - times[0] + np.sum(times[restarts] - times[restarts + 1]))
