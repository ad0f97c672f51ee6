"""A table as a MicroPython module: a header for people, literals for programs, and a kernel.

docs/formats.md gives the literals. The names below are for the runtime. They are part of the stored format
too, so every later runtime must honour them.

KERNEL       table, python, viper or thumb.
STATE        The number of words of state, and a fingerprint of what they mean. Word 0 counts samples up to
             the number of taps, and word 1 the clamped ones. With BRIDGE, a 1 in word 2 has the kernel
             replace its next sample, word 3 says how many more in a row it may replace, and word 4 is 0
             until the first sample.
bind(state)  Returns `update` (for thumb, its source) and `block(state, src, dst, count)`. A count of -1 has
             the kernel read its state again, and -2 write it back.
ANSWER       For viper and thumb, the checksum of the self-test. A module from 0.1.0 may lack it.
EXTRAS       Firmware modules whose `attach(filter)` the runtime calls. They reach the filter's state as `_s`,
             and its block function as `_block`.
interpolator(state, update, block)
             In format 4, returns `update(x, ticks)`, unless `bind` does.
RESTARTS     In format 4, the word of state that counts restarts.
LOOP, TURN, TIMING, SPLIT
             The numbers that the firmware's hand-written loops unpack.
to_units(y)  With --resolution.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..plan import DoesNotFitError, Plan, bytecode_interpolator, prove
from ..plan.units import units_plan
from ..storage.table_file import as_table, table_to_literals
from ..table import SMALL_INT_MAX, Table
from . import data, python, thumb, viper
from .header import header
from .text import function, literal

_EMITTERS: dict[str, Callable[[Plan, Table], str]] = {
    "python": python.emit,
    "viper": viper.emit,
    "thumb": thumb.emit,
}
KERNELS = ("table", *_EMITTERS)


def kernels_for(table: Table) -> tuple[str, ...]:
    """The names of the kernels that can run this table, slowest first."""
    if not table.has_kernels:
        return ("table",)
    return tuple(_EMITTERS) if table.bridge else KERNELS


def checked_kernel(table: Table, kernel: str | None) -> str:
    """The kernel that was asked for, or the usual one. Raises if `generate` would refuse."""
    known = kernels_for(table)
    if kernel is None:
        kernel = "python" if "python" in known else "table"
    if not isinstance(kernel, str) or kernel not in known:
        what = "--bridge" if table.bridge and kernel == "table" else "this table"
        raise InputError(f"--kernel {kernel} cannot run {what}: use {', '.join(known)}.")
    try:
        prove(table)
    except DoesNotFitError:
        raise InputError("This table does not fit 31 bits: it was edited. Design it again.") from None
    return kernel


def generate(table: Table | str | os.PathLike[str], kernel: str | None = None) -> str:
    """The source of a table module. `kernel` is table, python (the default), viper or thumb."""
    table = as_table(table)
    kernel, plan = checked_kernel(table, kernel), prove(table)
    literals = table_to_literals(table)
    functions = []
    layout: object
    if kernel != "table" and isinstance(plan, Plan):
        words, layout, private = plan.words, plan.layout, dict[str, Any]()
        functions.append(_EMITTERS[kernel](plan, table))
    else:
        words, private = data.emit(table)
        layout = dict(private)
    if extras := data.extras(table, kernel):
        private["EXTRAS"] = extras
    if isinstance(plan, Plan) and (front := plan.interpolator):
        if kernel == "table":
            front = data.interpolator(table, words)
            words += len(front.cells)
        elif kernel == "python":
            front = bytecode_interpolator(table, front.cells[0].index, words - len(front.cells))
        if kernel in ("table", "python"):  # viper and Thumb kernels compile the interpolator in
            functions.append(python.interpolator_function(plan, table, front))
        private["RESTARTS"] = front.cells[0].index
    private = {"KERNEL": kernel, "STATE": (words, _fingerprint(table, layout)), **private}

    sections = [
        header(table, kernel, runtime_modules(table, kernel)),
        "\n".join(literal(name, value) for name, value in literals.items()),
        "\n".join(["# For the runtime.", *(literal(name, value) for name, value in private.items())]),
    ]
    if table.resolution:
        functions.append(function("to_units", units_plan(table, plan.largest_output)))
    if code := "\n\n\n".join(functions):
        sections.append(f"\n{code}" if code.startswith("def") else code)  # two blank lines before a def
    return "\n\n".join(sections) + "\n"


def runtime_modules(table: Table, kernel: str) -> tuple[str, ...]:
    """The firmware that the board needs for all that the table module offers."""
    for_to_counts = ["shiftdiff_counts"] if table.has_scale else []
    return ("shiftdiff_filter", *data.extras(table, kernel), *for_to_counts)


def _fingerprint(table: Table, layout: object) -> int:
    """Equal for two modules only if a saved state means the same in both."""
    meaning = (
        table.taps,
        table.shift,
        table.range,
        table.wrap,
        table.max_step,
        table.decimate,
        table.max_gap,
    )
    # What a released table could not have is added only when in use, so that its fingerprint stays the same.
    later: list[object] = [table.reject] if table.reject else []
    later += [("bridge", table.bridge)] if table.bridge else []
    later += [(table.spacing, table.period_ticks, table.ticks)] if table.spacing else []
    return zlib.crc32(repr((meaning, table.scale, layout, *later)).encode()) & SMALL_INT_MAX
