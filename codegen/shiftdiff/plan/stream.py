"""The plan of a filter that takes evenly spaced samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

from ..errors import InputError
from ..table import Kind, Table
from ..taps.polynomials import divide
from .bounds import DoesNotFitError, Signal
from .builder import Builder
from .front import Front, keeps_levels
from .holes import Bridge
from .interpolator import Interpolator, InterpolatorBuilder
from .steps import SEEN, Cascade, Cell, Dot, Ring, RingDot, Step, When, X, walk
from .weighted_sum import Part, WeightedSum

Structure = Callable[[WeightedSum, Sequence[int], Cell | None], None]

_RING_UPKEEP = 4
"""Running sums must save more operations than this, to pay for moving the cursor of their ring."""
_LONG = 32
"""From this many taps on, any plan but running sums takes about an operation a tap, or more."""


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]
    cells: tuple[Cell, ...]
    rings: tuple[Ring, ...]
    """The state is the cells, and then these."""
    phase: Cell | None
    """For a decimating table: there is an output only if this is 0 after the steps."""
    bridge: Bridge | None
    """For a table with `--bridge`: how to give the steps a missing sample."""
    interpolator: Interpolator | None
    """For `--spacing interpolate`: the resampler that gives `steps` evenly spaced samples. Its variables
    start at index 2 of the state array, after the counts of samples seen and of samples clipped."""
    length: int
    """How many samples, or sums, make the filter ready."""
    parts: tuple[Part, ...]
    running_sums: bool
    two_words: bool
    bits: int
    """Of the widest value, sign included."""
    largest_output: int
    additions: int
    multiplications: int
    signals: Mapping[str | Cell | Ring, Signal] = field(compare=False, repr=False)
    """What the proof knows of each place's values. It leaves out the cells that only branches write."""

    def fits_16_bits(self, place: Cell | Ring, terms: int = 1) -> bool:
        """Whether a value in this place is proven to fit, or a sum or difference of `terms` of them."""
        if place not in self.signals:
            return terms == 1 and place in (SEEN, *(ring.cursor for ring in self.rings))
        low, high = self.signals[place].extremes()
        return low >= -(2**15) and high < 2**15 if terms == 1 else terms * max(-low, high) < 2**15

    @property
    def operations(self) -> int:
        """Additions plus multiplications for one output.

        All that lead from the samples to their exact weighted sum are counted, subtractions and the carries
        between two words among them. Shifts and masks are not, nor is what costs the same for any taps:
        clamping, rejecting spikes, bridging, summing for decimation, and rounding.
        """
        return self.additions + self.multiplications

    @property
    def words(self) -> int:
        """The size of the state."""
        return len(self.cells) + sum(ring.words for ring in self.rings)

    @property
    def ring_products(self) -> int:
        """How many products a kernel must write out if it uses no loop for them."""
        return sum(len(node.taps.factors) for node in walk(self.steps) if isinstance(node, RingDot))

    @property
    def steady_steps(self) -> list[Step]:
        """The steps that still matter once the filter is ready."""
        return _without_warm_up(self.steps)

    @property
    def layout(self) -> list[object]:
        """What each word of the state means. Saved state depends on this text, through its fingerprint."""
        filters = [node for node in walk(self.steps) if isinstance(node, Cascade | Dot) and node.cells]
        layout: list[object] = [
            (node.cells[0].index, node.signs if isinstance(node, Cascade) else node.taps.values)
            for node in filters
        ]
        if self.rings:
            layout += [(ring.cursor.index, ring.length, ring.mirrored) for ring in self.rings]
            layout += [node.taps.values for node in walk(self.steps) if isinstance(node, RingDot)]
            layout.append([cell.name for cell in self.cells])
        return layout


@lru_cache(maxsize=64)
def best_plan(table: Table) -> Plan:
    """The cheapest plan that is proven to fit. The specialised kernels print this one."""
    sparse = _attempt(table, WeightedSum.as_running_sums, keeps_levels(table))
    if sparse and len(table.taps) >= max(_LONG, sparse.operations + 2 * _RING_UPKEEP):
        return sparse
    structures = WeightedSum.as_cascade, WeightedSum.as_products
    plans = [_attempt(table, structure, not table.derivative) for structure in structures]
    dense = min(filter(None, plans), key=_taps_and_additions, default=None)
    if dense and not (sparse and sparse.operations + _RING_UPKEEP < dense.operations):
        return dense
    if not sparse:
        raise DoesNotFitError
    return sparse


def bytecode_interpolator(table: Table, first_word: int, other_words: int) -> Interpolator:
    """An interpolator for plain MicroPython, which may use the division operator.

    Its variables start at index `first_word` of the state array, which also holds the filter's `other_words`.
    """
    build = Builder()
    while len(build.cells) < first_word:
        build.cell()
    interpolating = InterpolatorBuilder(build, table)
    return interpolating.finish(other_words + len(interpolating.cells), can_divide=True)


@lru_cache(maxsize=64)
def general_plan(table: Table) -> Plan:
    """What the firmware's general loop does with a table that is data alone."""
    table = table.on_the_grid
    plain = table.derivative and not (table.wrap or table.max_step or table.decimate > 1)
    plan = _attempt(table, WeightedSum.as_plain_loop, False) if plain else None
    return plan or _plan(table, WeightedSum.as_general_loop, not table.derivative)


def _taps_and_additions(plan: Plan) -> int:
    """Ranks dense plans. Every tap counts, folded or not, since its sample has to be fetched."""
    nodes = list(walk(plan.steps))
    dots = [node.taps.values for node in nodes if isinstance(node, Dot | RingDot)]
    stages = sum(len(node.signs) for node in nodes if isinstance(node, Cascade))
    return stages + sum(len(taps) + sum(map(bool, taps)) - 1 for taps in dots)


def _without_warm_up(steps: Sequence[Step]) -> list[Step]:
    return [
        replace(step, then=_without_warm_up(step.then)) if isinstance(step, When) else step
        for step in steps
        if not (isinstance(step, When) and step.warm_up)
    ]


def _attempt(table: Table, structure: Structure, on_levels: bool) -> Plan | None:
    with suppress(DoesNotFitError):
        return _plan(table, structure, on_levels)
    return None


def _plan(table: Table, structure: Structure, on_levels: bool) -> Plan:
    taps = table.taps if on_levels else divide(table.taps, -1)
    if taps is None or (table.derivative and sum(table.taps)):
        raise InputError("The taps of a derivative must sum to zero: this table was edited. Make it again.")
    build, interpolating = Builder(), None
    if table.kind is Kind.INTERPOLATING:
        interpolating, table = InterpolatorBuilder(build, table), table.on_the_grid
        build.additions = 0  # count the filter's alone, as the interpolator's do not depend on the taps
    total = WeightedSum(build, table.shift)
    front = Front(build, table, on_levels, lambda origin: structure(total, taps, origin), total.at_start)
    front.add()
    plan = Plan(
        steps=tuple(build.steps),
        cells=tuple(build.cells),
        rings=tuple(build.rings),
        phase=front.phase,
        bridge=front.bridge,
        interpolator=None,
        length=len(table.taps),
        parts=tuple(total.parts),
        running_sums=structure is WeightedSum.as_running_sums,
        two_words=total.two_words,
        bits=build.peak.bit_length() + 1,
        largest_output=build.largest(X),
        additions=build.additions,
        multiplications=build.multiplications,
        signals=build.signals,
    )
    return replace(plan, interpolator=interpolating.finish(plan.words)) if interpolating else plan
