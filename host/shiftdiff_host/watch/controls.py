"""The window's controls for the family, the length and the lag, and the options that they describe."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from matplotlib.axes import Axes
from matplotlib.widgets import RadioButtons, Slider

from shiftdiff import Options, Table
from shiftdiff.options import FAMILIES, MAX_TAPS

_STORED = "--table"
KEYS_HELP = "Up and Down change the length.\nLeft and Right change the lag."


class Controls:
    """`options` always says what the controls stand at, even if no such filter exists."""

    def __init__(
        self, options: Options, table: Table, is_stored: bool, family: Axes, length: Axes, lag: Axes
    ) -> None:
        self._given, self._stored = options, table
        self._family, self._taps = _STORED if is_stored else table.family, len(table.taps)
        self._lag = None if options.lag is None and table.delay == self._centre else table.delay
        """None keeps it at the centre of the taps, at any length."""
        self._fewest_taps = max(2, table.derivative + 1)

        families = [_STORED] * is_stored + [name for name in FAMILIES if name != "bandpass" or options.band]
        self.family_buttons = RadioButtons(family, families, families.index(self._family), useblit=False)
        # The length is on a logarithmic scale, so that short filters get as much of the slider as long ones.
        self.length_slider = Slider(
            length, "Length", math.log(self._fewest_taps), math.log(MAX_TAPS), initcolor="none"
        )
        # The lag runs from none to the centre of the taps.
        self.lag_slider = Slider(lag, "Lag", 0, 1, initcolor="none")
        for slider in self.length_slider, self.lag_slider:
            slider.valtext.set_x(1.06)  # clear of the handle
        self.family_buttons.on_clicked(self._on_family)
        self.length_slider.on_changed(lambda place: self._set_taps(round(math.exp(place))))
        self.lag_slider.on_changed(self._on_lag_slider)
        family.figure.canvas.mpl_connect("key_press_event", self._on_key)
        self._show()

    @property
    def options(self) -> Options:
        """What was given, less the options that the chosen family has no use for."""
        given, family = self._given, self._family
        if family == _STORED:
            return given
        return replace(
            given,
            family=family,
            taps=self._taps,
            lag=None if self._lag is None else str(self._lag),
            degree=None if family == "central" else given.degree,
            zeros=given.zeros if family == "hybrid" else None,
            band=given.band if family in ("bandpass", "remez") else None,
        )

    @property
    def _centre(self) -> Fraction:
        return Fraction(self._taps - 1, 2)

    def _on_family(self, family: str | None) -> None:
        self._family = family or self._family
        if family == _STORED:
            self._taps = len(self._stored.taps)
            self._lag = None if self._stored.delay == self._centre else self._stored.delay
            self._show()

    def _on_lag_slider(self, share: float) -> None:
        self._set_lag(self._centre if share > 0.97 else Fraction(round(share * self._centre)))

    def _on_key(self, event: Any) -> None:
        lag = self._centre if self._lag is None else self._lag
        if event.key in ("up", "down"):
            self._set_taps(self._taps + (1 if event.key == "up" else -1))
        elif event.key in ("left", "right"):
            self._set_lag(Fraction(math.ceil(lag) - 1 if event.key == "left" else math.floor(lag) + 1))

    def _set_taps(self, taps: int) -> None:
        self._taps = max(self._fewest_taps, min(MAX_TAPS, taps))
        self._set_lag(self._lag)

    def _set_lag(self, lag: Fraction | None) -> None:
        if self._family == _STORED:  # Its taps are fixed, so a new length or lag takes the first family.
            self.family_buttons.set_active(1)
        self._lag = None if lag is None or lag >= self._centre else lag
        self._show()

    def _show(self) -> None:
        """Put each slider where its value is, without calling back."""
        share = 1 if self._lag is None else max(0, min(1, float(self._lag / self._centre)))
        lag = "centred" if self._lag is None else f"{float(self._lag):.4g}"
        for slider, place, text in (
            (self.length_slider, math.log(self._taps), f"{self._taps} taps"),
            (self.lag_slider, share, lag),
        ):
            slider.eventson = False
            slider.set_val(place)
            slider.eventson = True
            slider.valtext.set_text(text)
