"""The power spectrum of some runs of samples, in narrow bands. Frequencies are in cycles a sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from ..recordings.recording import Floats

_TRANSFORM = 1 << 16
_TAPER = 0.1
_AVERAGED = 32
"""Independent estimates behind each point of the smoothed spectrum."""


class Spectrum:
    def __init__(self, runs: Sequence[Floats]) -> None:
        edges = _band_edges()
        self.runs, self.samples = runs, sum(map(len, runs))
        self.widths: Floats = np.diff(edges) / _TRANSFORM
        self.frequencies: Floats = (edges[:-1] + edges[1:] - 1) / 2 / _TRANSFORM
        self._powers: dict[int, Floats] = {}

    def through_differences(self, order: int) -> Floats:
        """The variance in each band, measured on differences of this order and then divided by their gain."""
        if order not in self._powers:
            differences = [np.diff(run - run.mean(), order) for run in self.runs]
            self._powers[order] = band_power(differences) / (2 * np.sin(np.pi * self.frequencies)) ** (
                2 * order
            )
        return self._powers[order]

    def smoothed(self, power: Floats) -> Floats:
        """The density of this power, averaged over neighbouring bands."""
        return np.asarray(self._near @ power / (self._near @ self.widths))

    def level(self, low: float, high: float) -> float:
        """The usual density between two frequencies."""
        return float(np.median(self._density[(self.frequencies >= low) & (self.frequencies <= high)]))

    def floor(self) -> float:
        """The density of the quietest octave."""
        least_width = 2 * _AVERAGED / self.samples
        floor = min(self.level(low, low + max(low, least_width)) for low in 0.125 / 1.25 ** np.arange(20))
        # Many sensors smooth their own noise, so the highest frequencies set the floor only if far quieter.
        for top in self.level(0.25, 0.5), self.level(0.4, 0.5):
            floor = top if 10 * top < floor else floor
        return floor

    @cached_property
    def _density(self) -> Floats:
        return self.smoothed(self.through_differences(2))

    @cached_property
    def _near(self) -> Floats:
        frequencies, samples = self.frequencies, self.samples
        # Average over few bands at low frequencies, where the much stronger bands below would swamp the rest.
        reach = np.maximum(np.clip(frequencies / 4, 2 / samples, _AVERAGED / 2 / samples), 0.05 * frequencies)
        return np.asarray(np.abs(frequencies[:, None] - frequencies) <= reach[:, None], float)


def band_power(runs: Sequence[Floats]) -> Floats:
    """The power in each band. The taper is short, so that a run's ends count nearly as much as its middle."""
    total, weight = np.zeros(_TRANSFORM // 2), 0.0
    for run in runs:
        for piece in np.array_split(run, 1 + len(run) // (_TRANSFORM // 2)):
            from_end = np.minimum(np.arange(len(piece)), np.arange(len(piece))[::-1]) + 0.5
            rise = np.minimum(from_end / min(max(_TAPER * len(piece), 64), len(piece) / 2), 1)
            window = rise - np.sin(2 * np.pi * rise) / (2 * np.pi)
            total += np.abs(np.fft.rfft(piece * window, _TRANSFORM)[:-1]) ** 2
            weight += float(window @ window)
    return np.asarray(np.add.reduceat(total, _band_edges()[:-1]) * 2 / (_TRANSFORM * weight))


@cache
def _band_edges() -> NDArray[np.intp]:
    """Bands are 2% of their frequency wide, but never so wide that 255 taps could resolve one."""
    edges = [0]
    while edges[-1] < _TRANSFORM // 2:
        edges.append(edges[-1] + min(max(4, edges[-1] // 50), 64))
    return np.minimum(edges, _TRANSFORM // 2)
