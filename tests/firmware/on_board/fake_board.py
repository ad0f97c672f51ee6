# Stands in for `time`, `machine` and `sys` on a port: a clock that moves only when told, sleeps, and memory.
# What each port does is from MicroPython 1.29's ports/. Two names are boards and not ports: "pybd" is an
# stm32 with a fine real-time clock, and "pico_w" is an rp2 before MicroPython 1.26, which wakes every 64 ms.
import sys
import time
from array import array

TICKS_PERIOD = 1 << 30
PLATFORMS = {"pybd": "pyboard", "pico_w": "rp2"}
RTC_STEPS_A_SECOND = {"pyboard": 256, "renesas-ra": 1, "rp2": 1, "pico_w": 1}  # rp2 only after a sleep
BACKUP_BYTES = {"pyboard": 4096, "samd": 8192}
BACKUP_WORDS = {"alif": 1020, "rp2": 4}
RTC_MEMORY_BYTES = {"esp32": 2048, "esp8266": 492}


class PoweredDown(BaseException):
    pass


class FakeBoard:
    PWRON_RESET, DEEPSLEEP_RESET = 1, 4

    def __init__(self, name):
        self.name = name
        self.platform = platform = PLATFORMS.get(name, name)
        self.now_ms = 0  # the true time
        self.rtc_offset_ms = 1_800_000_000_000
        self.early_wakes_ms = []  # how long the next sleeps last, at most
        self.sleeps = []  # the first few, as (kind, ms)
        self.deep_ms = 0
        self.press_ctrl_c_at_ms = None
        self._ticks_ms = TICKS_PERIOD - 5500  # soon to wrap
        self._cause = self.PWRON_RESET
        self.kept = bytearray(BACKUP_BYTES.get(platform, 0))
        if platform in RTC_MEMORY_BYTES:
            self.memory = self._rtc_memory
        elif platform in BACKUP_WORDS:
            self.kept = array("I", bytes(4 * BACKUP_WORDS[platform]))
            self.mem_backup = lambda: memoryview(self.kept)
        else:
            self.mem_backup = lambda: memoryview(self.kept or bytearray(28))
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
        if self.name == "pico_w":
            ms = min(ms, 64)
        if self.platform == "pyboard" and ms > 32_000:
            ms -= ms % 1000  # a long sleep is counted in whole seconds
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
        if self.platform == "nrf":
            return 0
        steps = RTC_STEPS_A_SECOND.get(self.name, 1000)
        return (self.now_ms + self.rtc_offset_ms) * steps // 1000 * 1_000_000_000 // steps

    def time(self):
        return self.time_ns() // 1_000_000_000

    def sleep_ms(self, ms):
        if self.press_ctrl_c_at_ms is not None and self.now_ms + ms >= self.press_ctrl_c_at_ms:
            raise KeyboardInterrupt  # only while awake: a sleeping board has no USB
        self._note("idle", ms)
        self.work(ms)

    # machine

    def lightsleep(self, ms):
        if self.platform == "mimxrt":
            raise NotImplementedError
        ms = self._sleep("light", ms)
        if self.platform not in ("pyboard", "renesas-ra"):
            self._ticks_ms += ms

    def deepsleep(self, ms):
        self.deep_ms += self._sleep("deep", ms)
        raise PoweredDown

    def reset_cause(self):
        return 0x40 if self.platform == "samd" else self._cause  # its deepsleep ends in a plain reset

    def RTC(self):
        return self

    def _rtc_memory(self, data=None):
        if data is None:
            return bytes(self.kept)
        if len(data) > RTC_MEMORY_BYTES[self.platform]:
            raise ValueError("buffer too long")
        self.kept = bytearray(data)
