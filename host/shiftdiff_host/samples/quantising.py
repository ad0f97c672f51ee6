"""Quantises a recording's values to the integer counts that a board would see."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.input_units import TooWideError, amounts, in_counts, stays_in_counts, written_in_units
from shiftdiff.options import SIZES, parse_range, range_ends

from ..arrays import Floats, chunks, decimal_places, subsample
from ..messages import check_choice
from ..recordings.recording import Recording
from .error_codes import error_codes, handles_error_codes

_LARGEST_COUNT = 2**29
"""Counts stay within plus or minus this, so that any difference of two fits a board's 31-bit integers."""
_LARGE_OFFSET = 2**13
"""Values count as having a large DC offset if their magnitude is over this many times their peak-to-peak
range. Counts are limited to 29 bits, and such an offset would use 13 of those, leaving under 16 for the
signal."""
_MOST_PLACES, _MOST_PLACES_FOR_AN_OPTION = 30, 6
_CONVERT = "To convert the column by that factor, as from hPa to metres, add --values counts."


@dataclass(frozen=True)
class Quantiser:
    """One way to turn a file's values into counts: count = round((value - zero) / step) - offset."""

    step: float
    """The size of one count, in the numbers that the file holds."""
    offset: float
    """Subtracted from every count when the counts themselves are too large for a board."""
    span: float
    """The highest count minus the lowest."""
    options: Options
    """The user's filter options, with limits such as --wrap converted to integer counts, and with the input
    range, scale and unit filled in."""
    notes: tuple[str, ...]
    zero: float = 0.0
    """The number in the file that is a count of zero."""

    def levels(self, values: Floats) -> Floats:
        """The values in counts, before rounding and before `offset`."""
        return (values - self.zero) / self.step

    def counts(self, values: Floats) -> NDArray[np.int64]:
        return whole_counts(np.rint(self.levels(values)) - self.offset)


def whole_counts(levels: Floats) -> NDArray[np.int64]:
    # Clip so that the cast to int64 cannot overflow. The filter clamps such a sample to its range anyway.
    return np.rint(np.clip(levels, -(2.0**61), 2.0**61)).astype(np.int64)


@dataclass(frozen=True)
class _Readings:
    """The statistics of a column from which its quantiser is chosen. Error codes are left out."""

    name: str
    places: int
    low: float
    high: float
    neighbours: Floats
    """A subsample of pairs of consecutive values, for estimating the usual first difference."""
    has_error_codes: bool
    float_error: float
    """The largest difference between a value and that value rounded to `places` decimals. It is measured only
    for values with a large DC offset, where float precision may limit the signal, and is otherwise 0."""

    @classmethod
    def of(cls, recording: Recording, ignore_codes: bool) -> _Readings:
        values = recording.values
        if (codes := error_codes(values) if ignore_codes else None) is not None:
            values = np.where(codes, np.nan, values)
        rows = subsample(range(len(values) - 1))
        pairs = np.column_stack([values[rows], values[rows + 1]])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        places, error = decimal_places(values), 0.0
        if _has_large_offset(low, high):
            places, error = _places_to_the_last_bit(values, places, max(-low, high))
        pairs = pairs[~np.isnan(pairs).any(axis=1)]
        return cls(recording.name, places, low, high, pairs, codes is not None, error)

    def lie_within(self, limits: tuple[float, float], step: float = 1.0, zero: float = 0.0) -> bool:
        return all(limits[0] <= (end - zero) / step <= limits[1] for end in (self.low, self.high))

    @cached_property
    def _usual_move(self) -> float:
        moves = np.abs(np.diff(self.neighbours))
        return float(np.median(moves[moves > 0])) if moves.any() else math.inf

    def are_blurred_by(self, step: float) -> bool:
        """Whether `step` is too coarse a quantisation step: over twice the median nonzero change between
        consecutive samples, so that most changes would be rounded away."""
        return self._usual_move < abs(step) / 2

    def precision_notes(self) -> list[str]:
        """A warning if reading the values as floats has cost more than 1% of their usual change."""
        largest, spread = max(-self.low, self.high), self.high - self.low
        is_inexact = largest > 2**53 or (self.float_error and spread)
        change = min(max(self._usual_move, 10.0**-self.places), spread)
        if not is_inexact or change > 100 * math.ulp(largest):
            return []
        return [
            f"WARNING: {self.name} changes only past its 14th digit, and a float holds about 16, so the "
            "signal is blurred or erased. Take the constant part off the values in the file."
        ]


