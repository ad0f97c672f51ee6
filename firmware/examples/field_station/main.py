# A field station on a Raspberry Pi Pico: water level, temperature and battery, once a minute, for months.
# Make the three tables, set the board's clock, and install the tables with the logger and this file:
#     shiftdiff generate --period 1min --per h --family savgol --taps 31 --range u12 --scale 0.00125 --offset -0.5 --unit m --reject 40 -o level.py
#     shiftdiff generate --period 1min --per h --family savgol --taps 31 --range i12 --scale 0.0625 --unit °C -o temperature.py
#     shiftdiff generate --period 1min --per h --family savgol --taps 25 --decimate 60 --range u12 --scale 0.0024 --unit V -o battery.py
#     shiftdiff log clock --set --port auto
#     shiftdiff deploy --table level.py --table temperature.py --table battery.py --logger --main main.py --port auto
# To fetch the log, run these. Reset the board if the first one waits.
#     shiftdiff log pull station --wait 60 --port auto
#     shiftdiff log decode station --dates --physical -o station.csv --plot station.png
from struct import unpack

import battery
import level
import temperature
from machine import ADC, I2C, Pin
from shiftdiff_logger import LogWriter
from shiftdiff_sampler import Sampler

TMP102_ADDRESS = 0x48

depth_gauge = ADC(Pin(26))  # a pressure transducer, half a metre below the level's zero
battery_divider = ADC(Pin(27))  # a third of the battery's voltage
bus = I2C(0, sda=Pin(4), scl=Pin(5))


def read_level() -> int:
    return depth_gauge.read_u16() >> 4  # an integer is counts, and the ADC has 12 bits


def read_temperature() -> float:
    # A float is in the table's unit. If the sensor does not answer, its OSError is a gap in this channel only.
    (register,) = unpack(">h", bus.readfrom_mem(TMP102_ADDRESS, 0, 2))
    return register / 256


def read_battery() -> int:
    return battery_divider.read_u16() >> 4


with LogWriter("log", (level, temperature, battery), when_full="rotate") as log:
    Sampler((read_level, read_temperature, read_battery), log, sleep="light", flush_s=3600).run()
