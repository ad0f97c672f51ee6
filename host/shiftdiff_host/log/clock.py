"""A board's real-time clock, by which its logs are dated."""

from __future__ import annotations

import time
from datetime import datetime, timezone

from shiftdiff.choosing import time_in_words

from ..boards.board import Board
from ..boards.firmware_files import harness_source
from ..errors import BoardError
from .dates import CLOCK_IS_SET_S
from .requirements import check_board

_REMEDY = "Note when the logger starts, and give that to shiftdiff log decode --start."
_TOLERANCE_S = 3


def read_clock(board: Board) -> datetime:
    """What the board's clock shows, taken as UTC."""
    _load_helper(board)
    return _shown(board)


def set_clock(board: Board) -> datetime:
    """Set the board's clock to this computer's, in UTC. Returns what it then shows."""
    _load_helper(board)
    if not board.eval("_clock.can_be_set()"):
        raise BoardError(f"{board.describe()} has no clock that can be set. {_REMEDY}")
    time.sleep(-time.time() % 1)  # most boards take only whole seconds
    now = datetime.fromtimestamp(round(time.time()), timezone.utc)
    board.exec(f"_clock.set_to{(*now.timetuple()[:3], now.weekday(), *now.timetuple()[3:6])}")
    shown = _shown(board)
    if not now.timestamp() - _TOLERANCE_S <= shown.timestamp() <= time.time() + _TOLERANCE_S:
        raise BoardError(
            f"The board's clock did not keep the time: it shows {shown:%Y-%m-%d %H:%M:%S}. {_REMEDY}"
        )
    return shown


def clock_in_words(shown: datetime) -> str:
    """The reading, and how it compares with this computer's clock."""
    line = f"The board's clock shows {shown:%Y-%m-%d %H:%M:%S}"
    if shown.timestamp() < CLOCK_IS_SET_S:
        return f"{line}, so it is not set and a log gets no dates. Give --set to set it."
    ahead_s = shown.timestamp() - time.time()
    if abs(ahead_s) <= _TOLERANCE_S:
        return f"{line}, which is this computer's time in UTC."
    distance = f"{time_in_words(round(abs(ahead_s), 0))} {'ahead of' if ahead_s > 0 else 'behind'}"
    return f"{line}, which is {distance} this computer's time in UTC. Give --set to set it."


def _load_helper(board: Board) -> None:
    check_board(board)
    board.load("_clock", harness_source("log_clock"))


def _shown(board: Board) -> datetime:
    fields = board.eval("_clock.now()")
    if fields is None:
        raise BoardError(f"{board.describe()} has no clock. {_REMEDY}")
    year, month, day, hour, minute, second = fields
    return datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
