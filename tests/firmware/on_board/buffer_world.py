# Stands in for `machine` and `os` under the examples of buffers. Each device stops after three blocks.
import struct

import uctypes

BLOCKS = 3


class uname:
    machine = "Raspberry Pi Pico with RP2040"


def Pin(number):
    return number


ADC = Pin


class Registers:
    # The RP2040's DMA channel 11, fed by an ADC whose input rises by two counts a sample.
    def __init__(self):
        self.words = {}
        self.sample = 0

    def __getitem__(self, address):
        if address == 0x500002CC:
            count = self.words[0x500002C8]
            if self.sample == BLOCKS * count:
                raise KeyboardInterrupt
            target = uctypes.bytearray_at(self.words[0x500002C4], 2 * count)
            struct.pack_into(f"<{count}H", target, 0, *range(2 * self.sample, 2 * (self.sample + count), 2))
            self.sample += count
        return self.words[address]

    def __setitem__(self, address, word):
        self.words[address] = word


mem32 = Registers()


class I2S:
    # The left channel rises by 800 a sample for a moment in the second block. The right is always loud.
    RX = STEREO = 0

    def __init__(self, number, rate, **settings):
        assert 64 * rate > 1_000_000, "an SPH0645 may sleep at this bit clock"  # rp2 reads 32 bits a channel
        self.frame = 0

    def readinto(self, buffer):
        if self.frame == BLOCKS * len(buffer) // 4:
            raise KeyboardInterrupt
        for at in range(0, len(buffer), 4):
            left = 800 * min(max(self.frame - 500, 0), 20)
            struct.pack_into("<hh", buffer, at, left, self.frame % 20 * 3000 - 30000)
            self.frame += 1

    def deinit(self):
        pass


class I2C:
    # An MPU-6050 whose three rates change by 131, -262 and 0 counts a sample.
    def __init__(self, number, sda, scl):
        self.frame = 0

    def writeto_mem(self, address, register, data):
        pass

    def readfrom_mem(self, address, register, count):
        return struct.pack(">H", 126)

    def readfrom_mem_into(self, address, register, buffer):
        if self.frame == BLOCKS * len(buffer) // 6:
            raise KeyboardInterrupt
        for at in range(0, len(buffer), 6):
            struct.pack_into(">hhh", buffer, at, 131 * self.frame, -262 * self.frame, -5)
            self.frame += 1
