"""From a recording's values to the whole counts that a board would see."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.options import flag, parse_number, parse_range

from ..recordings.recording import Floats, Recording, check_choice, decimals, spread_sample
from .faults import error_codes, handles_error_codes

_LARGEST_COUNT = 2**29
_SIZES = ("wrap", "max_step", "reject")
"""The options that may be given in a column's own numbers, besides the range."""
_MOST_PLACES_FOR_AN_OPTION = 6
_CONVERT = "To convert the column by that factor, as from hPa to metres, add --values counts."


@dataclass(frozen=True)
class Counting:
    step: float
    """The size of one count, in the numbers that the file holds."""
    offset: float
    """Subtracted from every count when the counts themselves are too large for a board."""
    span: float
    """The highest count minus the lowest."""
    options: Options
    """The user's options in whole counts, with the range, scale and unit filled in."""
    notes: tuple[str, ...]
    zero: float = 0.0
    """The number in the file that is a count of zero."""

    def levels(self, values: Floats) -> Floats:
        """The values in counts, before rounding and before `offset`."""
        return (values - self.zero) / self.step

    def counts(self, values: Floats) -> NDArray[np.int64]:
        return whole_counts(np.rint(self.levels(values)) - self.offset)


def whole_counts(levels: Floats) -> NDArray[np.int64]:
    # The limit keeps the cast to int64 safe. The filter clamps such a sample to its range anyway.
    return np.rint(np.clip(levels, -(2.0**61), 2.0**61)).astype(np.int64)


@dataclass(frozen=True)
class _Readings:
    """What the choice of counts depends on. Error codes are left out, so that they coarsen nothing."""

    name: str
    places: int
    low: float
    high: float
    neighbours: Floats
    """Some pairs of values from successive rows."""
    has_error_codes: bool

    @classmethod
    def of(cls, recording: Recording, ignore_codes: bool) -> _Readings:
        values = recording.values
        if (codes := error_codes(values) if ignore_codes else None) is not None:
            values = np.where(codes, np.nan, values)
        rows = spread_sample(range(len(values) - 1))
        pairs = np.column_stack([values[rows], values[rows + 1]])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        return cls(
            recording.name,
            decimals(values),
            low,
            high,
            pairs[~np.isnan(pairs).any(axis=1)],
            codes is not None,
        )

    def lie_within(self, limits: tuple[float, float], step: float = 1.0, zero: float = 0.0) -> bool:
        return all(limits[0] <= (end - zero) / step <= limits[1] for end in (self.low, self.high))

    @cached_property
    def _usual_move(self) -> float:
        moves = np.abs(np.diff(self.neighbours))
        return float(np.median(moves[moves > 0])) if moves.any() else math.inf

    def are_blurred_by(self, step: float) -> bool:
        """Whether one count is larger than twice the usual change from row to row."""
        return self._usual_move < abs(step) / 2


def countings(
    recording: Recording, options: Options, table: Table | None = None, meaning: str | None = None
) -> tuple[Counting, ...]:
    """The ways to count this recording, finest first. There is only one, if a scale settles it.

    `meaning` says whether the values are `counts` or `units`. By default only whole numbers are counts.
    """
    check_choice("--values", meaning, ("counts", "units"))
    readings = _Readings.of(recording, ignore_codes=handles_error_codes(options, table))
    has_units = table is not None and table.has_scale
    scale = options.scale or (table.count_scale if table and has_units else None)
    source = "from --scale" if options.scale else "the table's scale"
    in_units = meaning == "units" or (meaning is None and readings.places > 0)
    own_unit = recording.unit or ("unit" if in_units else "count")
    unit = options.unit or (table.unit if table and table.unit != "count" else None)
    if scale and in_units:
        return (_in_counts_of(scale, source, readings, replace(options, unit=unit or own_unit), table),)
    notes = []
    if scale:
        notes.append(
            f"Values are taken as counts of {scale:g} {unit or 'unit'}, {source}."
            + " Give --values units if they are physical already." * (not meaning)
        )
    options = replace(options, unit=unit or ("unit" if scale else own_unit))
    if meaning == "units":  # They already include any offset.
        options = replace(options, offset=None)
    if ways := tuple(_in_decimal_steps(scale or 1, readings, options, table, notes)):
        return ways
    raise InputError(f"{recording.name} cannot be counted in 30 bits: give a --scale, or drop --wrap.")


