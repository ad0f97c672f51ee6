"""What the user asked of `tune`, and the limits that a filter must therefore keep."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from shiftdiff import InputError, Options, Table
from shiftdiff.choosing import SETTLED_WITHIN, cost, step_figures, step_response
from shiftdiff.options import FAMILIES, INTERPOLATE, MAX_TAPS, UNEVEN, flag, parse_lag, parse_samples, plain
from shiftdiff.table import HOLD_DELAY

from ..options import SamplingOptions
from ..recordings.recording import Floats, check_choice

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
        """The refusal when no filter meets the limits."""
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
        """Those that go into the table as they are."""
        kept = {name: getattr(self.options, name) for name in _KEPT}
        return Options(**kept, spacing=INTERPOLATE if self.options.ticks else None)

    @property
    def guesses_range(self) -> bool:
        """Whether the range must come from the recording, since no option gives or implies one."""
        options = self.options
        return not (options.range or options.wrap) and options.buffer in (None, "i32")

    @property
    def delay(self) -> float | None:
        """--lag, where 0.3333333 is taken as a third, since its exact taps would be enormous."""
        lag = self.options.lag
        return None if lag is None else float(parse_lag(lag).limit_denominator(10**6))

    def needs(self, rate: float | None) -> Needs:
        """`rate` is None if it is not known, and then no limit may be a time."""
        options = self.options

        def in_samples(name: str) -> float:
            return math.inf if (given := getattr(options, name)) is None else parse_samples(name, given, rate)

        overshoot = USUAL_OVERSHOOT if options.max_overshoot is None else options.max_overshoot / 100
        needs = Needs(
            in_samples("max_lag"),
            options.max_ops or math.inf,
            overshoot,
            in_samples("max_settling"),
            hold=float(HOLD_DELAY) if options.ticks else 0,
        )
        max_delay = needs.max_delay(options.decimate or 1)
        if self.delay is not None and not -MAX_TAPS <= self.delay <= min(max_delay, MAX_TAPS):
            raise InputError(f"--lag {options.lag} is past --max-lag, or past {MAX_TAPS} samples: lower it.")
        if self.delay is None and not needs.allow_decimation(options.decimate or 1):
            raise InputError(
                f"A sum of {options.decimate} samples is already later than --max-lag {options.max_lag}: "
                "lower --decimate, or allow more lag."
            )
        return needs


def families_of(asked: str | Sequence[str] | None) -> tuple[str, ...]:
    known = _ALL_FAMILIES
    lists = (asked,) if isinstance(asked, str) else known if asked is None else plain(asked)
    if not isinstance(lists, tuple) or not all(isinstance(given, str) for given in lists):
        raise InputError(f"Give family as a name or a list of names, not as {asked!r:.60}.")
    names = tuple(dict.fromkeys(name.strip() for given in lists or known for name in given.split(",")))
    for name in names:
        check_choice("--family", name, known)
    return names


@dataclass(frozen=True)
class Needs:
    """Times are in input samples, and the overshoot is a fraction of the step."""

    max_lag: float = math.inf
    max_ops: float = math.inf
    max_overshoot: float = math.inf
    max_settling: float = math.inf
    hold: float = 0
    """The mean age of a held output, in steps of the taps. It counts towards the lag."""

    def met_by(self, table: Table) -> bool:
        step = step_response(table)
        return (
            table.lag <= self.max_lag
            and step.overshoot <= self.max_overshoot
            and (math.inf if step.settling is None else step.settling) <= self.max_settling
            and cost(table).operations <= self.max_ops
        )

    def max_delay(self, decimate: int) -> float:
        """In steps of the taps. A sum of `decimate` samples is itself late."""
        return (self.max_lag - (decimate - 1) / 2) / decimate - self.hold

    def allow_decimation(self, decimate: int) -> bool:
        """Whether the delay of the decimator's sum alone is within the limit on the lag."""
        return (decimate - 1) / 2 <= self.max_lag

    def with_max_delay(self, delay: float, decimate: int) -> Needs:
        """The inverse of `max_delay`."""
        return replace(self, max_lag=(delay + self.hold) * decimate + (decimate - 1) / 2)

    def step_limits(self, length: int, decimate: int) -> tuple[Floats, Floats]:
        """The least and the most that the step response may be, at each step of the taps."""
        # A filter that first swings the wrong way is as bad in a control loop as one that swings too far.
        low, high = np.full(length, -self.max_overshoot), np.full(length, 1 + self.max_overshoot)
        settled = np.arange(length) + 1 > self._steps_to_settle(decimate)
        low[settled] = 1 - SETTLED_WITHIN
        high[settled] = 1 + min(SETTLED_WITHIN, self.max_overshoot)
        return low, high

    def allow_steps(self, swing: Floats, settling: Floats, decimate: int) -> NDArray[np.bool_]:
        """Which of some step responses are within `step_limits`, from their `swing_and_settling`."""
        return (swing <= self.max_overshoot + 1e-7) & (settling <= self._steps_to_settle(decimate))

    def _steps_to_settle(self, decimate: int) -> float:
        # A step may come anywhere within a sum, and the output then waits for the end of the next.
        return max(self.max_settling - 2 * (decimate - 1), 0) / decimate


def swing_and_settling(taps: Floats, derivative: int) -> tuple[Floats, Floats]:
    """For each column of taps, how far its step response leaves 0 to 1, and the steps until it settles."""
    curves = step_curves(taps, derivative)
    unsettled = np.abs(curves - 1) > SETTLED_WITHIN + 1e-7
    steps = np.arange(1.0, len(taps) + 1)[:, None]
    return np.abs(curves - 0.5).max(axis=0) - 0.5, (steps * unsettled).max(axis=0)


def step_curves(taps: Floats, derivative: int) -> Floats:
    """The step response of each column of taps."""
    return _step_matrix(derivative)[: len(taps), : len(taps)] @ taps


@cache
def _step_matrix(derivative: int) -> Floats:
    """Column k is the step response of tap k alone."""
    alone = step_figures(np.eye(MAX_TAPS)[0], derivative).curve[:MAX_TAPS]
    since = np.subtract.outer(np.arange(MAX_TAPS), np.arange(MAX_TAPS))
    return np.where(since >= 0, alone[since], 0.0)
