# Stands in for `time`, `machine` and `sys` on a port: a clock that moves only when told, sleeps, and memory.
# What each port does is from MicroPython 1.29's ports/{rp2,esp32,stm32}.
import sys
import time

TICKS_PERIOD = 1 << 30


class PoweredDown(BaseException):
    pass


class FakeBoard:
    PWRON_RESET, DEEPSLEEP_RESET = 1, 4

    def __init__(self, platform):
        self.platform = platform
        self.now_ms = 0  # the true time
        self.rtc_offset_ms = 1_800_000_000_000
        self.early_wakes_ms = []  # how long the next sleeps last, at most
        self.sleeps = []  # the first few, as (kind, ms)
        self.deep_ms = 0
        self.press_ctrl_c_at_ms = None
        self._ticks_ms = TICKS_PERIOD - 5500  # soon to wrap
        self._cause = self.PWRON_RESET
        self.kept = bytearray(4096 if platform == "pyboard" else 0)
        if platform == "esp32":
            self.memory = self._rtc_memory
        else:
            self.mem_backup = lambda: memoryview(self.kept if platform == "pyboard" else bytearray(28))
        self.gmtime = time.gmtime

    def install(self, *modules):
        for module in modules:
            module.time = module.machine = module.sys = self
        sys.modules["machine"] = self
        return self

    def work(self, ms):
        self.now_ms += ms
        self._ticks_ms += ms

    def boot(self, took_ms, cause):
        self._ticks_ms, self._cause = 0, cause
        self.work(took_ms)

    def _sleep(self, kind, ms):
        assert 0 < ms < 4_294_967, "rp2 refuses this sleep"
        if self.early_wakes_ms:
            ms = min(ms, self.early_wakes_ms.pop(0))
        self._note(kind, ms)
        self.now_ms += ms
        return ms

    def _note(self, kind, ms):
        if len(self.sleeps) < 20:
            self.sleeps.append((kind, ms))

    # time

    def ticks_ms(self):
        return self._ticks_ms % TICKS_PERIOD

    def ticks_us(self):
        return self._ticks_ms * 1000 % TICKS_PERIOD

    def ticks_diff(self, new, old):
        return (new - old + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def time_ns(self):
        ms = self.now_ms + self.rtc_offset_ms
        return (ms - ms % 1000 if self.platform == "rp2" else ms) * 1_000_000  # after a sleep, whole seconds

    def time(self):
        return self.time_ns() // 1_000_000_000

    def sleep_ms(self, ms):
        if self.press_ctrl_c_at_ms is not None and self.now_ms + ms >= self.press_ctrl_c_at_ms:
            raise KeyboardInterrupt  # only while awake: a sleeping board has no USB
        self._note("idle", ms)
        self.work(ms)

    # machine

    def lightsleep(self, ms):
        ms = self._sleep("light", ms)
        if self.platform != "pyboard":
            self._ticks_ms += ms

    def deepsleep(self, ms):
        self.deep_ms += self._sleep("deep", ms)
        raise PoweredDown

    def reset_cause(self):
        return self._cause

    def RTC(self):
        return self

    def _rtc_memory(self, data=None):
        if data is None:
            return bytes(self.kept)
        if len(data) > 2048:
            raise ValueError("buffer too long")
        self.kept = bytearray(data)
