"""The taps and the rounding: in one word where that fits, and in two where it does not.

In two words the sum is high * 2**shift + X, so that `high` is nearly the output already.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..taps.polynomials import factor_out
from .bounds import DoesNotFitError
from .builder import Builder
from .steps import Cell, Expression, Op, Remark, X, rounded, shifted, times

# (slices of the input, slices of the taps), cheapest first. More would outgrow a native branch on ARMv6-M.
_SLICINGS = ((1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (3, 2), (2, 3))


@dataclass(frozen=True)
class Part:
    """One product in a sum by parts: ((input >> drop) & mask) through `taps`, times 2**weight."""

    of_origin: bool
    drop: int
    mask: int
    weight: int
    taps: tuple[int, ...]


class WeightedSum:
    def __init__(self, build: Builder, shift: int) -> None:
        self.build = build
        self.shift = shift
        self.split_at = max(shift, 0)
        self.two_words = False
        self.parts: list[Part] = []

    def as_cascade(self, taps: Sequence[int], origin: Cell | None) -> None:
        """Every factor 1 - z and 1 + z as an addition; only what is left is multiplied."""
        rest, differences = factor_out(taps, -1)
        rest, sums = factor_out(rest, 1)
        self.build.cascade(X, [-1] * differences)
        self._multiply(rest)
        while sums:
            count = next(
                (n for n in range(sums, 0, -1) if self.build.fits(partial(self._add_sums, n), False)), 0
            )
            if not count:
                self._carry()
                count = 1
            self._add_sums(count)
            sums -= count
        self._finish(origin, sum(taps))

    def directly(self, taps: Sequence[int], origin: Cell | None) -> None:
        self._multiply(taps)
        self._finish(origin, sum(taps))

    def as_plain_loop(self, taps: Sequence[int], origin: Cell | None) -> None:
        """As the loop in firmware/shiftdiff_filter.py works."""
        self._dot_in_place(taps)
        self._round()
        self.parts = [Part(False, 0, -1, 0, tuple(taps))]

    def as_general_loop(self, taps: Sequence[int], origin: Cell | None) -> None:
        """As the loop in firmware/shiftdiff_general.py works."""
        self._add_parts(X, taps)
        if origin and sum(taps):
            self._add_parts(origin, [sum(taps)])
        self._round()

    def _dot_in_place(self, taps: Sequence[int]) -> None:
        if len(taps) == 1:
            self.build.assign(X, times(X, taps[0]))
        else:
            self.build.dot("part", X, taps)
            self.build.assign(X, "part")

    def _multiply(self, taps: Sequence[int]) -> None:
        if not self.build.fits(partial(self._dot_in_place, taps)):
            self._add_parts(X, taps)

    def _add_sums(self, count: int) -> None:
        for word in (X, "high") if self.two_words else (X,):
            self.build.cascade(word, [1] * count)

    def _carry(self) -> None:
        if self.shift <= 0:
            raise DoesNotFitError
        carried: Expression = Op(X, ">>", self.shift)
        if not self.two_words:
            self.build.steps.append(Remark(f"Too wide for one word: go on with high * 2**{self.shift} + x."))
        self.build.assign("high", Op("high", "+", carried) if self.two_words else carried)
        self.build.assign(X, Op(X, "&", 2**self.shift - 1))
        self.two_words = True

    def _finish(self, origin: Cell | None, gain: int) -> None:
        if origin and gain:
            in_one = partial(self.build.assign, X, Op(X, "+", times(origin, gain)))
            if self.two_words or not self.build.fits(in_one):
                self._carry()
                self._add_parts(origin, [gain])
        self.build.steps.append(Remark("Round, halves away from zero." if self.shift > 0 else "Scale."))
        if not self.build.fits(self._round):
            self._carry()
            self._round()

    def _round(self) -> None:
        if self.shift <= 0:
            self.build.assign(X, "high" if self.two_words else shifted(X, -self.shift))
            return
        if self.two_words:
            self._carry()
            self.build.assign(X, Op("high", "+", rounded(X, "high", self.shift)))
        else:
            self.build.assign(X, rounded(X, X, self.shift))

    def _add_parts(self, source: str | Cell, taps: Sequence[int]) -> None:
        """Add source * taps to the two words, in as few slices as keep each product in one."""
        for slicing in _SLICINGS:
            parts: list[Part] = []
            if self.build.fits(partial(self._add_sliced, source, taps, *slicing, parts)):
                self.parts += parts
                self.two_words = True
                return
        raise DoesNotFitError

    def _add_sliced(
        self, source: str | Cell, taps: Sequence[int], input_slices: int, tap_slices: int, parts: list[Part]
    ) -> None:
        build = self.build
        build.steps.append(Remark(f"Multiply in parts, into high * 2**{self.split_at} + x."))
        bits = -(-max(map(abs, build.signals[source].extremes())).bit_length() // input_slices)
        build.assign("rest", source)
        if not self.two_words:
            build.assign(X, 0)
            build.assign("high", 0)
        for index in range(input_slices):
            last = index == input_slices - 1
            mask = -1 if last else 2**bits - 1
            for weight, sliced in _slices(taps, tap_slices):
                parts.append(Part(source != X, index * bits, mask, index * bits + weight, sliced))
                build.assign("piece", "rest" if last else Op("rest", "&", mask))
                build.dot("part", "piece", sliced)
                self._accumulate(parts[-1].weight)
            if not last:
                build.assign("rest", Op("rest", ">>", bits))

    def _accumulate(self, weight: int) -> None:
        build, below = self.build, self.shift - weight
        build.assign("high", Op("high", "+", shifted("part", -below)))
        if below > 0:
            build.assign(X, Op(X, "+", shifted(Op("part", "&", 2**below - 1), weight)))
            build.assign("high", Op("high", "+", Op(X, ">>", self.shift)))
            build.assign(X, Op(X, "&", 2**self.shift - 1))


def _slices(taps: Sequence[int], count: int) -> list[tuple[int, tuple[int, ...]]]:
    """The taps as a sum of smaller ones times 2**weight."""
    skipped = min((tap & -tap).bit_length() - 1 for tap in taps if tap)
    bits = -(-(max(map(abs, taps)).bit_length() - skipped) // count)
    weights = [skipped + index * bits for index in range(count)]
    slices = [(w, tuple((abs(tap) >> w) % 2**bits * (1 if tap > 0 else -1) for tap in taps)) for w in weights]
    return [(weight, sliced) for weight, sliced in slices if any(sliced)]
