"""The range proof of firmware/shiftdiff_image.py."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ..table import Table
from .bounds import Signal
from .builder import Builder
from .steps import Op, X, shifted


@dataclass(frozen=True)
class ImagePlan:
    split_bits: int
    """The second pass takes this many low bits of each value apart from the rest. 0 if one word is enough."""
    bits: int
    largest_output: int


def image_plan(table: Table) -> ImagePlan:
    build = Builder()
    split_bits = 0
    if not build.fits(partial(_both_gradients, build, table, 0)):
        split_bits = max(table.shift, 0)
        _both_gradients(build, table, split_bits)
    largest = (max(map(abs, build.signals[X].extremes())) + 1 << split_bits << max(-table.shift, 0)) >> max(
        table.shift, 0
    )
    return ImagePlan(split_bits, build.peak.bit_length() + 1, largest + 1)


def _both_gradients(build: Builder, table: Table, split_bits: int) -> None:
    assert table.range
    for down, along in ((table.across, table.taps), (table.taps, table.across)):
        build.know("pixel", Signal.within(*table.range))
        build.dot("column", "pixel", down)
        # Columns share no pixel, so the second pass sees them as a free source.
        build.know("column", Signal.within(*build.signals["column"].extremes()))
        build.assign("piece", shifted("column", -split_bits))
        build.dot(X, "piece", along)
        if split_bits:
            build.assign("piece", Op("column", "&", 2**split_bits - 1))
            build.dot("low", "piece", along)
            build.assign(X, Op(X, "+", Op("low", ">>", split_bits)))
            build.admit(2 ** (split_bits + 1) - 1)
        reach = max(map(abs, build.signals[X].extremes()))
        build.admit(reach << -table.shift if table.shift < 0 else reach + 2 ** (table.shift - split_bits))
