"""Pictures of filters: response, group delay, taps and step response."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import frequency_grid, group_delay, ideal_gain, response, step_in_words, step_response

from . import TRUTH, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR_DB = -100


def plot_filters(tables: Sequence[Table], path: str | os.PathLike[str]) -> None:
    """One filter, or several of one derivative and rate on the same axes."""
    first = tables[0]
    frequencies = frequency_grid(first, 1024)
    # A decimating filter has little to show past its first nulls.
    frequencies = frequencies[frequencies <= 2 / first.decimate]
    hertz, ideal = frequencies * first.rate, ideal_gain(first, frequencies)
    title = f"Derivative {first.derivative}: " + ", ".join(table.family for table in tables)
    with figure(path, title, 3, 2) as (linear, relative, delay, taps, step, spare):
        spare.remove()
        step.set_subplotspec(step.get_gridspec()[2, :])  # type: ignore[index]
        draw_steps(step, tables)
        peak = 0.0
        for index, table in enumerate(tables):
            colour, gain = f"C{index}", np.abs(response(table, frequencies))
            peak = max(peak, gain.max())
            label = f"{table.family}, {len(table.taps)} taps: noise gain {table.noise_gain:.3g}"
            linear.plot(hertz, gain, colour, label=label)
            relative.plot(hertz, 20 * np.log10(np.maximum(gain / ideal, 1e-12)), colour)
            delay.plot(hertz, group_delay(table, frequencies), colour)
            weights = np.array(table.taps) / table.denominator
            taps.plot(weights, ".-", color=colour, linewidth=0.8)
        linear.plot(hertz, ideal, "--", color=TRUTH, linewidth=1, label="ideal")
        linear.set(ylabel="gain per sample", ylim=(0, 1.5 * peak))
        linear.legend(loc="upper left" if len(tables) > 1 else "upper right", fontsize="small")
        relative.axhline(0, linestyle="--", color=TRUTH, linewidth=1)
        relative.set(ylabel="gain over the ideal (dB)", ylim=(_FLOOR_DB, 12))
        lags = [table.lag for table in tables] + [(len(table.taps) - 1) * table.decimate for table in tables]
        delay.set(ylabel="group delay (samples)", ylim=(min(0, *lags) - 1, max(lags) + 1))
        taps.set(xlabel="age of the sample (0 is the newest)", ylabel="tap")
        for panel in linear, relative, delay:
            panel.set(
                xlabel="frequency (Hz)" if first.rate != 1 else "cycles per sample", xlim=(0, hertz[-1])
            )


def draw_steps(axes: Axes, tables: Sequence[Table]) -> None:
    """Each filter's answer to a step in the derivative, with the band of 5% in which it counts as settled."""
    steps = [step_response(table) for table in tables]
    end = max(step.samples[-1] for step in steps) * 1.1
    axes.axhspan(0.95, 1.05, color="0.9")
    axes.plot([-end / 20, 0, 0, end], [0, 0, 1, 1], "--", color=TRUTH, linewidth=1)
    for index, (table, step) in enumerate(zip(tables, steps, strict=True)):
        label = f"{table.family}: {step_in_words(table)}"
        axes.plot([*step.samples, end], [*step.curve, step.curve[-1]], f"C{index}", label=label)
    axes.set(
        xlabel="samples since the derivative stepped from 0 to 1", ylabel="output", xlim=(-end / 20, end)
    )
    axes.legend(loc="lower right", fontsize="small")
