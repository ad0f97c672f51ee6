# Flow into a vessel on a load cell, through an HX711. Its rare garbage readings are clamped.
# Written for a Pico.
#   shiftdiff generate --taps 15 --range i24 --max-step 20000 --decimate 8 --rate 80 --scale 0.0025 --unit g --resolution 0.01 -o flow.py
import time

import flow
from machine import Pin, disable_irq, enable_irq
from shiftdiff_filter import Filter

SIGN_BIT = 1 << 23
TABLE_HZ = 80  # the --rate above

data = Pin(4, Pin.IN)
clock = Pin(5, Pin.OUT, value=0)
meter = Filter(flow)


def read_hx711() -> int:
    while data.value():  # the HX711 pulls this line low when it has a reading
        time.sleep_ms(1)
    bits = 0
    for _ in range(25):  # the 25th pulse asks for channel A again
        interrupts = disable_irq()  # a pulse of over 60 us would switch the HX711 off
        clock.value(1)
        clock.value(0)
        enable_irq(interrupts)
        bits = bits << 1 | data.value()
    reading = bits >> 1  # the 25th bit is no part of it
    return (reading ^ SIGN_BIT) - SIGN_BIT


def measured_hz() -> float:
    # An HX711 gives 10 or 80 readings a second, as its RATE pin is wired, by an inexact clock of its own.
    read_hx711()  # this reading may have been waiting for some time
    read_hx711()
    start, readings = time.ticks_ms(), 0
    while time.ticks_diff(time.ticks_ms(), start) < 2000:
        read_hx711()
        readings += 1
    return 1000 * readings / time.ticks_diff(time.ticks_ms(), start)


correction = measured_hz() / TABLE_HZ
while True:
    y = meter.update(read_hx711())
    if y is not None and meter.ready():  # there is an output for every eighth sample
        print(round(meter.to_units(y) * correction), "cg/s,", meter.clipped(), "clamped")
