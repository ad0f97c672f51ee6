"""The picture that `watch` shows, and how it follows the controls and the samples."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shiftdiff import InputError, Options, Table
from shiftdiff.choosing import cost, cost_in_words, lag_in_words, samples_in_words, step_response

from ..arrays import Floats, floats
from ..plots import FAINT
from ..plots.filters import draw_steps
from ..plots.recordings import Curves, TimeAxis, lone_points, plain_label
from ..recordings.rows import Channel, Rows
from .controls import KEYS_HELP, Controls
from .feeds import Feed, StoredFeed, View

SIZE_INCHES = (12, 7.2)
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    # The arrow keys belong to the controls.
    "keymap.back": ["backspace"],
    "keymap.forward": [],
}
_STATUS_WIDTH = 150


class Window:
    """Draws on any Figure. Call `refresh` often: it does only the work that a change calls for."""

    def __init__(self, figure: Figure, feed: Feed, options: Options, view: View) -> None:
        self.view = view
        """What is on the screen. It stays when the controls ask for a filter that does not exist."""
        self._figure, self._feed = figure, feed
        grid = figure.add_gridspec(3, 1, left=0.08, right=0.64, top=0.95, bottom=0.15, hspace=0.27)
        signal, plain, filtered = self._panels = [
            figure.add_subplot(place) for place in (grid[0], grid[1], grid[2])
        ]
        for panel, title in (signal, feed.name), (plain, plain_label(view.table.derivative)):
            panel.sharex(filtered)
            panel.tick_params(labelbottom=False)
            panel.set_title(title, loc="left")
        filtered.set_title("filter's output", loc="left")
        self._traces = [
            _Curve(signal, "C0"),
            _Curve(plain, FAINT),
            _Curve(plain, "C1"),
            _Curve(filtered, "C1"),
        ]
        self._step = figure.add_axes((0.71, 0.69, 0.27, 0.26))
        self._figure_names = figure.text(0.68, 0.6, "", va="top", linespacing=1.6, weight="bold")
        self.figures = figure.text(0.755, 0.6, "", va="top", linespacing=1.6)
        self.status = figure.text(0.02, 0.015, "", va="bottom")

        family = figure.add_axes((0.68, 0.24, 0.11, 0.16), frameon=False)
        length, lag = (figure.add_axes((0.725, bottom, 0.2, 0.03)) for bottom in (0.19, 0.145))
        figure.text(0.8, 0.32, KEYS_HELP, va="center", color="0.4", size="small", linespacing=1.6)
        self.controls = Controls(options, view.table, isinstance(feed, StoredFeed), family, length, lag)
        self._asked = self._options = self.controls.options
        self._refusal = ""

        self._axis = TimeAxis.fitting(floats(view.live_span or view.rows.times))
        self._axis.mark(filtered)
        times = self._axis.places(floats(view.rows.times))
        filtered.set_xlim(np.nanmin(times), max(np.nanmax(times), np.nanmin(times) + 1e-9))
        self._drawn_limits = filtered.get_xlim()
        self._draw_the_filter()
        self._draw_the_samples()

    def refresh(self) -> None:
        if self.controls.options != self._asked:
            self._asked = self.controls.options
            try:
                self.view, self._options, self._refusal = self._feed.view(self._asked), self._asked, ""
            except InputError as error:
                self._refusal = f"The picture still shows the last filter that exists. {error}"
            self._draw_the_filter()
        elif self._feed.has_news():
            self.view = self._feed.view(self._options)
        elif self._panels[2].get_xlim() == self._drawn_limits:
            return
        self._draw_the_samples()
        self._figure.canvas.draw_idle()

    def _draw_the_filter(self) -> None:
        table = self.view.table
        self._step.clear()
        draw_steps(self._step, [table])
        self._step.legend([], []).remove()  # the figures below it say the same
        self._step.get_lines()[-1].set_color("C1")
        self._step.set(xlabel="samples since the step", ylabel="")
        shape = f"{table.family}, {len(table.taps)} taps"
        self._step.set_title(f"step response: {shape}", loc="left")
        if manager := self._figure.canvas.manager:
            manager.set_window_title(f"shiftdiff watch: {shape}, lag {table.lag:g}")
        figures = _figures(table)
        self._figure_names.set_text("\n".join(figures))
        self.figures.set_text("\n".join(figures.values()))

    def _draw_the_samples(self) -> None:
        view, axis, last_panel = self.view, self._axis, self._panels[2]
        if view.live_span:
            last_panel.set_xlim(*axis.places(floats(view.live_span)))
        self._drawn_limits = last_panel.get_xlim()
        # Only the rows in view are drawn, so that zooming in on a long recording brings out its detail.
        start_s, end_s = (axis.start_s + limit * axis.unit_s for limit in self._drawn_limits)
        curves = Curves.of([_between(view.rows, start_s, end_s)])
        lines = curves.signal, curves.plain, curves.filtered, curves.filtered
        for trace, (times, values) in zip(self._traces, lines, strict=True):
            trace.show(axis.places(times), values)
        table = view.rows.channels[0].table
        for panel, unit in zip(self._panels, (table.unit, table.output_unit, table.output_unit), strict=True):
            panel.set_ylabel(unit)
            panel.relim()
            panel.autoscale_view(scalex=False)

        alarms = [self._refusal] if self._refusal else view.warnings
        self.status.set_text(textwrap.fill(" ".join(alarms or table.notes), _STATUS_WIDTH, max_lines=3))
        self.status.set_color("firebrick" if alarms else "0.3")


class _Curve:
    """A line, with a dot for each value that has a break on both sides."""

    def __init__(self, axes: Axes, color: str) -> None:
        (self._line,) = axes.plot([], [], color=color, linewidth=0.9)
        (self._dots,) = axes.plot([], [], ".", color=color, markersize=3)

    def show(self, places: Floats, values: Floats) -> None:
        lone = lone_points(values)
        self._line.set_data(places, values)
        self._dots.set_data(places[lone], values[lone])


def _between(rows: Rows, start_s: float, end_s: float) -> Rows:
    """The rows in this span of time, and one more at each end so that the lines reach the edges."""
    times, channel = floats(rows.times), rows.channels[0]
    inside = np.flatnonzero((times >= start_s) & (times <= end_s))
    part = slice(max(0, inside[0] - 1), inside[-1] + 2) if len(inside) else slice(0, 0)
    values, derivatives = floats(channel.values)[part], floats(channel.derivatives)[part]
    return Rows(
        times[part],
        [Channel(channel.name, channel.table, values, derivatives, channel.physical_values(part))],
    )


def _figures(table: Table) -> dict[str, str]:
    step, order = step_response(table), table.derivative
    share = table.noise_gain / math.sqrt(math.comb(2 * order, order))
    return {
        "Lag": lag_in_words(table),
        "Noise": f"{100 * share:.3g}% of the {plain_label(order)}'s",
        "Noise gain": f"{table.noise_gain:.3g}",
        "Overshoot": f"{100 * step.overshoot:.3g}%",
        "Settling": "never" if step.settling is None else samples_in_words(step.settling, table.rate),
        "Cost": f"{cost(table).operations} operations an output"
        if table.has_kernels
        else cost_in_words(table).partition(",")[0],
    }
