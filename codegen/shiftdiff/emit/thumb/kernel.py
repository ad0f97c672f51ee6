"""The `thumb` kernel: ARMv6-M machine code, so it runs on every Cortex-M.

One loop over a block holds all the steps, and `update` enters it for a single round. Where the code stays
small enough, a filter that is ready runs in a second, quicker loop.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext

from ...plan import Plan
from ...plan.steps import SEEN, TICKS, Step
from ...table import Table
from ..buffer import Buffer
from ..known_answer import self_test
from .assembler import LR, PC, REACH, SP, Assembler
from .expressions import STATE, Frame
from .lanes import LANES, Lanes, stages_for
from .listing import listing
from .steps import StepCompiler

# The loop's registers. They wait on the stack while a sample is filtered.
_SRC, _DST, _LEFT = _LOOP = 4, 5, 6
_LOADS = {4: ("ldr", 4), 2: ("ldrh", 2), 1: ("ldrb", 1)}
# Bytes of listing. They let a micro:bit compile the module, and keep it among its files beside the runtime.
_MOST_BYTES_WITH_LANES, _MOST_BYTES_WITH_MNEMONICS = 7000, 4500
_MOST_HALFWORDS_WITH_A_READY_LOOP = 200  # only a short plan feels the three instructions that it saves

# Frozen into firmware, the code may begin half way through a word. Its loads of constants would then go wrong
# or fault, so that is ruled out before any of them runs.
_PREPARATION = """\
@micropython.asm_thumb
def _update(r0, r1, r2, r3) -> object:  # {arguments}
    data(2, 0x461f, {call:#06x})  # mov r7,r3; blx r{register}


address = block(0, 0, 0, -1)
if address & 3 != {low_bits}:
    raise RuntimeError("thumb is misaligned: copy this module as a file, and do not freeze it")"""

# Calling a bound method, or passing a buffer, would cost more than the filter does. So each Filter gets a
# function of its own that knows where its state is. The names here are few, as each costs the micro:bit heap.
_BIND = """\
def bind(state):
    # Returns the source of update for one Filter, which is these instructions and then four words:
    #   ldr r7,(state); ldr r{register},(update); ldr r{next},(None); blx r{register}; b (past the words)
    # The last word points at block, so that the garbage collector keeps it.
    source = "@micropython.asm_thumb\\ndef f({inputs})->object:\\n b(a)\\n align(4)\\n label(a)\\n data(2,"
    source += "0x4f02,{load_update:#06x},{load_none:#06x},{call:#06x},0xe008,0"
    for x in block(state, 0, 0, -2), block(state, 0, 0, -1), id(None), id(block):
        source += ",%d,%d" % (x & 65535, x >> 16 & 65535)
    return source + ")", block"""


def emit(plan: Plan, table: Table) -> str:
    asm = _quickest(plan, Buffer.of(table))
    head = ["import micropython", "", "", "@micropython.asm_thumb"]
    head.append("def block(r0, r1, r2, r3):  # state, src, dst, count")
    code = listing(asm)
    if len(code) > _MOST_BYTES_WITH_MNEMONICS:
        code = listing(asm, mnemonics=False)
    # The stub that calls update passes the sample in r0, and any time stamp in r1. It loads update's
    # address into the next free register, and MicroPython's None object into the one after that.
    register, arguments = (
        (2, "x, ticks, address, state") if plan.interpolator else (1, "x, address, id(None), state")
    )
    calling = {
        "inputs": ",".join(f"r{number}" for number in range(register)),
        "register": register,
        "next": register + 1,
        "load_update": 0x4803 | register << 8,
        "load_none": 0x4803 | register + 1 << 8,
        "call": 0x4780 | register << 3,
    }
    low_bits = asm.offset("update") % 4 + 1  # bit 0 marks Thumb code
    preparation = _PREPARATION.format(low_bits=low_bits, arguments=arguments, **calling)
    test = self_test(plan, table, "thumb", f"_update({arguments})", preparation)
    return "\n\n\n".join(["\n".join([*head, code]), test, _BIND.format(**calling)])


def _quickest(plan: Plan, buffer: Buffer) -> Assembler:
    if plan.interpolator:
        return _assembled(plan, buffer, None)
    if stages_for(plan, buffer):
        asm = _assembled(plan, buffer, _Kernel.loop_in_lanes)
        if len(listing(asm)) <= _MOST_BYTES_WITH_LANES:
            return asm
    if not plan.phase:
        asm = _assembled(plan, buffer, _Kernel.ready_loop)
        if asm.size <= _MOST_HALFWORDS_WITH_A_READY_LOOP:
            return asm
    return _assembled(plan, buffer, None)


def _assembled(plan: Plan, buffer: Buffer, quick_loop: Callable[[_Kernel], None] | None) -> Assembler:
    frame = Frame()
    _Kernel(plan, buffer, frame).write(quick_loop)  # only to learn how much of the stack its variables need
    return _Kernel(plan, buffer, frame).write(quick_loop)


class _Kernel:
    def __init__(self, plan: Plan, buffer: Buffer, frame: Frame) -> None:
        self.plan, self.buffer, self.frame = plan, buffer, frame
        self.asm = Assembler()

    def write(self, quick_loop: Callable[[_Kernel], None] | None) -> Assembler:
        asm = self.asm
        if self.plan.interpolator:
            return self._interpolating(self.plan.interpolator.steps)
        self._answer_queries(otherwise="begin")
        self._enter_block()
        if quick_loop:
            asm.memory("ldr", 0, STATE, SEEN.index)
            asm.immediate("cmp", 0, self.plan.length)
            asm.jump("single", "ne")
            quick_loop(self)
            asm.label("single")
        asm.remark("Take one sample, in r0.")
        self._load([0])
        asm.label("filter")
        self._filter(self.plan.steps, "next")
        self._leave_block()
        self._update()
        return asm

    def _interpolating(self, steps: Sequence[Step]) -> Assembler:
        """The kernel of an interpolating filter. It has `update`, and no loop over a block of samples."""
        asm = self.asm
        self._answer_queries(otherwise="answer")
        asm.remark("update has the sample in r0, and its time stamp in r1.")
        asm.label("update")
        asm.stack("push", [LR])
        asm.move_stack("sub", len(self.frame.slots))
        compiler = StepCompiler(asm, self.plan, self.frame)
        compiler.registers[TICKS] = 1
        compiler.steps(steps)
        asm.move_stack("add", len(self.frame.slots))
        self._make_small_integer()
        asm.stack("pop", [PC])
        return asm

    def _make_small_integer(self) -> None:
        self.asm.shift("lsls", 0, 0, 1)
        self.asm.immediate("adds", 0, 1)

    def _answer_queries(self, otherwise: str) -> None:
        asm = self.asm
        asm.remark("A count of -1 asks for the address of update, and -2 for that of the state.")
        asm.two("mov", STATE, 0)
        asm.add_constant(_LEFT, 3, 0)
        asm.jump(otherwise, "gt")
        asm.immediate("adds", 3, 1)
        asm.jump("answer", "lt")
        asm.two("mov", 0, _LEFT)
        asm.jump("answer", "gt")
        asm.address(0, "update")
        asm.immediate("adds", 0, 1)
        asm.label("answer")
        asm.jump("exit")

    def _enter_block(self) -> None:
        asm = self.asm
        asm.remark("The loop over a block: r4 is src, r5 dst, r6 the samples left, and r7 the state.")
        asm.label("begin")
        asm.two("mov", _SRC, 1)
        asm.two("mov", _DST, 2)
        asm.stack("push", [_DST])
        asm.move_stack("sub", len(self.frame.slots))
        asm.label("next")

    def ready_loop(self) -> None:
        self.asm.remark("Once the filter is ready, go on in a loop that has no steps for starting up.")
        self.asm.label("ready")
        self._load([0])
        self._filter(self.buffer.without_needless_clamp(self.plan.steady_steps), "ready")
        self.asm.jump("done")

    def loop_in_lanes(self) -> None:
        asm = self.asm
        lanes = Lanes(asm, self.plan, self.frame, stages_for(self.plan, self.buffer) or [])
        asm.remark("Once the filter is ready, take four samples at a time, in r0 to r3.")
        asm.immediate("subs", _LEFT, len(LANES))
        asm.jump("rest", "lt")
        asm.label("four")
        self._load(LANES)
        with self.frame.saved(asm, _LOOP):
            lanes.run("unusual")
        asm.multiple("stm", _DST, LANES)
        asm.immediate("subs", _LEFT, len(LANES))
        asm.jump("four", "ge")
        asm.jump("rest")

        asm.remark("One of the four is out of range, so go back and take a single sample.")
        asm.label("unusual")
        self.frame.pushed += len(_LOOP)
        lanes.undo()
        self.frame.pushed -= len(_LOOP)
        asm.stack("pop", _LOOP)
        asm.add_constant(_SRC, _SRC, -len(LANES) * self.buffer.step_bytes)
        asm.label("rest")
        asm.immediate("adds", _LEFT, len(LANES))
        asm.jump("done", "eq")

    def _load(self, registers: Sequence[int]) -> None:
        """Load the next samples of the block, and move src on."""
        asm, buffer = self.asm, self.buffer
        if buffer.step_bytes == buffer.item_bytes == 4:
            return asm.multiple("ldm", _SRC, registers)
        load, size = ("ldrb", 1) if buffer.byte_order else _LOADS[buffer.item_bytes]
        crowded = len(registers) == len(LANES) and buffer.byte_order
        spare, offset = _DST if crowded else registers[-1] + 1, 0
        with self.frame.saved(asm, [spare]) if crowded else nullcontext():
            for register in registers:
                if offset + buffer.item_bytes > REACH * size:
                    asm.add_constant(_SRC, _SRC, offset)
                    offset = 0
                if buffer.byte_order:
                    for byte, at in zip((spare, register), buffer.byte_order, strict=True):
                        asm.memory(load, byte, _SRC, offset + at)
                    asm.shift("lsls", spare, spare, 8)
                    asm.two("orrs", register, spare)
                else:
                    asm.memory(load, register, _SRC, offset // size)
                if buffer.signed and buffer.item_bytes == 2:
                    asm.two("sxth", register, register)
                offset += buffer.step_bytes
        asm.add_constant(_SRC, _SRC, offset)

    def _filter(self, steps: Sequence[Step], again: str) -> None:
        """Filter the sample in r0, store any output, and jump to `again` if there are samples left."""
        asm = self.asm
        with self.frame.saved(asm, _LOOP):
            StepCompiler(asm, self.plan, self.frame).steps(steps)
        self._unless_output("stored")
        asm.multiple("stm", _DST, [0])
        if self.plan.phase:
            asm.label("stored")
        asm.immediate("subs", _LEFT, 1)
        asm.jump(again, "gt")

    def _leave_block(self) -> None:
        asm = self.asm
        asm.remark("Return the number of outputs, unless this was update, which leaves r6 below zero.")
        asm.label("done")
        asm.move_stack("add", len(self.frame.slots))
        asm.jump("updated", "lt")
        asm.stack("pop", [0])
        asm.three("subs", 0, _DST, 0)
        asm.shift("lsrs", 0, 0, 2)
        asm.jump("exit")

    def _update(self) -> None:
        asm = self.asm
        asm.remark("For update, run the loop once with dst on the stack. r2 holds None.")
        asm.label("update")
        asm.stack("push", [0, 2, LR])
        asm.two("mov", _DST, SP)
        asm.move_stack("sub", len(self.frame.slots))
        asm.immediate("movs", _LEFT, 0)
        asm.jump("filter")
        asm.remark("Return the output as a MicroPython small integer.")
        asm.label("updated")
        self._unless_output("nothing")
        self._make_small_integer()
        asm.stack("pop", [1, 2, PC])
        if self.plan.phase:
            asm.label("nothing")
            asm.stack("pop", [1])
            asm.stack("pop", [0, PC])

    def _unless_output(self, label: str) -> None:
        if self.plan.phase:
            self.asm.memory("ldr", 1, STATE, self.plan.phase.index)
            self.asm.immediate("cmp", 1, 0)
            self.asm.jump(label, "ne")
