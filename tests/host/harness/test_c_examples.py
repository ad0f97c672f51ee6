"""The example sketches, on the emulated Uno. It has no pins, so each test stands in for the sensor."""

import json
import re
import shlex
import shutil
from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest
from c_support import require_uno
from loop_support import TUNE_OPTIONS, angle, loop_times, motor, rms, saved, speed
from support import ROOT, Terminal, cli

from shiftdiff_host.harness.c import uno

pytestmark = pytest.mark.slow


@contextmanager
def on_the_uno(sketch, folder):
    (folder / "sketch.ino").write_text(sketch)
    with uno.running(folder / "sketch.ino") as port_name, Terminal(port_name, timeout=20) as port:
        yield port


def running(name, around_it, tmp_path):
    """Makes the example's header by the command in its comment. `around_it` includes it as example.h."""
    require_uno()
    (folder := tmp_path / "sketch").mkdir()
    example = shutil.copy(ROOT / "firmware" / "examples" / name / f"{name}.ino", folder / "example.h")
    cli(*shlex.split(re.search(r"shiftdiff (generate .*)", example.read_text())[1]), cwd=folder)
    return on_the_uno(around_it, folder)


# This turns the wheel backwards by three edges before each of the timer's ticks.
WHEEL = """
static void (*on_rising_edge)();
void the_examples_tick();
ISR(TIMER1_COMPA_vect) {
  for (int edge = 0; edge < 3; edge++) on_rising_edge();
  the_examples_tick();
}
#undef ISR
#define ISR(vector) void the_examples_tick()
#define attachInterrupt(number, handler, edge) on_rising_edge = handler
#define digitalRead(pin) LOW
#include "example.h"
"""


def test_the_wheel_example_reads_an_encoder(tmp_path):
    with running("wheel_speed", WHEEL, tmp_path) as port:
        assert [port.readline().strip() for _ in range(2)] == [b"-750 mm/s"] * 2


# An HX711 as its data sheet has it, under a flow of 2 g/s, and a main loop that takes uneven times.
# Readings 0, 30 and 31 are at an end of the range, and 50 is tared.
LOAD_CELL = """
static uint32_t clock_us = 4290000000UL, elapsed_us, shifted;  // micros() wraps after five seconds
static int reading = -1, pulses = 25;
static void fake_write(uint8_t pin, uint8_t level) { if (pin == 5 && level == HIGH) pulses++; }
static int fake_read(uint8_t pin) {
  if (pin == 6) return reading != 50;
  if (pulses < 25) return shifted >> (24 - pulses) & 1;
  if (pulses == 25) return pulses = 26, HIGH;
  if (reading == 89) return HIGH;
  uint32_t took = 100000 + ++reading * 7919UL % 45000;
  clock_us += took;
  elapsed_us += took;
  shifted = elapsed_us / 25 * 21 / 1000 - 3000;  // 840 counts a second, from below zero
  if (reading == 0 || reading == 30 || reading == 31) shifted = reading == 31 ? 0x800000 : 0x7FFFFF;
  pulses = 0;
  return LOW;
}
#define digitalWrite fake_write
#define digitalRead fake_read
#define micros() clock_us
#include "example.h"
"""


def test_the_load_cell_example_survives_a_nan_and_a_tare(tmp_path):
    with running("pour_rate", LOAD_CELL, tmp_path) as port:
        printed = list(islice(iter(port.readline, b""), 90))
    lines = [re.findall(r"(\S+) g", line.decode()) for line in printed]
    assert [lines[at][0] for at in (0, 1, 30, 31, 50)] == ["nan", "0.00", "nan", "nan", "0.00"]
    flows = {at: float(line[1]) for at, line in enumerate(lines) if len(line) > 1}
    assert {*range(15, 50), *range(65, 90)} <= flows.keys() and 51 not in flows
    assert list(flows.values()) == pytest.approx([2] * len(flows), abs=0.02)


# This plays a log to the sketch, as its clock and its encoder.
A_LATER_RUN = """
static const uint16_t gaps[] PROGMEM = {%s}, counts[] PROGMEM = {%s};
static uint32_t clock_us = 4294000000UL;  // micros() wraps after a second
static int row = -1;
static uint32_t next_stamp() {
  while (row + 1 == sizeof gaps / sizeof *gaps) {}
  return clock_us += pgm_read_word(gaps + ++row);
}
#define micros next_stamp
#define readEncoder() pgm_read_word(counts + row)
#define delay(ms)
#include "example.h"
"""


def test_the_guides_sketch_has_the_error_that_tune_stated(tmp_path):
    require_uno()
    (folder := tmp_path / "sketch").mkdir()
    log = saved(motor(stalls=0.03), folder / "log.txt")
    cli("tune", log, *TUNE_OPTIONS, "--ticks", "us", "-o", "wheel.json", cwd=folder)
    cli("generate", "--table", "wheel.json", "-o", "wheel.h", cwd=folder)
    assert "PASS" in cli("verify", "wheel.h", "--emulator", "uno", "--samples", 50, cwd=folder).stdout

    guide = (ROOT / "docs" / "guides" / "arduino.md").read_text()
    (folder / "example.h").write_text(re.findall(r"(?s)```cpp\n(.*?)```", guide)[-1])
    seconds = loop_times(stalls=0.03, rows=8000)[4000:]
    columns = np.rint(np.diff(seconds, prepend=seconds[0]) * 1e6), angle(seconds)
    sketch = A_LATER_RUN % tuple(",".join(f"{n:.0f}" for n in column) for column in columns)
    with on_the_uno(sketch, folder) as port:
        port.timeout = 3
        printed = np.array([float(line) for line in iter(port.readline, b"")])
    tuned = json.loads((folder / "wheel.json").read_text())
    assert len(printed) > 3900
    error = rms(printed - speed(seconds[-len(printed) :] - tuned["lag"] / tuned["rate"]))
    assert error == pytest.approx(tuned["expected_error"], rel=0.15)
