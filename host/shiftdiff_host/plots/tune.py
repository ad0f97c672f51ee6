"""The picture of `tune`'s advice: what it saw in the recording, and what the filter makes of it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import ideal_gain, response
from shiftdiff.options import SECONDS_PER

from ..recordings.recording import Floats, Mask
from ..recordings.rows import outputs_in_units
from ..reference import Reference
from ..tune import Tuned
from ..tune.cleaning import Cleaned, Run
from ..tune.results import filter_in_words
from ..tune.spectra import Spectra
from . import FAINT, figure
from .filters import draw_steps
from .recordings import TimeAxis, draw_series, plain_difference, plain_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tuned(tuned: Tuned, path: str | os.PathLike[str], title: str = "") -> None:
    assert tuned._evidence
    (samples, spectra), table = tuned._evidence, tuned.best.table
    times = _joined(samples.timing.times[run.rows] for run in samples.recorded)
    levels = _joined(run.levels for run in samples.recorded) * table.count_scale + table.offset
    axis = TimeAxis.fitting(times)
    with figure(path, title, 3, 2) as (recording, spare, result, other_spare, spectrum, step):
        for row, (panel, unused) in enumerate([(recording, spare), (result, other_spare)]):
            unused.remove()
            panel.set_subplotspec(panel.get_gridspec()[row, :])  # type: ignore[index]
            axis.mark(panel)
        result.sharex(recording)

        draw_series(recording, axis, times, levels, color="C0")
        if (spikes := _joined(run.spikes for run in samples.recorded) == 1).any():
            recording.plot(axis.places(times[spikes]), levels[spikes], "x", color="C3", label="spike")
        _mark_spans(recording, axis, tuned)
        recording.set_ylabel(table.unit)

        plain = plain_difference(times / SECONDS_PER[table.per], levels, table.derivative)
        draw_series(result, axis, times, plain, color=FAINT, label=plain_label(table.derivative))
        outputs = [_outputs(table, samples, run) for run in samples.recorded]
        when, filtered, usual = (_joined(series) for series in zip(*outputs, strict=True))
        draw_series(result, axis, when, filtered, color="C1", label=filter_in_words(table))
        _zoom(result, filtered[usual == 1])
        result.set_ylabel(table.output_unit)

        _draw_spectra(spectrum, spectra, table)
        others = [tuned.textbook.table] if tuned.textbook and tuned.textbook is not tuned.best else []
        draw_steps(step, [table, *others])


def _joined(pieces: Iterable[np.ndarray]) -> Floats:
    """One series with a NaN between the pieces, where a line then breaks."""
    return np.concatenate([np.r_[piece, np.nan] for piece in pieces])[:-1]


def _outputs(table: Table, samples: Cleaned, run: Run) -> tuple[Floats, Floats, Floats]:
    """The times of a run's ready outputs, their values, and 1 where no disturbance is in the window."""
    times, counts, used = samples.timing.times[run.rows], run.counts, run.used.astype(float)
    missing: Mask | None = run.missing
    if samples.timing.spacing != "even":
        times, levels, used = (
            samples.timing.resampled(run.rows, one)[0] for one in (times, run.levels, used)
        )
        counts, missing = np.rint(levels).astype(np.int64), None
        counts = counts % table.wrap if table.wrap else counts
    window = len(table.taps) * table.decimate
    left_out = np.r_[0, np.cumsum(used < 1)]
    ready = np.arange(window - 1, len(counts), table.decimate)
    values = outputs_in_units(table, Reference(table).process(counts, missing)[len(table.taps) - 1 :])
    return times[ready], values, (left_out[ready + 1] == left_out[ready + 1 - window]).astype(float)


def _zoom(axes: Axes, values: Floats) -> None:
    """To the filter's output, which the plain difference or a disturbance could dwarf."""
    if len(values) and (room := 0.3 * np.ptp(values)):
        axes.set_ylim(values.min() - room, values.max() + room)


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
    axes.loglog(hertz, density(spectra.signal), color="C0", label="signal")
    axes.loglog(hertz, noise, color="0.4", label="noise")
    axes.loglog(hertz, noise * passed, color="C1", linewidth=0.8, label="noise that the filter passes")
    axes.set(xlabel="frequency (Hz)", ylabel=f"{table.unit} per √Hz")
    for scale in axes.xaxis, axes.yaxis:
        # The usual labels of a log scale are mathematical text, which `figure` turns off.
        scale.set_major_formatter("{x:g}")
        scale.set_minor_formatter("")
    axes.set_ylim(bottom=np.nanmin(noise) / 100)
