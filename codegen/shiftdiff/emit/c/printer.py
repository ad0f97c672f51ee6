"""Plan steps as C statements.

A variable is an int32_t, unless the plan proves that its value fits 16 bits. Then it is an int, which has
16 bits on an AVR, where that is faster, and fills a register on larger processors.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...plan import Plan
from ...plan.steps import (
    SEEN,
    Assign,
    Cascade,
    Cell,
    Clear,
    Dot,
    Expression,
    Halves,
    Op,
    Outside,
    Past,
    Push,
    Remark,
    Restart,
    Ring,
    RingDot,
    RunFilter,
    Step,
    When,
    X,
    as_signed,
    summed,
    variables,
    walk,
)
from ..text import WIDTH, TextEmitter

_MOST_WRITTEN_OUT, _PRODUCTS_A_TURN = 32, 4


def function(comment: str, signature: str, *statements: str) -> str:
    body = textwrap.indent("\n".join(statements), "    ")
    return f"/* {comment} */\nstatic inline {signature}\n{{\n{body}\n}}"


def array_type(values: Sequence[int]) -> str:
    return "int" if all(abs(value) < 2**15 for value in values) else "int32_t"


def array(name: str, values: Sequence[int]) -> list[str]:
    """The lines that define a constant array."""
    definition = f"static const {array_type(values)} {name}[] = {{{', '.join(map(str, values))}}};"
    return textwrap.wrap(definition, WIDTH - 8, subsequent_indent="    ")


class Printer(TextEmitter):
    """Prints statements for the body of a function whose filter is `f`. Without a plan, they use no state."""

    state = "f"
    """The pointer through which cells are read and written."""
    narrow_variables: Sequence[str] = ()

    def __init__(self, plan: Plan | None = None, name: str = "") -> None:
        super().__init__()
        self.plan, self.name = plan, name
        cells, rings, steps = (plan.cells, plan.rings, plan.steps) if plan else ((), (), ())
        dots = dict.fromkeys(node for node in walk(steps) if isinstance(node, RingDot))
        self.dots = {dot: f"{name}_dot{number or ''}" for number, dot in enumerate(dots)}
        """The name of the function for each."""
        stages = [cell for cell in cells if cell.name == f"a{cell.index}"]
        self.names: dict[Cell | Ring, str] = {cell: cell.name for cell in cells}
        self.names |= {cell: f"stage{number}" for number, cell in enumerate(stages, 1)}
        self.names |= {ring: f"ring{number or ''}" for number, ring in enumerate(rings)}

    def type_of(self, place: Cell | Ring) -> str:
        return "int" if self._is_narrow(place) else "int32_t"

    def body(self, steps: Sequence[Step], *before: str, given: Sequence[str] = (X,)) -> str:
        """Declarations of the variables that are not `given`, the lines `before`, and then the steps."""
        self.lines = []
        names = [name for name in variables([X, *steps]) if name not in given]
        if any(isinstance(node, Cascade) for node in walk(steps)):
            names.append("y")
        for kind, narrow in ("int32_t", False), ("int", True):
            if own := [self.declared(name) for name in names if self._is_narrow(name) == narrow]:
                self.line(f"{kind} {', '.join(own)};")
        if names:
            self.line("")
        self.line(*before)
        self.steps(steps)
        return "\n".join(self.lines)

    def declared(self, variable: str) -> str:
        return variable

    @contextmanager
    def braces(self, head: str) -> Iterator[None]:
        with self.block(f"{head} {{".lstrip()):
            yield
        self.line("}")

    def steps(self, steps: Sequence[Step]) -> None:
        for step in steps:
            match step:
                case Remark(text):
                    if self.lines and self.lines[-1].endswith((";", "}")):
                        self.line("")
                    self.line(f"/* {text.replace('**', '^')} */")
                case Assign():
                    self.assign(step)
                case When(left, comparison, right):
                    self._branch(f"{self.text(left, 3)} {comparison} {self.text(right, 3)}", step)
                case Outside(variable, -0x8000, 0x7FFF):
                    self._branch(f"{variable} != (int16_t){variable}", step)
                case Outside(variable, low, high):
                    self._branch(f"{variable} < {low} || {variable} > {high}", step)
                case Halves(upper):
                    self.assign(Assign(upper, Op(Op(X, ">>", 16), "&", 0xFFFF)))
                    self.assign(Assign(X, Op(X, "&", 0xFFFF)))
                case Cascade():
                    self.cascade(step)
                case Push(ring, source):
                    self.push(ring, source)
                case Clear(ring):
                    self.line(f"for (int k = 0; k < {ring.words}; k++) f->{self.names[ring]}[k] = 0;")
                case RunFilter():
                    assert self.plan
                    self.line(f"x = {self.name}_on_the_grid(f, x);")
                    self.steps(step.afterwards(self.plan.phase))
                case Restart((words,)):
                    assert self.plan
                    # A restart zeroes one contiguous part of the C struct: from the FIR filter's first state
                    # variable up to, but not including, the member `clipped`. header.py orders the members to
                    # make this so.
                    names = self.names[self.plan.cells[words.start]], "clipped"
                    first, end = (f"offsetof({self.name}_filter, {name})" for name in names)
                    with self.braces(f"for (size_t i = {first}; i < {end}; i++)"):
                        self.line("((unsigned char *)f)[i] = 0;")
                    self.assign(Assign(SEEN, 0))
                case Dot():
                    self.dot(step)
                case RingDot():
                    self.products(step)

    def assign(self, step: Assign) -> None:
        self.line(self.statement(step))

    def statement(self, step: Assign) -> str:
        target, symbol, value = step.target, "", step.value
        if isinstance(value, Op) and value.left == target and value.symbol in ("+", "-", "*", "&", ">>"):
            symbol, value = value.symbol, value.right
        return f"{self.text(target)} {symbol}= {self.stored(value, target)};"

    def cascade(self, step: Cascade) -> None:
        # The value passes between two variables by turns, so that each stage takes one line.
        now, other = step.variable, "y"
        for cell, sign in zip(step.cells, step.signs, strict=True):
            added = Assign(other, Op(now, "+" if sign > 0 else "-", cell))
            self.line(f"{self.statement(added)}  {self.statement(Assign(cell, now))}")
            now, other = other, now
        if now != step.variable:
            self.assign(Assign(step.variable, now))

    def dot(self, step: Dot) -> None:
        self.steps([*summed(step.target, step.taps.products(step.history.__getitem__), False), *step.moves])

    def products(self, step: RingDot) -> None:
        self.line(f"{step.target} = {self.dots[step]}({self.window(step.ring)});")

    def text(self, value: Expression, above: int = 0) -> str:
        match value:
            case Cell():
                return f"{self.state}->{self.names[value]}"
            case Past(ring, delay) if ring.mirrored:
                return f"{self.window(ring)}[{delay}]"
            case Past(ring, delay):
                return f"f->{self.names[ring]}[({self.text(ring.cursor)} + {delay}) & {ring.length - 1}]"
            case Op(0, "-", str(variable)):
                return f"-{variable}"
            case Op(left, "<<", int(count)):  # C leaves the left shift of a negative number undefined
                return self.text(Op(left, "*", 2**count), above)
            case Op(left, "%", modulus):  # and its remainder may be negative
                return f"({self.text(left, 4)} % {modulus} + {modulus}) % {modulus}"
            case Op(left, "+", Op(signed, ">>", 30)):  # an AVR shifts one bit at a time
                return self.text(Op(left, "-", f"({self.text(signed, 3)} < 0)"), above)
            case Op(Op(Op(inner, "+", _), "&", int(mask)), "-", _) if mask < 2**16 and value == as_signed(
                inner, mask.bit_length()
            ):
                spare, bits = 16 - mask.bit_length(), self.text(inner, 5)
                if not spare:
                    return f"(int16_t){bits}"
                # Sign extension by two shifts is slow on an AVR, which shifts one bit per instruction.
                # So where int has 16 bits, use ((x + half) & mask) - half.
                half = (mask + 1) // 2
                masked = f"(int)(((unsigned){bits} + {half}) & {mask}) - {half}"
                return f"(sizeof(int) == 2 ? {masked} : (int16_t)((unsigned){bits} << {spare}) >> {spare})"
            case Op(left, symbol, right) if self._is_narrow(left) and (
                symbol == ">>" or self._is_narrow(right)
            ):
                return super().text(Op(f"(int32_t){self.text(left)}", symbol, right), above)
        return super().text(value, above)

    def _is_narrow(self, value: Expression | Ring) -> bool:
        """Whether C gives it the type int."""
        if isinstance(value, Past):
            value = value.ring
        if isinstance(value, Op) and (value.left, value.symbol) == (0, "-"):
            value = value.right
        if isinstance(value, Cell | Ring):
            return self.plan is not None and self.plan.fits_16_bits(value)
        return isinstance(value, int) or value in self.narrow_variables

    def stored(self, value: Expression, place: str | Cell | Ring) -> str:
        if self._is_narrow(place) and not self._is_narrow(value):
            return f"(int){self.text(value, 5)}"
        return self.text(value)

    def _branch(self, test: str, step: When | Outside) -> None:
        keyword = "while" if isinstance(step, When) and step.repeat else "if"
        match step.then, step.otherwise:
            case [Assign() as only], []:
                self.line(f"{keyword} ({test}) {self.statement(only)}")
            case [Assign(str(target), first)], [Assign(same, second)] if target == same:
                self.line(f"{target} = {test} ? {self.text(first)} : {self.text(second)};")
            case _:
                with self.braces(f"{keyword} ({test})"):
                    self.steps(step.then)
                if step.otherwise:
                    self.lines.pop()
                    with self.braces("} else"):
                        self.steps(step.otherwise)

    def window(self, ring: Ring) -> str:
        """The pointer to a mirrored ring's newest value."""
        return self.names[ring].replace("ring", "window")

    def push(self, ring: Ring, source: str) -> None:
        name, cursor, value = self.names[ring], self.text(ring.cursor), self.stored(source, ring)
        if ring.mirrored:
            window = self.window(ring)
            self.line(
                f"if (--{cursor} < 0) {cursor} = {ring.length - 1};",
                f"{self.type_of(ring)} *{window} = &f->{name}[{cursor}];",
                f"{window}[0] = {window}[{ring.length}] = {value};",
            )
        else:
            self.line(f"{cursor} = ({cursor} - 1) & {ring.length - 1};", f"f->{name}[{cursor}] = {value};")

    def ring_dot(self, step: RingDot) -> str:
        """The function that a RingDot calls. Apart from its caller's loop, it has the registers to itself."""
        assert self.plan
        taps, self.lines = step.taps, []
        last, symbol = len(taps.values) - 1, "+" if taps.fold > 0 else "-"
        pair_overflows_an_int = self._is_narrow(step.ring) and not self.plan.fits_16_bits(step.ring, terms=2)
        widen = "(int32_t)" if pair_overflows_an_int else ""

        def add_product(newer: int | str, older: int | str | None) -> None:
            value = f"past[{newer}]" if older is None else f"({widen}past[{newer}] {symbol} past[{older}])"
            self.line(f"sum += (int32_t)tap[{newer}] * {value};")

        self.line(
            *array("taps", taps.factors),
            "/* A compiler that saw these values would trade each multiplication for slower shifts. */",
            f"const volatile {array_type(taps.factors)} *tap = taps;",
            "int32_t sum = 0;",
            "",
        )
        looped = taps.regular - taps.regular % _PRODUCTS_A_TURN if taps.regular > _MOST_WRITTEN_OUT else 0
        if looped:
            with self.braces(f"for (int k = 0; k < {looped}; k += {_PRODUCTS_A_TURN})"):
                for k in range(_PRODUCTS_A_TURN):
                    add_product(f"k + {k}" if k else "k", f"{last - k} - k" if taps.fold else None)
        for k in range(looped, len(taps.factors)):
            if taps.factors[k]:
                add_product(k, last - k if taps.fold and k < taps.regular else None)
        signature = f"int32_t {self.dots[step]}(const {self.type_of(step.ring)} *past)"
        return function("The taps times past values, newest first.", signature, *self.lines, "return sum;")
