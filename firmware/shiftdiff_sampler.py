# shiftdiff: reads a sensor at the table's rate, filters and logs each sample, and sleeps in between.
#
# Sampler is the loop. _Schedule says when the next sample is due, _EventGate holds samples back until an
# event makes them worth logging, and _KeptMemory carries all of that over a deep sleep.
# Nothing here may run in an interrupt.
import sys
import time
from binascii import crc32
from struct import calcsize, pack, unpack_from

import machine
from micropython import const
from shiftdiff_filter import Filter

_PS_PER_MS = const(1_000_000_000)
_DAY_MS = const(86_400_000)
_LONGEST_SLEEP_MS = const(3_600_000)  # rp2 refuses more than 71 minutes
_SHORTEST_SLEEP_MS = const(5)  # below this, stopping and starting the clocks would make the sample late
_FIRST_BOOT_MS = const(1000)  # how long a wake from deep sleep is taken to last, until one has been timed
_SLOWEST_BOOT_MS = const(5000)
_BOOT_MARGIN_MS = const(20)
_FOR_EVER = const(-1)  # as a number of periods
_NO_EVENT = const(-1)  # as the number of samples that an event has left

# On these ports ticks_ms runs on during a light sleep. Any other port keeps time by its real-time clock.
_PORTS_WHOSE_TICKS_RUN_ASLEEP = ("rp2", "esp32")

