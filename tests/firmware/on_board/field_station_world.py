# What the field station's sensors meet in a month, on a fake Pico whose flash is in RAM.
import math
import os
from struct import pack

import fake_board
import ram_flash
import shiftdiff_logger
import shiftdiff_sampler

MINUTE_MS, DAY_MS = 60_000, 86_400_000
TIDE_MS = 745 * MINUTE_MS
NO_THERMOMETER_MS = (12 * DAY_MS, 14 * DAY_MS)


class World(fake_board.FakeBoard):
    def __init__(self, flash_blocks):
        super().__init__("rp2")
        self.install(shiftdiff_logger, shiftdiff_sampler)
        self.flash = ram_flash.mount(ram_flash.RamFlash(flash_blocks), True)
        self.stop_at_ms = None
        self.Pin = int
        self.ADC = lambda pin: Part(self.depth if pin == 26 else self.battery)
        self.I2C = lambda *_, **__: Part(self.thermometer)

    def depth(self):
        if self.now_ms >= self.stop_at_ms:
            self.image, self.flash.history = bytes(self.flash.data), []
            raise KeyboardInterrupt
        metres = 2 + math.sin(2 * math.pi * self.now_ms / TIDE_MS)
        spike = 700 * (self.now_ms // MINUTE_MS % 997 == 500)
        return round((metres + 0.5) / 0.00125 + spike) << 4

    def battery(self):
        return round((4.2 - 0.02 * self.now_ms / DAY_MS) / 0.0024) << 4

    def thermometer(self, address, register, size):
        if NO_THERMOMETER_MS[0] <= self.now_ms < NO_THERMOMETER_MS[1]:
            raise OSError(5)
        return pack(">h", round(16 * (10 + 5 * math.sin(2 * math.pi * self.now_ms / DAY_MS))) << 4)

    def run_main(self, source, until_ms):
        self.stop_at_ms = until_ms
        os.chdir("/flash")
        try:  # noqa: SIM105
            exec(source, {})
        except KeyboardInterrupt:
            pass

    def cut_power_in_the_last_write(self, off_ms):
        # Undoes the flush that ended main.py, all but half of its first change. A Pico then forgets the date.
        at, new = self.flash.history[0]
        self.flash.data[:] = self.image
        self.flash.data[at : at + len(new) // 2] = new[: len(new) // 2]
        self.flash.history = None
        ram_flash.mount(self.flash)
        self.now_ms += off_ms
        self.rtc_offset_ms = 1_609_459_200_000 - self.now_ms
        self.boot(0, self.PWRON_RESET)


class Part:
    def __init__(self, read):
        self.read_u16 = self.readfrom_mem = read
