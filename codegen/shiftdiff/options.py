"""The filter options, the same on every command and in `shiftdiff.design`."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from .errors import InputError

# Those with `as` are offered to the host too, whose own options are read in the same way.
from .quantities import SECONDS_IN as SECONDS_IN
from .quantities import SECONDS_PER as SECONDS_PER
from .quantities import as_written as as_written
from .quantities import flag as flag
from .quantities import parse_amount as parse_amount
from .quantities import parse_number as parse_number
from .quantities import parse_samples as parse_samples
from .quantities import parse_seconds as parse_seconds
from .quantities import plain as plain

FAMILIES = ("smooth", "savgol", "hybrid", "central", "remez", "bandpass")
MAX_TAPS = 255
AUTO = "auto"
SIZES = ("wrap", "max_step", "reject")
"""Like --range, these may be given in counts or in physical units. input_units.py converts them."""
TICKS_PER_SECOND = {"us": 1_000_000, "ms": 1_000}
MAX_GAP_TICKS = 2**28
UNEVEN, INTERPOLATE = SPACINGS = "uneven", "interpolate"


@dataclass(frozen=True)
class BufferType:
    """A kind of buffer that `process` can read."""

    array_code: str
    """The type code of the array that holds the samples."""
    layout: str
    """One sample, as `struct` and NumPy spell it."""
    default_range: str
    """The range that a filter of it has, unless --range gives another."""


BUFFER_TYPES = {
    "i32": BufferType("i", "<i", "i16"),
    "u8": BufferType("B", "<B", "u8"),
    "i16": BufferType("h", "<h", "i16"),
    "u16": BufferType("H", "<H", "u16"),
    "i16le": BufferType("B", "<h", "i16"),
    "i16be": BufferType("B", ">h", "i16"),
}
BUFFER_RANGES = {name: kind.default_range for name, kind in BUFFER_TYPES.items()}

# The panels of --help. Options of the first two choose the taps; the others say what the taps are run on.
SHAPE, NEEDS, SIGNAL, UNITS, VARIANTS = "Filter", "Filter from needs", "Input", "Output", "Timed and image"

_CHOICES = {
    "family": FAMILIES,
    "ticks": TICKS_PER_SECOND,
    "spacing": SPACINGS,
    "buffer": BUFFER_TYPES,
    "per": SECONDS_PER,
}
# A module is ASCII, so the command in its header spells °C as \xb0C, and --unit must read that back.
# Printable ASCII is left alone, so that reading a unit twice changes nothing.
_ESCAPED_CHARACTER = re.compile(
    r"\\(x[0189a-f][0-9a-f]|x7f|u(?!00|d[89a-f])[0-9a-f]{4}|U00(?:0[1-9a-f]|10)[0-9a-f]{4})"
)
_MAY_BE_NEGATIVE, _MAY_BE_ZERO = ("scale", "offset"), ("offset", "max_overshoot")


def option(
    group: str,
    kind: type,
    metavar: str,
    text: str,
    limits: tuple[int, int] | None = None,
    default: object = None,
) -> Any:
    """A dataclass field that the command line can turn into an option. `group` is its panel in --help."""
    about = {"group": group, "kind": kind, "metavar": metavar, "help": text, "limits": limits}
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a user asked for. None means not given, so that a default is never taken for a choice."""

    derivative: int | None = option(SHAPE, int, "D", "0 (a smoother) to 4. Default 1.", (0, 4))
    taps: int | None = option(SHAPE, int, "N", f"Length, 2 to {MAX_TAPS}. Default 7.", (2, MAX_TAPS))
    family: str | None = option(SHAPE, str, "F", f"{', '.join(FAMILIES)}. Default smooth.")
    degree: int | None = option(
        SHAPE, int, "P", "Exact on polynomials up to this degree. Default D+1.", (0, MAX_TAPS - 1)
    )
    lag: float | Fraction | str | None = option(
        SHAPE, str, "L", "In samples: 0, a fraction, or negative to predict. Default (N-1)/2."
    )
    zeros: int | None = option(SHAPE, int, "M", "Zeros at Nyquist, for hybrid. Default 1.", (0, MAX_TAPS))
    band: tuple[float, float] | str | None = option(SHAPE, str, "LO:HI", "In Hz, for bandpass and remez.")

    passband: float | None = option(NEEDS, float, "HZ", "Stay within 1% of the ideal up to here.")
    stopband: float | None = option(NEEDS, float, "HZ", "Attenuate from here up.")
    attenuation: float | None = option(NEEDS, float, "DB", "Least attenuation in the stopband.")
    max_lag: float | str | None = option(NEEDS, str, "L", "Most lag, in samples (5) or in time (20ms).")
    max_noise: float | None = option(NEEDS, float, "G", "Most white-noise gain.")
    max_ops: int | None = option(
        NEEDS, int, "N", "Most additions plus multiplications for one output.", (1, 10**6)
    )
    max_overshoot: float | None = option(
        NEEDS, float, "PERCENT", "Most overshoot on a step of the derivative."
    )
    max_settling: float | str | None = option(
        NEEDS, str, "TIME", "Most samples (50) or time (0.2s) to settle within 5% of such a step."
    )

    range: tuple[float, float] | str | None = option(
        SIGNAL,
        str,
        "R",
        "Samples are clamped to this: u12, i24, ... or LO:HI. Default i16, or the --buffer's. Here and in "
        "the next three, 360 is in counts, and 360.0 or 2pi is in --unit.",
    )
    # wrap, max_step and reject may be in physical units here, so `counts` checks their limits later.
    wrap: float | None = option(
        SIGNAL, float, "M", "The input is a counter or an angle, modulo M.", (2, 2**32)
    )
    max_step: float | None = option(
        SIGNAL, float, "S", "Clamp and count larger changes between two samples.", (1, 2**29 - 1)
    )
    reject: float | None = option(
        SIGNAL, float, "S", "Replace and count a spike: a sample further than S from the trend.", (1, 2**28)
    )
    bridge: int | None = option(
        SIGNAL, int, "N", "Replace and count up to N missing samples in a row. One more restarts.", (1, 1000)
    )
    decimate: int | None = option(SIGNAL, int, "R", "Sum R samples and filter the sums.", (1, 2**16))
    buffer: str | None = option(
        SIGNAL, str, "TYPE", f"What process() reads: {', '.join(BUFFER_TYPES)}. Default i32."
    )
    stride: int | None = option(SIGNAL, int, "N", "process() takes every N-th item of its buffer.", (1, 64))
    rate: float | None = option(SIGNAL, float, "HZ", "Sample rate, such as 100 or 1/60. Default 1.")
    period: str | None = option(SIGNAL, str, "TIME", "In place of --rate: 2ms, 60s, 15min.")
    """It is turned into `rate` at once, so nothing else needs to look at it."""
    scale: float | None = option(
        SIGNAL,
        float,
        "U",
        "Physical units per count. Default 1. To convert a recording's column, as from hPa to metres: "
        "--scale -8.3 --values counts --unit m.",
    )
    offset: float | None = option(SIGNAL, float, "U", "The physical value of a count of zero.")
    unit: str | None = option(SIGNAL, str, "NAME", "Name of the physical unit. Default count.")

    per: str | None = option(UNITS, str, "|".join(SECONDS_PER), "The derivative's unit of time. Default s.")
    frac_bits: int | str | None = option(
        UNITS,
        int,
        "F|auto",
        "Fraction bits in the output: auto takes enough to show what the filter can resolve. Default 8, or "
        "the most that fit.",
        (-29, 80),
    )
    resolution: float | None = option(UNITS, float, "U", "One unit of to_units(), say 0.001 for mm/s.")

    ticks: str | None = option(VARIANTS, str, "us|ms", "Make a timed filter, fed ticks_us or ticks_ms.")
    spacing: str | None = option(
        VARIANTS,
        str,
        "|".join(SPACINGS),
        "With --ticks: Holoborodko's formula for uneven times, or an even filter "
        "on interpolated values. Default: the formula, if it can run this filter.",
    )
    max_gap: int | str | None = option(
        VARIANTS,
        str,
        "T",
        "A longer gap restarts a timed filter: ticks, or a time (50ms). Default 4 periods for "
        "the formula, and 1000 to interpolate.",
        (1, MAX_GAP_TICKS),
    )
    image: tuple[int, int] | str | None = option(VARIANTS, str, "WxH", "Make gradients of such frames.")
    across: int | None = option(VARIANTS, int, "N", "Smoothing taps across a gradient. Default N-2.", (1, 29))

    def __post_init__(self) -> None:
        for spec in fields(self):
            if (value := getattr(self, spec.name)) is not None:
                value = _checked(spec.name, plain(value), spec.metadata["kind"], spec.metadata["limits"])
                object.__setattr__(self, spec.name, value)
        if self.period is not None:
            if self.rate is not None:
                raise InputError("--period and --rate say the same thing: give only one of them.")
            seconds = parse_seconds("period", self.period)
            if not 1e-30 <= seconds <= 1e30:
                raise InputError(f"--period {self.period}: give a time above zero, such as 2ms or 60s.")
            object.__setattr__(self, "rate", float(1 / seconds))
            object.__setattr__(self, "period", None)
        if isinstance(self.unit, str):
            unit = _ESCAPED_CHARACTER.sub(lambda found: chr(int(found[1][1:], 16)), self.unit)
            object.__setattr__(self, "unit", unit)
        if self.unit is not None and not (isinstance(self.unit, str) and 0 < len(self.unit) <= 40):
            raise InputError("--unit must be a name of 1 to 40 characters.")

    @property
    def derivative_or_default(self) -> int:
        return 1 if self.derivative is None else self.derivative

    def counts(self, name: str) -> int | None:
        """`wrap`, `max_step` or `reject` as the whole number of counts that a board needs."""
        if (value := getattr(self, name)) is None:
            return None
        low, high = self.limits(name)
        if value % 1 or not low <= value <= high:
            raise InputError(
                f"{flag(name)} {value!r}: a board works in counts, so give a whole number "
                f"from {low} to {high}, or a --scale."
            )
        return int(value)

    def limits(self, name: str) -> tuple[int, int]:
        low, high = self._about(name)["limits"]
        return low, high

    def for_table(self, name: str) -> Any:
        """An option that was given, in the type that a table holds it in."""
        value, about = getattr(self, name), self._about(name)
        if name == "max_gap" and isinstance(value, str):
            return _gap_in_ticks(value, self.ticks or "us")
        if name == "spacing" and value == UNEVEN:
            return None  # a table stores Holoborodko's formula as no spacing, which older formats can hold
        if about["kind"] is not float:
            return value
        return self.counts(name) if about["limits"] else float(value)

    def _about(self, name: str) -> Mapping[str, Any]:
        return self.__dataclass_fields__[name].metadata

    def given(self, *groups: str) -> dict[str, Any]:
        """The options that were set, from these groups or from all."""
        chosen = [spec.name for spec in fields(self) if not groups or spec.metadata["group"] in groups]
        return {name: getattr(self, name) for name in chosen if getattr(self, name) is not None}

    def flags(self) -> str:
        """The options as a user would type them."""
        words = []
        for name, value in self.given().items():
            if isinstance(value, tuple):
                value = _as_typed(value, "x" if name == "image" else ":")
            elif type(value) is float and value.is_integer() and abs(value) < 1e15:
                value = int(value)
            elif name == "rate" and as_written(value) != Fraction(repr(value)):
                value = as_written(value)
            words += [flag(name), str(value)]
        return shlex.join(words)


