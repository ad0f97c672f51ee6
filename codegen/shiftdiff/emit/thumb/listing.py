"""Assembled code as the text of a MicroPython function."""

from __future__ import annotations

import textwrap

from ..text import WIDTH
from .assembler import Assembler, Passage

_INSTRUCTIONS_A_LINE = 4


def listing(asm: Assembler, mnemonics: bool = True) -> str:
    """The body of an `asm_thumb` function. Loads of constants rely on its being aligned to a word."""
    passages, data = asm.assemble()
    lines = ["b(start)", "align(4)", "label(start)", "data(2,"]
    lines += [line for passage in passages for line in (_lines if mnemonics else _bare_lines)(passage)]
    lines.append(")")
    for name, words in data.items():
        lines += [f"data(4,  # {name}", *textwrap.wrap(", ".join(map(str, words)) + ",", WIDTH - 4), ")"]
    return "\n".join(f"    {line}" for line in lines)


def _bare_lines(passage: Passage) -> list[str]:
    """The remark and the numbers alone."""
    halves = (half for instruction in passage.instructions for half in instruction.halfwords)
    numbers = textwrap.wrap(" ".join(f"0x{half:04x}," for half in halves), WIDTH - 4)
    lines = [line.replace(" ", "") for line in numbers]
    return [f"# {passage.remark}", *lines] if passage.remark else lines


def _lines(passage: Passage) -> list[str]:
    """The numbers, a few to a line, with their mnemonics in a comment beside them."""
    lines = [f"# {passage.remark}"] if passage.remark else []
    labels = "".join(f"{label}: " for label in passage.labels)
    count = _INSTRUCTIONS_A_LINE * (3 if passage.summary else 1)
    for at in range(0, len(passage.instructions), count):
        few = passage.instructions[at : at + count]
        numbers = "".join(f"0x{half:04x}," for instruction in few for half in instruction.halfwords)
        text = passage.summary or "; ".join(instruction.text for instruction in few)
        lines.append(f"{numbers}  # {labels}{text}")
        labels = ""
    return lines + ([f"# {labels.strip()}"] if labels else [])
