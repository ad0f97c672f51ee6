# Wheel speed from a quadrature encoder, filtered in a timer interrupt. Written for a Pico.
#   shiftdiff generate --taps 15 --wrap 4096 --rate 1000 --scale 0.25 --unit mm --resolution 1 -o wheel.py
import time

import wheel
from machine import Pin, Timer
from shiftdiff_filter import Filter

a = Pin(2, Pin.IN, Pin.PULL_UP)
b = Pin(3, Pin.IN, Pin.PULL_UP)
speed = Filter(wheel)
count = 0
mm_per_s = 0


def on_edge(pin: Pin) -> None:
    global count
    count = (count + (1 if b.value() else -1)) & 4095  # the counter wraps, as --wrap 4096 expects


def on_tick(timer: Timer) -> None:
    global mm_per_s
    mm_per_s = speed.to_units(speed.update(count))  # safe in a hard interrupt: neither call allocates


a.irq(on_edge, Pin.IRQ_RISING, hard=True)
try:
    timer = Timer(freq=1000, callback=on_tick, hard=True)
except TypeError:
    # Before MicroPython 1.26 a Pico's timers are soft: a garbage collection can make a tick late.
    timer = Timer(freq=1000, callback=on_tick)
try:
    while True:
        time.sleep_ms(200)
        print(mm_per_s, "mm/s")
finally:
    timer.deinit()  # Ctrl-C does not stop interrupts
    a.irq(None)
