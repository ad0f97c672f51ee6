"""From a raw sample to what the taps see: clamping, unwrapping, glitches, sums and start-up.

These steps branch, so each states the range that it leaves where a straight run of steps would derive it.
"""

from __future__ import annotations

from collections.abc import Callable

from ..table import SMALL_INT_MAX, Table
from .bounds import Signal
from .builder import Builder
from .steps import CLIPPED, SEEN, Assign, Cell, Halves, Op, Outside, Remark, Step, When, X, plus

HALF_WORD = 16
WIDE_STEP_LIMIT = 2**29 - 1
"""A counter of 30 bits or more is read in halves, and its steps saturate just past this."""

_COUNT = When(CLIPPED, "<", SMALL_INT_MAX, [Assign(CLIPPED, Op(CLIPPED, "+", 1))])


def is_wide_counter(table: Table) -> bool:
    return (table.wrap or 0) > SMALL_INT_MAX


def add_front(build: Builder, table: Table, add_sum: Callable[[Cell | None], None]) -> Cell | None:
    """Add every step before the taps, then call `add_sum`. Return the cell that is 0 after an output.

    For a derivative X is then the change since the last sample. For a smoother it is the distance from the
    first sample, whose cell `add_sum` is given. Either way a history of zeros means a level start.
    """
    width = table.decimate
    phase = build.cell("phase", signed=False) if width > 1 else None
    in_steps = bool(table.wrap or table.max_step)
    both_clamps = bool(table.range and table.max_step)
    count = Assign("hit", 1) if both_clamps else _COUNT  # a sample counts once, however often it is clamped

    if both_clamps:
        build.steps.append(Assign("hit", 0))
    if table.range:
        build.know(X, Signal.within(*table.range))
        build.steps += [Remark("Clamp the sample."), _clamp(*table.range, count)]
    if in_steps:
        _add_steps(build, table, phase, count)
    if both_clamps:
        build.steps.append(When("hit", "==", 1, [_COUNT]))

    if in_steps and table.derivative and not phase:
        add_sum(None)
    elif phase:
        _add_decimation(build, table, phase, add_sum)
    else:
        _add_levels(build, table, add_sum)
    return phase


def _clamp(low: int, high: int, count: Step) -> Step:
    return Outside(X, low, high, [count, When(X, "<", low, [Assign(X, low)], [Assign(X, high)])])


def _warm_up(table: Table, first: list[Step]) -> list[Step]:
    begin = When(SEEN, "==", 0, first)
    return [
        Remark("The first sample fills the history."),
        When(SEEN, "<", len(table.taps), [begin, Assign(SEEN, Op(SEEN, "+", 1))], warm_up=True),
    ]


def _add_levels(build: Builder, table: Table, add_sum: Callable[[Cell | None], None]) -> None:
    cell = build.cell("previous" if table.derivative else "origin")
    build.steps += [*_warm_up(table, [Assign(cell, X)]), Remark("Filter.")]
    if table.derivative:
        build.cascade(X, [-1], cell)
        add_sum(None)
    else:
        build.know(cell, Signal.within(*build.signals[X].extremes(), constant=True))
        build.assign(X, Op(X, "-", cell))
        add_sum(cell)


