"""What a user should hear about a table that fits, but that may not do what was meant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from struct import calcsize

from ..options import flag
from ..table import Table
from .precision import fits_with, rounding_ratio
from .units import units_per_output


def with_warnings(table: Table) -> Table:
    notes = (*table.notes, *_coarse_output(table), *_idle_options(table))
    return replace(table, notes=tuple(dict.fromkeys(notes)))


def _coarse_output(table: Table) -> Iterator[str]:
    too_coarse = rounding_ratio(table) > 1
    skips_units = table.resolution and table.shift > 0 and abs(units_per_output(table)) > 1
    if not (too_coarse or skips_units):
        return
    remedy = "Give --frac-bits auto."
    if not fits_with(table, table.frac_bits + 1):
        remedy = "Narrow --range or give --max-step, so that --frac-bits auto has room for more."
    if too_coarse:
        yield (
            f"WARNING: One unit of output is {abs(table.scale):.3g} {table.output_unit}, which is coarser "
            f"than what the filter resolves. Less than half of that reads as 0. {remedy}"
        )
    else:
        yield f"to_units() moves in steps of {abs(float(units_per_output(table))):.3g}. {remedy}"


def _idle_options(table: Table) -> Iterator[str]:
    if not table.wrap:
        return
    inputs = {f"--buffer {table.buffer}": 256 ** calcsize(table.buffer_type.layout)}
    if table.range:
        inputs["--range {}:{}".format(*table.range)] = table.range[1] - table.range[0] + 1
    if narrow := next((name for name, values in inputs.items() if values < table.wrap), None):
        yield (
            f"WARNING: {narrow} holds only {inputs[narrow]} values, so the samples cannot reach "
            f"--wrap {table.wrap}. Widen it, or give --wrap {inputs[narrow]} if they wrap there."
        )
    for name in "reject", "max_step":
        if (size := getattr(table, name)) and size > table.wrap // 2:
            yield (
                f"WARNING: {flag(name)} {size} is past half a turn of --wrap {table.wrap}, and no step is "
                "that large. Give a smaller one."
            )