def with_keywords(options: Options | None, keywords: dict[str, Any]) -> Options:
    """For the functions that take options as an object, as keywords, or both."""
    if not isinstance(options, Options | None):
        raise InputError(f"Give the options as keywords or as a shiftdiff.Options, not as {options!r:.60}.")
    if unknown := keywords.keys() - {spec.name for spec in fields(Options)}:
        raise InputError(
            f"There is no option {', '.join(map(repr, sorted(unknown)))}. See shiftdiff.Options."
        )
    return replace(options or Options(), **keywords)


def _checked(name: str, value: Any, kind: type, limits: tuple[int, int] | None) -> Any:
    """One option's value, in the type that the rest of the code expects."""
    if name == "frac_bits" and isinstance(value, str):  # The command line gives it as text.
        if value == AUTO:
            return value
        if not re.fullmatch(r"[-+]?\d{1,9}", value):
            raise InputError(f"--frac-bits {value!r:.60}: give a whole number, or {AUTO}.")
        value = int(value)
    if name == "max_gap":
        if isinstance(value, str) and not re.fullmatch(r" *[-+]?\d{1,15} *", value):
            parse_seconds(name, value)
            return value
        kind, value = int, int(value) if isinstance(value, str) else value
    if kind is int and limits:
        if type(value) is not int or not limits[0] <= value <= limits[1]:
            raise InputError(
                f"{flag(name)} {value!r:.60}: give a whole number from {limits[0]} to {limits[1]}."
            )
    elif kind is float:
        in_per_cent = name == "max_overshoot" and isinstance(value, str)
        if not isinstance(value, float) or math.isfinite(value):
            parse = parse_amount if name in SIZES else parse_number
            value = parse(name, value.removesuffix("%") if in_per_cent else value)
        size = abs(value) if name in _MAY_BE_NEGATIVE else value
        if not (1e-30 <= size <= 1e30 or (value == 0 and name in _MAY_BE_ZERO)):
            wanted = "other than zero" if name in _MAY_BE_NEGATIVE else "above zero"
            raise InputError(f"{flag(name)} {value!r}: give a number {wanted}, of size 1e-30 to 1e30.")
    elif isinstance(value, str) and not value.strip():
        raise InputError(f"{flag(name)} is empty: give it a value, or leave it out.")
    elif name in _CHOICES and value not in tuple(_CHOICES[name]):
        raise InputError(f"{flag(name)} {value} is unknown: use {', '.join(_CHOICES[name])}.")
    elif name in ("range", "band", "image") and not isinstance(value, str):
        if not isinstance(value, tuple) or len(value) != 2:
            raise InputError(
                f"{flag(name)} {value!r:.60}: give a pair of numbers, or text as for the command."
            )
        value = tuple((parse_amount if name == "range" else parse_number)(name, number) for number in value)
    return value


