"""The taps as a cascade of additions or as a sum of products, in one word or in two."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

from ..taps.polynomials import factor_out
from .bounds import DoesNotFitError
from .builder import Builder
from .running_sums import add_running_sums
from .steps import Cell, Op, Remark, Ring, Step, X, shifted, times
from .total import HIGH, Total

# (slices of the input, slices of the taps), cheapest first. More would outgrow a native branch on ARMv6-M.
_SLICINGS = [(1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (3, 2), (2, 3)]
# Up to this size a history is quicker to move than to index, above all in bytecode.
_MOST_MOVED_TAPS, _MOST_MOVED_WORDS = 16, 24


@dataclass(frozen=True)
class Part:
    """One product in a sum by parts: ((input >> drop) & mask) through `taps`, times 2**weight."""

    of_origin: bool
    drop: int
    mask: int
    weight: int
    taps: tuple[int, ...]


class WeightedSum(Total):
    """Each `as_` method is one way to put X through the taps. A smoother's `origin` is added back after."""

    def __init__(self, build: Builder, shift: int) -> None:
        super().__init__(build, shift)
        self.parts: list[Part] = []
        self.at_start: list[Step] = []
        """Steps to take on the first sample."""
        self._for_firmware_loop = False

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
                self.carry()
                count = 1
            self._add_sums(count)
            sums -= count
        self._finish(origin, sum(taps))

    def as_products(self, taps: Sequence[int], origin: Cell | None) -> None:
        self._multiply(taps)
        self._finish(origin, sum(taps))

    def as_running_sums(self, taps: Sequence[int], origin: Cell | None) -> None:
        self.at_start += add_running_sums(self, taps)
        self._finish(origin, sum(taps))

    def as_plain_loop(self, taps: Sequence[int], origin: Cell | None) -> None:
        """As the loop in firmware/shiftdiff_filter.py works."""
        self._for_firmware_loop = True
        self._dot_in_place(taps)
        self.round()
        self.parts = [Part(False, 0, -1, 0, tuple(taps))]

    def as_general_loop(self, taps: Sequence[int], origin: Cell | None) -> None:
        """As the loop in firmware/shiftdiff_general.py works."""
        self._for_firmware_loop = True
        self._add_parts(X, taps)
        if origin and sum(taps):
            self._add_parts(origin, [sum(taps)])
        self.round()

    def _history(self, variable: str, length: int, parts: int) -> str | Ring:
        """Where a sum reads the variable's past: a new ring, unless it is so short that moving is quicker."""
        short = length <= 3 or (length <= _MOST_MOVED_TAPS and parts * (length - 1) <= _MOST_MOVED_WORDS)
        return variable if short or self._for_firmware_loop else self.build.push(variable, length, True)

    def _dot(self, target: str, history: str | Ring, taps: Sequence[int]) -> None:
        fold = 0 if self._for_firmware_loop else _symmetry(taps)
        if not (fold and self.build.fits(partial(self.build.dot, target, history, taps, fold))):
            self.build.dot(target, history, taps)

    def _dot_in_place(self, taps: Sequence[int]) -> None:
        if len(taps) == 1:
            self.build.assign(X, times(X, taps[0]))
        else:
            history = self._history(X, len(taps), 1)
            target = X if isinstance(history, Ring) else "part"  # a history that moves has yet to take X
            self._dot(target, history, taps)
            self.build.assign(X, target)

    def _multiply(self, taps: Sequence[int]) -> None:
        if not self.build.fits(partial(self._dot_in_place, taps)):
            self._add_parts(X, taps)

    def _add_sums(self, count: int) -> None:
        for word in (X, HIGH) if self.two_words else (X,):
            self.build.cascade(word, [1] * count)

    def _finish(self, origin: Cell | None, gain: int) -> None:
        if origin and gain:
            in_one = partial(self.build.assign, X, Op(X, "+", times(origin, gain)))
            if self.two_words or not self.build.fits(in_one):
                self.carry()
                self._add_parts(origin, [gain])
        self.build.steps.append(Remark("Round, halves away from zero." if self.shift > 0 else "Scale."))
        if not self.build.fits(self.round):
            self.carry()
            self.round()

    def _add_parts(self, source: str | Cell, taps: Sequence[int]) -> None:
        """Add source * taps to the two words, in as few slices as keep each product in one."""
        slicings = _SLICINGS
        if (
            len(taps) > _MOST_MOVED_TAPS and not self._for_firmware_loop
        ):  # each slice of the input needs a ring
            slicings = sorted([*slicings, (1, 3)], key=lambda slicing: (prod(slicing), slicing))
        for slicing in slicings:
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
        build.steps.append(Remark(f"Multiply in parts, into high * 2**{max(self.shift, 0)} + x."))
        bits = -(-build.largest(source).bit_length() // input_slices)
        build.assign("rest", source)
        if not self.two_words:
            build.assign(X, 0)
            build.assign(HIGH, 0)
        for index in range(input_slices):
            last = index == input_slices - 1
            mask = -1 if last else 2**bits - 1
            build.assign("piece", "rest" if last else Op("rest", "&", mask))
            history = self._history("piece", len(taps), input_slices * tap_slices)
            for weight, sliced in _slices(taps, tap_slices):
                parts.append(Part(source != X, index * bits, mask, index * bits + weight, sliced))
                self._dot("part", history, sliced)
                self._accumulate(parts[-1].weight)
            if not last:
                build.assign("rest", Op("rest", ">>", bits))

    def _accumulate(self, weight: int) -> None:
        build, below = self.build, self.shift - weight
        build.assign(HIGH, Op(HIGH, "+", shifted("part", -below)))
        if below > 0:
            build.assign(X, Op(X, "+", shifted(Op("part", "&", 2**below - 1), weight)))
            build.assign(HIGH, Op(HIGH, "+", Op(X, ">>", self.shift)))
            build.assign(X, Op(X, "&", 2**self.shift - 1))


def _symmetry(taps: Sequence[int]) -> int:
    """1 for taps that read the same backwards, -1 if they then change sign, and otherwise 0."""
    signs = (sign for sign in (1, -1) if list(taps) == [sign * tap for tap in reversed(taps)])
    return next(signs, 0) if len(taps) > 1 else 0


def _slices(taps: Sequence[int], count: int) -> list[tuple[int, tuple[int, ...]]]:
    """The taps as a sum of smaller ones times 2**weight."""
    skipped = min((tap & -tap).bit_length() - 1 for tap in taps if tap)
    bits = -(-(max(map(abs, taps)).bit_length() - skipped) // count)
    weights = [skipped + index * bits for index in range(count)]
    slices = [(w, tuple((abs(tap) >> w) % 2**bits * (1 if tap > 0 else -1) for tap in taps)) for w in weights]
    return [(weight, sliced) for weight, sliced in slices if any(sliced)]
