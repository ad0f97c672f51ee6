# Finds knocks, which are steep edges, in the left channel of an I2S microphone. Written for a Pico.
#   shiftdiff generate --taps 7 --buffer i16le --stride 2 --rate 16000 --frac-bits 0 --kernel viper -o edge.py
from array import array

import edge
from machine import I2S, Pin
from shiftdiff_filter import Filter

RATE = 16000  # a frame takes 64 ticks of the bit clock, and an SPH0645 may sleep if that is under 1 MHz
FRAMES = 400  # a frame is a left and a right sample, of two bytes each
STEEP = 250  # counts a sample

microphone = I2S(
    0, sck=Pin(16), ws=Pin(17), sd=Pin(18), mode=I2S.RX, bits=16, format=I2S.STEREO, rate=RATE, ibuf=16384
)
left = Filter(edge)
sound = bytearray(4 * FRAMES)
slopes = array("i", range(FRAMES))
try:
    while True:
        microphone.readinto(sound)  # waits until the buffer is full
        left.process(sound, slopes)  # --stride 2 skips the right channel
        steepest = max(max(slopes), -min(slopes))
        if steepest > STEEP:
            print("knock of", steepest, "counts a sample")
finally:
    microphone.deinit()
