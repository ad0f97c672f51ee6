"""The test that a native kernel must pass as its module is imported.

A board's compiler may have faults, and machine code may be damaged or misplaced. So the module sends a fixed
signal through `update` and through `block`, and compares a checksum with the one that was worked out here.
The test is part of the module, so it runs under any runtime, and it leaves nothing on the board's heap.
"""

from __future__ import annotations

import struct
from array import array
from typing import Any

from ..plan import Plan
from ..plan.steps import Outside, Past, Ring, RingDot, RunFilter, X
from ..table import SMALL_INT_MAX, Table
from .buffer import Buffer
from .text import KernelEmitter

SELF_TEST_BEGINS = "# The self-test begins."
SELF_TEST_ENDS = "# The self-test ends."
"""The host finds a self-test by these lines, in a table module and in firmware/shiftdiff_filter.py."""

_LONGEST_BLOCK = 8
"""Each band of the signal comes in blocks of 1 to this many samples, so that every loop ends in every way."""
_SAMPLES_A_BAND = _LONGEST_BLOCK * (_LONGEST_BLOCK + 1) // 2
_MOST_TO_WARM_UP = 1000  # samples. A filter that decimates heavily would otherwise hold up the import

# No value here leaves the small integers. The brackets stay shallow for the micro:bit's parser.
_CHECKSUM = """\
def _checksum():
    from array import array
    from struct import pack_into

    # Noise in several bands (lowest value, width) goes through both update and block.
    bands = {bands}
    state = array("i", [0] * {words})
    block_state = array("i", state)
    src = bytearray({src_bytes})
    dst = array("i", range({longest}))
    noise = total = 12345
    for turn in range({turns}):
        low, width = bands[turn // {longest} % len(bands)]
        count = turn % {longest} + 1
        results = []
        for index in range(count):
            noise = (noise & 32767) * 32730 + (noise >> 15)
            x = low + noise % width
            pack_into("{layout}", src, {step_bytes} * index, {item}){holes}
            results.append({update})
        count = block(block_state, src, dst, count)
        results.extend(dst[:count])
        results.extend(state[:2] + block_state[:2])  # what ready() and clipped() read
        for x in results:
            x = 1 if x is None else x % 8388593
            total = (total * 61 + x) % 8388593
    return total"""

# Only update meets a hole: coast() marks the sample as missing, and then calls it.
_HOLES = """
            results.append(state[{allowance}])
            if state[{allowance}] and noise & 96 == 0:  # as coast() does for a missing sample
                state[{missing}] = 1"""

_INTERPOLATING_CHECKSUM = """\
def _checksum():
    from array import array

    # Noise in several bands (lowest value, width) goes through update, at uneven times.
    bands = {bands}
    gaps = {gaps}
    state = array("i", [0] * {words})
    noise = total = ticks = 12345
    for turn in range({turns}):
        low, width = bands[min(turn // {dwell}, len(bands) - 1)]
        noise = (noise & 32767) * 32730 + (noise >> 15)
        x = low + noise % width
        ticks += gaps[noise % len(gaps)] - 1073741823
        ticks = ticks - 1 & 1073741823
        for x in {update}, state[0], state[1], state[2]:
            total = (total * 61 + x % 8388593) % 8388593
        if turn == {dwell}:  # the next stamp goes backwards
            ticks = ticks - 536870912 & 1073741823
    return total"""

_VERDICT = """\
ANSWER = {answer}  # worked out when this module was generated
if _checksum() != ANSWER:
    raise RuntimeError("{kernel} gives wrong numbers here: generate with --kernel python")
del _checksum"""


def self_test(plan: Plan, table: Table, kernel: str, update: str, preparation: str = "") -> str:
    """Code that raises unless the module's `block` is right, and also `update`, an expression of state and x.

    Define `bind` only after it, since before MicroPython 1.21 a second import of a failed module succeeds.
    """
    verdict = _VERDICT.format(answer=_answer(plan, table), kernel=kernel)
    code = "\n\n\n".join(filter(None, [preparation, _checksum_source(plan, table, update), verdict]))
    return "\n".join([SELF_TEST_BEGINS, code, SELF_TEST_ENDS])


