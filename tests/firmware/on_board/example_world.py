# Stands in for `machine` and `time` under the examples. The clock moves only when they sleep.
import micropython

now_ms = 0
# A test may change these.
end_ms = 6000
hard_timer_error = None  # TypeError on a Pico before MicroPython 1.26, and ValueError on an esp32
hard_pins = True  # an esp32's Pin.irq has no such argument
wheel_steps = (-1,) * 12  # each millisecond, in quarters of the encoder's cycle
hx711_hz = 80
stall_at_ms = None  # the sleep that ends then lasts 300 ms longer

interrupts_on = True
pins = {}
timers = []
wheel_phase = 0


class Pin:
    IN = OUT = PULL_UP = 0
    IRQ_FALLING, IRQ_RISING = 4, 8

    def __init__(self, number, *modes, value=0):
        self.number = number
        self.level = value
        self.handler = None
        pins[number] = self

    def irq(self, handler, trigger=0, **hard):
        if hard and not hard_pins:
            raise TypeError("extra keyword arguments given")
        self.handler, self.trigger = handler, trigger

    def drive(self, level):
        before, self.level = self.level, level
        if self.handler and level != before and self.trigger & (Pin.IRQ_RISING if level else Pin.IRQ_FALLING):
            self.handler(self)

    def value(self, level=None):
        if self.number == 5 and level:
            assert not interrupts_on
            hx711.pulse()
        return hx711.output() if self.number == 4 else self.level


class Timer:
    def __init__(self, number=-1, *, freq, callback, **hard):
        if hard and hard_timer_error:
            raise hard_timer_error
        assert freq == 1000
        timers.append(callback)

    def deinit(self):
        timers.pop()


def disable_irq():
    global interrupts_on
    before, interrupts_on = interrupts_on, False
    return before


def enable_irq(before):
    global interrupts_on
    interrupts_on = before


class I2C:
    # An LPS22 that climbs at 2 m/s.
    def __init__(self, bus, sda, scl):
        pass

    def writeto_mem(self, address, register, data):
        pass

    def readfrom_mem(self, address, register, count):
        return (4150000 - round(now_ms * 0.002 / 0.00206)).to_bytes(count, "little")


class HX711:
    # It weighs a vessel that fills at 10 g/s, from below zero. Its 200th reading is garbage.
    readings = pulses = 0

    def pulse(self):
        self.pulses += 1

    def output(self):
        if self.pulses == 25:
            self.pulses = 0
            self.readings += 1
            return 1
        if not self.pulses:
            return int(now_ms < 1000 / hx711_hz * self.readings)
        counts = round(4000 / hx711_hz * self.readings) - 5000
        return (8388607 if self.readings == 200 else counts) >> 24 - self.pulses & 1


hx711 = HX711()


def turn_wheel(step):
    # Forwards, A rises while B is high.
    global wheel_phase
    wheel_phase = (wheel_phase + step) % 4
    pins[2].drive(int(wheel_phase in (2, 3)))
    pins[3].drive(int(wheel_phase in (1, 2)))


def sleep_ms(count):
    global now_ms
    for _ in range(count + 300 * (now_ms + count == stall_at_ms)):
        now_ms += 1
        micropython.heap_lock()  # as in a hard interrupt
        try:
            for tick in timers:
                for step in wheel_steps:
                    turn_wheel(step)
                tick(None)
        finally:
            micropython.heap_unlock()
    if now_ms > end_ms:
        raise StopIteration


def ticks_ms():
    return now_ms


def ticks_add(ticks, delta):
    return ticks + delta


def ticks_diff(later, earlier):
    return later - earlier
