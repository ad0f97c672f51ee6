"""The few ARMv6-M instructions that kernels use, assembled on the host.

MicroPython's own assembler lacks ldm and stm, and on a small board runs out of memory at 150 lines.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

R12, LR, PC = 12, 14, 15
_CONDITIONS = {"eq": 0, "ne": 1, "cs": 2, "cc": 3, "hi": 8, "ls": 9, "ge": 10, "lt": 11}
_IMMEDIATE = {"movs": 0x2000, "cmp": 0x2800, "adds": 0x3000, "subs": 0x3800}
_SHIFTS = {"lsls": 0x0000, "lsrs": 0x0800, "asrs": 0x1000}
_THREE = {"adds": 0x1800, "subs": 0x1A00}
_TWO = {"negs": 0x4240, "cmp": 0x4280, "muls": 0x4340, "uxth": 0xB280}
_ANY_REGISTER = {"add": 0x4400, "cmp": 0x4500, "mov": 0x4600}
_MEMORY = {"str": 0x6000, "ldr": 0x6800}
_MULTIPLE = {"stm": 0xC000, "ldm": 0xC800}
_STACK = {"push": 0xB400, "pop": 0xBC00}
_LOAD_FROM_STACK = 0x9800
_NOP = 0xBF00


@dataclass(frozen=True)
class _Mark:
    label: str = ""
    remark: str = ""
    halfwords: int = 0


@dataclass
class _Jump:
    label: str
    condition: str
    halfwords: int

    def encode(self, at: int, target: int) -> list[int]:
        """Nothing, if the target is out of reach at the jump's present size."""
        distance = target - at - 2
        if self.condition and self.halfwords == 1:
            return [0xD000 | _CONDITIONS[self.condition] << 8 | distance & 0xFF] * (-128 <= distance < 128)
        if self.condition:
            far = _Jump(self.label, "", self.halfwords - 1).encode(at + 1, target)
            return far and [0xD000 | (_CONDITIONS[self.condition] ^ 1) << 8 | len(far) - 1, *far]
        if self.halfwords == 1:
            return [0xE000 | distance & 0x7FF] * (-1024 <= distance < 1024)
        return [0xF000 | distance >> 11 & 0x7FF, 0xF800 | distance & 0x7FF]


@dataclass(frozen=True)
class _Address:
    register: int
    label: str
    halfwords: int = 4

    def encode(self, at: int, target: int) -> list[int]:
        high, low = divmod(2 * (target - at - 5), 256)  # from where pc points in the last instruction
        return [
            _IMMEDIATE["movs"] | self.register << 8 | high,
            _SHIFTS["lsls"] | 8 << 6 | self.register << 3 | self.register,
            _IMMEDIATE["adds"] | self.register << 8 | low,
            _ANY_REGISTER["add"] | PC << 3 | self.register,
        ]


class Assembler:
    """Far branches become `bl`, so code must have saved lr before it branches."""

    def __init__(self) -> None:
        self._items: list[int | _Mark | _Jump | _Address] = []
        self._labels = 0

    def remark(self, text: str) -> None:
        self._items.append(_Mark(remark=text))

    def fresh_label(self) -> str:
        self._labels += 1
        return str(self._labels)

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
        self._items.append(_IMMEDIATE[operation] | register << 8 | value)

    def shift(self, operation: str, target: int, source: int, count: int) -> None:
        assert 0 < count < 32
        self._items.append(_SHIFTS[operation] | count << 6 | source << 3 | target)

    def three(self, operation: str, target: int, left: int, right: int) -> None:
        self._items.append(_THREE[operation] | right << 6 | left << 3 | target)

    def two(self, operation: str, target: int, source: int) -> None:
        if operation in _TWO and max(target, source) < 8:
            self._items.append(_TWO[operation] | source << 3 | target)
        elif (operation, target) != ("mov", source):
            self._items.append(_ANY_REGISTER[operation] | (target & 8) << 4 | source << 3 | target & 7)

    def memory(self, operation: str, register: int, base: int, word: int) -> None:
        assert 0 <= word < 32
        self._items.append(_MEMORY[operation] | word << 6 | base << 3 | register)

    def load_from_stack(self, register: int, word: int) -> None:
        self._items.append(_LOAD_FROM_STACK | register << 8 | word)

    def multiple(self, operation: str, base: int, registers: Iterable[int]) -> None:
        self._items.append(_MULTIPLE[operation] | base << 8 | _mask(registers))

    def stack(self, operation: str, registers: Iterable[int]) -> None:
        if mask := _mask(registers):
            self._items.append(_STACK[operation] | mask)

    def constant(self, register: int, value: int) -> None:
        """Built from bytes, since a literal pool could fall out of reach."""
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

    def assemble(self, later_labels: dict[str, int]) -> list[tuple[str, list[int]]]:
        """Each remark with its halfwords, padded to whole words. `later_labels` are in bytes from the end."""
        while True:
            places, size = [], 0
            for item in self._items:
                places.append((item, size))
                size += 1 if isinstance(item, int) else item.halfwords
            labels = {item.label: at for item, at in places if isinstance(item, _Mark)}
            labels |= {name: size + size % 2 + offset // 2 for name, offset in later_labels.items()}
            jumps = [(item, at) for item, at in places if isinstance(item, _Jump)]
            short = [jump for jump, at in jumps if not jump.encode(at, labels[jump.label])]
            if not short:
                break
            for jump in short:
                jump.halfwords += 1

        sections: list[tuple[str, list[int]]] = []
        for item, at in places:
            if not isinstance(item, _Mark):
                sections[-1][1].extend(
                    [item] if isinstance(item, int) else item.encode(at, labels[item.label])
                )
            elif item.remark:
                sections.append((item.remark, []))
        sections[-1][1].extend([_NOP] * (size % 2))
        return [section for section in sections if section[1]]


def _mask(registers: Iterable[int]) -> int:
    return sum(1 << min(register, 8) for register in registers)
