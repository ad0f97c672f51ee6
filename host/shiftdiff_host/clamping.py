"""The warning for an input range that does not hold the signal, such as pascals in the default 16 bits."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from shiftdiff import Table

_WIDEST_BITS = 30


def narrowest_word(low: int, high: int) -> str:
    """The --range of the fewest whole bits that holds these counts, such as `u12`."""
    bits = max(-low - 1, high).bit_length() + (1 if low < 0 else 0)
    return f"{'i' if low < 0 else 'u'}{max(bits, 2)}"


def range_warning(table: Table, samples: ArrayLike) -> list[str]:
    """A warning, as a list of one line, if over half of these counts are outside the table's range."""
    counts = np.asarray(samples)
    counts = counts[~np.isnan(counts)] if counts.dtype.kind == "f" else counts
    if not table.range or not counts.size:
        return []
    low, high = table.range
    share = np.count_nonzero((counts < low) | (counts > high)) / counts.size
    if share <= 0.5:
        return []
    least, most = int(counts.min()), int(counts.max())
    word = narrowest_word(least, most)
    remedy = (
        f"--range {word} would hold them"
        if int(word[1:]) <= _WIDEST_BITS
        else "no range holds so many bits: count in coarser steps, or give --wrap if this is a counter"
    )
    return [
        f"WARNING: {share:.0%} of the samples were clamped to the filter's range of {low} to {high}, so the "
        f"result is wrong. They run from {least} to {most} counts, and {remedy}."
    ]
