"""Small integer taps that still meet a design's conditions exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate

from ..errors import InputError
from ..table import MAX_DENOMINATOR, SMALL_INT_MAX, Coefficients
from .polynomials import multiply, reduced
from .solver import Conditions, Ratio, shortest, solve

TOLERANCE = 1e-3
"""How far rounding may move the frequency response, as a share of its peak."""
_LAST_RESORT = 1e-2


class TooLargeError(InputError):
    """No taps of 31 bits are both exact to this degree and close to the design."""


def fits(taps: Sequence[int], denominator: int) -> bool:
    # Kernels filter the steps between samples, whose weights are the running sums of the taps.
    largest = max(*map(abs, taps), *map(abs, accumulate(taps)))
    return largest <= SMALL_INT_MAX and denominator <= MAX_DENOMINATOR


def from_floats(
    taps: Sequence[float], conditions: Conditions, family: str, tolerance: float = TOLERANCE
) -> Coefficients:
    """Integer taps for a design made in floating point, which may meet its conditions only roughly."""
    on_grid = [round(tap * 2.0**60) / 2.0**60 for tap in taps]  # keeps the exact arithmetic short
    exact = solve(conditions, len(taps), near=on_grid)
    return quantise(exact, conditions, family, "it was designed in floating point", tolerance, taps)


def quantise(
    exact: Ratio,
    conditions: Conditions,
    family: str,
    reason: str,
    tolerance: float = TOLERANCE,
    original: Sequence[float] | None = None,
) -> Coefficients:
    """Round taps that meet `conditions` to the smallest denominator that keeps their response."""
    import numpy as np

    def gains(taps: Sequence[float]) -> np.ndarray:
        return np.abs(np.fft.rfft(taps, 4096))

    numerators, below = exact
    if max(map(abs, numerators)) > below * SMALL_INT_MAX:
        raise TooLargeError(f"its taps pass {SMALL_INT_MAX} even with no fraction")
    design = [numerator / below for numerator in numerators]
    peak = gains(design).max()
    # A central difference has its zero at Nyquist by symmetry alone, with no tap to spare for asking for it.
    kept = replace(conditions, zeros=min(conditions.zeros, 1, len(numerators) - conditions.degree - 1))
    base, denominator = _base_filter(kept, len(numerators))
    if denominator > MAX_DENOMINATOR:
        raise TooLargeError(f"any taps that are exact to that degree need {denominator.bit_length()} bits")

    # The exact taps are base + null_filter * free. Any `free` meets the conditions, so it is safe to round.
    free = [tap * denominator - own * below for tap, own in zip(numerators, base, strict=True)]
    for sign in [-1] * (kept.degree + 1) + [1] * kept.zeros:
        free = list(accumulate(free, lambda carried, value, sign=sign: value - sign * carried))[:-1]  # type: ignore[misc]

    best: tuple[float, list[int], int] | None = None
    for doublings in range(MAX_DENOMINATOR.bit_length()):
        rounded = [round(Fraction(value << doublings, below)) for value in free]
        added = multiply(rounded, kept.null_filter)
        taps, scale = reduced(
            [(own << doublings) + more for own, more in zip(base, added, strict=True)],
            denominator << doublings,
        )
        if fits(taps, scale):
            moved = (
                gains([tap / scale - wanted for tap, wanted in zip(taps, design, strict=True)]).max() / peak
            )
            if best is None or moved < best[0]:
                best = moved, taps, scale
            if moved <= tolerance:
                break
    if best is None or best[0] > _LAST_RESORT:
        raise TooLargeError("31-bit taps that are exact to that degree would not keep its response")
    moved, taps, scale = best
    if original is not None:
        moved = gains([tap / scale - wanted for tap, wanted in zip(taps, original, strict=True)]).max() / peak
    note = f"Quantised, because {reason}: the response moved by at most {moved * 100:.2g}% of its peak."
    return _trimmed(taps, scale, conditions, family, note)


def _base_filter(conditions: Conditions, length: int) -> Ratio:
    """A short filter that meets the conditions, padded to `length`, and as symmetric as they are.

    It is placed at the centre. At the outer taps, what `quantise` adds to it is then as small as the design
    itself, so those taps can round to zero.
    """
    before = (length - conditions.count) // 2
    taps, denominator = shortest(replace(conditions, delay=conditions.delay - before))
    taps = [0] * before + taps + [0] * (length - before - len(taps))
    if 2 * conditions.delay != length - 1:
        return taps, denominator
    sign = -1 if conditions.derivative % 2 else 1
    return reduced([a + sign * b for a, b in zip(taps, reversed(taps), strict=True)], 2 * denominator)


def _trimmed(
    taps: list[int], denominator: int, conditions: Conditions, family: str, note: str
) -> Coefficients:
    used = [k for k, tap in enumerate(taps) if tap]
    # Dropping the newest taps cuts the lag. If the user chose a lag off the centre, it must not change.
    first = used[0] if 2 * conditions.delay == len(taps) - 1 else 0
    kept = taps[first : used[-1] + 1]
    if len(kept) < 2:
        first, kept = 0, taps
    if len(kept) < len(taps):
        note += f" {len(taps) - len(kept)} outer taps rounded to nothing and were dropped"
        note += f", which cuts the lag by {first}." if first else "."
    return Coefficients(
        taps=tuple(kept),
        denominator=denominator,
        derivative=conditions.derivative,
        degree=conditions.degree,
        delay=conditions.delay - first,
        family=family,
        notes=(note,),
    )
