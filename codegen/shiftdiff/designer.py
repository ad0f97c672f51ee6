"""`design`: from options to a table that is proven to fit."""

from __future__ import annotations

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from .errors import InputError
from .input_units import for_a_board
from .options import INTERPOLATE, NEEDS, SHAPE, Options, flag, parse_range, with_keywords
from .plan import DoesNotFitError
from .plan.fitting import default_max_gap, fit, remedies, unproven
from .plan.warnings import with_warnings
from .storage import as_table
from .table import Coefficients, Kind, Table, options_of
from .taps.families import coefficients
from .taps.polynomials import divide
from .taps.quantiser import TooLargeError, quantise
from .taps.solver import Conditions

__all__ = ["DoesNotFitError", "complete", "design", "fit", "fits", "unproven"]


def design(
    options: Options | None = None, /, *, table: Table | str | os.PathLike[str] | None = None, **keywords: Any
) -> Table:
    """Design a filter. The keywords are the fields of `Options`: `design(taps=15, range="u12")`.

    With `table` (or a file that holds one) its taps are kept, and other options replace its own.
    """
    options = with_keywords(options, keywords)
    stored = None if table is None else as_table(table)
    origin = shlex.quote(Path(table).name) if isinstance(table, str | os.PathLike) else "FILE"
    try:
        return _design(options, stored, origin)
    except InputError:
        if options.spacing or not (options.ticks or (stored and stored.kind is Kind.UNEVEN_FORMULA)):
            raise
    # A filter with time stamps and no --spacing is first designed with Holoborodko's formula for unevenly
    # spaced samples. That raised InputError, so try the other method: resample by linear interpolation.
    return _design(replace(options, spacing=INTERPOLATE), stored, origin)


def _design(options: Options, stored: Table | None, origin: str) -> Table:
    counted, notes = for_a_board(options, stored)
    if stored is None:
        made = replace(_new(counted), flags=options.flags())
    elif options.given() or not stored.flags:
        made = replace(_redesigned(stored, counted), flags=f"--table {origin} {options.flags()}".strip())
    else:
        made = stored
    return with_warnings(replace(made, notes=(*notes, *made.notes)))


def _new(options: Options) -> Table:
    if options.given(NEEDS):
        from .choosing.needs import has_needs
        from .choosing.search import cheapest

        if has_needs(options):
            return cheapest(options, lambda taps: complete(taps, options, advise=False))
    return complete(coefficients(options), options)


def complete(taps: Coefficients, options: Options, advise: bool = True) -> Table:
    """The table of given taps. `advise` looks for options that would fit, which takes a moment."""
    try:
        table = fit(taps, options)
    except DoesNotFitError:
        try:
            table = fit(_requantised(taps), options)
        except (DoesNotFitError, TooLargeError):
            raise _refusal(taps, options, advise) from None
    return with_warnings(replace(table, flags=options.flags()))


def fits(taps: Coefficients, options: Options) -> bool:
    """Whether the taps fit as they are, with no search for smaller ones.

    If they are a whole table, the options replace its own, as they do in `design`.
    """
    try:
        fit(taps, _laid_over(taps, options) if isinstance(taps, Table) else options)
    except DoesNotFitError:
        return False
    return True


def _requantised(taps: Coefficients) -> Coefficients:
    conditions = Conditions(taps.derivative, taps.degree, taps.delay, int(divide(taps.taps, 1) is not None))
    reason = "the exact taps do not fit this input even in parts"
    smaller = quantise((list(taps.taps), taps.denominator), conditions, taps.family, reason)
    return replace(smaller, notes=(*taps.notes, *smaller.notes))


def _refusal(taps: Coefficients, options: Options, advise: bool) -> InputError:
    found = remedies(taps, options) if advise else []
    advice = (
        f"It would fit with {', or with '.join(found)}." if found else "Narrow --range, or use fewer --taps."
    )
    return InputError(f"This filter does not fit MicroPython's 31-bit integers. {advice}")


def _redesigned(table: Table, options: Options) -> Table:
    if clashing := options.given(SHAPE, NEEDS):
        raise InputError(f"--table already settles the taps: drop {', '.join(map(flag, clashing))}.")
    if not options.given():
        return table
    merged, table = _laid_over(table, options), replace(table, notes=())  # its notes were of other options
    try:
        # The same arithmetic as before, if that still fits.
        return fit(table, replace(merged, frac_bits=table.frac_bits) if merged.frac_bits is None else merged)
    except DoesNotFitError:
        return complete(table, merged)


def _laid_over(table: Table, options: Options) -> Options:
    """The table's own options, with these in their place where they are given."""
    own = options_of(table)
    had_default_range = table.range == parse_range(table.buffer_type.default_range)
    if (options.wrap and not table.wrap) or (options.buffer and had_default_range):
        own = replace(own, range=None)
    if table.takes_times and (options.ticks or options.spacing):
        # The stored max_gap is in the table's clock ticks, and the new options may switch those between ms
        # and us. So pass it on with its unit, such as "50ms". If it was the default and no new --rate is
        # given, drop it, so that the default is worked out again.
        is_default = table.max_gap == default_max_gap(table)
        own = replace(
            own, max_gap=None if is_default and not options.rate else f"{table.max_gap}{table.ticks}"
        )
    return replace(own, **options.given())
