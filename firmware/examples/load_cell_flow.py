# Flow into a vessel on a load cell, through an HX711 at 80 Hz. Its rare garbage readings are clamped.
#   shiftdiff generate --taps 15 --range i24 --max-step 20000 --decimate 8 --rate 80 --scale 0.0025 --unit g --resolution 0.01 -o flow.py
import time

import flow
from machine import Pin
from shiftdiff_filter import Filter

SIGN_BIT = 1 << 23

data = Pin(4, Pin.IN)
clock = Pin(5, Pin.OUT, value=0)
meter = Filter(flow)


def read_hx711() -> int:
    while data.value():  # the HX711 pulls this line low when it has a reading
        time.sleep_ms(1)
    bits = 0
    for _ in range(25):  # the 25th pulse asks for channel A again
        clock.value(1)
        clock.value(0)
        bits = bits << 1 | data.value()
    reading = bits >> 1  # the 25th bit is no part of it
    return (reading ^ SIGN_BIT) - SIGN_BIT


while True:
    y = meter.update(read_hx711())
    if y is not None and meter.ready():  # there is an output for every eighth sample
        print(meter.to_units(y), "cg/s,", meter.clipped(), "clamped")
