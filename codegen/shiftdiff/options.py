"""The filter options, the same on every command and in `shiftdiff.design`."""

from __future__ import annotations

import math
import re
import shlex
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from .errors import InputError

FAMILIES = ("smooth", "savgol", "hybrid", "central", "remez", "bandpass")
MAX_TAPS = 255
TICKS_PER_SECOND = {"us": 1_000_000, "ms": 1_000}

# Options of the first two groups choose the taps; the others say what the taps are run on.
SHAPE, NEEDS, SIGNAL, UNITS, VARIANTS = "Filter", "Filter from needs", "Input", "Output", "Timed and image"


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

    range: tuple[int, int] | str | None = option(
        SIGNAL, str, "R", "u12, i24, ... or LO:HI. Default i16, or a recording's."
    )
    wrap: int | None = option(SIGNAL, int, "M", "The input is a counter or an angle, modulo M.", (2, 2**32))
    max_step: int | None = option(
        SIGNAL, int, "S", "Clamp and count larger changes between two samples.", (1, 2**29 - 1)
    )
    decimate: int | None = option(SIGNAL, int, "R", "Sum R samples and filter the sums.", (1, 2**16))
    rate: float | None = option(SIGNAL, float, "HZ", "Sample rate. Default 1, or a recording's.")
    scale: float | None = option(SIGNAL, float, "U", "Physical units per count. Default 1.")
    unit: str | None = option(SIGNAL, str, "NAME", "Name of the physical unit. Default count.")

    frac_bits: int | None = option(
        UNITS, int, "F", "Fraction bits in the output. Default 8, or the most that fit.", (-29, 80)
    )
    resolution: float | None = option(UNITS, float, "U", "One unit of to_units(), say 0.001 for mm/s.")

    ticks: str | None = option(VARIANTS, str, "us|ms", "Make a timed filter, fed ticks_us or ticks_ms.")
    max_gap: int | None = option(
        VARIANTS, int, "TICKS", "A longer gap restarts a timed filter. Default 4 periods.", (1, 2**28)
    )
    image: tuple[int, int] | str | None = option(VARIANTS, str, "WxH", "Make gradients of such frames.")
    across: int | None = option(VARIANTS, int, "N", "Smoothing taps across a gradient. Default N-2.", (1, 29))

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not None:
                _check(spec.name, value, spec.metadata["kind"], spec.metadata["limits"])
        for name, choices in (("family", FAMILIES), ("ticks", tuple(TICKS_PER_SECOND))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{flag(name)} {getattr(self, name)} is unknown: use {', '.join(choices)}.")
        if self.unit is not None and not (isinstance(self.unit, str) and 0 < len(self.unit) <= 40):
            raise InputError("--unit must be a name of 1 to 40 characters.")

    @property
    def derivative_or_default(self) -> int:
        return 1 if self.derivative is None else self.derivative

    def given(self, *groups: str) -> dict[str, Any]:
        """The options that were set, from these groups or from all."""
        chosen = [spec.name for spec in fields(self) if not groups or spec.metadata["group"] in groups]
        return {name: getattr(self, name) for name in chosen if getattr(self, name) is not None}

    def flags(self) -> str:
        """The options as a user would type them."""
        words = []
        for name, value in self.given().items():
            if isinstance(value, tuple):
                value = ("x" if name == "image" else ":").join(map(str, value))
            elif isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
                value = int(value)
            words += [flag(name), str(value)]
        return shlex.join(words)


def with_keywords(options: Options | None, keywords: dict[str, Any]) -> Options:
    """For the functions that take options as an object, as keywords, or both."""
    if unknown := keywords.keys() - {spec.name for spec in fields(Options)}:
        raise InputError(
            f"There is no option {', '.join(map(repr, sorted(unknown)))}. See shiftdiff.Options."
        )
    return replace(options or Options(), **keywords)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check(name: str, value: object, kind: type, limits: tuple[int, int] | None) -> None:
    if kind is int and limits:
        if not isinstance(value, int) or isinstance(value, bool) or not limits[0] <= value <= limits[1]:
            raise InputError(f"{flag(name)} {value!r}: give a whole number from {limits[0]} to {limits[1]}.")
    elif kind is float:
        signed = name == "scale"  # a sensor may be wired backwards
        if not isinstance(value, int | float) or not 1e-30 <= (abs(value) if signed else value) <= 1e30:
            wanted = "other than zero" if signed else "above zero"
            raise InputError(f"{flag(name)} {value!r}: give a number {wanted}, of size 1e-30 to 1e30.")


def parse_range(value: tuple[int, int] | str) -> tuple[int, int]:
    """The lowest and highest sample that `u12`, `i24` or `LO:HI` allows."""
    text = value.strip().lower() if isinstance(value, str) else ":".join(map(str, value))
    if (word := re.fullmatch(r"([iu])(\d\d?)", text)) and 1 <= (bits := int(word[2])) <= 32:
        return (0, 2**bits - 1) if word[1] == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    if (ends := re.fullmatch(r"([-+]?\d{1,10}):([-+]?\d{1,10})", text)) and int(ends[1]) < int(ends[2]):
        return int(ends[1]), int(ends[2])
    raise InputError(
        f"--range {text}: give a width up to 32 bits (u12, i24), or whole counts LO:HI, LO < HI."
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
    except ValueError:
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise InputError(f"--band {value}: give two frequencies as LO:HI, with LO below HI.")
    return low, high


def parse_max_lag(value: float | str, rate: float | None) -> float:
    """A lag limit in samples, from `5` or `20ms`."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(s|ms|us|µs)?", str(value).strip())
    if not found:
        raise InputError(f"--max-lag {value}: give samples (5) or a time (20ms, 0.5s, 800us).")
    if not found[2]:
        return float(found[1])
    if rate is None:
        raise InputError(f"--max-lag {value} is a time, so it needs --rate.")
    per_second = {"s": 1, "ms": 1000}.get(found[2], 1_000_000)
    return float(Fraction(found[1]) * Fraction(str(rate)) / per_second)


def parse_frame(value: tuple[int, int] | str) -> tuple[int, int]:
    text = value if isinstance(value, str) else "x".join(map(str, value))
    found = re.fullmatch(r"([1-9]\d{0,2})[x×]([1-9]\d{0,2})", text.strip().lower())
    if not found:
        raise InputError(f"--image {text}: give width and height in pixels, up to 999, such as 32x24.")
    return int(found[1]), int(found[2])
