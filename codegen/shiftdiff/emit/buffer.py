"""How the samples of a block lie in memory: `--buffer` and `--stride`."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from ..options import BufferType
from ..plan.steps import CHANGED, Assign, Outside, Remark, Step, X
from ..table import Table


@dataclass(frozen=True)
class Buffer:
    type: BufferType
    stride: int

    @staticmethod
    def of(table: Table) -> Buffer:
        return Buffer(table.buffer_type, table.stride)

    @property
    def signed(self) -> bool:
        return self.type.layout.islower()

    @property
    def item_bytes(self) -> int:
        return struct.calcsize(self.type.layout)

    @property
    def step_bytes(self) -> int:
        """From one sample to the next."""
        return self.item_bytes * self.stride

    @property
    def byte_order(self) -> tuple[int, int] | None:
        """Where the high and the low byte are, if items may be unaligned and so are read by bytes."""
        if self.item_bytes == struct.calcsize(self.type.array_code):
            return None
        return (0, 1) if self.type.layout.startswith(">") else (1, 0)

    @property
    def in_words(self) -> str:
        if self.byte_order:
            return (
                f"bytes that hold signed 16-bit numbers, {'low' if self.byte_order[0] else 'high'} byte first"
            )
        return f"an array('{self.type.array_code}')"

    def without_needless_clamp(self, steps: Sequence[Step]) -> list[Step]:
        """The steps, less a first range check that no item of this type can fail."""
        count = 2 ** (8 * self.item_bytes)
        low = -count // 2 if self.signed else 0
        at = first_use_of_sample(steps)
        first = steps[at]
        if (
            isinstance(first, Outside)
            and first.variable == X
            and first.low <= low
            and low + count <= first.high + 1
        ):
            return [*(step for step in steps[:at] if not isinstance(step, Remark)), *steps[at + 1 :]]
        return list(steps)


def first_use_of_sample(steps: Sequence[Step]) -> int:
    """The index of the first step that looks at the sample. It is the range check, if there is one."""
    return next(
        at for at, step in enumerate(steps) if not isinstance(step, Remark) and step != Assign(CHANGED, 0)
    )