def _has_large_offset(low: float, high: float) -> bool:
    return max(-low, high) > _LARGE_OFFSET * (high - low)


def _places_to_the_last_bit(values: Floats, places: int, largest: float) -> tuple[int, float]:
    """The fewest decimal places, from `places` up, that reproduce the values to within 2 ulp of `largest`.

    Also returns the largest rounding error at that many places. `decimal_places` treats everything past the
    13th significant digit as floating-point error, but with a large DC offset those digits may hold the
    signal.
    """
    while True:
        parts = (values[chunk] for chunk in chunks(len(values)))
        error = max(np.fmax.reduce(np.abs(part - part.round(places)), initial=0) for part in parts)
        if error <= 2 * math.ulp(largest) or places >= _MOST_PLACES:
            return places, error
        places += 1


def quantisers(
    recording: Recording, options: Options, table: Table | None = None, meaning: str | None = None
) -> tuple[Quantiser, ...]:
    """The possible ways to convert this recording's values to integer counts, smallest step first.

    There is only one if the values are in physical units and --scale or `table` gives the size of a count.
    `meaning` is --values: whether the file holds `counts` or physical `units`. If it is None, a column of
    integers is taken as counts, and a column with decimals as physical units.
    """
    check_choice("--values", meaning, ("counts", "units"))
    readings = _Readings.of(recording, ignore_codes=handles_error_codes(options, table))
    has_units = table is not None and table.has_scale
    scale = options.scale or (table.count_scale if table and has_units else None)
    source = "from --scale" if options.scale else "the table's scale"
    in_units = meaning == "units" or (meaning is None and readings.places > 0)
    own_unit = recording.unit or ("unit" if in_units else "count")
    unit = options.unit or (table.unit if table and table.unit != "count" else None)
    notes = readings.precision_notes()
    if scale and in_units:
        return (
            _in_counts_of(scale, source, readings, replace(options, unit=unit or own_unit), table, notes),
        )
    if table and readings.places and table.count_scale not in (1, options.scale or table.count_scale):
        return (_in_another_unit(readings, replace(options, unit=options.unit or "unit"), table, notes),)
    if scale:
        remedy = "" if meaning else " Give --values units if they are physical already."
        notes.append(f"Values are taken as counts of {scale:g} {unit or 'unit'}, {source}.{remedy}")
    options = replace(options, unit=unit or ("unit" if scale else own_unit))
    if meaning == "units":  # Values in physical units already include the offset, so it is not added again.
        options = replace(options, offset=None)
    if ways := tuple(_in_decimal_steps(scale or 1, readings, options, table, notes)):
        return ways
    raise InputError(f"{recording.name} cannot be counted in 30 bits: give a --scale, or drop --wrap.")


