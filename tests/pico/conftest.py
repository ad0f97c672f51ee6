"""MicroPython's release firmware on an emulated RP2040. These tests skip without an image, in CI too.

Set SHIFTDIFF_PICO_FIRMWARE to a local .uf2 file. The chip runs in a thread of the test's process, so a test
can wire plain Python functions to its pins.
"""

import itertools
import os
import queue
import threading
import time
from concurrent.futures import Future

import pytest

from shiftdiff_host import connect
from shiftdiff_host.boards import pico as pico_emulator


class Pico:
    """A chip with blank flash, and the world around it. Times are in seconds of the chip's own clock.

    The functions given to `set_adc`, `after` and `every` run in the chip's thread, and may use any method.
    """

    def __init__(self, image):
        from shiftdiff_host.boards.pico_chip import PicoChip

        self._chip = PicoChip(image)
        self.mcu = self._chip.mcu
        self.port = self._chip.port
        self.options = ("--port", self.port, "--timeout", pico_emulator.TIMEOUT_S)
        """For a command line."""
        self._jobs = queue.SimpleQueue()
        self._running = True
        self._failure = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def connect(self, **keywords):
        return connect(self.port, timeout_s=pico_emulator.TIMEOUT_S, **keywords)

    @property
    def seconds(self):
        return self.mcu.clock.nanos / 1e9

    def set_pin(self, number, level):
        self._call(lambda: self.mcu.gpio[number].set_input_value(bool(level)))

    def set_adc(self, signal):
        """Feed the ADC with `signal(seconds)`, from 0 to 4095. rp2040py reads one input for all channels."""
        adc = self.mcu.adc
        start_conversion = adc.on_adc_read

        def on_read(channel):
            adc.channel_values[channel] = int(signal(self.seconds))
            start_conversion(channel)

        adc.on_adc_read = on_read

    def after(self, seconds, action):
        self._call(lambda: self.mcu.clock.create_alarm(action).schedule(seconds * 1e9))

    def every(self, seconds, action, times):
        """Call `action(0)`, `action(1)` and so on, a period apart. An idle chip skips ahead to each."""

        def tick(index):
            action(index)
            if index + 1 < times:
                self.after(seconds, lambda: tick(index + 1))

        self.after(seconds, lambda: tick(0))

    def reset(self):
        """Press the reset button. The flash is kept, and the port vanishes as a real Pico's does."""
        self._call(self._chip.device.hard_reset)

    def reset_in_flash_write(self, writes_first=0):
        """Reset in the middle of programming a page, after so many whole ones. Returns an Event."""
        from rp2040py.peripherals.ssi import CMD_PAGE_PROGRAM

        flash, done, writes = self.mcu.ssi, threading.Event(), itertools.count()
        apply_command = flash._apply_command

        def apply_or_cut():
            command = flash._tx_buffer  # An opcode, three bytes of address, and the page.
            if command[:1] == bytes([CMD_PAGE_PROGRAM]) and next(writes) == writes_first:
                del command[4 + (len(command) - 4) // 2 :]
                self.after(0, lambda: (self.reset(), done.set()))
            apply_command()

        flash._apply_command = apply_or_cut
        return done

    def wait_until_idle(self):
        """Until the chip sleeps with no timer set, as it does at the prompt once main.py has ended."""
        deadline = time.monotonic() + pico_emulator.TIMEOUT_S
        while not self._call(self._chip.is_idle):
            assert time.monotonic() < deadline, "the Pico is still busy"
            time.sleep(0.05)

    def close(self):
        self._running = False
        self._thread.join()
        self._chip.close()
        if self._failure:
            raise self._failure

    def _call(self, job):
        if threading.current_thread() is self._thread:
            return job()
        result = Future()
        self._jobs.put(lambda: result.set_result(job()))
        return result.result(pico_emulator.TIMEOUT_S)

    def _run(self):
        try:
            while self._running:
                self._chip.step()
                while not self._jobs.empty():
                    self._jobs.get()()
        except Exception as error:
            self._failure = error
            self._chip.close()


@pytest.fixture
def pico_image():
    if not os.environ.get(pico_emulator.FIRMWARE_VARIABLE):
        pytest.skip(
            f"no image for the Pico: set {pico_emulator.FIRMWARE_VARIABLE} to its MicroPython .uf2, "
            "and run `make test-pico`"
        )
    return pico_emulator.checked_image(None)


@pytest.fixture
def pico(pico_image):
    chip = Pico(pico_image)
    yield chip
    chip.close()
