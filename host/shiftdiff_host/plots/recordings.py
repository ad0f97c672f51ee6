"""Pictures of recordings: each signal, its plain difference and our derivative."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftdiff import InputError
from shiftdiff.options import SECONDS_IN, SECONDS_PER

from ..arrays import Floats, floats
from ..recordings.rows import Channel, Rows, dates_at
from ..reference import unwrapped
from . import FAINT, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
_GAP_STEPS = 5  # a step of time that is this many times the usual one is a gap
_DAYS = 2  # their place in matplotlib's lists of date formats
_LONGEST_AXIS_IN = {"s": 600, "min": 180, "h": 96, "days": np.inf}
"""Each unit of time is used for an axis of up to this many."""


@dataclass(frozen=True)
class TimeAxis:
    """Turns seconds into dates, or into the unit that keeps the numbers on the axis short."""

    label: str
    origin: datetime | None = None
    start_s: float = 0.0
    unit_s: float = 1.0

    @staticmethod
    def fitting(times: Floats, origin: datetime | None = None) -> TimeAxis:
        if origin:
            return TimeAxis(f"date ({origin.tzname()})" if origin.tzinfo else "date", origin)
        first, last = np.nanmin(times), np.nanmax(times)
        far_from_zero = abs(first) > max(10 * (last - first), 1000)  # as Unix times are
        start_s = first if far_from_zero else 0.0
        longest_s = max(abs(first - start_s), abs(last - start_s))
        unit = next(unit for unit, most in _LONGEST_AXIS_IN.items() if longest_s <= most * SECONDS_IN[unit])
        return TimeAxis(
            f"time{' from the first row' if far_from_zero else ''} ({unit})",
            None,
            start_s,
            float(SECONDS_IN[unit]),
        )

    def places(self, times: Floats) -> NDArray[Any]:
        return dates_at(times, self.origin) if self.origin else (times - self.start_s) / self.unit_s

    def mark(self, axes: Axes) -> None:
        axes.set_xlabel(self.label)
        if self.origin:
            from matplotlib import dates

            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            formatter = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
            # Where the ticks are days, each names its month, and only the year stands in the corner.
            formatter.formats[_DAYS] = formatter.zero_formats[_DAYS] = "%d %b"
            formatter.offset_formats[_DAYS] = "%Y"
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(formatter)


@dataclass(frozen=True)
class Curves:
    """One channel's lines, each as times in seconds and values. NaN among the values breaks a line."""

    signal: tuple[Floats, Floats]
    plain: tuple[Floats, Floats]
    filtered: tuple[Floats, Floats]

    @staticmethod
    def of(stretches: Sequence[Rows], index: int = 0) -> Curves:
        """From the channel at `index` in each stretch, with no more points than a picture can show."""
        channels = [rows.channels[index] for rows in stretches]
        times = _joined(rows.times for rows in stretches)
        after_gap = _after_a_gap(times)
        lengths = [np.size(rows.times) for rows in stretches]
        after_gap[np.cumsum(lengths[:-1], dtype=int)] = True

        def line(pieces: Iterable[ArrayLike], stride: int = 1) -> tuple[Floats, Floats]:
            return _line(times, _joined(pieces), after_gap, stride)

        plain = _joined(_plain(floats(rows.times), rows.channels[index]) for rows in stretches)
        plain[after_gap] = np.nan
        return Curves(
            line(channel.physical_values() for channel in channels),
            line([plain]),
            line((channel.derivatives for channel in channels), max(c.table.decimate for c in channels)),
        )


def plot_channels(
    path: str | os.PathLike[str],
    stretches: Sequence[Rows],
    *,
    title: str = "",
    origin: datetime | None = None,
) -> None:
    """Draw each channel in physical units. No line is drawn across a gap, or from one stretch to the next.

    `origin` is the date at time 0. Given that, the axis shows dates.
    """
    stretches = [rows for rows in stretches if not np.isnan(floats(rows.times)).all()]
    if not stretches:
        raise InputError("There is no sample with a known time, so there is nothing to plot.")
    axis = TimeAxis.fitting(_joined(rows.times for rows in stretches), origin)
    count = len(stretches[0].channels)
    rows, columns = (3, 1) if count == 1 else (count, 2)
    with figure(path, title, rows, columns, share_x=True) as panels:
        for index in range(count):
            curves = Curves.of(stretches, index)
            channels = [part.channels[index] for part in stretches]
            name, order = channels[0].name, channels[0].table.derivative
            unit = ", then ".join(dict.fromkeys(channel.table.unit for channel in channels))
            output_unit = ", then ".join(dict.fromkeys(channel.table.output_unit for channel in channels))
            signal, filtered = panels[2 * index], panels[2 * index + 1]
            _draw(signal, axis, curves.signal, color="C0")
            signal.set_ylabel(unit if count == 1 else f"{name} ({unit})")
            if count == 1:
                _draw(filtered, axis, curves.plain, color=FAINT, label=plain_label(order))
                _draw(filtered, axis, curves.filtered, color="C1", label="shiftdiff")
                _draw(panels[2], axis, curves.filtered, color="C1", label="shiftdiff alone")
                panels[2].set_ylabel(output_unit)
            else:
                _draw(filtered, axis, curves.filtered, color="C1")
            what = "derivative" if order else "filtered"
            filtered.set_ylabel(output_unit if count == 1 else f"{what} ({output_unit})")
        for panel in panels[-columns:]:
            axis.mark(panel)