def _in_counts_of(
    scale: float, source: str, readings: _Readings, options: Options, table: Table | None, notes: list[str]
) -> Quantiser:
    """The quantiser for values in physical units: count = round((value - offset) / scale)."""
    zero = _offset(options, table)
    size, spread = abs(scale), readings.high - readings.low
    if options.scale and 0 < spread < size and readings.are_blurred_by(scale):
        raise InputError(
            f"{readings.name} varies by only {spread:.3g}, so rounding it to counts of --scale {scale:g} "
            f"would erase the signal. {_CONVERT} Otherwise give a finer --scale, or none."
        )
    rounded = f"Values are taken as physical units, and rounded to counts of {scale:g}, {source}."
    notes.append(f"{rounded} {_CONVERT}" if options.scale else rounded)
    if readings.are_blurred_by(scale):
        notes.append(
            _blur_warning(readings, size, "--scale" if options.scale else "--scale than the table's")
        )

    # The options --range, --wrap, --max-step and --reject may be in counts or in physical units. Collect in
    # `physical` those to be converted to counts. A number with a decimal point (`5.0`) is physical. An
    # integer (`5`) is counts, except for a --wrap or --range that fits the data only as physical units.
    given = amounts(options)
    physical = {name: numbers for name, numbers in given.items() if _has_float(numbers)}
    if options.wrap and spread <= options.wrap < spread / size / 1.1:
        physical["wrap"] = given["wrap"]
    if size != 1:
        notes += [stays_in_counts(name, given[name]) for name in SIZES if name in given.keys() - physical]
    limits = None if "range" in physical else range_ends(options.range)
    is_own = False
    if limits and readings.lie_within(limits) and _misses(readings, limits, scale, zero):
        physical["range"], is_own = limits, True
    counted, converted = in_counts(replace(options, scale=scale), physical, scale, zero, from_a_sensor=False)
    if is_own and isinstance(options.range, str):
        converted.append(
            f"WARNING: --range {options.range} is taken in the column's own numbers. To design, generate and "
            f"deploy, whole numbers are counts, so give them {Options(range=counted.range).flags()}."
        )
    return _counting(readings, scale, counted, table, notes + converted, zero=zero)


def _in_another_unit(readings: _Readings, options: Options, table: Table, notes: list[str]) -> Quantiser:
    """The quantiser for applying a saved filter (`table`) with a new --scale that changes the output's unit,
    as from °C to °F.

    The input is still quantised with the step that the filter was designed for, so that the filter's limits
    in counts, such as --range, stay valid. Only the output is multiplied by the new scale.
    """
    step, factor = table.count_scale, options.scale or 1
    scale, offset = float(f"{step * factor:.15g}"), table.offset * factor + (options.offset or 0)
    notes.append(
        f"Values are taken as in the table's unit, rounded to its counts of {step:g}, "
        f"and multiplied by {factor:g}."
    )
    if readings.are_blurred_by(step):
        notes.append(_blur_warning(readings, abs(step), "--scale when you make the table"))
    physical = {name: numbers for name, numbers in amounts(options).items() if _has_float(numbers)}
    options = replace(options, scale=scale, offset=offset)
    options, converted = in_counts(options, physical, scale, offset, from_a_sensor=False)
    return _counting(readings, step, options, table, notes + converted, zero=table.offset)


def _offset(options: Options, table: Table | None) -> float:
    return options.offset if options.offset is not None else table.offset if table else 0.0


def _has_float(numbers: tuple[float, ...]) -> bool:
    return any(isinstance(number, float) for number in numbers)


def _misses(readings: _Readings, limits: tuple[float, float], step: float, zero: float) -> bool:
    """Whether most readings, converted to counts as (value - zero) / step, lie outside `limits`."""
    levels = (readings.neighbours - zero) / step
    return bool(levels.size and np.mean((levels < limits[0]) | (levels > limits[1])) > 0.5)


