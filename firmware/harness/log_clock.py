# The board's end of `shiftdiff log clock`.
import sys
import time

import machine


def now() -> tuple | None:
    # From the year to the second, as the logger reads them. None if the port keeps no date.
    return time.gmtime(int(time.time()))[:6] if hasattr(time, "time") else None


def can_be_set() -> bool:
    return hasattr(machine, "RTC") and hasattr(machine.RTC(), "datetime")


def set_to(year: int, month: int, day: int, weekday: int, hour: int, minute: int, second: int) -> None:
    monday = 1 if sys.platform == "pyboard" else 0  # stm32 counts weekdays from 1
    machine.RTC().datetime((year, month, day, monday + weekday, hour, minute, second, 0))