def draw_series(axes: Axes, axis: TimeAxis, times: Floats, values: Floats, **style: Any) -> None:
    """One line, with a break at each NaN and each gap in time. `style` must hold a color."""
    _draw(axes, axis, _line(times, values, _after_a_gap(times), 1), **style)


def plain_label(order: int) -> str:
    """A smoother's "difference" of order 0 is the signal itself."""
    return "plain difference" if order else "signal"


def plain_difference(times: NDArray[Any], values: NDArray[Any], order: int = 1) -> NDArray[Any]:
    """Each change over the time that it took."""
    steps = np.diff(times, prepend=np.nan)
    steps[steps <= 0] = np.nan
    for _ in range(order):
        values = np.diff(values, prepend=np.nan) / steps
    return values


def lone_points(values: Floats) -> NDArray[np.bool_]:
    """The values that have a break on both sides. A line cannot show them, so they need a marker."""
    missing = np.pad(np.isnan(values), 1, constant_values=True)
    return np.asarray(~missing[1:-1] & missing[:-2] & missing[2:])


def _after_a_gap(times: Floats) -> NDArray[np.bool_]:
    steps = np.diff(times, prepend=np.nan)
    usual = np.median(steps[steps > 0]) if np.any(steps > 0) else np.inf
    return np.asarray(~((steps >= 0) & (steps <= _GAP_STEPS * usual)))


def _plain(times: Floats, channel: Channel) -> Floats:
    table, levels = channel.table, channel.physical_values().copy()
    known = ~np.isnan(levels)
    if table.wrap and known.any():
        levels[known] = unwrapped(levels[known] / table.count_scale, table.wrap) * table.count_scale
    return plain_difference(times / SECONDS_PER[table.per], levels, table.derivative)


def _joined(pieces: Iterable[ArrayLike]) -> Floats:
    return np.concatenate([floats(piece) for piece in pieces])


def _line(times: Floats, values: Floats, after_gap: NDArray[np.bool_], stride: int) -> tuple[Floats, Floats]:
    """The points to draw, with NaN at each break. A decimating filter has a value on one row in `stride`."""
    known = np.flatnonzero(~np.isnan(values) & ~np.isnan(times))
    times, values = times[known], values[known]
    starts_a_line = np.diff(known, prepend=known[:1]) > stride
    starts_a_line[1:] |= np.diff(np.cumsum(after_gap, dtype=np.int32)[known]) > 0
    if len(values) > _MOST_POINTS:
        # The least and greatest of each short run of points look the same as all of it, and keep every
        # spike. A run ends at each break that is wide enough to be seen.
        starts_a_line[1:] &= np.abs(np.diff(times)) > np.ptp(times) / _MOST_POINTS
        regular = np.arange(0, len(values), 2 * len(values) // _MOST_POINTS + 1)
        starts = np.union1d(regular, np.flatnonzero(starts_a_line))
        ends = np.append(starts[1:], len(values)) - 1
        times = np.column_stack([times[starts], times[ends]]).ravel()
        values = np.column_stack([pick.reduceat(values, starts) for pick in (np.minimum, np.maximum)]).ravel()
        starts_a_line = np.column_stack([starts_a_line[starts], np.zeros(len(starts), bool)]).ravel()
        single = np.repeat(starts == ends, 2) & (np.arange(len(times)) % 2 == 1)
        times, values, starts_a_line = times[~single], values[~single], starts_a_line[~single]
    breaks = np.flatnonzero(starts_a_line)
    return np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)


def _draw(axes: Axes, axis: TimeAxis, line: tuple[Floats, Floats], **style: Any) -> None:
    places, values = axis.places(line[0]), line[1]
    lone = lone_points(values)
    axes.plot(places, values, **{"linewidth": 0.9, **style})
    axes.plot(places[lone], values[lone], ".", markersize=3, color=style["color"])
    axes.ticklabel_format(axis="y", useOffset=False)
