# Stands in for `machine` and `time` under the examples. The clock moves only when they sleep.
import micropython

now_ms = 0
END_MS = 3000
pins = {}
timers = []


class Pin:
    IN = OUT = PULL_UP = IRQ_RISING = 0

    def __init__(self, number, *modes, value=0):
        self.number = number
        self.level = value
        self.handler = None
        pins[number] = self

    def irq(self, handler, trigger, hard):
        self.handler = handler

    def value(self, level=None):
        if self.number == 5 and level:
            hx711.pulse()
        return hx711.output() if self.number == 4 else self.level


class Timer:
    def __init__(self, freq, callback, hard):
        assert freq == 1000
        timers.append(callback)


class I2C:
    # An LPS22 that climbs at 2 m/s.
    def __init__(self, bus):
        pass

    def writeto_mem(self, address, register, data):
        pass

    def readfrom_mem(self, address, register, count):
        return (4150000 - round(now_ms * 0.002 / 0.00206)).to_bytes(count, "little")


class HX711:
    # 80 readings a second of a vessel that fills at 10 g/s, from below zero. The 70th is garbage.
    readings = pulses = 0

    def pulse(self):
        self.pulses += 1

    def output(self):
        if self.pulses == 25:
            self.pulses = 0
            self.readings += 1
            return 1
        if not self.pulses:
            return int(now_ms < 12.5 * self.readings)
        return (8388607 if self.readings == 70 else 50 * self.readings - 5000) >> 24 - self.pulses & 1


hx711 = HX711()


def sleep_ms(count):
    global now_ms
    for _ in range(count):
        now_ms += 1
        micropython.heap_lock()  # as in a hard interrupt
        try:
            for tick in timers:
                for _ in range(3):  # three encoder edges a millisecond, backwards
                    pins[2].handler(None)
                tick(None)
        finally:
            micropython.heap_unlock()
    if now_ms > END_MS:
        raise StopIteration


def ticks_ms():
    return now_ms


def ticks_add(ticks, delta):
    return ticks + delta


def ticks_diff(later, earlier):
    return later - earlier
