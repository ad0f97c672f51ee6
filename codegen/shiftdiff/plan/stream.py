"""The plan of a filter that takes evenly spaced samples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from ..errors import InputError
from ..table import Table
from ..taps.polynomials import divide
from .bounds import DoesNotFitError
from .builder import Builder
from .front import add_front
from .steps import Cascade, Cell, Dot, Op, Step, When, X, walk
from .weighted_sum import Part, WeightedSum

Structure = Callable[[WeightedSum, Sequence[int], Cell | None], None]


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]
    cells: tuple[Cell, ...]
    phase: Cell | None
    """For a decimating table: there is an output only if this is 0 after the steps."""
    length: int
    """How many samples, or sums, make the filter ready."""
    parts: tuple[Part, ...]
    two_words: bool
    bits: int
    """Of the widest value, sign included."""
    largest_output: int

    @property
    def steady_steps(self) -> tuple[Step, ...]:
        """The steps that still matter once the filter is ready."""
        return tuple(step for step in self.steps if not (isinstance(step, When) and step.warm_up))

    @property
    def layout(self) -> list[object]:
        """What each word of the state means."""
        filters = [node for node in walk(self.steps) if isinstance(node, Cascade | Dot) and node.cells]
        return [
            (node.cells[0].index, node.signs if isinstance(node, Cascade) else node.taps) for node in filters
        ]

    @property
    def multiplications(self) -> int:
        nodes = list(walk(self.steady_steps))
        in_dots = sum(abs(tap) > 1 for node in nodes if isinstance(node, Dot) for tap in node.taps)
        return in_dots + sum(isinstance(node, Op) and node.symbol == "*" for node in nodes)

    @property
    def additions(self) -> int:
        """Those of the taps alone."""
        nodes = list(walk(self.steps))
        in_dots = sum(sum(map(bool, node.taps)) - 1 for node in nodes if isinstance(node, Dot))
        return in_dots + sum(len(node.signs) for node in nodes if isinstance(node, Cascade))

    @property
    def operations(self) -> int:
        """The cost of an output: additions, and a product for every tap that is not in a cascade."""
        return self.additions + sum(len(node.taps) for node in walk(self.steps) if isinstance(node, Dot))


@lru_cache(maxsize=64)
def best_plan(table: Table) -> Plan:
    """The cheapest plan that is proven to fit. The specialised kernels print this one."""
    plans = []
    with suppress(DoesNotFitError):
        plans.append(_plan(table, WeightedSum.as_cascade))
    try:
        plans.append(_plan(table, WeightedSum.directly))
    except DoesNotFitError:
        if not plans:
            raise
    return min(plans, key=lambda plan: plan.operations)


@lru_cache(maxsize=64)
def general_plan(table: Table) -> Plan:
    """What the firmware's general loop does with a table that is data alone."""
    if table.derivative and not (table.wrap or table.max_step or table.decimate > 1):
        with suppress(DoesNotFitError):
            return _plan(table, WeightedSum.as_plain_loop)
    return _plan(table, WeightedSum.as_general_loop)


def _plan(table: Table, structure: Structure) -> Plan:
    taps = divide(table.taps, -1) if table.derivative else table.taps
    if taps is None:
        raise InputError("The taps of a derivative must sum to zero: this table was edited. Make it again.")
    build = Builder()
    total = WeightedSum(build, table.shift)
    phase = add_front(build, table, lambda origin: structure(total, taps, origin))
    return Plan(
        steps=tuple(build.steps),
        cells=tuple(build.cells),
        phase=phase,
        length=len(table.taps),
        parts=tuple(total.parts),
        two_words=total.two_words,
        bits=build.peak.bit_length() + 1,
        largest_output=max(map(abs, build.signals[X].extremes())),
    )
