"""The weighted sum while it is being added up, and its rounding.

It is in the variable X if it fits one word. Otherwise it is high * 2**shift + X, so that `high` is nearly the
output already.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..table import SMALL_INT_MAX
from .bounds import DoesNotFitError
from .builder import Builder
from .steps import Expression, Op, Remark, X, rounded, shifted, times, weighted

HIGH = "high"
_WORD_BITS = SMALL_INT_MAX.bit_length()


class Total:
    def __init__(self, build: Builder, shift: int) -> None:
        self.build = build
        self.shift = shift
        self.two_words = False

    def add(self, word: str, factor: int, value: Expression) -> None:
        """Add a product to X or to HIGH. If X has no room for it, carry first."""

        def add_it() -> None:
            so_far = word if word in self.build.signals else 0
            self.build.assign(word, weighted([(factor, value)], so_far))

        if not factor:
            return
        if word == HIGH:
            self._widen()
        elif self.build.fits(add_it):
            return
        else:
            self.carry()
        add_it()

    def add_product(self, factor: int, value: Expression, weight: int = 0, depth: int = 0) -> None:
        """Add factor * value * 2**weight, which may be too large for a word, in pieces that are not."""
        largest, below = self.build.largest(value), self.shift - weight
        room = SMALL_INT_MAX - 2**self.shift  # what X can take after a carry
        if below <= 0:
            return self.add(HIGH, factor << -below, value)
        if abs(factor) * largest << weight <= room:
            return self.add(X, factor << weight, value)

        if not isinstance(value, str):  # it will be read more than once
            self.build.assign(name := f"piece{depth or ''}", value)
            value = name
        upper, lower = _split(factor, below)
        if abs(lower) * largest << weight <= room:
            self.add(HIGH, upper, value)
            self.add(X, lower << weight, value)
        elif abs(factor) << self.shift <= room:
            self.add(HIGH, factor, Op(value, ">>", below))
            self.add(X, factor << weight, Op(value, "&", 2**below - 1))
        elif abs(factor) * largest <= SMALL_INT_MAX:
            self.build.assign("part", times(value, factor))
            self.add(HIGH, 1, Op("part", ">>", below))
            self.add(X, 1, shifted(Op("part", "&", 2**below - 1), weight))
        else:
            for own_factor, piece, more in _narrower_products(factor, value, largest):
                self.add_product(own_factor, piece, weight + more, depth + 1)

    def carry(self) -> None:
        """Move all but the low `shift` bits of X to HIGH."""
        if self.two_words and self._is_carried():
            return
        self.add(HIGH, 1, Op(X, ">>", self.shift))
        self.build.assign(X, Op(X, "&", 2**self.shift - 1))

    def round(self) -> None:
        """Leave the output in X. This is the same for any taps, so it is not counted in their cost."""
        build, additions = self.build, self.build.additions
        if self.shift <= 0:
            build.assign(X, HIGH if self.two_words else shifted(X, -self.shift))
        elif self.two_words:
            whole = HIGH if self._is_carried() else Op(HIGH, "+", Op(X, ">>", self.shift))
            build.assign(X, Op(HIGH, "+", rounded(X, whole, self.shift)))
        else:
            build.assign(X, rounded(X, X, self.shift))
        build.additions = additions

    def _widen(self) -> None:
        if self.shift <= 0:
            raise DoesNotFitError
        if not self.two_words:
            self.build.steps.append(Remark(f"Too wide for one word: go on with high * 2**{self.shift} + x."))
        self.two_words = True

    def _is_carried(self) -> bool:
        low, high = self.build.signals[X].extremes()
        return self.shift > 0 and low >= 0 and high < 2**self.shift


def _split(number: int, bits: int) -> tuple[int, int]:
    """upper and lower in number = upper * 2**bits + lower, with lower as near to zero as can be."""
    upper = number + 2 ** (bits - 1) >> bits
    return upper, number - (upper << bits)


def _narrower_products(factor: int, value: str, largest: int) -> Iterator[tuple[int, Expression, int]]:
    """Two products, each with its weight, that add up to factor * value. The wider of the two is cut."""
    narrower, wider = sorted((abs(factor).bit_length(), largest.bit_length()))
    bits = min(max(_WORD_BITS - 1 - narrower, _WORD_BITS // 2 - 1), wider - 2)
    if abs(factor) > largest:
        upper, lower = _split(factor, bits)
        yield from ((lower, value, 0), (upper, value, bits))
    else:
        yield from ((factor, Op(value, "&", 2**bits - 1), 0), (factor, Op(value, ">>", bits), bits))
