"""Chooses the input range (--range) when the user gave none. It must be wider than the recording's: a board
clamps samples to the range, and the derivative reads 0 while they are clamped.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shiftdiff import Table
from shiftdiff.choosing import time_in_words
from shiftdiff.options import parse_range

from ..clamping import narrowest_word
from ..samples import PreparedSamples
from .cleaning import Cleaned
from .wording import figure

_WIDEST = 2**27
"""The input range is doubled for headroom only if its largest magnitude, times the decimation ratio, then
stays within this many counts. With larger inputs, few filters' sums would fit MicroPython's 31-bit integers.
"""
_BLOCKS = 64
_ONE_WAY = 0.75
"""A recording counts as mostly rising, or mostly falling, if its net change is over this fraction of the sum
of its absolute changes.
"""


def with_headroom(samples: PreparedSamples) -> PreparedSamples:
    """Widens the input range to the signed integer type of fewest bits that holds twice the largest recorded
    magnitude. For example, samples of 0 to 1000 get `i12`, which is -2048 to 2047.
    """
    quantiser = samples.quantiser
    assert quantiser.options.range
    low, high = parse_range(quantiser.options.range)
    size = 2 * max(-low, high + 1)
    fits = size * (quantiser.options.decimate or 1) <= _WIDEST
    word = narrowest_word(-size, size - 1) if fits else narrowest_word(low, high)
    low, high = parse_range(word)
    ends = sorted(end * quantiser.step + quantiser.zero for end in (low, high))
    note = (
        f"The range is taken as {word}, and a board clamps {samples.recording.name} outside "
        f"{ends[0]:.9g} to {ends[1]:.9g}. The sensor's own --range is safer, and may cost less."
    )
    options = replace(quantiser.options, range=word)
    return samples.with_quantiser(replace(quantiser, options=options, notes=(*quantiser.notes, note)))


def about_running_one_way(samples: Cleaned, table: Table) -> list[str]:
    """A warning if the recording heads for an end of the table's range, as a counter does."""
    levels = np.concatenate([run.clean for run in samples.recorded])
    # The changes are taken between the medians of blocks, so that noise does not add to the total variation.
    moves = np.diff([np.median(block) for block in np.array_split(levels, _BLOCKS)])
    net, total = float(moves.sum()), float(np.abs(moves).sum())
    is_one_step = np.abs(moves).max() > 0.9 * abs(net)
    if not table.range or abs(net) <= _ONE_WAY * total or is_one_step:
        return []
    left = (table.range[net > 0] - levels[-1]) / net * len(levels)
    seconds = float(figure(left / table.rate))
    when = time_in_words(seconds) if samples.prepared.has_rate else f"{left:.0f} samples"
    return [
        f"WARNING: {samples.prepared.recording.name} mostly {'rises' if net > 0 else 'falls'}. At this pace "
        f"it leaves the range {when} after the recording ends, and a board's output is then wrong. For a "
        "counter, give --wrap with the count at which it rolls over. Otherwise give the sensor's --range."
    ]
