"""Pictures of recordings: a signal, its plain difference and our derivative."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import FAINT, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000


def plot_derivative(
    path: str | os.PathLike[str],
    times: ArrayLike,
    values: ArrayLike,
    derivatives: ArrayLike,
    *,
    title: str = "",
    unit: str = "count",
    derivative_unit: str = "count/s",
    order: int = 1,
    plain: ArrayLike | None = None,
    time_label: str = "time (s)",
) -> None:
    """NaN is drawn as a break.

    The plain difference is that of `values` over `times`, `order` times. Pass your own as `plain` when the
    values wrap or are not in the derivative's units.
    """
    at, signal, ours = (np.asarray(column, dtype=float) for column in (times, values, derivatives))
    rough = plain_difference(at, signal, order) if plain is None else np.asarray(plain, dtype=float)
    with figure(path, title, 3, share_x=True) as (top, both, alone):
        _draw(top, at, signal, color="C0")
        top.set(ylabel=unit)
        _draw(both, at, rough, color=FAINT, label="plain difference" if order else "signal")
        _draw(both, at, ours, color="C1", label="shiftdiff")
        both.set(ylabel=derivative_unit)
        _draw(alone, at, ours, color="C1", label="shiftdiff alone")
        alone.set(xlabel=time_label, ylabel=derivative_unit)


def plain_difference(times: NDArray[Any], values: NDArray[Any], order: int = 1) -> NDArray[Any]:
    """Each change over the time that it took."""
    steps = np.diff(times, prepend=np.nan)
    steps[steps <= 0] = np.nan
    for _ in range(order):
        values = np.diff(values, prepend=np.nan) / steps
    return values


def _draw(axes: Axes, times: NDArray[Any], values: NDArray[Any], **style: Any) -> None:
    if len(values) > _MOST_POINTS:
        # The least and greatest of each stretch look the same as all of it, and keep every spike.
        starts = np.arange(0, len(values), 2 * len(values) // _MOST_POINTS + 1)
        ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        times, values = np.repeat(times[starts], 2), np.column_stack(ends).ravel()
    missing = np.pad(np.isnan(values), 1, constant_values=True)
    lone = ~missing[1:-1] & missing[:-2] & missing[2:]
    axes.plot(times, values, linewidth=0.9, **style)
    axes.plot(times[lone], values[lone], ".", markersize=3, color=style["color"])
