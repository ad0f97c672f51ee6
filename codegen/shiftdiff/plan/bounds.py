"""The range proof.

A value is a sum of filtered sources, each of which moves freely within an interval. Its extremes follow
exactly from the filters' coefficients. A floor or a mask adds a source: the bits that it splits off.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from ..taps.polynomials import multiply


class DoesNotFitError(Exception):
    """Some input could carry a value out of the small integers."""


@dataclass(frozen=True, eq=False)
class Source:
    low: int
    high: int
    constant: bool = False
    """Unknown, but the same in every sample."""

    def extremes(self, coefficients: Sequence[int]) -> tuple[int, int]:
        above = sum(value for value in coefficients if value > 0)
        below = sum(coefficients) - above
        return above * self.low + below * self.high, above * self.high + below * self.low


@dataclass(frozen=True, eq=False)
class Signal:
    """The sum of each source through its filter, over 2**exponent."""

    filters: dict[Source, list[int]]
    exponent: int = 0
    _remainders: dict[int, Signal] = field(default_factory=dict)

    @staticmethod
    def within(low: int, high: int, constant: bool = False) -> Signal:
        return Signal({Source(low, high, constant or low == high): [1]})

    def extremes(self) -> tuple[int, int]:
        ends = [source.extremes(taps) for source, taps in self.filters.items()]
        return self._whole(sum(low for low, _ in ends), sum(high for _, high in ends))

    def through(self, taps: Sequence[int]) -> Signal:
        filters = {
            source: [own[0] * sum(taps)] if source.constant else multiply(own, taps)
            for source, own in self.filters.items()
        }
        return Signal(filters, self.exponent)

    def delayed(self, samples: int) -> Signal:
        filters = {
            source: own if source.constant else [0] * samples + own for source, own in self.filters.items()
        }
        return Signal(filters, self.exponent)

    def equals(self, other: Signal) -> bool:
        """Whether the two are the same for every input."""
        return (self - other).extremes() == (0, 0)

    def __add__(self, other: Signal) -> Signal:
        exponent = max(self.exponent, other.exponent)
        filters: dict[Source, list[int]] = {}
        for signal in (self, other):
            for source, taps in signal.filters.items():
                pairs = zip_longest(filters.get(source, ()), taps, fillvalue=0)
                filters[source] = [a + (b << exponent - signal.exponent) for a, b in pairs]
        return Signal(filters, exponent)

    def __sub__(self, other: Signal) -> Signal:
        return self + other.through([-1])

    def low_bits(self, count: int) -> Signal:
        # The same source is returned each time, so that the two parts of a split add up to the whole again.
        return self._remainders.setdefault(count, Signal.within(0, 2**count - 1))

    def high_bits(self, dropped: int) -> Signal:
        rest = self - self.low_bits(dropped)
        return Signal(rest.filters, rest.exponent + dropped)

    def partial_sums(self, taps: Sequence[int], folded: bool = False) -> Iterator[tuple[int, int]]:
        """The extremes of the total as each tap is added to it: in order, or by turns from the two ends."""
        totals = {source: [0] * (len(own) + len(taps)) for source, own in self.filters.items()}
        low = high = 0
        for delay, tap in sorted(enumerate(taps), key=lambda at: min(at[0], len(taps) - 1 - at[0]) * folded):
            for source, own in self.filters.items():
                start = 0 if source.constant else delay
                before = totals[source][start : start + len(own)]
                after = [total + tap * value for total, value in zip(before, own, strict=True)]
                totals[source][start : start + len(own)] = after
                (old_low, old_high), (new_low, new_high) = source.extremes(before), source.extremes(after)
                low, high = low + new_low - old_low, high + new_high - old_high
            yield self._whole(low, high)

    def _whole(self, low: int, high: int) -> tuple[int, int]:
        return -(-low >> self.exponent), high >> self.exponent
