"""Converts --wrap, --max-step, --reject and --range between physical units and the sensor's counts."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from .errors import InputError
from .options import SIZES, Options, flag, parse_range, range_ends
from .quantities import InUnits
from .table import SMALL_INT_MAX, Table

Amounts = dict[str, tuple[float, ...]]
"""Maps an option's name to its value: one number, or for --range the two ends."""
_NEARLY_WHOLE = 0.01


class TooWideError(InputError):
    """Raised if --range, --wrap, --max-step or --reject is outside its limits once converted to counts."""


def amounts(options: Options) -> Amounts:
    """The numbers given for --wrap, --max-step, --reject and --range. A range like u12 is left out."""
    found: Amounts = {name: (n,) for name in SIZES if (n := getattr(options, name))}
    if ends := range_ends(options.range):
        found["range"] = ends
    return found


def written_in_units(options: Options) -> Amounts:
    return {
        name: numbers
        for name, numbers in amounts(options).items()
        if any(isinstance(number, InUnits) for number in numbers)
    }


def for_a_board(options: Options, stored: Table | None) -> tuple[Options, list[str]]:
    """Convert the options that are in physical units to counts. Also returns notes that tell the user so.

    The scale and offset come from the options, or else from the `stored` table.
    """
    scale = options.scale or (stored.count_scale if stored else 1.0)
    offset = options.offset if options.offset is not None else stored.offset if stored else 0.0
    unit = options.unit or (stored.unit if stored else "count")
    physical, notes = written_in_units(options), []
    for name, numbers in amounts(options).items():
        if any(number % 1 for number in numbers):
            if scale == 1 and not (options.scale or offset):
                # A value such as 2.5 cannot be sensor counts, and there is no --scale to convert it from
                # physical units. Leave it unconverted: a later check rejects it, and says how to fix it.
                physical.pop(name, None)
            else:
                physical[name] = numbers
        elif name not in physical and (scale != 1 or (offset and name == "range")):
            is_typed_range = name == "range" and isinstance(options.range, str)
            if is_typed_range or any(isinstance(number, float) for number in numbers):
                notes.append(stays_in_counts(name, numbers))
    if stored and stored.count_scale not in (1, scale):
        notes += [
            f"The table's {flag(name)} {size} stays in counts, so it is now {size * abs(scale):.7g} {unit}."
            for name in SIZES
            if (size := getattr(stored, name)) and not getattr(options, name)
        ]
    counted, converted = in_counts(options, physical, scale, offset, from_a_sensor=True)
    return counted, converted + notes


def stays_in_counts(name: str, numbers: tuple[float, ...]) -> str:
    whole, with_points = (":".join(f"{number:.{places}f}" for number in numbers) for places in (0, 1))
    if any(isinstance(number, float) for number in numbers):
        with_points = f"the text '{with_points}'"
    return f"{flag(name)} {whole} is in counts. For physical units, write it as {with_points}."


def in_counts(
    options: Options, physical: Amounts, scale: float, offset: float, *, from_a_sensor: bool
) -> tuple[Options, list[str]]:
    """Convert the `physical` options to counts, by value = count * scale + offset. Also returns user notes.

    `from_a_sensor` says that the sensor fixes the size of a count. A --wrap that is not a whole number of
    counts then suggests a wrong --scale, and gets a warning. It is False when shiftdiff quantises a recording
    itself: rounding --wrap then adds no more error than rounding a sample does.
    """
    counts: dict[str, Any] = {}
    notes = []
    for name, numbers in physical.items():
        typed = f"{flag(name)} {':'.join(map(str, numbers))}"
        if name == "range":
            low, high = sorted(round((end - offset) / scale, 6) for end in numbers)
            counts[name] = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
            said = "{} to {}".format(*counts[name])
            fits = max(-low, high, high - low) <= SMALL_INT_MAX
        else:
            exact = numbers[0] / abs(scale)
            counts[name] = max(1, round(exact))
            said = str(counts[name])
            least, most = options.limits(name)
            fits = least <= counts[name] <= most
        if not fits:
            raise TooWideError(
                f"{typed} comes to {said} counts of {scale:g}, past a board's limits: change --scale."
            )
        notes.append(f"{typed} comes to {said} counts.")
        if name == "wrap" and from_a_sensor and abs(exact - counts[name]) > _NEARLY_WHOLE:
            notes.append(
                f"WARNING: {typed} is {exact:.2f} counts of {scale:g}, and a turn must be whole. If the "
                f"sensor has N counts a turn, give --scale {math.copysign(numbers[0], scale):.12g}/N."
            )
    return replace(options, **counts), notes


def input_in_words(table: Table) -> str:
    """A sentence on the input's range, modulus and resolution, for the top of a generated file.

    Users must see the range: a signal outside it is clamped to a constant, so its derivative reads 0.
    """
    step, unit = abs(table.count_scale), _unit(table)
    parts = [f"clamped from {range_in_words(table)}"] if table.range else []
    if table.wrap:
        parts.append(f"modulo {table.wrap * step:.10g} {unit}")
    parts.append(f"in steps of {step:.7g} {unit}" if table.has_scale else "in steps of 1")
    words = f"Input: {', '.join(parts)}."
    if table.range != parse_range(table.buffer_type.default_range) or "--range " in table.flags:
        return words
    # A table that was loaded from a file does not record whether its --range was given or was the default.
    if not table.flags or table.flags.startswith("--table"):
        return f"{words} That is the default --range."
    return f"{words} That is the default: --range was not given."


def range_in_words(table: Table) -> str:
    scale, offset = Fraction(repr(table.count_scale)), Fraction(repr(table.offset))
    low, high = sorted(float(end * scale + offset) for end in table.range or ())
    return f"{low:.10g} to {high:.10g} {_unit(table)}"


def _unit(table: Table) -> str:
    return table.unit if table.unit != "count" else "units" if table.has_scale else "counts"
