"""A long filter at the cost of a short one, for taps whose differences are mostly zeros.

If the k-th difference of the taps is sparse, the filter is a few delayed samples, each times a constant, put
through k running sums. Taps that are a polynomial, as Savitzky-Golay's are, need only the sample that enters
the window and the one that leaves it. For the taps 3, 2, 1, 0, -1, -2, -3:

    sum2 += x[n-7] - x[n]
    sum1 += sum2 + 4 * x[n] + 3 * x[n-7]        and sum1 is the weighted sum.

In integers this is exact. Each running sum is itself a finite filter, so its range can be proven, and it
cannot drift.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import accumulate, zip_longest
from math import comb

from ..taps.polynomials import multiply
from .bounds import DoesNotFitError, Signal
from .steps import Assign, Cell, Clear, Expression, Past, Remark, Step, X, summed, weighted
from .total import HIGH, Total

Level = dict[int, int]
"""What is added to one running sum: the factor of the sample at each delay."""
Products = list[tuple[int, Expression]]

_FEWEST_READS_FOR_A_MIRROR, _LONGEST_MIRRORED = 4, 128
_MOST_SUMS = 8
_MOST_TERMS = 64  # each is a line of code, so past this a loop over all the taps is the better choice


@lru_cache(maxsize=16)
def sparse_form(taps: tuple[int, ...]) -> list[Level] | None:
    """The levels with the fewest terms, or None if none has few. Level j passes through j running sums."""
    forms, differences = [], list(taps)
    for sums in range(_MOST_SUMS + 1):
        if sum(map(bool, differences)) <= _MOST_TERMS:
            forms.append(_levels(differences, sums))
        differences = multiply(differences, [1, -1])
    return min(forms, key=lambda levels: sum(map(len, levels)), default=None)


def _levels(differences: Sequence[int], sums: int) -> list[Level]:
    """Neighbouring differences are gathered, so that they read one sample and add it to several sums."""
    levels: list[Level] = [{} for _ in range(sums + 1)]
    delay = 0
    while delay < len(differences):
        width = 1
        if differences[delay]:
            groups = (differences[delay : delay + count] for count in range(sums + 1, 0, -1))
            group = next(group for group in groups if _count(_in_differences(group)) <= _count(group))
            for power, factor in enumerate(_in_differences(group)):
                if factor:
                    levels[sums - power][delay] = factor
            width = len(group)
        delay += width
    return levels


def _in_differences(polynomial: Sequence[int]) -> list[int]:
    """A polynomial in z as one in 1 - z. Each factor of 1 - z cancels one running sum."""
    return [
        (-1) ** power * sum(value * comb(k, power) for k, value in enumerate(polynomial))
        for power in range(len(polynomial))
    ]


def _count(values: Sequence[int]) -> int:
    return sum(map(bool, values))


def add_running_sums(total: Total, taps: Sequence[int]) -> list[Step]:
    """Put X through the taps. Returns the steps that must be taken on the first sample.

    Those clear the ring and the sums. A running sum never forgets, so if an interrupt fed the filter while
    it was being reset, the error would otherwise last for ever.
    """
    build, levels = total.build, sparse_form(tuple(taps))
    if not levels:
        raise DoesNotFitError
    uses = Counter(delay for level in levels for delay in level)
    build.rename(X, "newest")
    build.steps.append(
        Remark("Keep the sample in a ring, and add a few of the samples there to running sums.")
    )
    # A mirrored ring is slower to write and quicker to read, and takes more memory.
    mirrored = len(uses) >= _FEWEST_READS_FOR_A_MIRROR and max(uses) < _LONGEST_MIRRORED
    ring = build.push("newest", max(uses) + 1 if mirrored else 2 ** max(uses).bit_length(), mirrored)
    samples: dict[int, Expression] = {0: "newest"}
    for delay in sorted(uses.keys() - {0}, reverse=True):
        samples[delay] = Past(ring, delay)
        if uses[delay] > 1:
            build.assign(f"past{delay}", samples[delay])
            samples[delay] = f"past{delay}"

    first_sum = len(build.cells)
    own_taps: list[int] = []  # the finite filter that the total is, after each level
    for sums, level in reversed(list(enumerate(levels))):
        added = [level.get(delay, 0) for delay in range(max(uses) + 1)]
        own_taps = [a + b for a, b in zip_longest(own_taps, added, fillvalue=0)]
        products = _products(level, samples)
        if sums:
            own_taps = list(accumulate(own_taps))
            _add_sum(total, f"sum{sums}", products, build.signals[ring].through(own_taps))
        elif total.two_words or not build.fits(partial(_add_in_one_word, total, products)):
            _add_in_two_words(total, products)
    return [Clear(ring), *(Assign(cell, 0) for cell in build.cells[first_sum:])]


def _products(level: Level, samples: dict[int, Expression]) -> Products:
    """Oldest sample first. Samples whose factors differ only in sign share one product."""
    alike: dict[int, list[int]] = {}
    for delay in sorted(level, reverse=True):
        alike.setdefault(abs(level[delay]), []).append(delay)
    products: Products = []
    for first, *others in alike.values():
        signed = [(level[delay] // level[first], samples[delay]) for delay in others]
        products.append((level[first], weighted(signed, samples[first])))
    return products


def _add_sum(total: Total, name: str, products: Products, claimed: Signal) -> None:
    """Add the products, and the total so far, to a new running sum. That sum is then the total.

    The proof is by induction: if the sum was `claimed` a sample ago, these steps leave it as `claimed` now.
    """
    build, before = total.build, claimed.delayed(1)
    cell = build.cell(name)

    def in_one_word() -> None:
        build.know(cell, before)
        _add_in_one_word(total, [(1, cell), *products])

    words: dict[str, Cell] = {X: cell}
    if not total.two_words and build.fits(in_one_word):
        reached, proven = build.signals[X], {X: claimed}
    else:
        if total.shift <= 0:
            raise DoesNotFitError
        words[HIGH] = build.cell(f"{name}_high")
        for word, signal in _two_words(before, total.shift).items():
            build.know(words[word], signal)
            total.add(word, 1, words[word])
        _add_in_two_words(total, products)
        total.carry()
        reached = build.signals[HIGH].through([2**total.shift]) + build.signals[X]
        proven = _two_words(claimed, total.shift)
    if not reached.equals(claimed):
        raise AssertionError(f"The running sum {name} is not the filter that it was taken for.")
    for word, signal in proven.items():
        build.know(word, signal)
        build.steps.append(Assign(words[word], word))


def _two_words(signal: Signal, shift: int) -> dict[str, Signal]:
    return {X: signal.low_bits(shift), HIGH: signal.high_bits(shift)}


def _add_in_one_word(total: Total, products: Products) -> None:
    for step in summed(X, products, onto=X in total.build.signals):
        total.build.assign(X, step.value)


def _add_in_two_words(total: Total, products: Products) -> None:
    if total.shift <= 0:
        raise DoesNotFitError
    if X not in total.build.signals:
        total.build.assign(X, 0)
    for factor, value in products:
        total.add_product(factor, value)