# What is kept over a deep sleep starts with these numbers: the format, five of the schedule, the periods
# left, the samples that an event has left, the time that a boot takes, and the lengths of the next two
# parts. Those are the filter's state and the samples held back. The log's run comes last.
_STATE_FORMAT = const(1)
_STATE_HEAD = "<BqqiqqqqiHH"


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
        if not callable(read):
            raise TypeError("read must be a function: pass adc.read_u16, not adc.read_u16()")
        if sleep not in ("idle", "light", "deep"):
            raise ValueError("sleep must be 'idle', 'light' or 'deep'")
        if log.timed:
            raise ValueError("the sampler keeps an even period: generate the table without --ticks")
        _check_whole("window_ms", window_ms, _LONGEST_SLEEP_MS)
        _check_whole("flush_s", flush_s, 1_000_000)

        self._schedule = _Schedule(_period_ps(log.table), sleep)
        self.filter = Filter(log.table)
        self._gate = _EventGate(log, events)
        self._read, self._log, self._sleep, self._on_sample = read, log, sleep, on_sample
        self._window_ms, self._flush_ms = window_ms, 1000 * flush_s
        self._start(None)
        self._memory = _KeptMemory() if sleep == "deep" else None
        if self._memory and len(self._state()) + self._gate.most_saved_bytes > self._memory.size:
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
                self._log.begin_run()
                self._start(periods)
            self._sample_until_deep_sleep()
        except BaseException:
            self._log.flush()
            raise
        if self._periods_left:
            machine.deepsleep(max(1, self._wake_ms - self._schedule.now_ms()))
        else:
            self._log.flush()

    def _start(self, periods: int | None) -> None:
        self.filter.reset()
        self._gate.start()
        self._schedule.start()
        self._periods_left = _FOR_EVER if periods is None else periods
        self._wake_ms = 0  # when the last deep sleep was to end, by the schedule's clock
        self._boot_ms = _FIRST_BOOT_MS

    def _sample_until_deep_sleep(self) -> None:
        # Returns when no period is left, or when the state is saved for a deep sleep.
        schedule = self._schedule
        while self._periods_left:
            if not schedule.read_clock():
                self._restart(0)  # the clock was set back, so the time since the last sample is unknown
            if missed := schedule.pass_missed_periods():
                self._count_periods(missed)
                self._restart(missed)
            elif schedule.wait_ms <= 0:
                self._sample()
            elif self._memory and schedule.wait_ms > 2 * self._boot_ms:
                self._suspend()
                return
            elif self._sleep == "idle" or schedule.wait_ms < _SHORTEST_SLEEP_MS:
                time.sleep_ms(schedule.wait_ms)
            else:
                machine.lightsleep(min(schedule.wait_ms, _LONGEST_SLEEP_MS))  # it may end early

    def _count_periods(self, periods: int) -> None:
        if self._periods_left != _FOR_EVER:
            self._periods_left = max(0, self._periods_left - periods)

    def _restart(self, missed_periods: int) -> None:
        self._gate.discard()
        self._log.gap(missed_periods)
        self.filter.reset()

    def _sample(self) -> None:
        try:
            x = self._read()
        except OSError:  # a glitch on the bus must not end months of logging
            x = None
        self._schedule.next_period()
        self._count_periods(1)
        if x is None:
            self._restart(1)
        else:
            self._log.check(x)
            y = self.filter.update(x)
            y = y if self.filter.ready() else None
            self._gate.offer(x, y)
            if self._on_sample:
                self._on_sample(x, y)
        if self._schedule.unflushed_ms >= self._flush_ms:
            self._schedule.unflushed_ms = 0
            self._log.flush()

    def _suspend(self) -> None:
        schedule = self._schedule
        self._wake_ms = schedule.clock_ms + min(schedule.wait_ms - self._boot_ms, _LONGEST_SLEEP_MS)
        if len(self._state()) > self._memory.size:
            self._log.flush()
        self._memory.put(self._state())

    def _state(self) -> bytes:
        from shiftdiff_state import save

        filter_state, gate = save(self.filter), self._gate
        numbers = self._schedule.save() + (
            self._wake_ms,
            self._periods_left,
            gate.samples_left,
            self._boot_ms,
        )
        numbers += (len(filter_state), len(gate.held))
        head = pack(_STATE_HEAD, _STATE_FORMAT, *numbers)
        return head + filter_state + gate.save() + self._log.save_run()

    def _resume(self) -> bool:
        # Carries on from before a deep sleep. Returns False if a new run must begin.
        from shiftdiff_state import load

        state = self._memory.take()
        if not state or state[0] != _STATE_FORMAT:
            return False
        numbers = unpack_from(_STATE_HEAD, state)
        wake_ms, periods_left, samples_left, boot_ms, filter_bytes, held = numbers[5:]
        filter_at = calcsize(_STATE_HEAD)
        held_at = filter_at + filter_bytes
        run_at = held_at + 8 * held
        if not self._log.resume_run(state[run_at:]):
            return False
        if machine.reset_cause() != machine.DEEPSLEEP_RESET:
            return False  # someone pressed reset: the batch is rescued, and they get the window
        try:
            load(self.filter, state[filter_at:held_at])
        except ValueError:  # the same table, with another kernel
            return False
        self._gate.load(state[held_at:run_at], samples_left)
        self._schedule.load(numbers[1:5])
        self._wake_ms, self._periods_left, self._boot_ms = wake_ms, periods_left, boot_ms
        self._time_the_boot()
        return True

    def _time_the_boot(self) -> None:
        # A slower boot is allowed for at once. After a quicker one the allowance moves half-way towards it.
        took_ms = self._schedule.now_ms() - self._wake_ms
        if 0 <= took_ms <= _SLOWEST_BOOT_MS:
            self._boot_ms = max(took_ms + _BOOT_MARGIN_MS, (self._boot_ms + took_ms) // 2)


class _Schedule:
    # Samples are due at whole multiples of the period. Times are whole milliseconds and a rest in
    # picoseconds, so that a period such as a third of a second does not drift.

    def __init__(self, period_ps: int, sleep: str) -> None:
        self._period_ps = period_ps
        self._period_ms, self._period_rest_ps = _split(period_ps)
        if not 2 <= self._period_ms <= _DAY_MS:
            raise ValueError("the sampler takes 500 Hz down to once a day: generate with another --rate")
        self._most_late_ms = max(1, self._period_ms // 4)
        ticks_stop = sleep == "light" and sys.platform not in _PORTS_WHOSE_TICKS_RUN_ASLEEP
        self._by_rtc = sleep == "deep" or ticks_stop
        if sleep != "idle" and not hasattr(machine, "lightsleep"):
            raise ValueError("this port has no machine.lightsleep: use sleep='idle'")
        if self._by_rtc and not (hasattr(time, "time_ns") and time.time_ns()):
            raise ValueError("this port has no real-time clock to sleep by: use sleep='idle'")

    def start(self) -> None:
        self.clock_ms = self.now_ms()  # when the clock was last read
        self.wait_ms = self._wait_rest_ps = 0  # from then until the next sample is due
        self.unflushed_ms = 0

    def now_ms(self) -> int:
        return time.time_ns() // 1_000_000 if self._by_rtc else time.ticks_ms()

    def read_clock(self) -> bool:
        # Brings wait_ms up to date. Returns False if the clock has been set back.
        now_ms = self.now_ms()
        passed_ms = now_ms - self.clock_ms if self._by_rtc else time.ticks_diff(now_ms, self.clock_ms)
        self.clock_ms = now_ms
        if passed_ms < 0:
            return False
        self.wait_ms -= passed_ms
        self.unflushed_ms += passed_ms
        return True

    def next_period(self) -> None:
        # The rest is kept below _PS_PER_MS at each step, so that it stays a small integer.
        self.wait_ms += self._period_ms
        self._wait_rest_ps += self._period_rest_ps - _PS_PER_MS
        if self._wait_rest_ps < 0:
            self._wait_rest_ps += _PS_PER_MS
        else:
            self.wait_ms += 1

    def pass_missed_periods(self) -> int:
        # Gives up each sample that it is too late to take. Returns how many there were.
        if self.wait_ms >= -self._most_late_ms:
            return 0
        wait_ps = self.wait_ms * _PS_PER_MS + self._wait_rest_ps
        missed = -((wait_ps + self._most_late_ms * _PS_PER_MS) // self._period_ps)
        self.wait_ms, self._wait_rest_ps = _split(wait_ps + missed * self._period_ps)
        return missed

    def save(self) -> tuple:
        return self.clock_ms, self.wait_ms, self._wait_rest_ps, self.unflushed_ms

    def load(self, saved: tuple) -> None:
        self.clock_ms, self.wait_ms, self._wait_rest_ps, self.unflushed_ms = saved


class _EventGate:
    # Passes samples on to the log: all of them, or with Events only those around an event.

    def __init__(self, log: object, events: Events | None) -> None:
        self._log, self._events, self._before = log, events, 0
        if events:
            table = log.table
            self._above, self._below = (int(size / abs(table.SCALE)) for size in (events.above, events.below))
            self._before = 2 * len(table.TAPS) * table.DECIMATE if events.before is None else events.before
        self.most_saved_bytes = 8 * self._before

    def start(self) -> None:
        self.held = []  # the latest samples, which an event would log first
        self.samples_left = _NO_EVENT  # it stays at after + 1 for as long as the slope lasts

    def offer(self, x: int, y: int | None) -> None:
        if not self._events:
            self._log.append(x)
            return
        self._follow_event(y)
        self.held.append(x)
        if self.samples_left != _NO_EVENT:
            for sample in self.held:
                self._log.append(sample)
            self.held.clear()
        elif len(self.held) > self._before:
            self.held.pop(0)
            self._log.skip()
        if self.samples_left == 0:  # the event is over, and is worth a write
            self.samples_left = _NO_EVENT
            self._log.flush()

    def discard(self) -> None:
        self._log.skip(len(self.held))
        self.held.clear()

    def save(self) -> bytes:
        return pack("<%dq" % len(self.held), *self.held)

    def load(self, saved: bytes, samples_left: int) -> None:
        self.held = list(unpack_from("<%dq" % (len(saved) // 8), saved))
        self.samples_left = samples_left

    def _follow_event(self, y: int | None) -> None:
        in_event, after = self.samples_left != _NO_EVENT, self._events.after
        if y is not None and abs(y) > (self._below if in_event else self._above):
            self.samples_left = after + 1
        elif in_event and (y is not None or self.samples_left <= after):
            self.samples_left -= 1  # only an output can show that the slope has ended


class _KeptMemory:
    # What lasts through a deep sleep: RTC memory on esp32, or backup RAM from MicroPython 1.29.
    # It holds a length of two bytes, a CRC of four, and the data.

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
        # Returns b"" if the data is damaged. It is given only once: after a later reset it is out of date.
        kept = self._rtc.memory() if self._rtc else bytes(self._ram)
        self.put(b"")
        length, checksum = unpack_from("<HI", kept + bytes(6))
        data = kept[6 : 6 + length]
        return data if crc32(data) == checksum else b""


def _check_whole(name: str, value: int, most: int) -> None:
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError("%s must be a whole number from 0 to %d" % (name, most))


def _split(time_ps: int) -> list:
    # Returns milliseconds and picoseconds. MicroPython keeps the result of dividing a long integer as a long
    # integer, and each sum with one allocates. Going through text makes small integers of them.
    return [int(str(part)) for part in divmod(time_ps, _PS_PER_MS)]


def _period_ps(table: object) -> int:
    # Worked out from the digits of the rate in ABOUT, since the board's floats may hold only seven of them.
    number, _, exponent = table.ABOUT.split('"rate":')[1].split(",")[0].partition("e")
    whole, _, fraction = number.partition(".")
    power, digits = 12 + len(fraction) - int(exponent or "0"), int(whole + fraction)
    return (2 * 10**power + digits) // (2 * digits) if power >= 0 else 0
