"""From a recording's values to the whole counts that a board would see."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.options import flag, parse_range

from ..recordings.recording import Floats, Recording, check_choice, decimals

_LARGEST_COUNT = 2**29


@dataclass(frozen=True)
class Counting:
    step: float
    """The size of one count, in the numbers that the file holds."""
    offset: float
    """Subtracted from every count when the counts themselves are too large for a board."""
    span: float
    """The highest count minus the lowest."""
    options: Options
    """The user's options, with the range, scale and unit filled in."""
    notes: tuple[str, ...]

    def counts(self, values: Floats) -> NDArray[np.int64]:
        # The limit keeps the cast to int64 safe. The filter clamps such a sample to its range anyway.
        return np.clip(np.rint(values / self.step) - self.offset, -(2.0**61), 2.0**61).astype(np.int64)


def countings(
    recording: Recording, options: Options, table: Table | None = None, meaning: str | None = None
) -> Iterator[Counting]:
    """The ways to count this recording, finest first. There is only one, if a scale or range settles it.

    `meaning` says whether the values are `counts` or `units`. By default only whole numbers are counts.
    """
    check_choice("--values", meaning, ("counts", "units"))
    places = decimals(recording.values)
    stated = table is not None and (table.count_scale != 1 or table.unit != "count")
    scale = options.scale or (table.count_scale if table and stated else None)
    source = "--scale" if options.scale else "the table's scale"
    ends = float(np.nanmin(recording.values)), float(np.nanmax(recording.values))
    in_units = meaning == "units" or (meaning is None and places > 0)
    own_unit = recording.unit or ("unit" if in_units else "count")
    unit = options.unit or (table.unit if table and table.unit != "count" else None)
    if scale and in_units:
        settled = replace(options, scale=scale, unit=unit or own_unit)
        note = f"Values are taken as physical units, and rounded to counts of {scale:g}, {source} (--values)."
        yield _counting(ends, scale, settled, table, [note])
        return

    notes = []
    if scale:
        notes.append(f"Values are taken as counts of {scale:g} {unit or 'unit'}, {source} (--values).")
    options = replace(options, unit=unit or ("unit" if scale else own_unit))
    limits = parse_range(options.range) if options.range else None
    # Nobody can know these in counts before the step is chosen, so they are in the file's own numbers,
    # unless the turn plainly is in counts: 36000 for 0 to 359.99.
    most = options.max_step or (table.max_step if table else None)
    wrap: float | None = options.wrap or (table.wrap if table else None)
    if wrap and wrap / 2 < (ends[1] - ends[0]) * 10**places < wrap:
        wrap /= 10**places
    # Steps of 10 or more would change the meaning of a range or a turn that was given in counts.
    coarsest = 0 if limits or wrap or (table and not places) else -30
    for digits in range(places, coarsest - 1, -1):
        step = float(f"1e{-digits}")
        size = float(f"{step * (scale or 1):.15g}")
        in_range = not limits or limits[0] <= ends[0] / step <= ends[1] / step <= limits[1]
        if abs(size) < 1e-30 or (digits and not in_range):
            continue
        chosen, said = replace(options, scale=size), list(notes)
        if digits or places:
            why = "the file's own resolution" if digits == places else "the finest that fits"
            said.append(f"Values are counted in steps of {step:g}, {why} (--scale).")
            sizes = {
                name: max(1, round(number / step))
                for name, number in (("wrap", wrap), ("max_step", most))
                if number
            }
            if any(count >= _LARGEST_COUNT for count in sizes.values()) or sizes.get("wrap") == 1:
                continue
            chosen = replace(chosen, wrap=sizes.get("wrap"), max_step=sizes.get("max_step"))
            said += [f"{flag(name)} comes to {count} such steps." for name, count in sizes.items()]
        try:
            yield _counting(ends, step, chosen, None if places else table, said, exact=digits == places)
        except _TooWideError:
            continue


class _TooWideError(InputError):
    """The counts would pass what a board holds."""


def _counting(
    ends: tuple[float, float],
    step: float,
    options: Options,
    table: Table | None,
    notes: list[str],
    exact: bool = True,
) -> Counting:
    """Count in steps of `step`. Pass `table` only if it was made for these counts: then its range is kept."""
    low, high = sorted(round(end / step) for end in ends)
    offset = 0
    if not (options.range or options.wrap or table):
        if max(-low, high) > _LARGEST_COUNT and exact:
            offset = low
            notes = [*notes, f"Counts start from {low * step:.15g}, since a board could not hold them whole."]
        if max(offset - low, high - offset) > _LARGEST_COUNT:
            raise _TooWideError(f"In counts of {step:g} the values pass 30 bits: give a larger --scale.")
        options = replace(options, range=(low - offset, max(high, low + 1) - offset))
    return Counting(step, offset, high - low, options, tuple(notes))


def wrap_hint(values: Floats) -> list[str]:
    """A note if the values look like a counter that wraps, which would give a spike on each turn."""
    present = values[~np.isnan(values)]
    steps, span = np.abs(np.diff(present)), float(np.ptp(present))
    leaps = steps > span / 2
    if span < 16 or not leaps.any() or np.median(steps) == 0:
        return []
    turn = 360 if 300 < span <= 360 else 2 ** math.ceil(math.log2(span + 1))
    if (
        turn > 2**32
        or turn - steps[leaps].min() > 2 * steps[~leaps].max(initial=0)
        or steps[~leaps].max() > span / 4
    ):
        return []
    return [f"The values leap from end to end of their range: if they wrap, give --wrap {turn}."]
