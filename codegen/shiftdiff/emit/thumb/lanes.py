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

Stage = Cascade | Outside | list[Step]


def stages_for(plan: Plan, buffer: Buffer) -> list[Stage] | None:
    """The plan of a ready filter, cut into stages. None if it cannot, or need not, be run in lanes."""
    steps = [
        step for step in buffer.without_needless_clamp(plan.steady_steps) if not isinstance(step, Remark)
    ]
    checks = [step for step in steps if isinstance(step, Outside)]
    cascaded = sum(len(step.cells) for step in steps if isinstance(step, Cascade))
    if plan.phase or plan.rings or cascaded < _FEWEST_STAGES or any(check.otherwise for check in checks):
        return None
    # In a group that passes every check, no sample is changed.
    steps = [step for step in steps if isinstance(step, Outside) or CHANGED not in variables(step)]
    stages: list[Stage] = []
    for step in steps:
        if isinstance(step, Cascade | Outside):
            stages.append(step)
        elif stages and isinstance(stages[-1], list):
            stages[-1].append(step)
        else:
            stages.append([step])
    # A stage is done for all lanes before the next begins, so none may depend on what another stores.
    used = [_cells(stage) for stage in stages]
    for index, stage in enumerate(stages):
        if any(set(_stored(stage)) & cells for cells in used[:index] + used[index + 1 :]):
            return None
    return stages


def _cells(stage: Stage) -> set[Cell]:
    return set() if isinstance(stage, Outside) else {node for node in walk(stage) if isinstance(node, Cell)}


def _stored(stage: Stage) -> list[Cell]:
    cells: list[Cell] = []
    for node in () if isinstance(stage, Outside) else walk(stage):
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
        last_check = max((at for at, stage in enumerate(stages) if isinstance(stage, Outside)), default=0)
        self._undone = [cell for stage in stages[:last_check] for cell in _stored(stage)]

    def run(self, give_up: str) -> None:
        """Filter the lanes, or jump to `give_up`, where `undo` must follow."""
        for cell in self._undone:
            self.lanes[0].word("ldr", _FIRST, STATE, cell.index)
            self.asm.on_stack("str", _FIRST, self.frame.word(cell))
        for index, stage in enumerate(self.stages):
            if isinstance(stage, Cascade):
                self._cascade(stage)
            elif isinstance(stage, Outside):
                self._check(stage, give_up)
            else:
                later = [step for rest in self.stages[index + 1 :] for step in _as_steps(rest)]
                for lane in self.lanes:
                    self.asm.start_passage()
                    lane.steps(stage, inputs(later))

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

    def _cascade(self, step: Cascade) -> None:
        if step.variable == X:
            return self._stages(step)
        with self.frame.saved(self.asm, LANES):
            for lane in LANES:
                self.asm.on_stack("ldr", lane, self.frame.word(step.variable, lane))
            self._stages(step)
            for lane in LANES:
                self.asm.on_stack("str", lane, self.frame.word(step.variable, lane))

    def _stages(self, step: Cascade) -> None:
        """The state is loaded two stages at a time through one pointer, and stored through another."""
        asm = self.asm
        asm.add_constant(STATE, STATE, 4 * step.cells[0].index)
        asm.two("mov", _POINTER, STATE)
        for at in range(0, len(step.signs), 2):
            signs = step.signs[at : at + 2]
            asm.start_passage()
            asm.multiple("ldm", _POINTER, (_FIRST, _SECOND)[: len(signs)])
            for sign, oldest in zip(signs, (_FIRST, _SECOND), strict=False):
                asm.multiple("stm", STATE, LANES[-1:])
                for lane, older in reversed(list(zip(LANES, [oldest, *LANES], strict=False))):
                    asm.three("adds" if sign > 0 else "subs", lane, lane, older)
        asm.start_passage()
        asm.add_constant(STATE, STATE, -4 * (step.cells[-1].index + 1))


def _as_steps(stage: Stage) -> list[Step]:
    return stage if isinstance(stage, list) else [stage]
