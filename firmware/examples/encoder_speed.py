# Wheel speed from a quadrature encoder, filtered in a timer interrupt. Written for a Pico.
#   shiftdiff generate --taps 15 --wrap 4096 --rate 1000 --scale 0.125 --unit mm --resolution 1 -o wheel.py
import time

import wheel
from machine import Pin, Timer
from shiftdiff_filter import Filter

TIMER = -1  # a virtual timer. On an esp32, take 0
BOTH_EDGES = Pin.IRQ_RISING | Pin.IRQ_FALLING

a = Pin(2, Pin.IN, Pin.PULL_UP)
b = Pin(3, Pin.IN, Pin.PULL_UP)
speed = Filter(wheel)
a_level = a.value()
count = 0
mm_per_s = 0


def on_edge(pin: Pin) -> None:
    # Both edges of A count, so a wheel that shakes across one of them takes back each step that it adds.
    global a_level, count
    if a.value() != a_level:  # otherwise it went there and back before this ran
        a_level ^= 1
        step = 1 if a_level == b.value() else -1
        count = (count + step) & 4095  # the counter wraps, as --wrap 4096 expects


def on_tick(timer: Timer) -> None:
    global mm_per_s
    mm_per_s = speed.to_units(speed.update(count))  # safe in a hard interrupt: neither call allocates


# Take hard interrupts where the port has them, since a garbage collection can make a soft one late.
try:
    a.irq(on_edge, BOTH_EDGES, hard=True)
except TypeError:  # an esp32
    a.irq(on_edge, BOTH_EDGES)
try:
    timer = Timer(TIMER, freq=1000, callback=on_tick, hard=True)
except (TypeError, ValueError):  # an esp32, or a Pico before MicroPython 1.26
    timer = Timer(TIMER, freq=1000, callback=on_tick)
try:
    while True:
        time.sleep_ms(200)
        print(mm_per_s, "mm/s")
finally:
    timer.deinit()  # Ctrl-C does not stop interrupts
    a.irq(None)
