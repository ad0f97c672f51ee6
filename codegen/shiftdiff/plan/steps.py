"""The integer steps that a plan is made of. A kernel emitter prints these and decides nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

X = "x"
"""The variable that holds the sample as the steps begin, and the output as they end."""
TICKS = "ticks"
"""The variable in which an interpolator receives each sample's time stamp."""
CHANGED = "changed"
"""The variable that is 1 if any stage has changed this sample, in a plan where several can."""


@dataclass(frozen=True)
class Cell:
    """One word of a filter's state. All are zero at the start."""

    index: int
    name: str
    signed: bool = True


SEEN = Cell(0, "seen", signed=False)
CLIPPED = Cell(1, "clipped", signed=False)


@dataclass(frozen=True)
class Ring:
    """The last `length` values of a variable. They stay where they are, and a cursor moves down through them.

    The value of d samples ago is d words above the cursor. A mirrored ring stores each value twice, `length`
    words apart, so that reading never has to wrap round. Any other ring's length is a power of two.
    """

    cursor: Cell
    start: int
    """In words from the end of the plan's cells, which come first in the state."""
    length: int
    mirrored: bool

    @property
    def words(self) -> int:
        return self.length * (2 if self.mirrored else 1)


@dataclass(frozen=True)
class Past:
    """What was pushed `delay` samples ago. The ring is the one that was pushed last."""

    ring: Ring
    delay: int


@dataclass(frozen=True)
class Op:
    """`+`, `-` or `*` of any two values; `<<`, `>>`, `&` or `%` by a constant. As in Python, `>>` floors.

    Steps that are emitted only as plain MicroPython, and never as machine code or C, may also divide: `//`.
    """

    left: Expression
    symbol: str
    right: Expression


Expression = int | str | Cell | Past | Op


@dataclass(frozen=True)
class Remark:
    text: str


@dataclass(frozen=True)
class Assign:
    target: str | Cell
    value: Expression


@dataclass(frozen=True)
class When:
    left: Expression
    comparison: str
    """`<`, `>=` or `==`."""
    right: Expression
    then: Sequence[Step]
    otherwise: Sequence[Step] = ()
    repeat: bool = False
    """`while` in place of `if`."""
    warm_up: bool = False
    """Never true once the filter is ready."""


@dataclass(frozen=True)
class Outside:
    """The rare case that a variable is not within low..high."""

    variable: str
    low: int
    high: int
    then: Sequence[Step]
    otherwise: Sequence[Step] = ()


@dataclass(frozen=True)
class Halves:
    """Read X as an unsigned 32-bit word: its top 16 bits go to `upper`, and the rest stay."""

    upper: str


@dataclass(frozen=True)
class Cascade:
    """For each cell: add to the variable (sign 1) or take from it (-1) what it was here a sample ago."""

    variable: str
    cells: tuple[Cell, ...]
    signs: tuple[int, ...]


@dataclass(frozen=True)
class Push:
    """Move the ring's cursor, and store the variable there."""

    ring: Ring
    source: str


@dataclass(frozen=True)
class Clear:
    """Fill the ring with zeros."""

    ring: Ring


