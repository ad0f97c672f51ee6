# shiftdiff: reads a sensor at the table's rate, filters and logs it, and sleeps between. Not for interrupts.
import sys
import time
from binascii import crc32
from struct import calcsize, pack, unpack_from

import machine
from micropython import const
from shiftdiff_filter import Filter

_PS_PER_MS = const(1_000_000_000)  # a period is whole milliseconds and picoseconds, so that it does not drift
_LONGEST_SLEEP_MS = const(3_600_000)  # rp2 refuses more than 71 minutes
_SHORTEST_SLEEP_MS = const(5)  # below this, stopping and starting the clocks would make the sample late
_FIRST_BOOT_MS = const(1000)  # until a wake from deep sleep has been timed
_SLOWEST_BOOT_MS = const(5000)
# Their ticks run on in a light sleep. Those of stm32 do not, so any other port goes by its real-time clock.
_TICKS_RUN_ASLEEP = ("rp2", "esp32")
_STATE_FORMAT = const(1)
_STATE = "<BqqiqqqqiHH"


class Events:
    # Log only while the derivative is large. `above` and `below` are sizes in the table's physical units.

    def __init__(
        self, above: float, below: float | None = None, *, before: int | None = None, after: int = 0
    ) -> None:
        below = above / 2 if below is None else below
        if not 0 <= below <= above < 1e30:
            raise ValueError("events need 0 <= below <= above: both are sizes, for a slope of either sign")
        _check_whole("before", before or 0, 10_000)
        _check_whole("after", after, 1 << 29)
        self.above, self.below, self.before, self.after = above, below, before, after


