"""For tests of plans and kernels: tables of every structure, and an interpreter of plans."""

import operator
from fractions import Fraction
from itertools import accumulate

from hypothesis import assume
from hypothesis import strategies as st

from shiftdiff import InputError, Options, design
from shiftdiff.designer import DoesNotFitError, fit
from shiftdiff.options import BUFFER_RANGES
from shiftdiff.plan import steps as s
from shiftdiff.table import Coefficients

OPERATORS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "%": operator.mod, "&": operator.and_},
    **{"<<": operator.lshift, ">>": operator.rshift, "<": operator.lt, ">=": operator.ge, "==": operator.eq},
    "//": operator.floordiv,
}


def with_knots(widths, slopes, **options):
    """A first derivative whose weights on the steps are straight lines between knots, as `tune` fits them."""
    taps = [slope for width, slope in zip(widths, slopes, strict=True) for _ in range(width)]
    taps.insert(0, -sum(taps))
    gain = sum(accumulate(taps))
    delay = Fraction(-sum(age**2 * tap for age, tap in enumerate(taps)), 2 * gain)
    coefficients = Coefficients(
        taps=tuple(taps), denominator=gain, derivative=1, degree=1, delay=delay, family="fitted"
    )
    return fit(coefficients, Options(**options))


@st.composite
def inputs(draw):
    """Options that say what the samples are, and how they are cleaned."""
    wraps = [360, 4096, 65536, 2**32, 3 * 10**9 + 1]
    options = dict(wrap=draw(st.sampled_from([None] * 7 + wraps)))
    if not options["wrap"]:
        options["range"] = draw(st.sampled_from([None, None, "u12", "i24", "-900:-7"]))
    if (options["wrap"] or 0) < 2**30:
        options["buffer"] = draw(st.sampled_from([None] * 3 + list(BUFFER_RANGES)))
    options["stride"] = draw(st.sampled_from([None, None, 2, 3]))
    options["reject"] = draw(st.sampled_from([None, None, 3, 900]))
    options["max_step"] = draw(st.sampled_from([None, None, None, 50]))
    options["decimate"] = draw(st.sampled_from([None, None, None, 3]))
    return options


@st.composite
def bridging_tables(draw, longest):
    """Tables with --bridge, on any input."""
    options = draw(inputs()) | dict(bridge=draw(st.sampled_from([1, 2, 5, 40])))
    options["derivative"] = 1 if options["wrap"] else draw(st.sampled_from([1, 1, 0, 2]))
    options["family"] = draw(st.sampled_from(["smooth", "savgol"]))
    options["taps"] = draw(st.integers(4, longest if options["family"] == "savgol" else min(longest, 15)))
    try:
        return design(**options)
    except InputError:
        assume(False)


@st.composite
def interpolating_tables(draw, longest):
    """Any structure behind an interpolator, on any input, with periods and gaps of every size."""
    options = draw(inputs()) | dict(buffer=None, stride=None, spacing="interpolate")
    options["derivative"] = 1 if options["wrap"] else draw(st.sampled_from([1, 1, 0, 2]))
    options["family"] = draw(st.sampled_from(["smooth", "savgol"]))
    options["taps"] = draw(st.integers(4, longest if options["family"] == "savgol" else min(longest, 15)))
    options["lag"] = draw(st.sampled_from([None, 0]))
    clocks = [("us", 1000), ("us", 300), ("us", 10), ("us", 1 / 100), ("ms", 1000), ("ms", 40)]
    options["ticks"], options["rate"] = draw(st.sampled_from(clocks))
    options["max_gap"] = draw(st.sampled_from([None, None, "200s"]))
    try:
        return design(**options)
    except InputError:
        assume(False)


