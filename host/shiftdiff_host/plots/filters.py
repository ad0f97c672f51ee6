"""Pictures of filters: response, group delay and taps."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import frequency_grid, group_delay, ideal_gain, response

from . import TRUTH, figure

_FLOOR_DB = -100


def plot_filters(tables: Sequence[Table], path: str | os.PathLike[str]) -> None:
    """One filter, or several of one derivative and rate on the same axes."""
    first = tables[0]
    frequencies = frequency_grid(first, 1024)
    frequencies = frequencies[
        frequencies <= 2 / first.decimate
    ]  # past the first nulls there is little to see
    hertz, ideal = frequencies * first.rate, ideal_gain(first, frequencies)
    title = f"Derivative {first.derivative}: " + ", ".join(table.family for table in tables)
    with figure(path, title, 2, 2) as (linear, relative, delay, taps):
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
