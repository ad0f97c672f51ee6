"""The few ARMv6-M instructions that kernels use, assembled on the host.

MicroPython's own assembler lacks ldm and stm, and on a small board it runs out of memory at 150 lines. So a
module holds the instructions as numbers, and each keeps its mnemonic for the comment beside it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

R12, SP, LR, PC = 12, 13, 14, 15
_CONDITIONS = {"eq": 0, "ne": 1, "cs": 2, "cc": 3, "hi": 8, "ls": 9, "ge": 10, "lt": 11}
_OPPOSITE = {name: other for name, a in _CONDITIONS.items() for other, b in _CONDITIONS.items() if a == b ^ 1}
_IMMEDIATE = {"movs": 0x2000, "cmp": 0x2800, "adds": 0x3000, "subs": 0x3800}
_SHIFTS = {"lsls": 0x0000, "lsrs": 0x0800, "asrs": 0x1000}
_THREE = {"adds": 0x1800, "subs": 0x1A00}
_TWO = {"negs": 0x4240, "cmp": 0x4280, "muls": 0x4340, "uxth": 0xB280}
_ANY_REGISTER = {"add": 0x4400, "cmp": 0x4500, "mov": 0x4600}
_MEMORY = {"str": 0x6000, "ldr": 0x6800}
_MULTIPLE = {"stm": 0xC000, "ldm": 0xC800}
_STACK = {"push": 0xB400, "pop": 0xBC00}
_LOAD_FROM_STACK = 0x9800


@dataclass(frozen=True)
class Instruction:
    text: str
    halfwords: tuple[int, ...]


@dataclass
class Passage:
    """A run of instructions, under the remark and the labels that lead up to it."""

    remark: str = ""
    labels: list[str] = field(default_factory=list)
    instructions: list[Instruction] = field(default_factory=list)


_NOP = Instruction("nop", (0xBF00,))


@dataclass(frozen=True)
class _Mark:
    label: str = ""
    remark: str = ""
    size: int = 0


@dataclass
class _Jump:
    label: str
    condition: str
    size: int
    """In halfwords. It grows until the target is in reach."""

    def encode(self, at: int, target: int) -> list[Instruction]:
        """The instructions, or none if the target is out of reach at the jump's present size."""
        distance = target - at - 2
        if self.condition and self.size == 1:
            code = 0xD000 | _CONDITIONS[self.condition] << 8 | distance & 0xFF
            return [Instruction(f"b{self.condition} {self.label}", (code,))] if -128 <= distance < 128 else []
        if self.condition:  # the opposite condition skips a jump that reaches further
            opposite = _OPPOSITE[self.condition]
            skip = Instruction(
                f"b{opposite} .+{2 * self.size}", (0xD000 | _CONDITIONS[opposite] << 8 | self.size - 2,)
            )
            far = _Jump(self.label, "", self.size - 1).encode(at + 1, target)
            return far and [skip, *far]
        if self.size == 1:
            near = Instruction(f"b {self.label}", (0xE000 | distance & 0x7FF,))
            return [near] if -1024 <= distance < 1024 else []
        return [Instruction(f"bl {self.label}", (0xF000 | distance >> 11 & 0x7FF, 0xF800 | distance & 0x7FF))]


@dataclass(frozen=True)
class _Address:
    register: int
    label: str
    size: int = 4

    def encode(self, at: int, target: int) -> list[Instruction]:
        high, low = divmod(2 * (target - at - 5), 256)  # from where pc points in the last instruction
        halfwords = (
            _IMMEDIATE["movs"] | self.register << 8 | high,
            _SHIFTS["lsls"] | 8 << 6 | self.register << 3 | self.register,
            _IMMEDIATE["adds"] | self.register << 8 | low,
            _ANY_REGISTER["add"] | PC << 3 | self.register,
        )
        return [Instruction(f"adrl {_name(self.register)},{self.label}", halfwords)]


