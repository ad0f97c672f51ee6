"""What a filter is: its taps, and the contract under which a board runs them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from fractions import Fraction
from typing import Any

from .options import BUFFER_TYPES, TICKS_PER_SECOND, BufferType, Options
from .quantities import SECONDS_PER, as_written

SMALL_INT_MAX = 2**30 - 1
"""The largest integer that a 32-bit MicroPython holds without allocating."""
_MAX_RESAMPLED_MODULUS = 2**29
"""The largest modulus (--wrap), in counts, that resampling by interpolation works in. Its intermediate values
reach 1.5 times the modulus, and must not exceed 2**30 - 1, above which MicroPython allocates."""
MAX_DENOMINATOR = 2**53
"""No kernel uses the denominator. The limit keeps it exact in a JSON reader that uses floats."""
HOLD_DELAY = Fraction(1, 2)
"""The extra lag of a filter that resamples its input, in output periods. Outputs are computed at fixed times
and held in between, so the one that `update` returns is on average half a period old."""


def setting(default: object = None, *, option: str | None = None, format: int = 1) -> Any:
    """A field of `Table` that holds the value of an option: the one of its own name, or `option`.

    That is all it takes to carry the option into a design, a redesign and a stored table. `format` is
    the first whose readers heed the field, so a table that uses it has that format at least.
    """
    return field(default=default, metadata={"option": option, "format": format})


class Kind(Enum):
    """The kind of input that a filter takes: evenly spaced samples, time-stamped samples, or images."""

    EVEN = auto()
    """One sample every period."""
    UNEVEN_FORMULA = auto()
    """Samples with time stamps, through Holoborodko's formula for uneven spacing."""
    INTERPOLATING = auto()
    """Samples with time stamps, resampled to a fixed rate by linear interpolation, then FIR filtered."""
    IMAGE = auto()
    """Whole frames."""


