"""Prints a filter's steps as the body of an unrolled C loop, which handles several samples per iteration.

Each variable becomes an array with one element, or lane, per sample. Each delay element and each tap is then
loaded from memory once per iteration, and not once per sample.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ...plan import Plan
from ...plan.steps import (
    Assign,
    Cascade,
    Dot,
    Expression,
    Op,
    Past,
    Push,
    Ring,
    RingDot,
    Step,
    Taps,
    X,
    summed,
    variables,
    walk,
)
from ..text import WIDTH
from .printer import Printer, array, array_type

_MOST_UNROLLED_TAPS, _TAPS_PER_ITERATION = 64, 20


class LanePrinter(Printer):
    """Prints each step once per lane. Element 0 of a variable's array belongs to the oldest sample."""

    def __init__(self, plan: Plan, steps: Sequence[Step], lanes: int, state: str = "f") -> None:
        super().__init__(plan)
        self.state = state
        self.lanes, self._arrays, self._lane = lanes, {X, *variables(steps)}, 0

    def declared(self, variable: str) -> str:
        return f"{variable}[{self.lanes}]" if variable in self._arrays else variable

    def text(self, value: Expression, above: int = 0) -> str:
        return f"{value}[{self._lane}]" if value in self._arrays else super().text(value, above)

    def side_by_side(self, statements: Sequence[str]) -> None:
        self.line(*([joined] if len(joined := "  ".join(statements)) < WIDTH - 8 else statements))

    def assign(self, step: Assign) -> None:
        statements = []
        for lane in range(self.lanes):
            self._lane = lane
            statements.append(self.statement(step))
        self.side_by_side(statements)

    def cascade(self, step: Cascade) -> None:
        newest_first = [f"{step.variable}[{lane}]" for lane in reversed(range(self.lanes))]
        for cell, sign in zip(step.cells, step.signs, strict=True):
            pairs = pairwise([*newest_first, "y"])
            sums = [Assign(newer, Op(newer, "+" if sign > 0 else "-", older)) for newer, older in pairs]
            self.line(
                "  ".join(map(self.statement, [Assign("y", cell), Assign(cell, newest_first[0]), *sums]))
            )

    def dot(self, step: Dot) -> None:
        history: list[Expression] = list(step.cells)
        for lane in range(self.lanes):
            history.insert(0, f"{step.source}[{lane}]")
            products = step.taps.products(history.__getitem__)
            self.line(*map(self.statement, summed(f"{step.target}[{lane}]", products, onto=False)))
        moves = [Assign(cell, newer) for cell, newer in zip(step.cells, history, strict=False)]
        self.line(*map(self.statement, reversed(moves)))

    def push(self, ring: Ring, source: str) -> None:
        """Store every lane's sample in the ring buffer, just below the samples that it already holds.

        `update` stores each sample twice, in both halves of the buffer. Here the second copy would overwrite
        history that the older lanes still need, so it is not made, and `rewind` makes room instead.
        """
        cursor, window = self.text(ring.cursor), self.window(ring)
        with self.braces(f"if ({cursor} < {self.lanes})"):
            self.rewind(ring)
        self.line(f"{self.type_of(ring)} *{window} = &f->{self.names[ring]}[{cursor} -= {self.lanes}];")
        values = [self.stored(f"{source}[{lane}]", ring) for lane in reversed(range(self.lanes))]
        self.side_by_side([f"{window}[{delay}] = {value};" for delay, value in enumerate(values)])

    def rewind(self, ring: Ring) -> None:
        """Copy the sample history to the upper half of the double-length ring buffer.

        That frees the lower half for new samples, and leaves a state from which `update` can continue.
        """
        cursor, words = self.text(ring.cursor), f"f->{self.names[ring]}"
        old = f"old_{self.window(ring)}"
        self.line(
            "/* Move the past values to the top. Without volatile this could become a slow memmove. */",
            f"const volatile {self.type_of(ring)} *{old} = &{words}[{cursor}];",
            f"for (int k = {ring.length - 1}; k >= 0; k--) {words}[{ring.length} + k] = {old}[k];",
            f"{cursor} = {ring.length};",
        )

    def products(self, step: RingDot) -> None:
        """The dot product of the taps with the ring buffer, for every lane.

        Symmetric taps do not share a multiplication: with a multiply-accumulate instruction, adding the two
        samples first would save nothing.
        """
        # The accumulators are separate variables. Given an array, GCC reorders the products, runs out of
        # registers and spills them to the stack.
        taps, sums = step.taps.values, [f"sum{lane}" for lane in range(self.lanes)]

        def add_products(delay: int) -> None:
            products = [f"{to} += t * past[{delay + age}];" for age, to in enumerate(reversed(sums))]
            self.line("  ".join([f"t = tap[{delay}];", *products]))

        with self.braces(""):
            self.line(
                *array("taps", taps),
                f"const volatile {array_type(taps)} *tap = taps;",
                f"const {self.type_of(step.ring)} *past = {self.window(step.ring)};",
                f"int32_t t, {', '.join(f'{total} = 0' for total in sums)};",
                "",
            )
            looped = len(taps) - len(taps) % _TAPS_PER_ITERATION if len(taps) > _MOST_UNROLLED_TAPS else 0
            if looped:
                advance = f"tap += {_TAPS_PER_ITERATION}, past += {_TAPS_PER_ITERATION}"
                with self.braces(f"for (; tap < taps + {looped}; {advance})"):
                    for delay in range(_TAPS_PER_ITERATION):
                        add_products(delay)
            for delay, tap in enumerate(taps[looped:]):
                if tap:
                    add_products(delay)
            self.side_by_side([f"{step.target}[{lane}] = {total};" for lane, total in enumerate(sums)])


def with_ring_dots(steps: Sequence[Step]) -> list[Step]:
    """The steps, with any term-by-term weighted sum over a ring buffer turned into one dot-product step."""
    reading = [at for at, step in enumerate(steps) if any(isinstance(node, Past) for node in walk(step))]
    push = steps[reading[0] - 1] if reading else None
    if not isinstance(push, Push):
        return list(steps)
    known = {push.source: Counter({0: 1})}
    for step in steps[reading[0] : reading[-1] + 1]:
        if not (isinstance(step, Assign) and step.target == X and (weights := _weights(step.value, known))):
            return list(steps)
        known[X] = weights
    taps = Taps(tuple(known[X][delay] for delay in range(push.ring.length)))
    return [*steps[: reading[0]], RingDot(X, push.ring, taps), *steps[reading[-1] + 1 :]]


def _weights(value: Expression, known: dict[str, Counter[int]]) -> Counter[int] | None:
    """The expression as FIR taps, {delay: weight}, or None if it is not linear in the ring buffer's samples.

    `known` holds the taps of the variables that it may refer to.
    """
    match value:
        case str(name):
            return known.get(name)
        case Past(_, delay):
            return Counter({delay: 1})
        case Op(left, "*", int(factor)) if weights := _weights(left, known):
            return Counter({delay: weight * factor for delay, weight in weights.items()})
        case Op(left, "+" | "-" as symbol, right):
            first, second = _weights(left, known), _weights(Op(right, "*", int(f"{symbol}1")), known)
            if first and second:
                return Counter({delay: first[delay] + second[delay] for delay in {*first, *second}})
    return None
