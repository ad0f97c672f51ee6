"""The `thumb` kernel: ARMv6-M machine code, so it runs on every Cortex-M."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from ...plan import Plan
from ...plan.steps import SEEN, Assign, Cascade, Outside, Remark, X
from ..text import WIDTH
from .assembler import LR, PC, R12, Assembler, Passage
from .steps import STATE, StepCompiler

_LANES = 4
_INSTRUCTIONS_A_LINE = 4

# Calling a bound method, or passing a buffer, would cost more than the filter does. So each Filter gets a
# function of its own that knows where its state is. The names here are few, as each costs the micro:bit heap.
_BIND = """
def bind(state):
    # Returns the source of update(x) for one Filter, which is these instructions and then four words:
    #   ldr r7,(state); ldr r1,(update); ldr r2,(None); blx r1; b (past the words)
    # The last word points at block, so that the garbage collector keeps it.
    source = "@micropython.asm_thumb\\ndef f(r0)->object:\\n b(a)\\n align(4)\\n label(a)\\n data(2,"
    source += "0x4f02,0x4903,0x4a03,0x4788,0xe008,0"
    for x in block(state, 0, 0, -2), block(state, 0, 0, -1), id(None), id(block):
        source += ",%d,%d" % (x & 65535, x >> 16 & 65535)
    return source + ")", block"""


def emit(plan: Plan) -> str:
    asm = Assembler()
    compiler = StepCompiler(asm)
    _block(asm, plan)
    _update(asm, plan)
    asm.remark("Filter the sample in r0. The state is at r7.")
    asm.label("sample")
    asm.stack("push", [LR])
    compiler.steps(plan.steps)
    asm.stack("pop", [PC])

    later, tables, offset = {}, [], 0
    for taps, label in compiler.tap_tables.items():
        later[label], offset = offset, offset + 4 * len(taps)
        tables += ["    data(4,", _folded(map(str, taps)), "    )"]
    code = [line for passage in asm.assemble({**later, "exit": offset}) for line in _listing(passage)]
    return "\n".join(
        [
            "import micropython\n\n",
            "@micropython.asm_thumb",
            "def block(r0, r1, r2, r3):  # state, src, dst, count",
            "    b(start)\n    align(4)\n    label(start)",
            "    data(2,",
            *code,
            "    )",
            *tables,
            "",
            _BIND,
        ]
    )


def _listing(passage: Passage) -> list[str]:
    """The numbers, a few to a line, with their mnemonics in a comment beside them."""
    lines = [f"    # {passage.remark}"] if passage.remark else []
    labels = "".join(f"{label}: " for label in passage.labels)
    for at in range(0, len(passage.instructions), _INSTRUCTIONS_A_LINE):
        few = passage.instructions[at : at + _INSTRUCTIONS_A_LINE]
        numbers = "".join(f"0x{half:04x}," for instruction in few for half in instruction.halfwords)
        lines.append(f"    {numbers}  # {labels}{'; '.join(instruction.text for instruction in few)}")
        labels = ""
    return lines + ([f"    # {labels.strip()}"] if labels else [])


def _folded(numbers: Iterable[str]) -> str:
    return textwrap.fill(", ".join(numbers) + ",", WIDTH, initial_indent="    ", subsequent_indent="    ")


def _block(asm: Assembler, plan: Plan) -> None:
    asm.remark("A count of -1 asks for the address of update, and -2 for that of the state.")
    asm.two("mov", STATE, 0)
    asm.immediate("cmp", 3, 0)
    asm.jump("begin", "ge")
    asm.immediate("adds", 3, 1)
    asm.jump("exit", "ne")
    asm.address(0, "update")
    asm.immediate("adds", 0, 1)
    asm.jump("exit")

    asm.remark("The loop over a block.")
    asm.label("begin")
    asm.shift("lsls", 3, 3, 2)
    asm.three("adds", 3, 3, 1)
    asm.stack("push", [2])
    asm.label("next")
    asm.two("cmp", 1, 3)
    asm.jump("done", "eq")
    _groups(asm, plan)
    asm.remark("One sample of a block.")
    asm.label("single")
    asm.multiple("ldm", 1, [0])
    asm.stack("push", [1, 2, 3])
    asm.call("sample")
    asm.stack("pop", [1, 2, 3])
    if plan.phase:
        _unless_output(asm, plan.phase.index, "next")
    asm.multiple("stm", 2, [0])
    asm.jump("next")
    asm.label("done")
    asm.stack("pop", [0])
    asm.three("subs", 0, 2, 0)
    asm.shift("lsrs", 0, 0, 2)
    asm.jump("exit")


def _update(asm: Assembler, plan: Plan) -> None:
    asm.remark("Return the output as a MicroPython small integer, or else the None that is in r2.")
    asm.label("update")
    asm.stack("push", [2, LR])
    asm.call("sample")
    if plan.phase:
        _unless_output(asm, plan.phase.index, "nothing")
    asm.shift("lsls", 0, 0, 1)
    asm.immediate("adds", 0, 1)
    asm.stack("pop", [2, PC])
    if plan.phase:
        asm.label("nothing")
        asm.stack("pop", [0, PC])


def _unless_output(asm: Assembler, phase: int, label: str) -> None:
    asm.memory("ldr", 4, STATE, phase)
    asm.immediate("cmp", 4, 0)
    asm.jump(label, "ne")


def _groups(asm: Assembler, plan: Plan) -> None:
    """If the plan is a clamp, a cascade and a rounding: four samples at once, all held in registers.

    Anything unusual (warm-up, a short rest, a sample to clamp) is left to `single`.
    """
    match [step for step in plan.steady_steps if not isinstance(step, Remark)]:
        case [Outside() as clamp, Cascade() as cascade, *rest] if (
            all(isinstance(step, Assign) and step.target == X for step in rest) and len(plan.cells) <= 32
        ):
            pass
        case _:
            return
    scratch, source = 5, 6
    asm.remark("Four samples at once, when the filter is ready and a multiple of four is left.")
    asm.three("subs", 0, 3, 1)
    asm.shift("lsls", 0, 0, 28)
    asm.jump("single", "ne")
    asm.memory("ldr", 0, STATE, SEEN.index)
    asm.immediate("cmp", 0, plan.length)
    asm.jump("single", "ne")
    asm.two("mov", source, 1)
    asm.three("subs", 2, 2, 1)
    asm.stack("push", [2, 3])  # how far dst is from src, and the end of src
    asm.constant(0, clamp.high - clamp.low)
    asm.two("mov", R12, 0)

    asm.label("four")
    *lanes, spare = range(_LANES + 1)
    asm.multiple("ldm", source, lanes)
    if clamp.low:
        asm.constant(scratch, abs(clamp.low))
    for lane in lanes:
        if clamp.low:
            asm.three("adds" if clamp.low < 0 else "subs", spare, lane, scratch)
        asm.two("cmp", spare if clamp.low else lane, R12)
        asm.jump("unusual", "hi")
    for cell, sign in zip(cascade.cells, cascade.signs, strict=True):
        asm.memory("ldr", spare, STATE, cell.index)
        asm.memory("str", lanes[-1], STATE, cell.index)
        for older, newer in zip([spare, *lanes], lanes, strict=False):
            asm.three("adds" if sign > 0 else "subs", older, newer, older)
        *lanes, spare = spare, *lanes
    for lane in lanes:
        compiler = StepCompiler(asm)
        compiler.registers, compiler.busy = {X: lane}, {*lanes, source} - {lane}
        compiler.steps(rest)
    asm.load_from_stack(scratch, 0)
    asm.three("adds", scratch, scratch, source)
    asm.immediate("subs", scratch, 4 * _LANES)
    for word, lane in enumerate(lanes):
        asm.memory("str", lane, scratch, word)
    asm.load_from_stack(scratch, 1)
    asm.two("cmp", source, scratch)
    asm.jump("four", "ne")
    asm.immediate("adds", source, 4 * _LANES)

    asm.label("unusual")
    asm.immediate("subs", source, 4 * _LANES)
    asm.stack("pop", [2, 3])
    asm.two("mov", 1, source)
    asm.three("adds", 2, 2, 1)
    asm.two("cmp", 1, 3)
    asm.jump("done", "eq")