def _gap_in_ticks(time: str, ticks: str) -> int:
    count = round(parse_seconds("max_gap", time) * TICKS_PER_SECOND[ticks])
    if not 1 <= count <= MAX_GAP_TICKS:
        raise InputError(f"--max-gap {time}: with --ticks {ticks}, give from 1 to {MAX_GAP_TICKS} {ticks}.")
    return count


def _as_typed(value: tuple[float, float] | str, separator: str) -> str:
    if isinstance(value, str):
        return value.strip().lower()
    # On the command line, a decimal point means physical units. A Python float such as 360.0 means counts,
    # so write it as 360.
    return separator.join(str(n).removesuffix(".0") if type(n) is float else str(n) for n in value)


def range_ends(value: tuple[float, float] | str | None) -> tuple[float, float] | None:
    """The ends of a range that was given as LO:HI, whether in counts or not."""
    ends = value.split(":") if isinstance(value, str) else value or ()
    if len(ends) != 2:
        return None
    low, high = (parse_amount("range", end) for end in ends)
    if low >= high:
        raise InputError(f"--range {low}:{high}: give LO:HI, with LO < HI.")
    return low, high


def parse_range(value: tuple[float, float] | str) -> tuple[int, int]:
    """The lowest and highest sample that `u12`, `i24` or `LO:HI` allows."""
    text = _as_typed(value, ":")
    if (word := re.fullmatch(r"([iu])(\d\d?)", text)) and 1 <= (bits := int(word[2])) <= 32:
        return (0, 2**bits - 1) if word[1] == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    if (ends := re.fullmatch(r"([-+]?\d{1,10}):([-+]?\d{1,10})", text)) and int(ends[1]) < int(ends[2]):
        return int(ends[1]), int(ends[2])
    raise InputError(
        f"--range {text}: give a width up to 32 bits (u12, i24), or LO:HI. With no --scale, those are "
        "whole counts."
    )


def parse_lag(value: float | Fraction | str) -> Fraction:
    """A lag in samples, exactly as written: 0.1 is one tenth, not the nearest float."""
    text = str(value).strip()
    if re.fullmatch(r"[-+]?(\d{1,9}(\.\d{0,17})?|\.\d{1,17}|\d{1,9}/[1-9]\d{0,8})", text):
        return Fraction(text)
    raise InputError(f"--lag {text}: give a number of samples, such as 3, 0, -1, 2.5 or 7/3.")


def parse_band(value: tuple[float, float] | str) -> tuple[float, float]:
    try:
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise InputError(f"--band {value}: give two frequencies as LO:HI, with LO below HI.")
    return low, high


def parse_frame(value: tuple[int, int] | str) -> tuple[int, int]:
    text = _as_typed(value, "x")
    found = re.fullmatch(r"([1-9]\d{0,2})[x×]([1-9]\d{0,2})", text)
    if not found:
        raise InputError(f"--image {text}: give width and height in pixels, up to 999, such as 32x24.")
    return int(found[1]), int(found[2])
