"""The picture of `tune`'s advice: what it saw in the recording, and what the filter makes of it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import ideal_gain, response
from shiftdiff.options import SECONDS_PER

from ..arrays import Floats, Mask
from ..recordings.rows import outputs_in_units
from ..reference import Reference, in_one_turn
from ..tune import Tuned
from ..tune.cleaning import Cleaned, CleanedRun
from ..tune.spectra import Spectra
from ..tune.wording import filter_in_words
from . import FAINT, figure
from .filters import draw_steps
from .recordings import TimeAxis, draw_series, plain_difference, plain_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The names and Matplotlib colours of the two filters plotted: the best one found, and an alternative that
# smooths more. The colours must match those of the step responses, which `draw_steps` draws in C0, C1.
_NAMES, _COLOURS = ("best", "quieter"), ("C0", "C1")


def plot_tuned(tuned: Tuned, path: str | os.PathLike[str], title: str = "") -> None:
    assert tuned._evidence
    (samples, spectra), table = tuned._evidence, tuned.best.table
    times = _joined(samples.timing.times[run.rows] for run in samples.recorded)
    levels = _joined(run.levels for run in samples.recorded) * table.count_scale + table.offset
    axis = TimeAxis.fitting(times)
    # The quieter filter's output may be tiny beside the best one's, so it gets a second panel, zoomed to it.
    tables = [table, tuned.quieter.table] if tuned.quieter else [table]
    with figure(path, title, 2 + len(tables), 2) as (*panels, spectrum, step):
        recording, *results = panels[::2]
        for row, (panel, unused) in enumerate(zip(panels[::2], panels[1::2], strict=True)):
            unused.remove()
            panel.set_subplotspec(panel.get_gridspec()[row, :])  # type: ignore[index]
            axis.mark(panel)

        draw_series(recording, axis, times, levels, color="0.25")
        if (spikes := _joined(run.spikes for run in samples.recorded) == 1).any():
            recording.plot(axis.places(times[spikes]), levels[spikes], "x", color="C3", label="spike")
        _mark_spans(recording, axis, tuned)
        recording.set_ylabel(table.unit)

        plain = plain_difference(times / SECONDS_PER[table.per], levels, table.derivative)
        draw_series(results[0], axis, times, plain, color=FAINT, label=plain_label(table.derivative))
        for at, one in enumerate(tables):
            outputs = [_outputs(one, samples, run) for run in samples.recorded]
            when, filtered, usual = (_joined(series) for series in zip(*outputs, strict=True))
            label = f"{_NAMES[at]}: {filter_in_words(one)}"
            for row, result in enumerate(results):
                alpha = 0.3 if row > at else 1
                draw_series(result, axis, when, filtered, color=_COLOURS[at], alpha=alpha, label=label)
            _zoom(results[at], filtered[usual == 1], trimmed=0.05 if at else 0)
            results[at].sharex(recording)
            results[at].set_ylabel(table.output_unit)

        _draw_spectra(spectrum, spectra, table)
        if tuned.quieter:
            results[1].set_title(f"Zoomed to the quieter filter ({tuned.quieter.options})", fontsize="medium")
            spectrum.axvline(tuned.quieter.bandwidth, color=_COLOURS[1], label="the quieter's bandwidth")
        draw_steps(step, tables)


def _joined(pieces: Iterable[np.ndarray]) -> Floats:
    """One series with a NaN between the pieces, where a line then breaks."""
    return np.concatenate([np.r_[piece, np.nan] for piece in pieces])[:-1]


def _outputs(table: Table, samples: Cleaned, run: CleanedRun) -> tuple[Floats, Floats, Floats]:
    """The times of a run's ready outputs, their values, and 1 where no disturbance is in the window."""
    times, counts, used = samples.timing.times[run.rows], run.counts, run.used.astype(float)
    missing: Mask | None = run.missing
    if samples.timing.spacing != "even":
        times, levels, used = (
            samples.timing.resampled(run.rows, one)[0] for one in (times, run.levels, used)
        )
        counts, missing = np.rint(levels).astype(np.int64), None
        counts = in_one_turn(table, counts)
    window = len(table.taps) * table.decimate
    left_out = np.r_[0, np.cumsum(used < 1)]
    ready = np.arange(window - 1, len(counts), table.decimate)
    outputs = Reference(table.on_the_grid).process(counts, missing)
    values = outputs_in_units(table, outputs[len(table.taps) - 1 :])
    return times[ready], values, (left_out[ready + 1] == left_out[ready + 1 - window]).astype(float)


def _zoom(axes: Axes, values: Floats, trimmed: float) -> None:
    """Set the y limits to the quantiles `trimmed` and 1 - `trimmed` of `values`, plus a margin."""
    low, high = np.quantile(values, [trimmed, 1 - trimmed]) if len(values) else (0, 0)
    if room := (high - low) * (1 if trimmed else 0.3):
        axes.set_ylim(low - room, high + room)


def _mark_spans(axes: Axes, axis: TimeAxis, tuned: Tuned) -> None:
    for at, span in enumerate(tuned.disturbances):
        label = None if at else "disturbance"
        axes.axvspan(*axis.places(np.array(span)), color="C3", alpha=0.3, label=label)
    for at, part in enumerate(tuned.stretches):
        ends = axis.places(np.array([part.start, part.end]))
        label = f"stretch for {filter_in_words(part.best.table)}"
        axes.axvspan(*ends, color=("C2", "C4", "C8", "C9")[at % 4], alpha=0.15, label=label)


def _draw_spectra(axes: Axes, spectra: Spectra, table: Table) -> None:
    """The signal and the noise as `tune` split them, and the noise that gets through the filter."""
    shown = spectra.frequencies > 1 / spectra.samples
    frequencies = spectra.frequencies[shown]
    hertz = frequencies * table.rate

    def density(power: Floats) -> Floats:
        sizes = np.sqrt(power / spectra.widths / table.rate)[shown] * abs(table.count_scale)
        return np.where(sizes > 0, sizes, np.nan)

    noise = density(spectra.noise)
    passed = np.abs(response(table, frequencies)) / ideal_gain(table, frequencies)
    axes.loglog(hertz, density(spectra.signal), color="C2", label="signal")
    axes.loglog(hertz, noise, color="0.4", label="noise")
    axes.loglog(hertz, noise * passed, color=_COLOURS[0], linewidth=0.8, label="noise that the best passes")
    axes.set(xlabel="frequency (Hz)", ylabel=f"{table.unit} per √Hz")
    for scale in axes.xaxis, axes.yaxis:
        # The usual labels of a log scale are mathematical text, which `figure` turns off.
        scale.set_major_formatter("{x:g}")
        scale.set_minor_formatter("")
    axes.set_ylim(bottom=np.nanmin(noise) / 100)
