# Rate of climb from an LPS22 barometer. Near sea level, one count more (1/4096 hPa) means
# 2.06 mm lower, so the scale is negative. Written for a Pico.
#   shiftdiff generate --family savgol --taps 41 --range u24 --max-step 2000 --rate 50 --scale -0.00206 --unit m --resolution 0.01 -o climb.py
import time

import climb
from machine import I2C, Pin
from shiftdiff_filter import Filter

ADDRESS, CONTROL, PRESSURE = 0x5C, 0x10, 0x28
PERIOD_MS = 20

bus = I2C(0, sda=Pin(4), scl=Pin(5))  # the default pins differ between boards and versions
bus.writeto_mem(ADDRESS, CONTROL, b"\x52")  # measure at 75 Hz, and hold each reading until all of it is read
vario = Filter(climb)
due = time.ticks_ms()
while True:
    due = time.ticks_add(due, PERIOD_MS)  # from the last due time, so that the rate does not drift
    time.sleep_ms(max(0, time.ticks_diff(due, time.ticks_ms())))
    if time.ticks_diff(time.ticks_ms(), due) > PERIOD_MS // 4:
        # Something held up the loop. The filter assumes evenly spaced samples, so it must start again.
        vario.reset()
        due = time.ticks_ms()
    y = vario.update(int.from_bytes(bus.readfrom_mem(ADDRESS, PRESSURE, 3), "little"))
    if vario.ready():
        print(vario.to_units(y), "cm/s")