def _add_steps(build: Builder, table: Table, phase: Cell | None, count: Step) -> None:
    """Leave in X the believed step, or for a smoother the level that the believed steps lead to."""
    modulus, level = table.wrap, build.signals.get(X)
    last = build.cell("last")
    first: list[Step] = [Assign(last, X)]
    if is_wide_counter(table):
        last_upper = build.cell("last_upper")
        first.append(Assign(last_upper, "upper"))
        build.steps.append(Halves("upper"))
        build.know(X, Signal.within(0, 2**HALF_WORD - 1))
        build.know("upper", Signal.within(0, 2**HALF_WORD - 1))
    elif modulus:
        in_turn = Outside(X, 0, modulus - 1, [Assign(X, Op(X, "%", modulus))])
        build.steps.append(in_turn if modulus & (modulus - 1) else Assign(X, Op(X, "&", modulus - 1)))
        build.know(X, Signal.within(0, modulus - 1))

    if phase:
        build.steps.append(When(SEEN, "==", 0, [When(phase, "==", 0, first)], warm_up=True))
    elif table.derivative:
        build.steps += _warm_up(table, first)
    else:
        build.steps.append(When(SEEN, "==", 0, first, warm_up=True))

    build.steps.append(
        Remark("The step since the last sample" + (", the short way round." if modulus else "."))
    )
    if table.derivative:
        build.cascade(X, [-1], last)
    else:
        build.admit(*build.signals[X].through([1, -1]).extremes())
        build.steps.append(Assign(X, Op(X, "-", last)))
    if modulus and is_wide_counter(table):
        build.cascade("upper", [-1], last_upper)
        _add_wide_turn(build, modulus)
    elif modulus:
        back = When(X, "<", -(modulus // 2), [Assign(X, Op(X, "+", modulus))])
        build.steps.append(When(X, ">=", modulus - modulus // 2, [Assign(X, Op(X, "-", modulus))], [back]))
    if table.max_step:
        build.steps += [Remark("Clamp a glitch."), _clamp(-table.max_step, table.max_step, count)]

    if level and not table.derivative:
        build.steps += [Assign(X, Op(X, "+", last)), Assign(last, X)]
        build.know(X, level)  # it lies between the last level and this sample
    else:
        build.know(X, Signal.within(-table.step_limit, table.step_limit))


def _add_wide_turn(build: Builder, modulus: int) -> None:
    """Bring the step upper * 2**16 + X within half a turn, then into one word."""
    turn, half = divmod(modulus, 2**HALF_WORD), divmod(modulus // 2, 2**HALF_WORD)

    def add(parts: tuple[int, int], sign: int) -> list[Step]:
        pairs = zip(("upper", X), parts, strict=True)
        return [Assign(name, plus(name, sign * part)) for name, part in pairs if part]

    whole = Op("upper", "+", Op(X, ">>", HALF_WORD))
    less_a_turn = Op("upper", "+", Op(plus(X, -turn[1]), ">>", HALF_WORD))
    limit = (WIDE_STEP_LIMIT + 1 >> HALF_WORD) + 1
    build.steps += [
        *add(half, 1),
        When(whole, "<", 0, add(turn, 1), repeat=True),
        When(less_a_turn, ">=", turn[0], add(turn, -1), repeat=True),
        *add(half, -1),
        Assign("upper", whole),
        Outside(
            "upper",
            -limit,
            limit,
            [When("upper", "<", 0, [Assign("upper", -limit)], [Assign("upper", limit)])],
        ),
        Assign(X, Op(Op("upper", "<<", HALF_WORD), "+", Op(X, "&", 2**HALF_WORD - 1))),
    ]
    build.admit(limit + 1 << HALF_WORD)


def _add_decimation(
    build: Builder, table: Table, phase: Cell, add_sum: Callable[[Cell | None], None]
) -> None:
    width, (low, high) = table.decimate, build.signals[X].extremes()
    total = build.cell("total")
    # Steps are summed to a position that starts afresh with each output, so a counter may run for ever.
    position = build.cell("position") if table.derivative and (table.wrap or table.max_step) else None
    build.steps.append(Remark(f"Sum {width} samples."))
    if position:
        build.steps += [Assign(X, Op(X, "+", position)), Assign(position, X)]
    build.steps += [Assign(total, Op(total, "+", X)), Assign(phase, Op(phase, "+", 1))]

    with build.nested() as body:
        build.steps += [Assign(X, total), Assign(total, 0), Assign(phase, 0)]
        if position:
            previous = build.cell("previous")
            build.steps += [
                *_warm_up(table, [Assign(previous, X)]),
                Assign("step", Op(X, "-", previous)),
                Assign(previous, Op(X, "-", Op(position, "*", width))),
                Assign(position, 0),
                Assign(X, "step"),
            ]
            build.know(X, Signal.within(low * width**2, high * width**2))
            add_sum(None)
        else:
            build.know(X, Signal.within(low * width, high * width))
            _add_levels(build, table, add_sum)
    build.steps.append(When(phase, "==", width, body))
