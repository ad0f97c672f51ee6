# shiftdiff: reads sensors at their tables' rate, filters and logs each sample, and sleeps in between.
#
# Sampler is the loop, with a _Channel for each table of the log. _Schedule says when the next sample is due,
# _EventGate holds samples back until an event makes them worth logging, and _KeptMemory carries all of that
# over a deep sleep. Inside, every sample is a row, with one item for each table, even if there is only one.
# Nothing here may run in an interrupt.
import sys
import time
from array import array
from struct import calcsize, pack, unpack_from

import machine
from micropython import const
from shiftdiff_filter import Filter
from shiftdiff_logger import about, crc32

_PS_PER_MS = const(1_000_000_000)
_DAY_MS = const(86_400_000)
_LONGEST_SLEEP_MS = const(3_600_000)  # rp2 refuses more than 71 minutes
_SHORTEST_SLEEP_MS = const(5)  # below this, stopping and starting the clocks would make the sample late
_FIRST_BOOT_MS = const(1000)  # how long a wake from deep sleep is taken to last, until one has been timed
_SLOWEST_BOOT_MS = const(5000)
_BOOT_MARGIN_MS = const(20)
_FOR_EVER = const(-1)  # as a number of periods
_NO_EVENT = const(-1)  # as the number of samples that an event has left
_TREND_HISTORY = const(16)  # samples from which the host can tell the trend of --reject and --bridge
_NO_SAMPLE = 1 << 40  # stands for None among saved samples, none of which is so large

# On these ports ticks_ms runs on during a light sleep. Any other port keeps time by its real-time clock.
_PORTS_WHOSE_TICKS_RUN_ASLEEP = ("rp2", "esp32", "esp8266", "samd")
# Some real-time clocks move in steps, and a sample can be one step late. If a step is more than a sixteenth
# of the period, the sampler waits awake and goes by the ticks.
_RTC_STEP_MS = {"pyboard": 4, "renesas-ra": 1000}
_LEAST_STEPS_A_PERIOD = const(16)

