"""Showing and setting a board's clock. The unix port has no RTC, so the one that is set here is a fake."""

import time

import pytest
from support import cli

from shiftdiff_host.errors import BoardError
from shiftdiff_host.log import read_clock, set_clock
from shiftdiff_host.log.clock import clock_in_words

FAKE_RTC = """
class Fake:
    shown = (2021, 1, 1, 0, 0, 7)
    keeps_time = True
    def RTC(self): return self
    def time(self): return 0
    def gmtime(self, seconds): return self.shown
    def datetime(self, fields):
        assert len(fields) == 8 and 0 <= fields[3] <= 6
        if self.keeps_time: self.shown = fields[:3] + fields[4:7]
fake = sys.modules['machine'] = sys.modules['time'] = Fake()
"""


def test_an_unset_clock_is_shown_as_that_and_is_set_to_utc(unix):
    unix.exec(FAKE_RTC)
    assert "2021-01-01 00:00:07, so it is not set" in clock_in_words(read_clock(unix))
    before = time.time()
    assert before - 1 <= set_clock(unix).timestamp() <= time.time() + 1
    unix.exec("fake.shown=(2025,1,1,0,0,0)")
    assert "days behind this computer's time in UTC. Give --set" in clock_in_words(read_clock(unix))


def test_a_clock_that_ignores_the_setting_is_an_error(unix):
    unix.exec(FAKE_RTC + "fake.keeps_time=False")
    with pytest.raises(BoardError, match=r"did not keep the time.*--start"):
        set_clock(unix)


def test_a_port_with_no_rtc_shows_its_time_and_refuses_to_set_it(unix):
    with pytest.raises(BoardError, match=r"no clock that can be set.*--start"):
        set_clock(unix)
    assert f"shows {time.gmtime().tm_year}-" in cli("log", "clock", "--emulator", "unix", "--wait", 9).stdout