DEFAULT_GAP_PERIODS = {Kind.UNEVEN_FORMULA: 4, Kind.INTERPOLATING: 1000}
_CALLS = {
    Kind.EVEN: ("update", "process", "coast", "fresh"),
    Kind.UNEVEN_FORMULA: ("update", "restarts"),
    Kind.INTERPOLATING: ("update", "restarts"),
    Kind.IMAGE: ("process",),
}


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """Integer taps, newest sample first, with no factor in common with the denominator."""

    taps: tuple[int, ...]
    denominator: int
    derivative: int
    degree: int
    delay: Fraction
    """The lag, counted in taps. With decimation, one tap is several input samples."""
    family: str
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the user should be told about how these taps came to be."""


@dataclass(frozen=True, kw_only=True)
class Table(Coefficients):
    """A whole filter: y = round(sum(taps[k] * x[n-k]) / 2**shift), halves away from zero."""

    shift: int
    range: tuple[int, int] | None
    """Samples are clamped to this. None only for a counter, where every value has a meaning."""
    wrap: int | None = setting()
    max_step: int | None = setting()
    reject: int | None = setting(format=2)
    """A sample further than this from the trend is a spike, and is replaced."""
    bridge: int | None = setting(format=3)
    """So many missing samples in a row are replaced by what the trend predicts."""
    decimate: int = setting(1)
    buffer: str = setting("i32", format=2)
    """The type of the items that `process` reads."""
    stride: int = setting(1, format=2)
    rate: float = setting(1.0)
    count_scale: float = setting(1.0, option="scale")
    """Physical units per count of input."""
    offset: float = setting(0.0, format=2)
    """The physical value of a count of zero."""
    unit: str = setting("count")
    per: str = setting("s", format=2)
    """The derivative's unit of time."""
    resolution: float | None = setting()
    ticks: str | None = setting()
    """`us` or `ms` for a timed filter."""
    max_gap: int | None = setting()
    spacing: str | None = setting(format=4)
    """How a filter with time stamps handles uneven sample times: "interpolate" resamples to a fixed rate, and
    None uses Holoborodko's formula for uneven spacing. Also None for a filter without time stamps."""
    frame: tuple[int, int] | None = None
    """Width and height, for an image filter."""
    across: tuple[int, ...] = (1,)
    """The taps that smooth an image across the gradient."""
    flags: str = field(default="", compare=False)
    """The options that made the table."""

    @property
    def format(self) -> int:
        """The oldest format whose readers would overlook nothing that this table uses."""
        return max((SETTINGS[name].metadata["format"] for name in settings_in_use(self)), default=1)

    @property
    def kind(self) -> Kind:
        if self.ticks:
            return Kind.INTERPOLATING if self.spacing else Kind.UNEVEN_FORMULA
        return Kind.IMAGE if self.frame else Kind.EVEN

    @property
    def takes_times(self) -> bool:
        """Whether `update` takes a time stamp with each sample."""
        return self.ticks is not None

    def offers(self, call: str) -> bool:
        """Whether the generated filter has the function named `call`.

        The names are `update` (one sample), `process` (a block), `coast` (a missing sample), `restarts`
        (their count) and, in C only, `fresh` (whether a decimating filter has a new output).
        """
        needs = {"coast": bool(self.bridge), "fresh": self.decimate > 1}
        return call in _CALLS[self.kind] and needs.get(call, True)

    @property
    def has_kernels(self) -> bool:
        """Whether MicroPython code can be generated specially for this filter's taps.

        It cannot for an image filter or for the uneven-spacing formula, which run on fixed loops in
        firmware/.
        """
        return self.kind in (Kind.EVEN, Kind.INTERPOLATING)

    @property
    def on_the_grid(self) -> Table:
        """For a filter that resamples its input, the fixed-rate FIR filter that follows the resampler.

        If the input wraps, that FIR filter has no range to clamp to, as the resampler has clamped already,
        and its modulus is at most 2**29. Any other kind of table is returned unchanged.
        """
        if self.kind is not Kind.INTERPOLATING:
            return self
        even = replace(self, ticks=None, max_gap=None, spacing=None)
        return replace(even, range=None, wrap=min(self.wrap, _MAX_RESAMPLED_MODULUS)) if self.wrap else even

    @property
    def turn_start(self) -> int:
        """The lowest count of the interval [turn_start, turn_start + wrap) to which an angle is reduced.

        It is the value nearest 0 for which the interval overlaps the input range most, so that clamping does
        least harm. With wrap 360, it is 0 for the range 0:359, and -180 for -180:179.
        firmware/shiftdiff_counts.py has the same rule.
        """
        return sorted((0, self.range[0], self.range[1] + 1 - self.wrap))[1] if self.wrap and self.range else 0

    @property
    def ticks_per_second(self) -> int:
        return TICKS_PER_SECOND[self.ticks or "us"]

    @property
    def buffer_type(self) -> BufferType:
        return BUFFER_TYPES[self.buffer]

    @property
    def reads_hardware_buffer(self) -> bool:
        """Whether `process` reads anything but each item of an array('i')."""
        return self.buffer != "i32" or self.stride > 1

    @property
    def is_centred_first_derivative(self) -> bool:
        """Timed and image filters must be."""
        return self.derivative == 1 and self.taps == tuple(-tap for tap in reversed(self.taps))

    @property
    def has_scale(self) -> bool:
        """Whether counts are tied to physical units. firmware/shiftdiff_counts.py has the same rule."""
        return self.count_scale != 1 or self.offset != 0 or self.unit != "count"

    @property
    def lag(self) -> float:
        """In input samples. A sum of R samples is itself (R-1)/2 samples late."""
        hold = HOLD_DELAY if self.kind is Kind.INTERPOLATING else 0
        return float((self.delay + hold) * self.decimate + Fraction(self.decimate - 1, 2))

    @property
    def divisor(self) -> int:
        """The weighted sum over this is the derivative in counts per input sample."""
        return int(self.denominator * sum(self.across) * self.decimate ** (self.derivative + 1))

    @property
    def noise_gain(self) -> float:
        """RMS of the derivative per input sample, for white noise of one count."""
        power = sum(tap * tap for tap in self.taps) * sum(tap * tap for tap in self.across) * self.decimate
        return math.sqrt(power / self.divisor**2)

    @property
    def frac_bits(self) -> int:
        return (self.denominator * sum(self.across)).bit_length() - 1 - self.shift

    @property
    def period_ticks(self) -> int:
        """The sampling period that a timed filter refers its output to."""
        return round(self.ticks_per_second / self.rate)

    @property
    def step_limit(self) -> int:
        """The largest change between two samples that reaches the taps."""
        span = self.range and self.range[1] - self.range[0]
        return min(limit for limit in (span, self.wrap and self.wrap // 2, self.max_step) if limit)

    @property
    def timed_guard_bits(self) -> int:
        """A timed filter cuts each term to a whole number, after scaling it up by this many bits."""
        return max(0, 4 - self.shift)

    def timed_limit(self, span: int) -> int:
        """A timed filter clamps a difference over `span` steps to this, after rescaling it to even times."""
        return 2 * self.step_limit * (span if self.wrap or self.max_step else 1)

    @property
    def exact_rate(self) -> Fraction:
        return as_written(self.rate)

    @property
    def exact_scale(self) -> Fraction:
        rate = self.exact_rate
        if self.takes_times:
            rate = Fraction(self.ticks_per_second, self.period_ticks)
        per_sample = Fraction(2) ** self.shift / self.divisor
        return (
            per_sample * Fraction(repr(self.count_scale)) * (rate * SECONDS_PER[self.per]) ** self.derivative
        )

    @property
    def scale(self) -> float:
        """Physical units in one unit of output."""
        return float(self.exact_scale)

    @property
    def constant_gain(self) -> Fraction:
        """The physical output for a constant physical input of 1.

        It is 1 for a smoother and 0 for a derivative. A band-pass smoother lets only a little through.
        """
        whole_sum = sum(self.taps) * sum(self.across) * self.decimate
        return whole_sum * self.exact_scale / Fraction(2) ** self.shift / Fraction(repr(self.count_scale))

    @property
    def output_offset(self) -> Fraction:
        """The physical value of an output of zero."""
        return Fraction(repr(self.offset)) * self.constant_gain

    @property
    def output_unit(self) -> str:
        per = "/pixel" if self.frame else f"/{self.per}"
        return self.unit + ("", per, f"{per}^2", f"{per}^3", f"{per}^4")[self.derivative]


SETTINGS = {spec.name: spec for spec in fields(Table) if spec.metadata}
"""The fields that `setting` made."""


def option_behind(name: str) -> str:
    """The option whose value this setting holds."""
    return SETTINGS[name].metadata["option"] or name


def settings_in_use(table: Table) -> dict[str, Any]:
    """The table's settings that differ from their defaults."""
    values = {name: getattr(table, name) for name in SETTINGS}
    return {name: value for name, value in values.items() if value != SETTINGS[name].default}


def settings_from(options: Options) -> dict[str, Any]:
    """The settings that these options ask for, as keywords of `Table`."""
    asked = (name for name in SETTINGS if getattr(options, option_behind(name)))
    return {name: options.for_table(option_behind(name)) for name in asked}


def options_of(table: Table) -> Options:
    """Options that give the table's taps the same input and units again."""
    settings = {option_behind(name): value for name, value in settings_in_use(table).items()}
    if table.frame:
        settings |= {"image": table.frame, "across": len(table.across), "rate": None}
    else:
        settings["rate"] = table.rate  # even the default, since --ticks and --per need a rate
    return Options(range=table.range, **settings)
