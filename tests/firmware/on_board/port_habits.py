# A clock and a serial line for firmware/harness/capture.py that behave as a port's source says.
# Time passes only when the firmware sleeps, reads the clock or prints, so a busy host changes nothing.
import sys

TICKS_PERIOD = 1 << 30
BYTE_US = 87  # ten bits at 115200 baud
RTOS_TICK_US = 10000

# The interpreter's time, as measured on the emulated Pico with the python kernel and 7 taps: for one turn
# of a loop that reads the clock, and for all else in a row.
PICO_CLOCK_US, PICO_ROW_US = 28, 1000
PICO_SOURCE_US = 500  # the part of a row that each further source takes again: its filter and two numbers

# How many bytes the UART holds without blocking, and how many times slower than that Pico the processor is
# taken to be. The second is an assumption, not a measurement.
PORTS = {"usb": (None, 1), "esp32": (128, 1), "esp8266": (126, 4), "stm32": (0, 1)}


class Port:
    POLLIN = 1

    def __init__(self, name):
        self.name = name
        self.sources = 1
        self.fifo_bytes, self.slowness = PORTS[name]
        self.now_us = 0
        self.line_free_us = 0

    # The `time` module. The ticks wrap a tenth of a second into the run.

    def ticks_us(self):
        self.now_us += PICO_CLOCK_US * self.slowness
        return (self.now_us - 100000) & (TICKS_PERIOD - 1)

    def ticks_ms(self):
        return (self.now_us // 1000 - 100) & (TICKS_PERIOD - 1)

    def ticks_add(self, ticks, delta):
        assert abs(delta) < TICKS_PERIOD // 2
        return (ticks + delta) & (TICKS_PERIOD - 1)

    def ticks_diff(self, later, earlier):
        return ((later - earlier + TICKS_PERIOD // 2) & (TICKS_PERIOD - 1)) - TICKS_PERIOD // 2

    def sleep_ms(self, count):
        if self.name == "stm32":  # ports/stm32/systick.c waits for so many ticks, and for one at least
            self.now_us = (self.now_us // 1000 + max(count, 1)) * 1000
        else:
            self.now_us += 1000 * count

    # The `select` module, and the object that select.poll() returns. The host never types.

    def poll(self):
        return self

    def register(self, stream, events):
        pass

    def ipoll(self, timeout_ms):
        end_us = self.now_us + 1000 * timeout_ms
        while self.now_us < end_us:
            self._idle()
        return ()

    # sys.stdout

    def write(self, data, length=None):
        if length is None:
            length = len(data)
        else:
            self.now_us += (PICO_ROW_US + PICO_SOURCE_US * (self.sources - 1)) * self.slowness
        if self.fifo_bytes is not None:
            self.line_free_us = max(self.line_free_us, self.now_us) + length * BYTE_US
            while self.line_free_us - self.now_us > self.fifo_bytes * BYTE_US:
                self._idle()
        sys.stdout.write(data, length)

    def _idle(self):
        # An esp32 that has to wait for anything gives up the processor until the next tick of its RTOS.
        self.now_us += RTOS_TICK_US - self.now_us % RTOS_TICK_US if self.name == "esp32" else 10

    # Sources.

    def ramp(self):
        # It rises by 4000 counts a second.
        return self.now_us // 250

    def stall(self, microseconds):
        self.now_us += microseconds
        return 0

    def adc(self):
        # Noise over the whole of 16 bits, which makes the longest rows.
        return self.now_us * 7919 % 65521


def install(harness, name):
    port, names = Port(name), harness.run.__globals__
    names.update(ticks_us=port.ticks_us, ticks_ms=port.ticks_ms, sleep_ms=port.sleep_ms)
    names.update(ticks_add=port.ticks_add, ticks_diff=port.ticks_diff, select=port, stdout=port)
    return port
