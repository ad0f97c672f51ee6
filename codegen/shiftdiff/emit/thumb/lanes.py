"""Four samples at once, each in a register of its own: a lane.

A stage of a cascade then loads and stores its state once for all four. This form follows from the plan. A
cascade runs across the lanes, a range check gives the group up if any lane fails it, and every other run of
steps is done for one lane after another.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...plan import Plan
from ...plan.steps import (
    CHANGED,
    Assign,
    Cascade,
    Cell,
    Dot,
    Outside,
    Remark,
    Step,
    X,
    inputs,
    variables,
    walk,
)
from ..buffer import Buffer
from .assembler import Assembler
from .expressions import STATE, Frame
from .steps import StepCompiler

LANES = range(4)
_FEWEST_STAGES = 3  # with fewer, the gain is not worth the code
_FIRST, _SECOND, _POINTER = 4, 5, 6  # the registers that are left

Stage = list[Step]
"""A range check alone, or cascades that follow each other, or a run of other steps."""


def stages_for(plan: Plan, buffer: Buffer) -> list[Stage] | None:
    """The plan of a ready filter, cut into stages. None if it cannot, or need not, be run in lanes."""
    steps = buffer.without_needless_clamp(plan.steady_steps)
    cascaded = sum(len(step.cells) for step in steps if isinstance(step, Cascade))
    has_else = any(isinstance(step, Outside) and step.otherwise for step in steps)
    if plan.phase or plan.rings or plan.bridge or has_else or cascaded < _FEWEST_STAGES:
        return None
    stages: list[Stage] = []
    for step in steps:
        # In a group that passes every check, no sample is changed, so none has to be counted.
        if isinstance(step, Remark) or (CHANGED in variables(step) and not isinstance(step, Outside)):
            continue
        if not stages or isinstance(step, Outside) or _kind(step) != _kind(stages[-1][0]):
            stages.append([])
        stages[-1].append(step)
    # A stage is done for all lanes before the next begins, so none may depend on what another stores.
    for stage in stages:
        others = [other for other in stages if other is not stage and _kind(other[0]) is not Outside]
        if set(_stored(stage)) & {node for node in walk(others) if isinstance(node, Cell)}:
            return None
    return stages


def _kind(step: Step) -> type | None:
    return type(step) if isinstance(step, Cascade | Outside) else None


def _stored(stage: Stage) -> list[Cell]:
    cells: list[Cell] = []
    for node in () if _kind(stage[0]) is Outside else walk(stage):
        if isinstance(node, Cascade | Dot):
            cells += node.cells
        elif isinstance(node, Assign) and isinstance(node.target, Cell):
            cells.append(node.target)
    return cells


class Lanes:
    """The samples are in r0 to r3. Each lane's other variables are on the stack."""

    def __init__(self, asm: Assembler, plan: Plan, frame: Frame, stages: Sequence[Stage]) -> None:
        self.asm, self.frame, self.stages = asm, frame, stages
        self.lanes = [StepCompiler(asm, plan, frame, lane, LANES) for lane in LANES]
        for name in variables([step for step in walk(stages) if isinstance(step, Cascade)]):
            for lane in LANES if name != X else ():
                frame.word(name, lane)  # so that its four words lie together, in order
        last_check = max((at for at, stage in enumerate(stages) if _kind(stage[0]) is Outside), default=0)
        self._listed: set[tuple[int, ...]] = set()
        """The signs of the pairs of cascade stages that the listing has shown."""
        self._undone = [cell for stage in stages[:last_check] for cell in _stored(stage)]

    def run(self, give_up: str) -> None:
        """Filter the lanes, or jump to `give_up`, where `undo` must follow."""
        for cell in self._undone:
            self.lanes[0].word("ldr", _FIRST, STATE, cell.index)
            self.asm.on_stack("str", _FIRST, self.frame.word(cell))
        for index, stage in enumerate(self.stages):
            if cascades := [step for step in stage if isinstance(step, Cascade)]:
                for variable in variables(cascades):
                    self._cascades(variable, [step for step in cascades if step.variable == variable])
            elif isinstance(stage[0], Outside):
                self._check(stage[0], give_up)
            else:
                later = inputs([step for rest in self.stages[index + 1 :] for step in rest])
                for lane in self.lanes:
                    self.asm.start_passage(f"the same for r{lane.lane}" if lane.lane else "")
                    lane.steps(stage, later)
                self.asm.start_passage()

    def undo(self) -> None:
        """Put back the cells that were stored before a check failed."""
        for cell in self._undone:
            self.asm.on_stack("ldr", _FIRST, self.frame.word(cell))
            with self.lanes[0].scratch():
                self.lanes[0].busy.add(_FIRST)
                self.lanes[0].word("str", _FIRST, STATE, cell.index)

    def _check(self, step: Outside, give_up: str) -> None:
        asm, count = self.asm, step.high - step.low + 1
        if step.variable != X:
            for lane in self.lanes:
                asm.jump(give_up, lane.check_range(step)[1])
        elif count & (count - 1):
            asm.constant(_POINTER, step.low)
            asm.constant(_SECOND, count)
            for register in LANES:
                asm.three("subs", _FIRST, register, _POINTER)
                asm.two("cmp", _FIRST, _SECOND)
                asm.jump(give_up, "cs")
        else:  # One test serves all four, as a distance from `low` is out of range if any high bit is set.
            asm.constant(_POINTER, step.low)
            asm.three("subs", _FIRST, LANES[0], _POINTER)
            for register in LANES[1:]:
                if step.low:
                    asm.three("subs", _SECOND, register, _POINTER)
                asm.two("orrs", _FIRST, _SECOND if step.low else register)
            asm.shift("lsrs", _FIRST, _FIRST, count.bit_length() - 1)
            asm.jump(give_up, "ne")

    def _cascades(self, variable: str, steps: Sequence[Cascade]) -> None:
        """A variable other than X borrows the lanes' registers meanwhile."""
        borrowed = () if variable == X else LANES
        with self.frame.saved(self.asm, borrowed):
            if borrowed:
                self._move_lanes("ldm", variable)
            at = 0  # the cell that STATE points at
            for step in steps:
                self.asm.add_constant(STATE, STATE, 4 * (step.cells[0].index - at))
                self._across(step.signs)
                at = step.cells[-1].index + 1
            self.asm.add_constant(STATE, STATE, -4 * at)
            if borrowed:
                self._move_lanes("stm", variable)

    def _move_lanes(self, operation: str, variable: str) -> None:
        self.asm.stack_address(_POINTER, self.frame.word(variable))
        self.asm.multiple(operation, _POINTER, LANES)

    def _across(self, all_signs: tuple[int, ...]) -> None:
        """A cascade's cells are loaded two at a time through one pointer, and stored through STATE."""
        asm = self.asm
        if len(all_signs) > 1:
            asm.two("mov", _POINTER, STATE)
        for at in range(0, len(all_signs), 2):
            signs = all_signs[at : at + 2]
            stages = "two more stages" if len(signs) > 1 else "one more stage"
            asm.start_passage(f"{stages}, as above" if signs in self._listed else "")
            self._listed.add(signs)
            if len(signs) > 1:
                asm.multiple("ldm", _POINTER, (_FIRST, _SECOND))
            else:
                asm.memory("ldr", _FIRST, STATE, 0)
            for sign, oldest in zip(signs, (_FIRST, _SECOND), strict=False):
                asm.multiple("stm", STATE, LANES[-1:])
                for lane, older in reversed(list(zip(LANES, [oldest, *LANES], strict=False))):
                    asm.three("adds" if sign > 0 else "subs", lane, lane, older)
        asm.start_passage()