def _in_counts_of(
    scale: float, source: str, readings: _Readings, options: Options, table: Table | None
) -> Counting:
    """Physical values, rounded to the counts that a given scale and offset imply."""
    zero = options.offset if options.offset is not None else table.offset if table else 0.0
    size, spread = abs(scale), readings.high - readings.low
    if options.scale and 0 < spread < size and readings.are_blurred_by(scale):
        raise InputError(
            f"{readings.name} varies by only {spread:.3g}, so rounding it to counts of --scale {scale:g} "
            f"would erase the signal. {_CONVERT} Otherwise give a finer --scale, or none."
        )
    rounded = f"Values are taken as physical units, and rounded to counts of {scale:g}, {source}."
    notes = [f"{rounded} {_CONVERT}" if options.scale else rounded]
    if readings.are_blurred_by(scale):
        notes.append(
            _blur_warning(readings, size, "--scale" if options.scale else "--scale than the table's")
        )

    # Whole numbers are counts, as on the board, unless the values show that they cannot be.
    sizes = {name: number for name in _SIZES if isinstance(number := getattr(options, name), float)}
    if options.wrap and spread <= options.wrap < spread / size / 1.1:
        sizes["wrap"] = options.wrap
    notes += [
        f"{flag(name)} {number} is in counts. For the column's own numbers, write it as {number}.0."
        for name in _SIZES
        if (number := getattr(options, name)) and name not in sizes and size != 1
    ]
    limits, has_decimals = _limits(options)
    is_own = limits and (
        has_decimals or (readings.lie_within(limits) and _misses(readings, limits, scale, zero))
    )
    typed_range = options.range
    options = _converted(replace(options, scale=scale), sizes, limits if is_own else None, scale, zero, notes)
    if is_own and isinstance(typed_range, str) and not has_decimals:
        notes.append(
            f"WARNING: --range {typed_range} is taken in the column's own numbers. design, generate and "
            f"deploy take counts, so give them {Options(range=options.range).flags()}."
        )
    return _counting(readings, scale, options, table, notes, zero=zero)


def _misses(readings: _Readings, limits: tuple[float, float], step: float, zero: float) -> bool:
    """Whether a range in counts would clamp most of the values."""
    levels = (readings.neighbours - zero) / step
    return bool(levels.size and np.mean((levels < limits[0]) | (levels > limits[1])) > 0.5)


def _in_decimal_steps(
    scale: float, readings: _Readings, options: Options, table: Table | None, notes: list[str]
) -> Iterator[Counting]:
    """Counts of the last decimal place, and then of each coarser one."""
    # Nobody can know these in counts before the step is chosen, so they are in the column's own numbers.
    sizes = {
        name: number for name in _SIZES if (number := getattr(options, name) or getattr(table, name, None))
    }
    limits, has_decimals = _limits(options)
    asked = np.array([*sizes.values(), *(limits or ())], float)
    places = readings.places or min(decimals(asked), _MOST_PLACES_FOR_AN_OPTION)
    turn = sizes.get("wrap")
    if isinstance(turn, int) and turn / 2 < (readings.high - readings.low) * 10**readings.places < turn:
        sizes["wrap"] = turn / 10**readings.places  # It plainly is in counts, as 36000 is for 0 to 359.99.
    own_limits = limits if limits and (has_decimals or _is_range_in_own_numbers(readings, limits)) else None
    count_limits = parse_range(options.range) if options.range and not own_limits else None
    # Steps of 10 or more would change the meaning of a range or a turn that was given in counts.
    coarsest = 0 if count_limits or turn or (table and not places) else -30
    for digits in range(places, coarsest - 1, -1):
        step = float(f"1e{-digits}")
        size = float(f"{step * scale:.15g}")
        if not 1e-30 <= abs(size) <= 1e30 or (
            digits and count_limits and not readings.lie_within(count_limits, step)
        ):
            continue
        said = list(notes)
        if digits < readings.places:
            said.append(f"Values are counted in steps of {step:g}, the finest that fits.")
            if readings.are_blurred_by(step):
                said.append(
                    _blur_warning(readings, step, "--scale, with a --range or --span that lets it fit")
                )
        try:
            chosen = replace(options, scale=size)
            if digits or places or own_limits:
                chosen = _converted(chosen, sizes, own_limits, step, 0.0, said)
            yield _counting(
                readings, step, chosen, None if places else table, said, is_exact=digits == places
            )
        except _TooWideError:
            continue