def _checksum_source(plan: Plan, table: Table, update: str) -> str:
    buffer, bands, bridge = Buffer.of(table), _bands(table), plan.bridge
    warm_up = max(min(len(table.taps) * table.decimate, _MOST_TO_WARM_UP), 2 * table.decimate)
    if plan.interpolator:
        gaps = (
            min(table.period_ticks * quarters // 4, table.max_gap or 0) for quarters in (0, 1, 3, 4, 5, 7, 11)
        )
        # The self-test's noise comes in amplitude ranges, each (lowest value, width). Add one at most 50
        # counts wide: large jumps in a wrapping input keep restarting the filter, so its window might never
        # fill.
        calm = bands[0][0], min(bands[0][1] // 16 + 1, 50)
        return _INTERPOLATING_CHECKSUM.format(
            bands=(*bands, calm),
            gaps=tuple(gaps),
            words=plan.words,
            dwell=_SAMPLES_A_BAND,
            turns=_SAMPLES_A_BAND * (len(bands) + 1) + warm_up,
            update=update,
        )
    narrow = buffer.item_bytes < 4
    return _CHECKSUM.format(
        bands=bands,
        words=plan.words,
        longest=_LONGEST_BLOCK,
        turns=_LONGEST_BLOCK * (len(bands) + -(-warm_up // _SAMPLES_A_BAND)),
        src_bytes=_LONGEST_BLOCK * buffer.step_bytes,
        step_bytes=buffer.step_bytes,
        layout=buffer.type.layout.upper() if narrow else buffer.type.layout,
        item=f"x & {256**buffer.item_bytes - 1}" if narrow else X,
        holes=_HOLES.format(allowance=bridge.allowance.index, missing=bridge.missing.index) if bridge else "",
        update=update,
    )


def _bands(table: Table) -> tuple[tuple[int, int], ...]:
    """The lowest value and the width of each: the whole range, each end of it, and each limit on a step."""
    low, high = table.range or (0, min((table.wrap or 0) - 1, SMALL_INT_MAX - 1))
    middle, quarter = (low + high) // 2, (high - low) // 4 + 1
    edges = [(low, high), (low - quarter, low + quarter), (high - quarter, high + quarter)]
    edges += [(middle - limit, middle + limit) for limit in (table.reject, table.max_step) if limit]
    edges = [(max(start, -SMALL_INT_MAX), min(end, SMALL_INT_MAX)) for start, end in edges]
    return tuple((start, min(end - start + 1, SMALL_INT_MAX)) for start, end in edges)


def _answer(plan: Plan, table: Table) -> int:
    """The checksum when the plan is followed in plain Python, with no part of a native kernel or compiler."""
    scope, buffer = _PlainSteps(plan).functions(), Buffer.of(table)
    update = scope["update"]

    def block(state: array[int], src: bytearray, dst: array[int], count: int) -> int:
        starts = range(0, count * buffer.step_bytes, buffer.step_bytes)
        results = [update(state, *struct.unpack_from(buffer.type.layout, src, start)) for start in starts]
        outputs = array("i", [y for y in results if y is not None])
        dst[: len(outputs)] = outputs
        return len(outputs)

    scope["block"] = block
    exec(
        _checksum_source(
            plan, table, "interpolate(state, x, ticks)" if plan.interpolator else "update(state, x)"
        ),
        scope,
    )
    return int(scope["_checksum"]())


class _PlainSteps(KernelEmitter):
    """The plan's steps, as they stand."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan, most_unrolled_products=plan.ring_products)

    def functions(self) -> dict[str, Any]:
        """The plan compiled to Python functions, by name: `update`, and for an interpolator `interpolate`."""
        with self.block("def update(state, x):"):
            self.steps(self.plan.steps)
            self.line(f"return None if {self.text(self.plan.phase or 0)} else x")
        if self.plan.interpolator:
            with self.block("def interpolate(state, x, ticks):"):
                self.steps(self.plan.interpolator.steps)
                self.line("return x")
        scope: dict[str, Any] = {}
        exec("\n".join(self.lines), scope)
        return scope

    def run_filter(self, step: RunFilter) -> None:
        self.line("x = update(state, x)")
        self.steps(step.afterwards(self.plan.phase))

    def outside(self, step: Outside) -> str:
        return f"not {step.low} <= {step.variable} <= {step.high}"

    def halves(self, upper: str) -> None:
        self.line(f"{upper}, x = divmod(x % 2**32, 2**16)")

    def store_at_cursor(self, ring: Ring, source: str) -> None:
        self.line(f"{self.past(Past(ring, 0))} = {source}")

    def past(self, value: Past) -> str:
        ring = value.ring
        return f"state[{self.start(ring)} + ({self.text(ring.cursor)} + {value.delay}) % {ring.length}]"

    def dot_loop(self, step: RingDot) -> int:
        return 0  # every product is written out
