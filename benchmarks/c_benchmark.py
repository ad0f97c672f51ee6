"""What a generated header costs on a Cortex-M0, a Cortex-M4 and an Uno: time, flash and RAM.

    python benchmarks/c_benchmark.py

The processors are emulated. It needs `pip install unicorn pyelftools`, and Debian's gcc-arm-none-eabi,
gcc-avr, avr-libc and simavr. Every output that is timed is also compared with the reference.

Unicorn counts the instructions of the two Cortex processors, with GCC at -O2. simavr counts the Uno's cycles,
with avr-gcc at -Os. `update` is called from a loop and is not inlined, and its count includes that loop.
`process` takes 256 samples. The Uno's figures are for `update`, and its RAM includes the table of taps.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile

from shiftdiff import Table, design
from shiftdiff.emit import generate_header
from shiftdiff_host.reference import Integers, reference_for

FILTERS = {
    "smooth, 7 taps": dict(taps=7),
    "smooth, 15 taps": dict(taps=15),
    "smooth, 15 taps, `--wrap 4096`": dict(taps=15, wrap=4096),
    "smooth, 15 taps, `--range i24`": dict(taps=15, range="i24"),
    "smooth, 15 taps, `--reject 1000`": dict(taps=15, reject=1000),
    "savgol, 63 taps": dict(taps=63, family="savgol"),
    "remez, 31 taps": dict(taps=31, family="remez"),
    "remez, 31 taps, `--passband 0.05 --stopband 0.2`": dict(
        taps=31, family="remez", passband=0.05, stopband=0.2
    ),
}
BLOCK = 256
UNO_BLOCK = 64
"""As many samples as an Uno has room for, beside the longest filter."""
ARM = ["arm-none-eabi-gcc", "-mthumb", "-O2", "-ffreestanding", "-nostdlib"]
M0 = [*ARM, "-mcpu=cortex-m0"]
M4 = [*ARM, "-mcpu=cortex-m4"]
M4F = [*M4, "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
UNO = ["avr-gcc", "-mmcu=atmega328p", "-Os"]

# Each call has a file of its own, so that it is not inlined in its caller, and so that its size shows.
UPDATE = """
int32_t update(v_filter *f, int32_t x TICKS(, uint32_t t)) { return v_update(f, x TICKS(, t)); }
"""
PROCESS = """
size_t process(v_filter *f, const int32_t *src, int32_t *dst, size_t n) { return v_process(f, src, dst, n); }
"""
FEED = """
float feed(v_filter *f, float value TICKS(, uint32_t t)) { return v_feed(f, value TICKS(, t)); }
"""
CALLERS = """
int32_t update(v_filter *f, int32_t x TICKS(, uint32_t t));
size_t process(v_filter *f, const int32_t *src, int32_t *dst, size_t n);
v_filter filter;
int32_t dst[COUNT];
void by_update(void) { for (int i = 0; i < COUNT; i++) dst[i] = update(&filter, src[i] TICKS(, ticks[i])); }
"""
BY_PROCESS = "void by_process(void) { process(&filter, src, dst, COUNT); }"
UNO_MAIN = """
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>
static void print(int32_t value) {
    char text[12], *at = ltoa(value, text, 10);
    do { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = *at ? *at : '\\n'; } while (*at++);
}
int main(void) {
    int32_t cycles = 0;
    UCSR0B = 1 << TXEN0;
    TCCR1B = 1;  /* the timer counts cycles */
    by_update();
    for (int i = 0; i < COUNT; i++) {
        TCNT1 = 0;
        int32_t y = update(&filter, src[i] TICKS(, ticks[i]));
        cycles += TCNT1;
        print(y);
    }
    print(cycles);
    sleep_mode();
}
"""


class Program:
    """One filter's sources, with a block of samples that is filtered twice. The first time warms it up."""

    def __init__(self, table: Table, folder: Path, samples: Integers, ticks: Integers | None = None) -> None:
        self.table, self.count, self.folder = table, len(samples), folder
        self.data = _array("int32_t src", samples) + (
            "" if ticks is None else _array("uint32_t ticks", ticks)
        )
        reference = reference_for(table)
        for _ in range(2):
            self.expected = reference.trace(samples, ticks=ticks).outputs
        (folder / "v.h").write_text(generate_header(table, "v"))

    def compiled(self, compiler: list[str], name: str, source: str) -> Path:
        ticks = "__VA_ARGS__" if self.table.ticks else ""
        preamble = f'#include "v.h"\n#define COUNT {self.count}\n#define TICKS(...) {ticks}\n'
        (self.folder / f"{name}.c").write_text(preamble + source)
        subprocess.run([*compiler, "-std=gnu99", "-c", f"{name}.c"], cwd=self.folder, check=True)
        return self.folder / f"{name}.o"

    def linked(self, compiler: list[str], *parts: str | Path) -> Path:
        subprocess.run([*compiler, *parts, "-lgcc", "-o", "program.elf"], cwd=self.folder, check=True)
        return self.folder / "program.elf"

    def check(self, outputs: list[int]) -> None:
        assert outputs == self.expected.tolist(), "the outputs are not the reference's"