# What is kept over a deep sleep has a head, then the channels, the samples held back, and the log's run.
# The head is the format, four numbers of the schedule, the time to wake, the periods left, the time that a
# boot takes, the bytes of the channels and the count of held samples. Of format 1 only the run is used.
_STATE_FORMAT = const(2)
_STATE_HEADS = {1: "<BqqiqqqqiHH", 2: "<BqqiqqqiHH"}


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
        events: Events | tuple | None = None,
        on_sample: object = None,
        window_ms: int = 5000,
        flush_s: int = 3600,
    ) -> None:
        count = len(log.tables)
        has_each = isinstance(read, (tuple, list))
        if not all(callable(function) for function in (read if has_each else (read,))):
            raise TypeError("read must be a function: pass adc.read_u16, not adc.read_u16()")
        events = events if isinstance(events, (tuple, list)) else (events or None,) * count
        if len(events) != count or (has_each and len(read) != count):
            raise ValueError("a tuple for read or events must have one item for each table of the log")
        if log.timed:
            raise ValueError("the sampler keeps an even period: generate the table without --ticks")
        _check_sleep(sleep)
        _check_whole("window_ms", window_ms, _LONGEST_SLEEP_MS)
        _check_whole("flush_s", flush_s, 1_000_000)

        self._schedule = _Schedule(_period_ps(log.tables[0]), sleep)
        self._channels = [_Channel(table, triggers) for table, triggers in zip(log.tables, events)]
        self.filters = tuple(channel.filter for channel in self._channels)
        self.filter = self.filters[0]
        self._gate = _EventGate(log, self._channels)
        self._log = log
        # A log that was given one table, and no tuple, has the user's functions deal in samples, not rows.
        self._is_lone = not log.takes_rows
        self._read = (read,) if self._is_lone and not has_each else read
        self._on_row = on_sample and _taking_rows(on_sample, self._is_lone)
        self._samples, self._outputs = [None] * count, [None] * count
        self._window_ms, self._flush_ms = window_ms, 1000 * flush_s
        self._start(None)
        self._memory = _KeptMemory() if sleep == "deep" and not self._schedule.stays_awake else None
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
        except KeyboardInterrupt:
            self._log.flush_despite_ctrl_c()
            raise
        except BaseException:
            self._log.flush()
            raise
        if self._periods_left:
            machine.deepsleep(max(1, self._wake_ms - self._schedule.now_ms()))
        else:
            self._log.flush()

    def _start(self, periods: int | None) -> None:
        for channel in self._channels:
            channel.start()
        self._gate.held.clear()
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
                self._miss(missed)
            elif schedule.wait_ms <= 0:
                self._sample()
            elif self._memory and schedule.wait_ms > 2 * self._boot_ms:
                self._suspend()
                return
            elif schedule.stays_awake or schedule.wait_ms < _SHORTEST_SLEEP_MS:
                time.sleep_ms(schedule.wait_ms)
            else:
                machine.lightsleep(min(schedule.wait_ms, _LONGEST_SLEEP_MS))  # it may end early

    def _count_periods(self, periods: int) -> None:
        if self._periods_left != _FOR_EVER:
            self._periods_left = max(0, self._periods_left - periods)

    def _miss(self, periods: int) -> None:
        # These periods have passed with no sample. on_sample is not called for them: if it is what made
        # the sampler late, each call would cost another sample.
        if periods > self._log.longest_bridge:
            self._count_periods(periods)
            self._restart(periods)
            return
        for i in range(len(self._samples)):
            self._samples[i] = None
        while periods and self._periods_left:
            periods -= 1
            self._count_periods(1)
            self._filter_and_log(self._samples)

    def _restart(self, missed_periods: int) -> None:
        self._gate.discard()
        self._log.gap(missed_periods)
        for each in self.filters:
            each.reset()

    def _sample(self) -> None:
        self._read_sensors()
        self._schedule.next_period()
        self._count_periods(1)
        row = self._samples
        if self._is_lone and row[0] is None and not self._log.longest_bridge:
            self._restart(1)  # without --bridge, on_sample is promised a number, so this is a missed period
        else:
            self._filter_and_log(row)
            if self._on_row:
                self._on_row(row, self._outputs)
        if self._schedule.unflushed_ms >= self._flush_ms:
            self._schedule.unflushed_ms = 0
            self._log.flush()

    def _filter_and_log(self, row: list) -> None:
        self._log.check(row)
        for i in range(len(row)):
            self._outputs[i] = self._channels[i].update(row[i])
        self._gate.offer(row)

    def _read_sensors(self) -> None:
        # Leaves counts in _samples, and None for each sensor that failed.
        read, samples = self._read, self._samples
        if not callable(read):
            for i in range(len(samples)):
                samples[i] = _reading(read[i])
        else:
            row = _reading(read)
            row = (None,) * len(samples) if row is None else row
            if not isinstance(row, (tuple, list)) or len(row) != len(samples):
                raise TypeError("read must return a tuple with one value for each table of the log")
            samples[:] = list(row)
        for i in range(len(samples)):
            samples[i] = self._channels[i].counts(samples[i])

    def _suspend(self) -> None:
        schedule = self._schedule
        self._wake_ms = schedule.clock_ms + min(schedule.wait_ms - self._boot_ms, _LONGEST_SLEEP_MS)
        if len(self._state()) > self._memory.size:
            self._log.flush()
        self._memory.put(self._state())

    def _state(self) -> bytes:
        channels, held = b"".join(channel.save() for channel in self._channels), self._gate.save()
        numbers = self._schedule.save() + (self._wake_ms, self._periods_left, self._boot_ms)
        numbers += (len(channels), len(held) // 8)
        return (
            pack(_STATE_HEADS[_STATE_FORMAT], _STATE_FORMAT, *numbers)
            + channels
            + held
            + self._log.save_run()
        )

    def _resume(self) -> bool:
        # Carries on from before a deep sleep. Returns False if a new run must begin.
        state = self._memory.get()
        if not state or state[0] not in _STATE_HEADS:
            return False
        numbers, at = unpack_from(_STATE_HEADS[state[0]], state), calcsize(_STATE_HEADS[state[0]])
        held_at = at + numbers[-2]
        run_at = held_at + 8 * numbers[-1]
        is_ours = self._log.resume_run(state[run_at:])
        self._memory.put(b"")  # only now that the log has the batch. A later reset must not find it again
        if not is_ours or state[0] != _STATE_FORMAT or machine.reset_cause() != machine.DEEPSLEEP_RESET:
            return False  # after a press of reset, the batch is rescued and the window opens
        try:
            for channel in self._channels:
                at = channel.load(state, at)
        except ValueError:  # the same table, with another kernel
            return False
        self._gate.load(state[held_at:run_at])
        self._schedule.load(numbers[1:5])
        self._wake_ms, self._periods_left, self._boot_ms = numbers[5:8]
        self._time_the_boot()
        return True

    def _time_the_boot(self) -> None:
        # A slower boot is allowed for at once. After a quicker one the allowance moves half-way towards it.
        took_ms = self._schedule.now_ms() - self._wake_ms
        if 0 <= took_ms <= _SLOWEST_BOOT_MS:
            self._boot_ms = max(took_ms + _BOOT_MARGIN_MS, (self._boot_ms + took_ms) // 2)


class _Channel:
    # One sensor's filter, and whether its derivative is in an event.

    def __init__(self, table: object, events: Events | None) -> None:
        self.filter, self.events = Filter(table), events
        self.usual_before = 2 * len(table.TAPS) * table.DECIMATE
        self._bridges = bool(getattr(table, "BRIDGE", None))
        self.usual_before += _TREND_HISTORY if self._bridges or getattr(table, "REJECT", None) else 0
        self._gives_floats = False
        if events:  # in the units of the filter's output
            self._above, self._below = (int(size / abs(table.SCALE)) for size in (events.above, events.below))
            passed = sum(table.TAPS) / table.DENOMINATOR  # the share of a constant that the taps let through
            self._offset = round(float(about(table, "offset") or 0) * passed / table.SCALE)

    def start(self) -> None:
        self.filter.reset()
        self.samples_left = _NO_EVENT  # it stays at after + 1 for as long as the slope lasts

    def counts(self, reading: object) -> object:
        # A float is a physical value. So is a later integer from the same sensor, such as max(0, level).
        if type(reading) is float and not self._gives_floats:
            from shiftdiff_counts import has_scale

            if not has_scale(self.filter.table):
                raise TypeError("a sample must be an integer, unless its table was generated with --scale")
            self._gives_floats = True
        if reading is None or not self._gives_floats:
            return reading
        try:
            return self.filter.to_counts(reading)
        except ValueError:  # NaN or infinity, which is how many drivers report a failure
            return None

    def update(self, x: int | None) -> int | None:
        # Returns the filter's output, or None if it has none or is not ready.
        y = None
        if x is not None:
            y = self.filter.update(x)
        elif self._bridges:
            y = self.filter.coast()
        else:
            self.filter.reset()
        is_ready = self.filter.ready()
        y = y if is_ready else None
        if self.events:
            in_event, after = self.samples_left != _NO_EVENT, self.events.after
            has_failed = x is None and not is_ready  # for longer than the filter can bridge
            if y is not None and abs(y + self._offset) > (self._below if in_event else self._above):
                self.samples_left = after + 1
            elif in_event and (y is not None or has_failed or self.samples_left <= after):
                self.samples_left -= 1  # a slope ends only at a small output, or when the sensor fails
        return y

    def save(self) -> bytes:
        from shiftdiff_state import save

        state = save(self.filter)
        return pack("<iBH", self.samples_left, self._gives_floats, len(state)) + state

    def load(self, saved: bytes, at: int) -> int:
        # Returns where the next channel starts.
        from shiftdiff_state import load

        self.samples_left, self._gives_floats, length = unpack_from("<iBH", saved, at)
        at += calcsize("<iBH")
        load(self.filter, saved[at : at + length])
        return at + length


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
        rtc_is_coarse = self._period_ms < _LEAST_STEPS_A_PERIOD * _RTC_STEP_MS.get(sys.platform, 0)
        self.stays_awake = sleep == "idle" or rtc_is_coarse
        self._by_rtc = (sleep == "deep" or ticks_stop) and not self.stays_awake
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
    # Passes rows on to the log: all, or with Events only those around an event.

    def __init__(self, log: object, channels: list) -> None:
        self._log, self._width = log, len(channels)
        self._triggers = [channel for channel in channels if channel.events]
        usual = max(channel.usual_before for channel in channels)
        asked = [channel.events.before for channel in self._triggers]
        self._before = max([0] + [usual if before is None else before for before in asked])
        self.most_saved_bytes = 8 * self._width * self._before
        # The samples of the latest rows, which an event would log first. A list for each row would allocate.
        self.held = []
        self._row = [None] * self._width

    def offer(self, row: list) -> None:
        # Call this after the channels have seen the row.
        if not self._triggers:
            self._log.append_row(row)
            return
        most_left = _NO_EVENT
        for channel in self._triggers:
            most_left = max(most_left, channel.samples_left)
            if channel.samples_left == 0:  # this row is the last of this channel's event
                channel.samples_left = _NO_EVENT
        for x in row:
            self.held.append(x)
        if most_left != _NO_EVENT:
            for index in range(len(self.held) // self._width):
                self._log.append_row(self._held_row(index))
            self.held.clear()
        elif len(self.held) > self._before * self._width:
            for i in range(self._width):
                self._row[i] = self.held.pop(0)
            self._log.leave_out(self._row)
        if most_left == 0:  # every event is over, which is worth a write
            self._log.flush()

    def _held_row(self, index: int) -> list:
        for i in range(self._width):
            self._row[i] = self.held[index * self._width + i]
        return self._row

    def discard(self) -> None:
        self._log.skip(len(self.held) // self._width)
        self.held.clear()

    def save(self) -> bytes:
        return b"".join(pack("<q", _NO_SAMPLE if x is None else x) for x in self.held)

    def load(self, saved: bytes) -> None:
        self.held = [None if x == _NO_SAMPLE else x for x in unpack_from("<%dq" % (len(saved) // 8), saved)]


class _KeptMemory:
    # What lasts through a deep sleep: RTC memory on esp32 and esp8266, or backup RAM from MicroPython 1.29.
    # It holds a length of two bytes, a CRC of four, and the data.

    def __init__(self) -> None:
        rtc = machine.RTC() if hasattr(machine, "RTC") else None
        self._rtc = rtc if hasattr(rtc, "memory") else None
        self._ram = machine.mem_backup() if not self._rtc and hasattr(machine, "mem_backup") else b""
        item_bytes = len(bytes(self._ram[:1]))
        self._holds_words = item_bytes == 4  # as on alif, where it must be written a word at a time
        ram_bytes = item_bytes * len(self._ram)
        if not self._rtc and ram_bytes < 256:
            raise ValueError("this port keeps too little through a deep sleep: use sleep='light'")
        rtc_bytes = 492 if sys.platform == "esp8266" else 2048
        self.size = (rtc_bytes if self._rtc else ram_bytes) - 6

    def put(self, data: bytes) -> None:
        data = pack("<HI", len(data), crc32(data)) + data
        if self._rtc:
            self._rtc.memory(data)
        elif self._holds_words:
            for index, word in enumerate(array("I", data + bytes(-len(data) % 4))):
                self._ram[index] = word
        else:
            self._ram[: len(data)] = data

    def get(self) -> bytes:
        # Returns b"" if the data is damaged.
        if self._rtc:
            kept = self._rtc.memory()
        else:
            kept = bytes(array("I", self._ram) if self._holds_words else self._ram)
        length, checksum = unpack_from("<HI", kept + bytes(6))
        data = kept[6 : 6 + length]
        return data if crc32(data) == checksum else b""


def _taking_rows(on_sample: object, is_lone: bool) -> object:
    # The user's function, as one of a row and its outputs. It gets copies, as those lists are used again.
    if is_lone:
        return lambda row, outputs: on_sample(row[0], outputs[0])
    return lambda row, outputs: on_sample(tuple(row), tuple(outputs))


def _reading(read: object) -> object:
    try:
        return read()
    except OSError:  # a glitch on the bus must not end months of logging
        return None


def _check_sleep(sleep: str) -> None:
    if sleep not in ("idle", "light", "deep"):
        raise ValueError("sleep must be 'idle', 'light' or 'deep'")
    if sleep != "idle" and (sys.platform == "mimxrt" or not hasattr(machine, "lightsleep")):
        raise ValueError("this port has no working machine.lightsleep: use sleep='idle'")
    if sleep == "deep" and sys.platform == "samd":
        raise ValueError("deepsleep on this port is only a light sleep and a reset: use sleep='light'")


def _check_whole(name: str, value: int, most: int) -> None:
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError("%s must be a whole number from 0 to %d" % (name, most))


def _split(time_ps: int) -> list:
    # Returns milliseconds and picoseconds. MicroPython keeps the result of dividing a long integer as a long
    # integer, and each sum with one allocates. Going through text makes small integers of them.
    return [int(str(part)) for part in divmod(time_ps, _PS_PER_MS)]


def _period_ps(table: object) -> int:
    # Worked out from the digits of the rate in ABOUT, since the board's floats may hold only seven of them.
    number, exponent = (about(table, "rate") + "e0").split("e")[:2]
    whole, fraction = (number + ".").split(".")[:2]
    power, digits = 12 + len(fraction) - int(exponent), int(whole + fraction)
    return (2 * 10**power + digits) // (2 * digits) if power >= 0 else 0
