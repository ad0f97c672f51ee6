"""Writes the C function `feed`, which takes a float reading and returns a float output, in physical units.

The C uses no doubles or 64-bit conversions, since either would link kilobytes of software floating point.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...plan import Plan
from ...table import SMALL_INT_MAX, Table
from .printer import Printer, function


def has_feed(table: Table) -> bool:
    """Whether the header gets `feed`: each scale and offset must fit a C float, even times 2**32."""
    constants = table.count_scale, table.offset, table.scale, float(table.output_offset)
    return all(1e-28 < abs(constant) < 1e28 for constant in constants if constant)


def plus(constant: float, suffix: str = "") -> str:
    """C text that adds a constant, such as " + 1.5" or " - 2.0f". It is empty for 0."""
    return f" {'+' if constant > 0 else '-'} {abs(constant)!r}{suffix}" if constant else ""


def functions(table: Table, plan: Plan, name: str) -> Iterator[str]:
    if has_feed(table):
        ticks = ", uint32_t ticks" if table.takes_times else ""
        yield function(
            "Takes one reading, and returns the output. Both are in physical units.",
            f"float {name}_feed({name}_filter *f, float value{ticks})",
            *_to_count(table),
            "",
            *_to_output(table, plan, name),
        )


def _to_count(table: Table) -> Iterator[str]:
    """C statements that convert a float reading in physical units to the nearest integer sensor count, `x`.

    They set `is_missing` for NaN or infinity, and for a wrapping input of 2**32 counts or more in magnitude.
    """
    shifted = f"(value{plus(-table.offset, 'f')})" if table.offset else "value"
    most = 2**32 if table.wrap else SMALL_INT_MAX + 1
    yield "/* NaN is read and made as bits, since -ffast-math would drop a comparison with it. */"
    yield "union { float number; uint32_t bits; } word = {value};"
    yield "bool is_missing = (word.bits & 0x7F800000) == 0x7F800000;  /* NaN or infinity */"
    yield f"float exact = is_missing ? 0.0f : {shifted} / {float(table.count_scale)!r}f;"
    yield "float size = exact < 0.0f ? -exact : exact;"
    yield ""
    if table.wrap:
        yield f"if (size >= {most}.0f) is_missing = true;  /* a float this large does not hold the count */"
        yield "if (is_missing) size = 0.0f;"
    else:
        yield f"if (size > {most}.0f) size = {most}.0f;  /* update clamps it further */"
    yield "uint32_t count = (uint32_t)size & 0xFFFFFFFE;  /* halves go to the even count, as on the host */"
    yield "float rest = size - (float)count;"
    yield "if (rest > 0.5f) count += rest < 1.5f ? 1 : 2;"
    if table.wrap and table.range:  # the angle must land in the turn that the range covers
        wrap, start = table.wrap, table.turn_start
        yield f"count = exact < 0.0f ? {wrap}u - count % {wrap}u : count % {wrap}u;"
        yield f"int32_t x = (int32_t)((count + {-start % wrap}u) % {wrap}u){plus(start)};"
    elif table.wrap and table.wrap.bit_count() > 1:  # a power of two divides 2**32, so it needs no %
        yield f"count %= {table.wrap}u;"
        yield f"int32_t x = (int32_t)(exact < 0.0f ? {table.wrap}u - count : count);"
    else:
        yield "int32_t x = (int32_t)(exact < 0.0f ? 0 - count : count);"


def _to_output(table: Table, plan: Plan, name: str) -> Iterator[str]:
    if table.takes_times:
        yield f"int32_t y = is_missing ? f->output : {name}_update(f, x, ticks);"
    else:
        unbridged = f" && {Printer(plan).text(plan.bridge.allowance)} == 0" if plan.bridge else ""
        yield f"if (is_missing{unbridged}) {{  /* restart */"
        yield from (f"    {line}" for line in restart(name))
        yield from ("    word.bits = 0x7FC00000;", "    return word.number;", "}")
        yield f"int32_t y = {f'is_missing ? {name}_coast(f) : ' if plan.bridge else ''}{name}_update(f, x);"
    yield f"word.number = (float)y * {table.scale!r}f{plus(float(table.output_offset), 'f')};"
    if not table.derivative and (table.decimate > 1 or table.takes_times):
        held = " && f->holding == 0" if table.takes_times else ""
        yield f"if (f->seen == 0{held}) word.bits = 0x7FC00000;  /* no level is known yet */"
    yield "return word.number;"


def restart(name: str) -> list[str]:
    """C statements that reset the filter, but keep its count of clipped samples."""
    return ["int32_t clipped = f->clipped;", f"{name}_reset(f);", "f->clipped = clipped;"]