@dataclass(frozen=True)
class Taps:
    """The taps of a weighted sum, newest sample first."""

    values: tuple[int, ...]
    fold: int = 0
    """1 or -1 if the second half is the first, reversed, times this. One product then serves two samples."""

    @property
    def factors(self) -> tuple[int, ...]:
        """The factor of each product, in the order that they are summed."""
        if self.fold > 0:  # symmetric taps keep their middle one, which for antisymmetric taps is 0
            return self.values[: (len(self.values) + 1) // 2]
        return self.values[: len(self.values) // 2] if self.fold else self.values

    @property
    def regular(self) -> int:
        """How many products are alike enough for a loop: all but that of a middle tap with no partner."""
        return len(self.values) // 2 if self.fold else len(self.values)

    def products(self, past: Callable[[int], Expression]) -> list[tuple[int, Expression]]:
        """Each factor with what it multiplies. `past` gives the sample of so many samples ago."""
        last, symbol = len(self.values) - 1, "+" if self.fold > 0 else "-"
        return [
            (factor, Op(past(k), symbol, past(last - k)) if self.fold and k < self.regular else past(k))
            for k, factor in enumerate(self.factors)
        ]


@dataclass(frozen=True)
class Dot:
    """target = the taps times the source and its past. The cells hold that past, and each moves on by one."""

    target: str
    source: str
    cells: tuple[Cell, ...]
    taps: Taps

    @property
    def history(self) -> list[Expression]:
        return [self.source, *self.cells]

    @property
    def total(self) -> Assign:
        return Assign(self.target, weighted(self.taps.products(self.history.__getitem__)))

    @property
    def moves(self) -> list[Step]:
        pairs = zip(self.history, self.cells, strict=False)
        return [Assign(cell, newer) for newer, cell in reversed(list(pairs))]


@dataclass(frozen=True)
class RingDot:
    """target = the taps times the values in a mirrored ring. If the target is X, X was what was pushed."""

    target: str
    ring: Ring
    taps: Taps

    def rest(self, done: int = 0) -> list[Assign]:
        """The sum as assignments, given that a loop has left the first `done` products in the target."""
        newest = X if self.target == X else Past(self.ring, 0)
        products = self.taps.products(lambda delay: Past(self.ring, delay) if delay else newest)[done:]
        return list(summed(self.target, products, onto=bool(done)))


@dataclass(frozen=True)
class RunFilter:
    """An interpolator's step that passes the resampled value in X to the FIR filter behind it.

    If the filter produces an output, which replaces X, the steps `with_output` follow.
    """

    with_output: Sequence[Step]

    def afterwards(self, phase: Cell | None) -> Sequence[Step]:
        """The steps to run after the FIR filter: `with_output`, but only for a sample that gave an output.

        `phase` is the decimation counter, which is 0 after such a sample. It is None without decimation.
        """
        return [When(phase, "==", 0, self.with_output)] if phase else self.with_output


@dataclass(frozen=True)
class Restart:
    """A step that resets the FIR filter behind a resampler.

    It zeroes the count of samples seen, and the state array's items in the index ranges `words`.
    """

    words: tuple[range, ...]


Step = (
    Remark | Assign | When | Outside | Halves | Cascade | Push | Clear | Dot | RingDot | RunFilter | Restart
)

_PRODUCTS_A_LINE = 4


def weighted(products: Iterable[tuple[int, Expression]], total: Expression = 0) -> Expression:
    """`total` plus each value times its factor, added from the left."""
    for factor, value in products:
        if factor and total == 0:
            total = times(value, factor)
        elif factor:
            total = Op(total, "+" if factor > 0 else "-", times(value, abs(factor)))
    return total


def summed(target: str, products: Sequence[tuple[int, Expression]], onto: bool) -> Iterator[Assign]:
    """A weighted sum as assignments of a readable length. With `onto`, it is added to the target's value."""
    products = [product for product in products if product[0]]
    for at in range(0, len(products), _PRODUCTS_A_LINE):
        yield Assign(target, weighted(products[at : at + _PRODUCTS_A_LINE], target if onto or at else 0))


def times(value: Expression, factor: int) -> Expression:
    return value if factor == 1 else Op(value, "*", factor)


def plus(value: Expression, constant: int) -> Expression:
    return Op(value, "+" if constant > 0 else "-", abs(constant)) if constant else value


def shifted(value: Expression, left: int) -> Expression:
    return Op(value, "<<" if left > 0 else ">>", abs(left)) if left else value


def rounded(value: Expression, sign_of: Expression, shift: int) -> Expression:
    """value / 2**shift with halves away from zero. Shifting a small integer by 30 leaves -1 or 0."""
    return Op(plus(Op(value, "+", Op(sign_of, ">>", 30)), 2 ** (shift - 1)), ">>", shift)


def as_signed(value: Expression, bits: int) -> Expression:
    """The low bits of a value, read as a signed number."""
    return Op(Op(Op(value, "+", 2 ** (bits - 1)), "&", 2**bits - 1), "-", 2 ** (bits - 1))


def clamp(variable: str, low: int, high: int, *also: Step) -> Outside:
    """Bring a variable within low..high, and do `also` if that changed it."""
    nearest = When(variable, "<", low, [Assign(variable, low)], [Assign(variable, high)])
    return Outside(variable, low, high, [*also, nearest])


def walk(node: Any) -> Iterator[Any]:
    """Every step, expression and cell in `node`, in the order that they are written."""
    if isinstance(node, list | tuple):
        for item in node:
            yield from walk(item)
        return
    yield node
    if is_dataclass(node) and not isinstance(node, Cell | Remark | Taps):
        for spec in fields(node):
            if spec.name not in ("symbol", "comparison", "signs"):
                yield from walk(getattr(node, spec.name))


def variables(node: Any) -> list[str]:
    return list(dict.fromkeys(found for found in walk(node) if isinstance(found, str)))


def inputs(steps: Sequence[Step]) -> list[str]:
    """The variables that these steps may read before they set them."""
    needed: list[str] = []
    for step in reversed(steps):
        if isinstance(step, Assign | Dot):
            read = step.value if isinstance(step, Assign) else step.source
            needed = [name for name in needed if name != step.target] + variables(read)
        elif isinstance(step, RingDot):
            needed = [name for name in needed if name != step.target]
            if step.target == X:
                needed.append(X)
        elif isinstance(step, When | Outside):
            tested = [step.left, step.right] if isinstance(step, When) else step.variable
            needed += [*variables(tested), *inputs(step.then), *inputs(step.otherwise)]
        elif isinstance(step, Halves):
            needed = [name for name in needed if name != step.upper] + [X]
        else:
            needed += variables(step)
    return list(dict.fromkeys(needed))