def _limits(options: Options) -> tuple[tuple[float, float] | None, bool]:
    """The ends of a range that was given as LO:HI, and whether either was written with decimals."""
    ends = options.range.split(":") if isinstance(options.range, str) else options.range or ()
    if len(ends) != 2:
        return None, False
    low, high = (parse_number("range", end) for end in ends)
    if low >= high:
        raise InputError(f"--range {low}:{high}: give LO:HI, with LO < HI.")
    return (low, high), isinstance(low, float) or isinstance(high, float)


def _is_range_in_own_numbers(readings: _Readings, limits: tuple[float, float]) -> bool:
    """Whole ends are counts if the values fit them at their own resolution, or at one that is fine enough."""
    for digits in range(readings.places, 0, -1):
        if readings.lie_within(limits, 10.0**-digits):
            is_fine = digits == readings.places or (readings.high - readings.low) * 10**digits >= 1000
            return not is_fine and readings.lie_within(limits)
    return readings.places > 0


class _TooWideError(InputError):
    """The counts would pass what a board holds."""


def _converted(
    options: Options,
    sizes: dict[str, float],
    limits: tuple[float, float] | None,
    step: float,
    zero: float,
    notes: list[str],
) -> Options:
    """The options, with these sizes and limits turned from the column's own numbers into counts."""
    for name, number in sizes.items():
        count = max(1, round(number / abs(step)))
        if count >= _LARGEST_COUNT // (2 if name == "reject" else 1) or (name, count) == ("wrap", 1):
            raise _TooWideError(
                f"{flag(name)} {number:g} comes to {count} counts of {step:g}: change --scale."
            )
        options = replace(options, **{name: count})  # type: ignore[arg-type]
        notes.append(f"{flag(name)} {number:.7g} comes to {count} counts.")
    if limits:
        low, high = sorted(round((end - zero) / step, 6) for end in limits)
        if max(-low, high) > _LARGEST_COUNT:
            raise _TooWideError(f"In counts of {step:g} the --range passes 30 bits: give a larger --scale.")
        options = replace(options, range=(math.floor(low), max(math.ceil(high), math.floor(low) + 1)))
    return options


def _blur_warning(readings: _Readings, step: float, remedy: str) -> str:
    return (
        f"WARNING: {readings.name} mostly changes by less than one count of {step:g}, so rounding to counts "
        f"blurs or erases the signal. Give a finer {remedy}."
    )


def _counting(
    readings: _Readings,
    step: float,
    options: Options,
    table: Table | None,
    notes: list[str],
    is_exact: bool = True,
    zero: float = 0.0,
) -> Counting:
    """Count in steps of `step`. Pass `table` only if it was made for these counts: then its range is kept."""
    low, high = sorted(round((end - zero) / step) for end in (readings.low, readings.high))
    offset = 0
    if not (options.range or options.wrap or table):
        if readings.has_error_codes:  # Once clamped, a code must still be far enough out to be rejected.
            margin = high - low + 4 * (options.counts("reject") or 0)
            low, high = low - margin, high + margin
        if max(-low, high) > _LARGEST_COUNT and is_exact:
            offset = low
            notes = [
                *notes,
                f"Counts start from {low * step + zero:.15g}, since a board could not hold them whole.",
            ]
        if max(offset - low, high - offset) > _LARGEST_COUNT:
            raise _TooWideError(f"In counts of {step:g} the values pass 30 bits: give a larger --scale.")
        options = replace(options, range=(low - offset, max(high, low + 1) - offset))
    return Counting(step, offset, high - low, options, tuple(notes), zero)
