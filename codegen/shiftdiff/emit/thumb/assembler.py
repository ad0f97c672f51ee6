"""The few ARMv6-M instructions that kernels use, assembled on the host.

MicroPython's own assembler lacks ldm and stm, and on a small board it runs out of memory at 150 lines. So a
module holds the instructions as numbers, and each keeps its mnemonic for the comment beside it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, takewhile

from ...table import SMALL_INT_MAX

R12, SP, LR, PC = 12, 13, 14, 15
_CONDITIONS = {"eq": 0, "ne": 1, "cs": 2, "cc": 3, "hi": 8, "ls": 9, "ge": 10, "lt": 11, "gt": 12, "le": 13}
_OPPOSITE = {name: other for name, a in _CONDITIONS.items() for other, b in _CONDITIONS.items() if a == b ^ 1}
_IMMEDIATE = {"movs": 0x2000, "cmp": 0x2800, "adds": 0x3000, "subs": 0x3800}
_SHIFTS = {"lsls": 0x0000, "lsrs": 0x0800, "asrs": 0x1000}
_THREE = {"adds": 0x1800, "subs": 0x1A00}
_THREE_IMMEDIATE = {"adds": 0x1C00, "subs": 0x1E00}
_TWO = {"negs": 0x4240, "cmp": 0x4280, "orrs": 0x4300, "muls": 0x4340, "sxth": 0xB200, "uxth": 0xB280}
_ANY_REGISTER = {"add": 0x4400, "cmp": 0x4500, "mov": 0x4600}
_MEMORY = {"str": (0x6000, 4), "ldr": (0x6800, 4), "ldrh": (0x8800, 2), "ldrb": (0x7800, 1)}
_INDEXED = {"str": 0x5000, "ldr": 0x5800}
_ON_STACK = {"str": 0x9000, "ldr": 0x9800}
_MULTIPLE = {"stm": 0xC000, "ldm": 0xC800}
_STACK = {"push": 0xB400, "pop": 0xBC00}
_MOVE_STACK = {"add": 0xB000, "sub": 0xB080}
_STACK_ADDRESS = 0xA800
_LOAD_LITERAL = 0x4800
REACH = 32
"""How many items a load or a store can reach from its base register."""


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
    summary: str = ""
    """Words that can stand for the mnemonics, as a passage above is much the same."""


_NOP = Instruction("nop", (0xBF00,))


@dataclass(frozen=True)
class _Mark:
    label: str = ""
    remark: str = ""
    summary: str = ""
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


@dataclass
class _Constant:
    """Loaded from the pool after the code. If that is out of reach, it is built in several instructions."""

    register: int
    value: int
    pooled: bool = True

    @property
    def size(self) -> int:
        return 1 if self.pooled else len(_built(self.register, self.value))

    def encode(self, at: int, target: int) -> list[Instruction]:
        if not self.pooled:
            return _built(self.register, self.value)
        words = target // 2 - (at + 2) // 2
        load = Instruction(
            f"ldr {_name(self.register)},={self.value}", (_LOAD_LITERAL | self.register << 8 | words,)
        )
        return [load] if words < 256 else []


_Item = Instruction | _Mark | _Jump | _Address | _Constant


class Assembler:
    """A far branch becomes `bl`, which overwrites lr. So code must save lr before it branches."""

    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._labels = 0
        self._tables: dict[tuple[int, ...], str] = {}

    def remark(self, text: str) -> None:
        self._items.append(_Mark(remark=text))

    def start_passage(self, summary: str = "") -> None:
        """Go on in a new line of the listing. See `Passage.summary`."""
        self._items.append(_Mark(summary=summary))

    def fresh_label(self) -> str:
        self._labels += 1
        return f"L{self._labels}"

    def label(self, name: str) -> None:
        self._items.append(_Mark(label=name))

    def jump(self, label: str, condition: str = "") -> None:
        self._items.append(_Jump(label, condition, 1))

    def address(self, register: int, label: str) -> None:
        """Load the address of a later label."""
        self._items.append(_Address(register, label))

    def table(self, words: tuple[int, ...]) -> str:
        """The label of these words, which are placed after the code."""
        return self._tables.setdefault(words, f"taps{len(self._tables)}")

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

    def add_constant(self, target: int, source: int, value: int) -> None:
        """Needs no spare register, and takes an instruction for each 255 of the value."""
        operation, rest = "adds" if value > 0 else "subs", abs(value)
        if target != source and rest < 8:
            code = _THREE_IMMEDIATE[operation] | rest << 6 | source << 3 | target
            return self._add(code, operation, target, source, f"#{rest}")
        self.two("mov", target, source)
        while rest:
            self.immediate(operation, target, min(rest, 255))
            rest -= min(rest, 255)

    def memory(self, operation: str, register: int, base: int, item: int) -> None:
        """Load or store the word, halfword or byte that is so many items from the base."""
        code, size = _MEMORY[operation]
        assert 0 <= item < REACH
        place = f"[{_name(base)},#{size * item}]" if item else f"[{_name(base)}]"
        self._add(code | item << 6 | base << 3 | register, operation, register, place)

    def indexed(self, operation: str, register: int, base: int, offset: int) -> None:
        code = _INDEXED[operation] | offset << 6 | base << 3 | register
        self._add(code, operation, register, f"[{_name(base)},{_name(offset)}]")

    def on_stack(self, operation: str, register: int, word: int) -> None:
        assert 0 <= word < 256
        self._add(_ON_STACK[operation] | register << 8 | word, operation, register, f"[sp,#{4 * word}]")

    def stack_address(self, register: int, word: int) -> None:
        assert 0 <= word < 256
        self._add(_STACK_ADDRESS | register << 8 | word, "add", register, SP, f"#{4 * word}")

    def move_stack(self, operation: str, words: int) -> None:
        assert 0 <= words < 128
        if words:
            self._add(_MOVE_STACK[operation] | words, operation, SP, f"#{4 * words}")

    def multiple(self, operation: str, base: int, registers: Iterable[int]) -> None:
        listed = sorted(registers)
        self._add(
            _MULTIPLE[operation] | base << 8 | _mask(listed), operation, f"{_name(base)}!", _set(listed)
        )

    def stack(self, operation: str, registers: Iterable[int]) -> None:
        if listed := sorted(registers):
            self._add(_STACK[operation] | _mask(listed), operation, _set(listed))

    def constant(self, register: int, value: int) -> None:
        # MicroPython's `data` takes small integers only.
        self._items.append(_Constant(register, value, not 0 <= value < 256 and abs(value) <= SMALL_INT_MAX))

    @property
    def size(self) -> int:
        """In halfwords, before any jump has had to grow."""
        return sum(map(_size, self._items))

    def assemble(self) -> tuple[list[Passage], dict[str, tuple[int, ...]]]:
        """The code, padded to whole words, and the named words that follow it. The label `exit` ends both."""
        while True:
            *starts, size = accumulate(map(_size, self._items), initial=0)
            places = list(zip(self._items, starts, strict=True))
            pooled = (item.value for item in self._items if isinstance(item, _Constant) and item.pooled)
            pool = tuple(dict.fromkeys(pooled))
            data = {"constants": pool} | {label: words for words, label in self._tables.items()}
            labels = {item.label: at for item, at in places if isinstance(item, _Mark)}
            ends = accumulate((2 * len(words) for words in data.values()), initial=size + size % 2)
            labels |= zip([*data, "exit"], ends, strict=True)
            encoded = [_encode(item, at, labels, pool) for item, at in places]
            too_far = [item for item, code in zip(self._items, encoded, strict=True) if not code]
            if all(isinstance(item, _Mark) for item in too_far):
                break
            for item in too_far:
                if isinstance(item, _Jump):
                    item.size += 1
                elif isinstance(item, _Constant):
                    item.pooled = False

        passages = [Passage()]
        for item, code in zip(self._items, encoded, strict=True):
            if isinstance(item, _Mark):
                passages += [Passage()] if passages[-1].instructions else []
                passages[-1].remark = item.remark or passages[-1].remark
                passages[-1].summary = item.summary
                passages[-1].labels += [item.label] if item.label else []
            passages[-1].instructions += code
        if size % 2:
            passages[-1].instructions.append(_NOP)
        return passages, {name: words for name, words in data.items() if words}

    def offset(self, label: str) -> int:
        """In bytes from the start of the assembled code."""
        before = takewhile(lambda passage: label not in passage.labels, self.assemble()[0])
        return sum(2 * _size(instruction) for passage in before for instruction in passage.instructions)

    def _add(self, code: int, operation: str, *operands: int | str) -> None:
        """An operand that is a number is a register."""
        names = (operand if isinstance(operand, str) else _name(operand) for operand in operands)
        self._items.append(Instruction(f"{operation} {','.join(names)}", (code,)))


def _size(item: _Item) -> int:
    return len(item.halfwords) if isinstance(item, Instruction) else item.size


def _encode(item: _Item, at: int, labels: dict[str, int], pool: tuple[int, ...]) -> list[Instruction]:
    match item:
        case Instruction():
            return [item]
        case _Constant():
            return item.encode(at, labels["constants"] + 2 * pool.index(item.value) if item.pooled else 0)
        case _Jump() | _Address():
            return item.encode(at, labels[item.label])
    return []


def _built(register: int, value: int) -> list[Instruction]:
    """Instructions that make a constant a byte at a time."""
    asm = Assembler()

    def build(value: int) -> None:
        if value < 0:
            build(-value)
            asm.two("negs", register, register)
        elif value < 256:
            asm.immediate("movs", register, value)
        elif not value & 1:
            zeros = (value & -value).bit_length() - 1
            build(value >> zeros)
            asm.shift("lsls", register, register, zeros)
        else:
            nearest = value + 1 if value & 255 == 255 else value & ~255
            build(nearest)
            asm.add_constant(register, register, value - nearest)

    build(value)
    return [item for item in asm._items if isinstance(item, Instruction)]


def _name(register: int) -> str:
    return {SP: "sp", LR: "lr", PC: "pc"}.get(register, f"r{register}")


def _set(registers: list[int]) -> str:
    if len(registers) > 2 and registers[-1] - registers[0] == len(registers) - 1:
        return f"{{{_name(registers[0])}-{_name(registers[-1])}}}"
    return f"{{{','.join(map(_name, registers))}}}"


def _mask(registers: Iterable[int]) -> int:
    return sum(1 << min(register, 8) for register in registers)
