"""From the options that shape a filter to its integer taps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ..errors import InputError
from ..options import Options, flag, parse_band, parse_lag
from ..table import Coefficients
from .polynomials import divide
from .quantiser import TOLERANCE, TooLargeError, fits, from_floats, quantise
from .solver import Conditions, solve

DEFAULT_TAPS = 7
_MAX_LAG = 1000

# Zeros at Nyquist, from the options and the number of taps that exactness leaves free.
_EXACT: dict[str, Callable[[Options, int], int]] = {
    "smooth": lambda options, free: free,
    "savgol": lambda options, free: 0,
    "hybrid": lambda options, free: 1 if options.zeros is None else options.zeros,
    "central": lambda options, free: 0,
}
_ONLY_FOR = {"zeros": ("hybrid",), "band": ("bandpass", "remez")}


def coefficients(options: Options, tolerance: float = TOLERANCE) -> Coefficients:
    """The taps of one family at one length. `tolerance` is the quantiser's, where it is needed."""
    family = options.family or "smooth"
    for name, owners in _ONLY_FOR.items():
        if name in options.given() and family not in owners:
            raise InputError(f"{flag(name)} has no meaning for {family}: add --family {' or '.join(owners)}.")
    try:
        return _build(options, family, tolerance)
    except TooLargeError as error:
        raise InputError(
            f"This filter does not fit 31 bits: {error}. {_what_fits(options, family)}"
        ) from None


def _build(options: Options, family: str, tolerance: float) -> Coefficients:
    length = options.taps or DEFAULT_TAPS
    conditions = _conditions(options, family, length)
    if family not in _EXACT:
        return _float_design(options, family, conditions, length, tolerance)

    notes = []
    centre = Fraction(length - 1, 2)
    if conditions.degree == conditions.derivative and conditions.delay != centre:
        notes.append(
            f"At degree {conditions.degree} the taps are the same for every --lag, and their true lag is "
            f"{float(centre):g}. A lag of {conditions.delay} takes --degree {conditions.degree + 1}."
        )
        conditions = replace(conditions, delay=centre)
    taps, denominator = solve(conditions, length)
    if fits(taps, denominator):
        return Coefficients(
            taps=tuple(taps),
            denominator=denominator,
            derivative=conditions.derivative,
            degree=conditions.degree,
            delay=conditions.delay,
            family=family,
            notes=tuple(notes),
        )
    bits = (max(denominator, *map(abs, taps)) - 1).bit_length()
    conditions = replace(conditions, zeros=int(divide(taps, 1) is not None))
    made = quantise((taps, denominator), conditions, family, f"the exact taps need {bits} bits", tolerance)
    return replace(made, notes=(*notes, *made.notes))


def _conditions(options: Options, family: str, length: int) -> Conditions:
    derivative = options.derivative_or_default
    if length <= derivative:
        raise InputError(f"Derivative {derivative} needs at least --taps {derivative + 1}.")
    delay = Fraction(length - 1, 2) if options.lag is None else parse_lag(options.lag)
    if abs(delay) > _MAX_LAG:
        raise InputError(f"--lag {options.lag} is far outside the {length} taps: stay within {_MAX_LAG}.")

    degree = min(derivative + 1, length - 1) if options.degree is None else options.degree
    if family == "central":
        degree = length - 1
        if options.degree not in (None, degree):
            raise InputError(f"central at {length} taps has degree {degree}: drop --degree, or use savgol.")
    if family == "bandpass" and options.band is not None and parse_band(options.band)[0] > 0:
        # It removes slow change on purpose, so it is right only on polynomials whose derivative is zero.
        degree = derivative - 1
        if options.degree not in (None, degree):
            raise InputError(
                "A band that starts above 0 Hz removes slow change: drop --degree, or start at 0."
            )
    elif degree < derivative:
        raise InputError(
            f"--degree {degree} is too low for derivative {derivative}: use {derivative} or more."
        )
    if degree >= length:
        raise InputError(
            f"--degree {degree} is too high for {length} taps: use --taps {degree + 1} or more, "
            f"or --degree {length - 1} or less."
        )

    free = length - degree - 1
    zeros = _EXACT[family](options, free) if family in _EXACT else min(free, 1)
    if zeros > free:
        raise InputError(
            f"{length} taps of degree {degree} leave room for {free} zeros at Nyquist, not {zeros}: "
            f"use --zeros {free} or --taps {degree + 1 + zeros}."
        )
    return Conditions(derivative, degree, delay, zeros)


def _float_design(
    options: Options, family: str, conditions: Conditions, length: int, tolerance: float
) -> Coefficients:
    from . import float_families

    rate = (options.rate or 1) / (options.decimate or 1)
    if family == "bandpass" and options.band is None:
        raise InputError("--family bandpass needs --band LO:HI, in Hz.")
    low, high = parse_band(options.band or (0, options.passband or rate * min(length, 20) / 200))
    stop = options.stopband or min(
        high + float_families.transition_width(length) * rate, (high + rate / 2) / 2
    )
    if high > rate / 2 or (family == "remez" and not high < stop < rate / 2):
        raise InputError(
            f"The band must end below half the rate, {rate / 2:g} Hz: lower it, or give the true --rate."
        )
    notes = []
    if family == "remez":
        if conditions.derivative != 1 or 2 * conditions.delay != length - 1 or low or length < 3:
            raise InputError(
                "remez makes centred first derivatives of 3 taps or more, from 0 Hz up: "
                "use --family bandpass for another --derivative, --lag or --band."
            )
        taps = float_families.remez(length, high / rate, stop / rate)
        notes.append(
            f"remez passes 0 to {high:g} Hz and stops {stop:g} Hz up. "
            "--passband and --stopband set these edges."
        )
    else:
        taps = float_families.bandpass(conditions, length, low / rate, high / rate)
        if high == rate / 2:
            conditions = replace(conditions, zeros=0)
    made = from_floats(taps, conditions, family, tolerance)
    final = [tap / made.denominator for tap in made.taps]
    error = float_families.band_error(final, conditions.derivative, low / rate, high / rate)
    if error > 0.9:
        raise InputError(
            f"{length} taps are far too few for the band {low:g} to {high:g} Hz: use more --taps."
        )
    if error > 0.05:
        notes.append(f"Inside the band the gain is off by up to {error:.0%}: more --taps would reduce that.")
    return replace(made, notes=(*notes, *made.notes))


def _what_fits(options: Options, family: str) -> str:
    derivative = options.derivative_or_default
    trials: list[dict[str, Any]] = [{"lag": None}] if options.lag is not None else []
    if family == "central":
        trials += [{"taps": taps} for taps in range(min(23, options.taps or 0), derivative, -1)]
    else:
        trials += [{"degree": degree} for degree in (8, derivative + 1) if degree < (options.degree or 0)]
    for trial in trials:
        try:
            _build(replace(options, **trial), family, TOLERANCE)
        except InputError:
            continue
        return f"It would fit with {Options(**trial).flags() or 'the default --lag'}."
    return "Lower --degree or --taps, or move --lag to the centre."