class Assembler:
    """A far branch becomes `bl`, which overwrites lr. So code must save lr before it branches."""

    def __init__(self) -> None:
        self._items: list[Instruction | _Mark | _Jump | _Address] = []
        self._labels = 0

    def remark(self, text: str) -> None:
        self._items.append(_Mark(remark=text))

    def fresh_label(self) -> str:
        self._labels += 1
        return f"L{self._labels}"

    def label(self, name: str) -> None:
        self._items.append(_Mark(label=name))

    def jump(self, label: str, condition: str = "") -> None:
        self._items.append(_Jump(label, condition, 1))

    def call(self, label: str) -> None:
        self._items.append(_Jump(label, "", 2))

    def address(self, register: int, label: str) -> None:
        """Load the address of a later label."""
        self._items.append(_Address(register, label))

    def immediate(self, operation: str, register: int, value: int) -> None:
        assert 0 <= value < 256
        self._add(_IMMEDIATE[operation] | register << 8 | value, operation, register, f"#{value}")

    def shift(self, operation: str, target: int, source: int, count: int) -> None:
        assert 0 < count < 32
        code = _SHIFTS[operation] | count << 6 | source << 3 | target
        self._add(code, operation, target, source, f"#{count}")

    def three(self, operation: str, target: int, left: int, right: int) -> None:
        self._add(_THREE[operation] | right << 6 | left << 3 | target, operation, target, left, right)

    def two(self, operation: str, target: int, source: int) -> None:
        if operation in _TWO and max(target, source) < 8:
            self._add(_TWO[operation] | source << 3 | target, operation, target, source)
        elif (operation, target) != ("mov", source):
            code = _ANY_REGISTER[operation] | (target & 8) << 4 | source << 3 | target & 7
            self._add(code, operation, target, source)

    def memory(self, operation: str, register: int, base: int, word: int) -> None:
        assert 0 <= word < 32
        code = _MEMORY[operation] | word << 6 | base << 3 | register
        self._add(code, operation, register, f"[{_name(base)},#{4 * word}]")

    def load_from_stack(self, register: int, word: int) -> None:
        self._add(_LOAD_FROM_STACK | register << 8 | word, "ldr", register, f"[sp,#{4 * word}]")

    def multiple(self, operation: str, base: int, registers: Iterable[int]) -> None:
        listed = sorted(registers)
        self._add(
            _MULTIPLE[operation] | base << 8 | _mask(listed), operation, f"{_name(base)}!", _set(listed)
        )

    def stack(self, operation: str, registers: Iterable[int]) -> None:
        if listed := sorted(registers):
            self._add(_STACK[operation] | _mask(listed), operation, _set(listed))

    def constant(self, register: int, value: int) -> None:
        """Build a constant a byte at a time, since a pool of literals could be out of a load's reach."""
        if value < 0:
            self.constant(register, -value)
            self.two("negs", register, register)
        elif value < 256:
            self.immediate("movs", register, value)
        elif not value & 1:
            zeros = (value & -value).bit_length() - 1
            self.constant(register, value >> zeros)
            self.shift("lsls", register, register, zeros)
        else:
            nearest = value + 1 if value & 255 == 255 else value & ~255
            self.constant(register, nearest)
            self.immediate("subs" if nearest > value else "adds", register, abs(nearest - value))

    def assemble(self, later_labels: dict[str, int]) -> list[Passage]:
        """The code, padded to whole words. `later_labels` lie so many bytes past its end."""
        while True:
            places, size = [], 0
            for item in self._items:
                places.append((item, size))
                size += len(item.halfwords) if isinstance(item, Instruction) else item.size
            labels = {item.label: at for item, at in places if isinstance(item, _Mark)}
            labels |= {name: size + size % 2 + offset // 2 for name, offset in later_labels.items()}
            jumps = [(item, at) for item, at in places if isinstance(item, _Jump)]
            short = [jump for jump, at in jumps if not jump.encode(at, labels[jump.label])]
            if not short:
                break
            for jump in short:
                jump.size += 1

        passages = [Passage()]
        for item, at in places:
            if isinstance(item, _Mark):
                passages += [Passage()] if passages[-1].instructions else []
                passages[-1].remark = item.remark or passages[-1].remark
                passages[-1].labels += [item.label] if item.label else []
            elif isinstance(item, Instruction):
                passages[-1].instructions.append(item)
            else:
                passages[-1].instructions += item.encode(at, labels[item.label])
        passages[-1].instructions += [_NOP] * (size % 2)
        return passages

    def _add(self, code: int, operation: str, *operands: int | str) -> None:
        """An operand that is a number is a register."""
        names = (operand if isinstance(operand, str) else _name(operand) for operand in operands)
        self._items.append(Instruction(f"{operation} {','.join(names)}", (code,)))


def _name(register: int) -> str:
    return {SP: "sp", LR: "lr", PC: "pc"}.get(register, f"r{register}")


def _set(registers: list[int]) -> str:
    if len(registers) > 2 and registers[-1] - registers[0] == len(registers) - 1:
        return f"{{{_name(registers[0])}-{_name(registers[-1])}}}"
    return f"{{{','.join(map(_name, registers))}}}"


def _mask(registers: Iterable[int]) -> int:
    return sum(1 << min(register, 8) for register in registers)