def _in_decimal_steps(
    scale: float, readings: _Readings, options: Options, table: Table | None, notes: list[str]
) -> Iterator[Quantiser]:
    """Quantisers whose step is the file's last decimal place, and then each coarser power of ten."""
    physical, offset = written_in_units(options), _offset(options, table)
    # `own` collects the --range, --wrap, --max-step and --reject values that are not in physical units. They
    # are read as numbers like those in the file: with values like 1.25, `--reject 5` means 5.00, and so 500
    # counts at a step of 0.01. The loop below converts them for each step that it tries.
    stored = {name: (size,) for name in SIZES if (size := getattr(table, name, None))}
    own = {name: numbers for name, numbers in (stored | amounts(options)).items() if name not in physical}
    asked = [*own.values(), *(physical.values() if scale == 1 else ())]
    places = readings.places or min(decimal_places(np.hstack([0.0, *asked])), _MOST_PLACES_FOR_AN_OPTION)
    (turn,) = own.get("wrap") or physical.get("wrap") or (None,)
    if isinstance(turn, int) and turn / 2 < (readings.high - readings.low) * 10**readings.places < turn:
        # The integer --wrap matches the span of the values with their decimal point removed, as 36000 does
        # for values from 0 to 359.99. The user therefore gave it in counts. Convert it to the file's scale:
        # 360.
        own["wrap"] = (turn / 10**readings.places,)
    limits = range_ends(options.range)
    if limits and not (_has_float(limits) or _is_range_in_own_numbers(readings, limits)):
        del own["range"]
    count_limits = parse_range(options.range) if options.range and "range" not in (*own, *physical) else None
    # The loop tries quantisation steps of 10**-digits, from fine to coarse. Stop at a step of 1 if a coarser
    # one would change the meaning of a setting: a --range in counts, a --wrap, or a saved filter (`table`)
    # that takes the file's integers as its counts. Otherwise go on to 10, 100 and so on.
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
            chosen, converted = in_counts(
                replace(options, scale=size), physical, size, offset, from_a_sensor=not places
            )
            said += converted
            if digits or places or "range" in own:
                chosen, converted = in_counts(chosen, own, step, 0.0, from_a_sensor=False)
                said += converted
            if digits and (chosen.wrap or 0) >= _LARGEST_COUNT:
                continue
            yield _counting(
                readings, step, chosen, None if places else table, said, is_exact=digits == places
            )
        except TooWideError:
            continue


def _is_range_in_own_numbers(readings: _Readings, limits: tuple[float, float]) -> bool:
    """Whether an integer --range (`limits`) is on the scale of the file's values (True), or in counts
    (False).

    For values from 0 to 3.299, the range 0:4095 holds their counts of 0.001 (0 to 3299), so it is in counts.
    The range 0:5 is too small for those counts, so it is on the scale of the values. A range that holds only
    coarser counts, such as of 0.01, is also in counts if the values then span at least 1,000 counts.
    """
    for digits in range(readings.places, 0, -1):
        if readings.lie_within(limits, 10.0**-digits):
            is_fine = digits == readings.places or (readings.high - readings.low) * 10**digits >= 1000
            return not is_fine and readings.lie_within(limits)
    return readings.places > 0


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
) -> Quantiser:
    """Build the quantiser for a given step. Unless --range, --wrap or `table` sets the filter's input range,
    it is set to cover the readings.

    `table` is a saved filter. Pass it only if it was designed for this same step.
    """
    low, high = sorted(round((end - zero) / step) for end in (readings.low, readings.high))
    offset = 0
    if not (options.range or options.wrap or table):
        # The filter clamps an error code such as -9999 to the end of its input range. Add a margin to the
        # range, so that the clamped code is still far enough from the true readings for --reject to see a
        # spike.
        if readings.has_error_codes:
            margin = high - low + 4 * (options.counts("reject") or 0)
            low, high = low - margin, high + margin
        if max(-low, high) > _LARGEST_COUNT and (is_exact or _has_large_offset(low, high)):
            offset = low
            notes = [
                *notes,
                f"Counts of {step:g} start from {low * step + zero:.16g}, "
                "since a board could not hold them whole.",
            ]
        if max(offset - low, high - offset) > _LARGEST_COUNT:
            raise TooWideError(f"In counts of {step:g} the values pass 30 bits: give a larger --scale.")
        options = replace(options, range=(low - offset, max(high, low + 1) - offset))
    return Quantiser(step, offset, high - low, options, tuple(notes), zero)
