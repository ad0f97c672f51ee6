"""What the user asked of `tune`, checked and turned into limits on the filter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from shiftdiff import InputError, Options
from shiftdiff.options import FAMILIES, INTERPOLATE, MAX_TAPS, UNEVEN, flag, parse_lag, parse_samples, plain
from shiftdiff.table import HOLD_DELAY

from ..messages import check_choice
from ..options import SamplingOptions
from .limits import Limits

FITTED = "fitted"
USUAL_OVERSHOOT = 0.4
_SEARCHED = ("taps", "family", "degree", "lag", "max_lag", "max_ops", "max_overshoot", "max_settling")
_INPUT = ("range", "wrap", "max_step", "reject", "bridge", "decimate", "buffer", "stride")
_UNITS = ("rate", "scale", "offset", "unit", "per", "frac_bits", "resolution")
_KEPT = ("derivative", "ticks", "max_gap", *_INPUT, *_UNITS)
_HIGHEST_DEGREE = 12
_ALL_FAMILIES = (*FAMILIES, FITTED)


@dataclass(frozen=True)
class Request:
    """The arguments of `tune`, checked before any slow work."""

    options: Options
    families: tuple[str, ...] = _ALL_FAMILIES
    max_taps: int | None = None
    bandwidth: float | None = None
    auto_decimate: bool = False
    tight: bool = False
    keep_spikes: bool = False
    keep_disturbances: bool = False
    sampling: SamplingOptions = SamplingOptions()

    def __post_init__(self) -> None:
        options, derivative = self.options, self.options.derivative_or_default
        if others := [flag(name) for name in options.given() if name not in _SEARCHED + _KEPT]:
            raise InputError(f"tune does not take {', '.join(others)}: drop it, or use design.")
        if options.taps and options.taps <= derivative:
            raise InputError(f"Derivative {derivative} needs at least --taps {derivative + 1}.")
        least = max(derivative + 1, options.taps or 2)
        if self.max_taps is not None and not (
            type(self.max_taps) is int and least <= self.max_taps <= MAX_TAPS
        ):
            raise InputError(f"--max-taps {self.max_taps}: give a whole number from {least} to {MAX_TAPS}.")
        if options.degree is not None and not max(derivative, 1) <= options.degree <= _HIGHEST_DEGREE:
            raise InputError(
                f"--degree {options.degree}: tune takes {max(derivative, 1)} to {_HIGHEST_DEGREE}."
            )
        if self.keep_spikes and options.reject:
            raise InputError(
                "--reject removes spikes and --keep-spikes keeps them: give only one of the two."
            )
        if self.auto_decimate and (options.decimate or options.lag is not None):
            raise InputError("--decimate auto chooses the sums and with them the lag: give only --max-lag.")
        if options.max_gap and not options.ticks:
            raise InputError("--max-gap has no meaning without --ticks: for a recording, give --gap.")
        if options.ticks and self.sampling.spacing == UNEVEN:
            raise InputError("tune --ticks designs a filter that interpolates: drop --spacing uneven.")

    def unmet(self) -> InputError:
        """The error to raise when no filter meets the limits. It names the options to relax."""
        given = [
            flag(name)
            for name in self.options.given()
            if name in (*_SEARCHED, "decimate") and name != "family"
        ]
        if self.max_taps:
            given.append("--max-taps")
        if self.families != _ALL_FAMILIES:
            given.append("--family")
        return InputError(f"No filter meets all of these limits: relax {' or '.join(given)}.")

    @property
    def kept_options(self) -> Options:
        """The options that `tune` does not search, and passes on to the table unchanged."""
        kept = {name: getattr(self.options, name) for name in _KEPT}
        return Options(**kept, spacing=INTERPOLATE if self.options.ticks else None)

    @property
    def guesses_range(self) -> bool:
        """Whether the range of input values must be guessed from the recording. It need not be if the user
        gave --range, or implied a range with --wrap or with a --buffer type other than i32.
        """
        options = self.options
        return not (options.range or options.wrap) and options.buffer in (None, "i32")

    @property
    def delay(self) -> float | None:
        """--lag as a number of samples, or None if it was not given. A long decimal is snapped to a nearby
        fraction, such as 0.3333333 to 1/3, since a denominator of 10**7 would make the integer taps huge.
        """
        lag = self.options.lag
        return None if lag is None else float(parse_lag(lag).limit_denominator(10**6))

    def limits(self, rate: float | None) -> Limits:
        """The limits in samples. If `rate` is None, a limit that was given as a time is refused."""
        options = self.options

        def in_samples(name: str) -> float:
            return math.inf if (given := getattr(options, name)) is None else parse_samples(name, given, rate)

        overshoot = USUAL_OVERSHOOT if options.max_overshoot is None else options.max_overshoot / 100
        limits = Limits(
            in_samples("max_lag"),
            options.max_ops or math.inf,
            overshoot,
            in_samples("max_settling"),
            hold=float(HOLD_DELAY) if options.ticks else 0,
        )
        max_delay = limits.max_delay(options.decimate or 1)
        if self.delay is not None and not -MAX_TAPS <= self.delay <= min(max_delay, MAX_TAPS):
            raise InputError(f"--lag {options.lag} is past --max-lag, or past {MAX_TAPS} samples: lower it.")
        if self.delay is None and not limits.allow_decimation(options.decimate or 1):
            raise InputError(
                f"A sum of {options.decimate} samples is already later than --max-lag {options.max_lag}: "
                "lower --decimate, or allow more lag."
            )
        return limits


def families_of(asked: str | Sequence[str] | None) -> tuple[str, ...]:
    known = _ALL_FAMILIES
    lists = (asked,) if isinstance(asked, str) else known if asked is None else plain(asked)
    if not isinstance(lists, tuple) or not all(isinstance(given, str) for given in lists):
        raise InputError(f"Give family as a name or a list of names, not as {asked!r:.60}.")
    names = tuple(dict.fromkeys(name.strip() for given in lists or known for name in given.split(",")))
    for name in names:
        check_choice("--family", name, known)
    return names