def noisy_sine(table: Table, count: int) -> Integers:
    noise = np.random.default_rng(0).normal(0, 3, count)
    samples = np.rint(900 * np.sin(2 * np.pi * np.arange(count) / count) + noise).astype(np.int64)
    return samples % table.wrap if table.wrap else samples


def _array(declaration: str, values: Integers) -> str:
    return f"const {declaration}[] = {{{', '.join(map(str, values))}}};\n"


def read_elf(path: Path) -> tuple[dict[str, tuple[int, int]], dict[str, tuple[int, bytes]]]:
    """The address and size of each symbol, and the address and content of each section that is loaded."""
    with path.open("rb") as file:
        elf = ELFFile(file)
        symbols = elf.get_section_by_name(".symtab").iter_symbols()
        loaded = [section for section in elf.iter_sections("SHT_PROGBITS") if section["sh_flags"] & 2]
        return (
            {symbol.name: (symbol["st_value"], symbol["st_size"]) for symbol in symbols},
            {section.name: (section["sh_addr"], section.data()) for section in loaded},
        )


def flash(program: Program, compiler: list[str], call: str, source: str) -> int:
    """Of one call alone, with the compiler's own routines that it needs."""
    alone = program.linked(
        compiler, program.compiled(compiler, call, source), "-nostartfiles", f"-Wl,-e{call}"
    )
    return sum(len(content) for _, content in read_elf(alone)[1].values())


def instructions(program: Program, elf: Path, caller: str) -> int:
    symbols, sections = read_elf(elf)
    machine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    memory, stop = 1 << 20, 0x100
    machine.mem_map(0, memory)
    for address, content in sections.values():
        machine.mem_write(address, content)
    executed: list[None] = []
    machine.hook_add(unicorn.UC_HOOK_CODE, lambda *_: executed.append(None))
    for _ in range(2):
        executed.clear()
        machine.reg_write(unicorn.arm_const.UC_ARM_REG_SP, memory)
        machine.reg_write(unicorn.arm_const.UC_ARM_REG_LR, stop | 1)
        machine.emu_start(symbols[caller][0] | 1, stop)
    program.check(np.frombuffer(machine.mem_read(*symbols["dst"]), "<i4").tolist())
    return round(len(executed) / program.count)


def on_arm(program: Program, compiler: list[str]) -> list[object]:
    """Instructions, flash and RAM."""
    calls = {"update": UPDATE} if program.table.ticks else {"update": UPDATE, "process": PROCESS}
    callers = program.data + CALLERS + (BY_PROCESS if "process" in calls else "")
    parts = [program.compiled(compiler, "callers", callers), *(f"{call}.o" for call in calls)]
    sizes = [flash(program, compiler, *call) for call in calls.items()]
    elf = program.linked(compiler, *parts, "-Wl,-eby_update")
    counts = [instructions(program, elf, f"by_{call}") for call in calls]
    return [" / ".join(map(str, counts)), " / ".join(map(str, sizes)), read_elf(elf)[0]["filter"][1]]


def on_uno(program: Program) -> list[object]:
    size = flash(program, UNO, "update", UPDATE)
    constants = len(read_elf(program.folder / "program.elf")[1].get(".data", (0, b""))[1])  # they are in RAM
    elf = program.linked(UNO, program.compiled(UNO, "main", program.data + CALLERS + UNO_MAIN), "update.o")
    done = subprocess.run(
        ["simavr", "-m", "atmega328p", "-f", "16000000", elf], capture_output=True, text=True, timeout=60
    )
    *outputs, cycles = map(int, re.findall(r"(-?\d+)\.", done.stderr))  # it prints a line's end as a dot
    program.check(outputs)
    return [round(cycles / program.count), size, read_elf(elf)[0]["filter"][1] + constants]


def main() -> None:
    print("| Filter | M4 instructions | M0's | M0 flash | M0 RAM | Uno cycles | Uno flash | Uno RAM |")
    print("|---|---|---|---|---|---|---|---|")
    for name, options in FILTERS.items():
        table = design(**options)
        with tempfile.TemporaryDirectory() as folder:
            program = Program(table, Path(folder), noisy_sine(table, BLOCK))
            figures = [on_arm(program, M4)[0], *on_arm(program, M0)]
            figures += on_uno(Program(table, Path(folder), noisy_sine(table, UNO_BLOCK)))
        print("|", " | ".join(map(str, [name, *figures])), "|")

    with tempfile.TemporaryDirectory() as folder:
        table = design(taps=15, scale=0.01, offset=-40)
        program = Program(table, Path(folder), noisy_sine(table, BLOCK))
        print(f"\nfeed, for 15 smooth taps, links to {flash(program, M4F, 'feed', FEED)} bytes on an M4F.")


if __name__ == "__main__":
    main()
