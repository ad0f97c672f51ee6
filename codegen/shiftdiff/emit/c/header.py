"""A table as a C header: a banner for people, the filter, and the table itself for shiftdiff."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ...errors import InputError
from ...plan import Plan, TimedPlan, prove
from ...plan.steps import CLIPPED, Cell
from ...plan.timed import step_plan
from ...storage.header_file import table_comment
from ...storage.table_file import table_to_json
from ...table import Table
from ..module import checked_kernel
from . import conversions, feed, interpolating, stream, timed
from .banner import banner
from .printer import Printer, function

# A project's own folder is often searched first, so a header of such a name would hide the real one.
_TAKEN = frozenset(
    """arduino assert complex ctype errno features fenv float inttypes limits locale math new setjmp signal
    stdarg stdbool stddef stdint stdio stdlib string time wchar""".split()  # noqa: SIM905
)


def _check_name(name: str) -> None:
    """The name begins every name in the header, so it cannot be a keyword there."""
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,39}", name):
        usable = "_".join(["filter", *re.findall(r"[A-Za-z0-9]+", name[:30])])
        raise InputError(
            f"C cannot begin a name with {name!r}: use up to 40 ASCII letters and digits, starting with a "
            f"letter, and single _ between them, such as {usable}.h."
        )
    if name.lower() in _TAKEN:
        raise InputError(f"C has its own {name}.h: choose another name, such as filter_{name}.h.")


def generate_header(table: Table, name: str, suffix: str = ".h") -> str:
    """The text of NAME.h, or of NAME.hpp."""
    _check_name(name)
    checked_kernel(table, None)
    plan = prove(table)
    if isinstance(plan, TimedPlan):
        steps, members = step_plan(table), timed.members(table)
        filtering = timed.functions(table, plan, steps, name)
    elif isinstance(plan, Plan) and plan.interpolator:
        steps, members, filtering = plan, [], interpolating.functions(table, plan, plan.interpolator, name)
    elif isinstance(plan, Plan):
        steps, members = plan, ["int32_t output;"] if plan.phase else []
        filtering = stream.functions(table, plan, name)
    else:
        raise InputError("An --image filter has no C: write a MicroPython module, with -o NAME.py.")
    guard = f"SHIFTDIFF_{name.upper()}_H"
    sections = [
        f"{banner(table, name, suffix)}\n#ifndef {guard}\n#define {guard}",
        "#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>",
        f"/* One unit of output, in physical units. */\n#define {name.upper()}_SCALE ({table.scale!r})",
        "/* C leaves two things to the compiler. This compiles only if >> rounds down, and a cast wraps. */\n"
        f"typedef char {name}_compiler_check[(-1 >> 1) == -1 && (int16_t)0xFFFF == -1 ? 1 : -1];",
        _state(steps, members, name),
        *_queries(table, steps, name),
        *filtering,
        *conversions.functions(table, plan.largest_output, name),
        *feed.functions(table, steps, name),
        table_comment(table_to_json(table), name),
        "#endif",
    ]
    return "\n\n".join(sections) + "\n"


def _state(plan: Plan, more_members: list[str], name: str) -> str:
    printer = Printer(plan)
    # An AVR can load or store a struct member in one instruction only if it is in the first 64 bytes. An
    # interpolating filter's struct is long, so two seldom used members go at its end: the counter of clipped
    # samples, and the counter of restarts (cells[0]).
    last = (CLIPPED, plan.interpolator.cells[0]) if plan.interpolator else ()

    def declared(cells: Iterable[Cell]) -> list[str]:
        return [f"{printer.type_of(cell)} {printer.names[cell]};" for cell in cells]

    members = declared(cell for cell in plan.cells if cell not in last) + more_members
    members += [f"{printer.type_of(ring)} {printer.names[ring]}[{ring.words}];" for ring in plan.rings]
    members += declared(last)
    comment = "/* The state of one channel. What is an int is proven to fit 16 bits. */"
    return "\n".join(
        [comment, "typedef struct {", *(f"    {line}" for line in members), f"}} {name}_filter;"]
    )


def _queries(table: Table, plan: Plan, name: str) -> Iterator[str]:
    def query(comment: str, kind: str, what: str, answer: str) -> str:
        return function(comment, f"{kind} {name}_{what}(const {name}_filter *f)", f"return {answer};")

    yield function(
        "Forgets every sample.",
        f"void {name}_reset({name}_filter *f)",
        "/* Without volatile, a compiler would link memset for this. */",
        "for (size_t i = 0; i < sizeof *f; i++) ((volatile unsigned char *)f)[i] = 0;",
    )
    seen = "f->seen" if table.has_kernels else "f->filled"
    yield query(
        "Whether the window is full of real samples.", "bool", "ready", f"{seen} >= {len(table.taps)}"
    )
    yield query("How many samples were clamped or replaced.", "int32_t", "clipped", "f->clipped")
    if table.offers("restarts"):
        yield query(
            "How often a gap or a bad time stamp started a new window.", "int32_t", "restarts", "f->restarts"
        )
    if table.offers("fresh"):
        yield query(
            "Whether the last sample made a new output.", "bool", "fresh", "f->phase == 0 && f->seen > 0"
        )
