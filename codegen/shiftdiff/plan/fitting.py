"""From taps to a table: the input's range, the shift, and the options that would fit when these do not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

from ..errors import InputError
from ..options import (
    AUTO,
    BUFFER_RANGES,
    MAX_GAP_TICKS,
    TICKS_PER_SECOND,
    Options,
    flag,
    parse_frame,
    parse_range,
)
from ..table import DEFAULT_GAP_PERIODS, SMALL_INT_MAX, Coefficients, Kind, Table, settings_from
from . import MAX_SHIFT, DoesNotFitError, prove
from .precision import DEFAULT_FRAC_BITS, enough_frac_bits, with_frac_bits
from .samples import is_wide_counter
from .units import units_plan


def fit(taps: Coefficients, options: Options) -> Table:
    """A table of these taps that is proven to fit. Raises DoesNotFitError if the options allow none."""
    table = unproven(taps, options)
    if is_wide_counter(table) and not table.max_step:
        return _with_implied_step(taps, options)
    if isinstance(options.frac_bits, int):
        choices = range(options.frac_bits, options.frac_bits + 1)
    else:
        # Summing R samples adds bits of its own. So frac_bits can fall below zero by that many, and one
        # unit of output is still no coarser than one count a sample.
        least = 1 - (table.decimate ** (table.derivative + 1)).bit_length()
        choices = range(_wanted_frac_bits(table, options), least - 1, -1)

    for frac_bits in choices:
        table = with_frac_bits(table, frac_bits)
        try:
            plan = prove(table)
        except DoesNotFitError:
            continue
        if table.resolution:
            units_plan(table, plan.largest_output)
        if frac_bits < choices[0]:
            return replace(
                table, notes=(*table.notes, f"{frac_bits} fraction bits are the most that fit 31 bits.")
            )
        return table
    raise DoesNotFitError


def _wanted_frac_bits(unshifted: Table, options: Options) -> int:
    usual = max(DEFAULT_FRAC_BITS, unshifted.frac_bits - MAX_SHIFT)
    return enough_frac_bits(with_frac_bits(unshifted, usual)) if options.frac_bits == AUTO else usual


def remedies(taps: Coefficients, options: Options) -> list[str]:
    """Single changes that would make these taps fit. Each has been tried."""

    def first_to_fit(name: str, values: Iterator[Any]) -> list[str]:
        for value in values:
            try:
                fit(taps, replace(options, **{name: value}))
            except (DoesNotFitError, InputError):
                continue
            return [f"{flag(name)} {value}"]
        return []

    found = []
    if isinstance(options.frac_bits, int):
        least = taps.denominator.bit_length() - 1 - MAX_SHIFT
        fewer = range(min(options.frac_bits - 1, least + 2 * MAX_SHIFT), -1, -1)
        found += first_to_fit("frac_bits", iter([least] if options.frac_bits < least else fewer))
    if not options.wrap:
        low, high = _range(options)
        widths = range(min((high - low).bit_length(), 30), 3, -1)
        found += first_to_fit("range", (f"{'i' if low < 0 else 'u'}{bits}" for bits in widths))
    if not options.image:
        found += first_to_fit("max_step", (2**bits - 1 for bits in range(28, 1, -2)))
    if options.reject:
        found += first_to_fit("reject", (2**bits for bits in range(27, 0, -3) if 2**bits < options.reject))
    if options.decimate:
        found += first_to_fit(
            "decimate", (options.decimate >> n for n in range(1, options.decimate.bit_length()))
        )
    if options.ticks:
        found += first_to_fit("ticks", iter(["ms"]))
    return found


def _with_implied_step(taps: Coefficients, options: Options) -> Table:
    """For a counter of 30 bits or more: half a turn does not fit a small integer, so steps need a limit."""
    choices = [options.frac_bits]
    if not isinstance(options.frac_bits, int):  # A smaller limit on steps is better than a coarser output.
        wanted = (
            _wanted_frac_bits(unproven(taps, options), options) if options.frac_bits else DEFAULT_FRAC_BITS
        )
        choices.insert(0, wanted)
    for frac_bits in choices:
        for bits in range(28, 9, -1):
            try:
                table = fit(
                    taps, replace(options, max_step=2**bits - 1, frac_bits=frac_bits, resolution=None)
                )
            except DoesNotFitError:
                continue
            note = (
                f"Steps past {table.max_step} would not fit, so they are clamped and counted. "
                "--max-step sets another limit."
            )
            table = fit(taps, replace(options, max_step=table.max_step))
            return replace(table, notes=(*table.notes, note))
    raise DoesNotFitError


def unproven(taps: Coefficients, options: Options) -> Table:
    """The table with a shift of 0 and no proof: enough to analyse, not to run."""
    if options.wrap and not taps.derivative:
        raise InputError("A smoothed counter would grow for ever: use --wrap with --derivative 1 or more.")
    if options.per not in (None, "s") and not options.rate:
        raise InputError(f"--per {options.per} needs the time between samples: give --rate or --period.")
    wrap = options.counts("wrap")
    limits = _range(options) if options.range or not wrap else None
    if wrap and wrap > SMALL_INT_MAX and options.buffer not in (None, "i32"):
        raise InputError(f"--buffer {options.buffer} cannot hold a counter modulo {wrap}: drop --buffer.")
    if limits and wrap and wrap > SMALL_INT_MAX:
        if limits[1] - limits[0] + 1 != wrap:
            raise InputError("A counter of 30 bits or more cannot be clamped to a range: drop --range.")
        limits = None  # this range is the counter's whole turn, so there is nothing to clamp
    own = {spec.name: getattr(taps, spec.name) for spec in fields(Coefficients)}
    table = Table(**own, **settings_from(options), shift=0, range=limits)
    if not taps.derivative:
        table = replace(table, per="s")  # a smoother has no unit of time
    for name, needed in (("max_gap", "ticks"), ("spacing", "ticks"), ("across", "image")):
        if name in options.given() and needed not in options.given():
            raise InputError(f"{flag(name)} has no meaning without {flag(needed)}.")
    if options.ticks:
        return _timed(table, options, options.ticks)
    return _image(table, options, parse_frame(options.image)) if options.image else table


def _range(options: Options) -> tuple[int, int]:
    return parse_range(options.range or BUFFER_RANGES[options.buffer or "i32"])


def _check_variant(table: Table, options: Options, name: str, refused: tuple[str, ...]) -> None:
    if not table.is_centred_first_derivative:
        raise InputError(f"{name} takes a centred first derivative: drop --derivative and --lag.")
    for other in ("decimate", "reject", "bridge", "buffer", "stride", *refused):
        if other in options.given():
            raise InputError(f"{name} cannot be used with {flag(other)}: drop one of them.")


def _timed(table: Table, options: Options, ticks: str) -> Table:
    if table.kind is Kind.UNEVEN_FORMULA:
        _check_variant(table, options, "--spacing uneven", ("image",))
    if not options.rate or options.rate > TICKS_PER_SECOND[ticks]:
        raise InputError(f"--ticks {ticks} needs the usual --rate, of {TICKS_PER_SECOND[ticks]} Hz at most.")
    if table.kind is Kind.INTERPOLATING:
        table = _interpolating(table, options)
    max_gap = table.max_gap or default_max_gap(table)
    if max_gap < table.period_ticks:
        raise InputError(
            f"--max-gap {options.max_gap} is under the period of {table.period_ticks} {ticks}: raise it."
        )
    return replace(table, max_gap=max_gap)


def default_max_gap(table: Table) -> int:
    gap = DEFAULT_GAP_PERIODS[table.kind] * table.period_ticks
    return min(gap, MAX_GAP_TICKS) if table.kind is Kind.INTERPOLATING else gap


def _interpolating(table: Table, options: Options) -> Table:
    """Check the options of an interpolating filter, and round its period to a whole number of clock ticks."""
    if options.bridge:
        raise InputError("--ticks needs no --bridge: drop it, and leave a failed reading out.")
    for other in "buffer", "stride", "image":
        if other in options.given():
            raise InputError(f"--ticks takes one sample at a time, with its stamp: drop {flag(other)}.")
    if 2 * table.period_ticks > MAX_GAP_TICKS:
        remedy = "give --ticks ms" if table.ticks == "us" else "raise --rate"
        raise InputError(f"The period is too long for a clock of {table.ticks} to measure: {remedy}.")
    rate = table.ticks_per_second / table.period_ticks
    if math.isclose(rate, table.rate):
        return table
    note = f"The rate moves to {rate:.7g} Hz, so that a period is a whole {table.period_ticks} {table.ticks}."
    return replace(table, rate=rate, notes=(*table.notes, note))


def _image(table: Table, options: Options, frame: tuple[int, int]) -> Table:
    _check_variant(table, options, "--image", ("wrap", "max_step", "rate", "per", "resolution"))
    count = options.across or max(1, len(table.taps) - 2)
    if not len(table.taps) % 2 or not count % 2:
        raise InputError("A gradient is centred on its pixel, so --taps and --across must be odd.")
    return replace(table, frame=frame, across=tuple(math.comb(count - 1, k) for k in range(count)))