@st.composite
def structured_tables(draw, longest):
    """Tables that take running sums, a ring of dense taps, or a cascade, on any input."""
    options = draw(inputs())
    kind = draw(st.sampled_from(["knots", "savgol", "remez", "one-sided", "smooth"]))
    try:
        if kind == "knots":
            widths = draw(st.lists(st.integers(1, longest // 5), min_size=2, max_size=5))
            slopes = draw(st.lists(st.integers(-3000, -1), min_size=len(widths), max_size=len(widths)))
            return with_knots(widths, slopes, **options)
        if kind == "smooth":
            return design(taps=draw(st.integers(5, 15)), **options)
        taps = draw(st.integers(18, longest if kind == "savgol" else min(longest, 45)))
        if kind == "savgol":
            derivative = 1 if options["wrap"] else draw(st.integers(0, 2))
            shape = dict(
                derivative=derivative, degree=draw(st.integers(2, 3)), lag=draw(st.sampled_from([None, 0]))
            )
            return design(taps=taps, family=kind, **shape, **options)
        return design(taps=taps, family="remez", lag=taps // 3 if kind == "one-sided" else None, **options)
    except (InputError, DoesNotFitError):
        assume(False)


class Interpreter:
    """Runs a plan step by step, and fails if any value leaves the small integers."""

    def __init__(self, plan):
        self.plan = plan
        self.values = dict.fromkeys(plan.cells, 0)
        self.pasts = {ring: [0] * ring.length for ring in plan.rings}
        self.narrow = plan.interpolator.narrow if plan.interpolator else ()

    def outputs(self, samples):
        """A sample of None is a missing one."""
        outputs = []
        for sample in samples:
            if sample is None and not self.values[self.plan.bridge.allowance]:
                clipped = self.values[s.CLIPPED]
                self.__init__(self.plan)
                self.values[s.CLIPPED] = clipped
                continue
            if sample is None:
                self.values[self.plan.bridge.missing] = 1
            self.values[s.X] = sample or 0
            self.run(self.plan.steps)
            if not (self.plan.phase and self.values[self.plan.phase]):
                outputs.append(self.values[s.X])
        return outputs

    def interpolated(self, interpolator, samples, ticks):
        outputs = []
        for self.values[s.X], self.values[s.TICKS] in zip(samples, ticks, strict=True):
            self.run(interpolator.steps)
            outputs.append(self.values[s.X])
        return outputs

    def value(self, value):
        if isinstance(value, s.Op):
            result = OPERATORS[value.symbol](self.value(value.left), self.value(value.right))
            assert abs(result) < 2**30, value
            return result
        if isinstance(value, s.Past):
            return self.pasts[value.ring][value.delay]
        return value if isinstance(value, int) else self.values[value]

    def holds(self, step):
        if isinstance(step, s.Outside):
            return not step.low <= self.values[step.variable] <= step.high
        return OPERATORS[step.comparison](self.value(step.left), self.value(step.right))

    def run(self, steps):
        values = self.values
        for step in steps:
            match step:
                case s.Assign(target, value):
                    values[target] = self.value(value)
                    assert target not in self.narrow or abs(values[target]) < 2**15, step
                case s.RunFilter():
                    self.run([*self.plan.steps, *step.afterwards(self.plan.phase)])
                case s.Restart(words):
                    cells = [cell for cell in self.plan.cells if any(cell.index in part for part in words)]
                    values |= dict.fromkeys([s.SEEN, *cells], 0)
                    self.run([s.Clear(ring) for ring in self.plan.rings])
                case s.When(repeat=True):
                    while self.holds(step):
                        self.run(step.then)
                case s.When() | s.Outside():
                    self.run(step.then if self.holds(step) else step.otherwise)
                case s.Halves(upper):
                    values[upper], values[s.X] = divmod(values[s.X] % 2**32, 2**16)
                case s.Cascade(variable, cells, signs):
                    for cell, sign in zip(cells, signs, strict=True):
                        after = self.value(s.Op(variable, "+" if sign > 0 else "-", cell))
                        values[cell], values[variable] = values[variable], after
                case s.Push(ring, source):
                    self.pasts[ring] = [values[source], *self.pasts[ring][:-1]]
                case s.Clear(ring):
                    self.pasts[ring] = [0] * ring.length
                case s.Dot():
                    self.run([step.total, *step.moves])
                case s.RingDot():
                    self.run(step.rest())


class Traced(int):
    """A sample, or a value made from samples. It counts each +, - and * that it takes part in.

    Indices and counters are plain integers, so their arithmetic is not counted.
    """

    operations = 0


def _trace(method, cost):
    def traced(*operands):
        Traced.operations += cost
        return Traced(getattr(int, method)(*operands))

    setattr(Traced, method, traced)


for _method in "add", "radd", "sub", "rsub", "mul", "rmul", "neg":
    _trace(f"__{_method}__", cost=1)
for _method in "lshift", "rshift", "and", "or":
    _trace(f"__{_method}__", cost=0)
