# Angular acceleration about three axes, from the FIFO of an MPU-6050's gyroscope. Written for a Pico.
# A frame in the FIFO is x, y and z, each of two bytes with the high byte first. A count is 1/131 deg/s.
#   shiftdiff generate --taps 15 --buffer i16be --stride 3 --rate 200 --scale 1/131 --unit deg/s --resolution 1 -o spin.py
import time
from array import array

import spin
from machine import I2C, Pin
from shiftdiff_filter import Filter

ADDRESS = 0x68
RATE_DIVIDER, CONFIG, FIFO_SOURCES, CONTROL, POWER, FIFO_COUNT, FIFO = (
    0x19,
    0x1A,
    0x23,
    0x6A,
    0x6B,
    0x72,
    0x74,
)
EMPTY_FIFO, RUN_FIFO = b"\x04", b"\x40"
FIFO_BYTES = 1024
FRAMES = 20

bus = I2C(0, sda=Pin(4), scl=Pin(5))
bus.writeto_mem(ADDRESS, POWER, b"\x01")  # wake up
bus.writeto_mem(ADDRESS, CONFIG, b"\x02")  # measure at 1 kHz, through a low-pass of 98 Hz
bus.writeto_mem(ADDRESS, RATE_DIVIDER, b"\x04")  # keep one sample in five
bus.writeto_mem(ADDRESS, FIFO_SOURCES, b"\x70")  # the gyroscope's three axes

frames = bytearray(6 * FRAMES)
outputs = array("i", range(FRAMES))
# Each axis has a filter of its own, and a view that starts at its first sample. A view copies nothing.
axes = [(Filter(spin), memoryview(frames)[2 * axis :]) for axis in range(3)]


def start_afresh() -> None:
    bus.writeto_mem(ADDRESS, CONTROL, EMPTY_FIFO)
    bus.writeto_mem(ADDRESS, CONTROL, RUN_FIFO)
    for axis, _ in axes:
        axis.reset()


start_afresh()
while True:
    waiting = int.from_bytes(bus.readfrom_mem(ADDRESS, FIFO_COUNT, 2), "big")
    if waiting >= FIFO_BYTES:  # it has overflowed, so frames are lost and the bytes are out of step
        start_afresh()
    elif waiting < len(frames):
        time.sleep_ms(10)
    else:
        bus.readfrom_mem_into(ADDRESS, FIFO, frames)
        latest = []
        for axis, view in axes:
            count = axis.process(view, outputs)
            latest.append(axis.to_units(outputs[count - 1]))
        print(latest, "deg/s^2")