class Sampler:
    def __init__(
        self,
        read: object,
        log: object,
        *,
        sleep: str = "light",
        events: Events | None = None,
        on_sample: object = None,
        window_ms: int = 5000,
        flush_s: int = 3600,
    ) -> None:
        table = log.table
        if not callable(read):
            raise TypeError("read must be a function: pass adc.read_u16, not adc.read_u16()")
        if sleep not in ("idle", "light", "deep"):
            raise ValueError("sleep must be 'idle', 'light' or 'deep'")
        if log._timed:
            raise ValueError("the sampler keeps an even period: generate the table without --ticks")
        _check_whole("window_ms", window_ms, _LONGEST_SLEEP_MS)
        _check_whole("flush_s", flush_s, 1_000_000)
        self._period_ps = _period_ps(table.ABOUT)
        self._period_ms, self._period_rest_ps = _split(self._period_ps)
        if not 2 <= self._period_ms <= 86_400_000:
            raise ValueError("the sampler takes 500 Hz down to once a day: generate with another --rate")
        self._by_rtc = sleep == "deep" or (sleep == "light" and sys.platform not in _TICKS_RUN_ASLEEP)
        if sleep != "idle" and not hasattr(machine, "lightsleep"):
            raise ValueError("this port has no machine.lightsleep: use sleep='idle'")
        if self._by_rtc and not (hasattr(time, "time_ns") and time.time_ns()):
            raise ValueError("this port has no real-time clock to sleep by: use sleep='idle'")

        self.filter = Filter(table)
        self._read, self._log, self._sleep, self._on_sample = read, log, sleep, on_sample
        self._window_ms, self._flush_ms = window_ms, 1000 * flush_s
        self._events, self._before = events, 0
        if events:
            self._above, self._below = (int(size / abs(table.SCALE)) for size in (events.above, events.below))
            self._before = 2 * len(table.TAPS) * table.DECIMATE if events.before is None else events.before
        self._start(None)
        self._memory = _KeptMemory() if sleep == "deep" else None
        if self._memory and len(self._state()) + 8 * self._before > self._memory.size:
            raise ValueError(
                "too little memory lasts a deep sleep: use sleep='light', or less before or --taps"
            )

    def run(self, periods: int | None = None) -> None:
        # For ever, or for so many periods. However it ends, Ctrl-C included, the log is flushed.
        _check_whole("periods", periods or 0, 1 << 29)
        try:
            if not (self._memory and self._resume()):
                self._log.flush()
                time.sleep_ms(self._window_ms)  # awake, so that USB and Ctrl-C work
                self._log._begin_run()
                self._start(periods)
            while self._periods_left:
                self._keep_time()
                if self._wait_ms < -max(1, self._period_ms >> 2):
                    self._miss_late_periods()
                elif self._wait_ms <= 0:
                    self._sample()
                elif self._memory and self._wait_ms > 2 * self._boot_ms:
                    self._suspend()
                    break
                elif self._sleep == "idle" or self._wait_ms < _SHORTEST_SLEEP_MS:
                    time.sleep_ms(self._wait_ms)
                else:
                    machine.lightsleep(min(self._wait_ms, _LONGEST_SLEEP_MS))  # it may end early
        except BaseException:
            self._log.flush()
            raise
        if self._periods_left:
            machine.deepsleep(max(1, self._wake_ms - self._now_ms()))
        else:
            self._log.flush()

    def _start(self, periods: int | None) -> None:
        self.filter.reset()
        self._periods_left = -1 if periods is None else periods
        self._clock_ms = self._now_ms()
        self._wait_ms = self._wait_rest_ps = self._unflushed_ms = self._wake_ms = 0
        self._boot_ms = _FIRST_BOOT_MS
        self._recent = []  # the samples that an event would log first
        self._tail = -1  # samples still to log: -1 outside an event, over `after` while the slope lasts

    def _now_ms(self) -> int:
        return time.time_ns() // 1_000_000 if self._by_rtc else time.ticks_ms()

    def _keep_time(self) -> None:
        now = self._now_ms()
        passed = now - self._clock_ms if self._by_rtc else time.ticks_diff(now, self._clock_ms)
        self._clock_ms = now
        if passed < 0:  # the clock was set back, so the time since the last sample is unknown
            passed = 0
            self._restart(0)
        self._wait_ms -= passed
        self._unflushed_ms += passed

    def _miss_late_periods(self) -> None:
        wait_ps = self._wait_ms * _PS_PER_MS + self._wait_rest_ps
        missed = -((wait_ps + max(1, self._period_ms >> 2) * _PS_PER_MS) // self._period_ps)
        self._wait_ms, self._wait_rest_ps = _split(wait_ps + missed * self._period_ps)
        if self._periods_left > 0:
            self._periods_left = max(0, self._periods_left - missed)
        self._restart(missed)

    def _restart(self, missed: int) -> None:
        self._log.skip(len(self._recent))
        self._recent.clear()
        self._log.gap(missed)
        self.filter.reset()

    def _sample(self) -> None:
        try:
            x = self._read()
        except OSError:  # a glitch on the bus must not end months of logging
            x = None
        self._wait_ms += self._period_ms
        self._wait_rest_ps += self._period_rest_ps - _PS_PER_MS
        if self._wait_rest_ps < 0:
            self._wait_rest_ps += _PS_PER_MS
        else:
            self._wait_ms += 1
        self._periods_left -= self._periods_left > 0
        if x is None:
            self._restart(1)
        else:
            self._log._check(x)
            y = self.filter.update(x)
            y = y if self.filter.ready() else None
            self._log_around_events(x, y) if self._events else self._log.append(x)
            if self._on_sample:
                self._on_sample(x, y)
        if self._unflushed_ms >= self._flush_ms:
            self._unflushed_ms = 0
            self._log.flush()

    def _log_around_events(self, x: int, y: int | None) -> None:
        after, recent = self._events.after, self._recent
        if y is not None and abs(y) > (self._above if self._tail < 0 else self._below):
            self._tail = after + 1
        elif 0 <= self._tail <= after or (self._tail > after and y is not None):
            self._tail -= 1
        recent.append(x)
        if self._tail >= 0:
            for x in recent:
                self._log.append(x)
            recent.clear()
        elif len(recent) > self._before:
            recent.pop(0)
            self._log.skip()
        if not self._tail:  # the event is over, and is worth a write
            self._tail = -1
            self._log.flush()

    def _suspend(self) -> None:
        self._wake_ms = self._clock_ms + min(self._wait_ms - self._boot_ms, _LONGEST_SLEEP_MS)
        if len(self._state()) > self._memory.size:
            self._log.flush()
        self._memory.put(self._state())

    def _state(self) -> bytes:
        from shiftdiff_state import save

        filter_state, recent = save(self.filter), self._recent
        numbers = (self._clock_ms, self._wait_ms, self._wait_rest_ps, self._unflushed_ms, self._wake_ms)
        numbers += (self._periods_left, self._tail, self._boot_ms, len(filter_state), len(recent))
        samples = pack("<%dq" % len(recent), *recent)
        return pack(_STATE, _STATE_FORMAT, *numbers) + filter_state + samples + self._log._save()

    def _resume(self) -> bool:
        from shiftdiff_state import load

        data = self._memory.take()
        if not data or data[0] != _STATE_FORMAT:
            return False
        numbers, at = unpack_from(_STATE, data), calcsize(_STATE)
        end = at + numbers[9]
        if not self._log._load(data[end + 8 * numbers[10] :]):
            return False
        if machine.reset_cause() != machine.DEEPSLEEP_RESET:
            return False  # the batch is saved, and whoever pressed reset gets the window
        try:
            load(self.filter, data[at:end])
        except ValueError:  # the same table, with another kernel
            return False
        self._recent = list(unpack_from("<%dq" % numbers[10], data, end))
        self._clock_ms, self._wait_ms, self._wait_rest_ps, self._unflushed_ms, self._wake_ms = numbers[1:6]
        self._periods_left, self._tail, self._boot_ms = numbers[6:9]
        took_ms = self._now_ms() - self._wake_ms
        if 0 <= took_ms <= _SLOWEST_BOOT_MS:  # wake that much sooner: at once if slower, by halves if quicker
            self._boot_ms = max(took_ms + 20, (self._boot_ms + took_ms) // 2)
        return True


class _KeptMemory:
    # What lasts through a deep sleep: RTC memory on esp32, or backup RAM from MicroPython 1.29.

    def __init__(self) -> None:
        rtc = machine.RTC() if hasattr(machine, "RTC") else None
        self._rtc = rtc if hasattr(rtc, "memory") else None
        self._ram = machine.mem_backup() if not self._rtc and hasattr(machine, "mem_backup") else b""
        if not self._rtc and len(self._ram) < 256:
            raise ValueError("this port keeps too little through a deep sleep: use sleep='light'")
        self.size = (2048 if self._rtc else len(self._ram)) - 6

    def put(self, data: bytes) -> None:
        data = pack("<HI", len(data), crc32(data)) + data
        if self._rtc:
            self._rtc.memory(data)
        else:
            self._ram[: len(data)] = data

    def take(self) -> bytes:
        # Only once: after a later reset, the same state would be out of date.
        data = self._rtc.memory() if self._rtc else bytes(self._ram)
        self.put(b"")
        length, checksum = unpack_from("<HI", data + bytes(6))
        data = data[6 : 6 + length]
        return data if crc32(data) == checksum else b""


def _check_whole(name: str, value: int, most: int) -> None:
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError("%s must be a whole number from 0 to %d" % (name, most))


def _split(time_ps: int) -> list:
    # Through text, because what comes of a long integer stays one, and each sum with it would allocate.
    return [int(str(part)) for part in divmod(time_ps, _PS_PER_MS)]


def _period_ps(about: str) -> int:
    # From the rate's own digits: the board's floats may hold only seven of them.
    number, _, exponent = about.split('"rate":')[1].split(",")[0].partition("e")
    whole, _, fraction = number.partition(".")
    power, digits = 12 + len(fraction) - int(exponent or "0"), int(whole + fraction)
    return (2 * 10**power + digits) // (2 * digits) if power >= 0 else 0
