# How fast a voltage changes, filtered in blocks straight from the ADC's DMA. Written for a Pico (RP2040).
#   shiftdiff generate --taps 15 --buffer u16 --range u12 --rate 1000 --scale 0.8057 --unit mV --resolution 1 -o slew.py
import os
import time
from array import array

import slew
from machine import ADC, mem32
from shiftdiff_filter import Filter
from uctypes import addressof

if "RP2040" not in os.uname().machine:  # on a Pico 2, the addresses below belong to other devices
    raise RuntimeError("this example is for an RP2040: take the registers from your own chip's datasheet")

BLOCK = 250  # samples

# Registers and their bits, from the RP2040's datasheet.
ADC_CONTROL, ADC_FIFO_CONTROL, ADC_FIFO, ADC_DIVIDER = 0x4004C000, 0x4004C008, 0x4004C00C, 0x4004C010
ENABLE, FREE_RUNNING = 1, 1 << 3
ASK_FOR_DMA, OVERFLOWED = 1 << 3 | 1 << 24, 1 << 11
CHANNEL = 11  # the last DMA channel, which MicroPython is the least likely to use
DMA_FROM, DMA_TO, DMA_COUNT, DMA_START = (0x50000000 + 0x40 * CHANNEL + at for at in (0, 4, 8, 12))
DMA_ABORT = 0x50000444
HALFWORDS, STEP_TO, UNCHAINED, PACED_BY_ADC, BUSY = 1 << 2, 1 << 5, CHANNEL << 11, 36 << 15, 1 << 24


def start_filling(buffer: array) -> None:
    mem32[DMA_FROM] = ADC_FIFO
    mem32[DMA_TO] = addressof(buffer)
    mem32[DMA_COUNT] = len(buffer)
    mem32[DMA_START] = ENABLE | HALFWORDS | STEP_TO | UNCHAINED | PACED_BY_ADC


voltage = Filter(slew)
filling, full = array("H", range(BLOCK)), array("H", range(BLOCK))
outputs = array("i", range(BLOCK))

ADC(26)  # sets up the pin, which is the ADC's input 0
mem32[ADC_DIVIDER] = (48_000_000 // 1000 - 1) << 8
mem32[ADC_FIFO_CONTROL] = ENABLE | ASK_FOR_DMA
start_filling(filling)
mem32[ADC_CONTROL] = ENABLE | FREE_RUNNING
try:
    while True:
        while mem32[DMA_START] & BUSY:
            time.sleep_ms(1)  # once the DMA has stopped, the ADC's FIFO holds 4 ms more
        filling, full = full, filling
        start_filling(filling)  # the DMA fills one buffer while the filter reads the other
        count = voltage.process(full, outputs)
        print(voltage.to_units(outputs[count - 1]), "mV/s")
        if mem32[ADC_FIFO_CONTROL] & OVERFLOWED:  # the DMA was started late, so samples were lost
            mem32[ADC_FIFO_CONTROL] = ENABLE | ASK_FOR_DMA | OVERFLOWED  # writing the flag clears it
            voltage.reset()
finally:  # Ctrl-C does not stop the hardware
    mem32[ADC_CONTROL] = ENABLE
    mem32[DMA_ABORT] = 1 << CHANNEL
    mem32[ADC_FIFO_CONTROL] = 0
