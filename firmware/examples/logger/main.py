# Logs an analogue input once a second, for as long as the battery lasts. The board needs this file,
# shiftdiff_filter.py, shiftdiff_logger.py, shiftdiff_sampler.py, and the table from
#     shiftdiff generate --taps 9 --range u16 --rate 1 --scale 0.0000503548 --unit V -o slope.py
# To get the board back, reset it and press Ctrl-C within five seconds, as `shiftdiff log pull` does.
import slope
from machine import ADC, Pin
from shiftdiff_logger import LogWriter
from shiftdiff_sampler import Sampler

sensor = ADC(Pin(26))  # ADC0 on a Raspberry Pi Pico

with LogWriter("log", slope, when_full="rotate") as log:
    Sampler(sensor.read_u16, log, sleep="light", flush_s=600).run()
