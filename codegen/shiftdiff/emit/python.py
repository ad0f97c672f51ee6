"""The `python` kernel: a generator, because its locals are the quickest state that bytecode has.

(Closure cells are nearly as quick, but a call with more than five of them allocates.) One loop serves both
`update` and `process`, as the micro:bit has no room to compile two.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..plan import Interpolator, Plan
from ..plan.steps import (
    CLIPPED,
    SEEN,
    Assign,
    Cascade,
    Halves,
    Outside,
    Past,
    Restart,
    Ring,
    RingDot,
    RunFilter,
    Step,
    walk,
)
from ..table import Table
from .buffer import Buffer, first_use_of_sample
from .text import KernelEmitter, literal

# The upper limits here are set by how much code the micro:bit can compile.
_MOST_UNROLLED_PRODUCTS = 12
_STAGES_BY_TURNS = range(6, 17)  # fewer gain nothing


def emit(plan: Plan, table: Table) -> str:
    return _Python(plan, Buffer.of(table)).module()


def interpolator_function(plan: Plan, table: Table, interpolator: Interpolator) -> str:
    """The interpolator as MicroPython source. The `python` and `table` kernels both use it."""
    return _Python(plan, Buffer.of(table)).interpolator(interpolator)


class _Python(KernelEmitter):
    def __init__(self, plan: Plan, buffer: Buffer) -> None:
        super().__init__(plan, _MOST_UNROLLED_PRODUCTS)
        self.buffer = buffer
        driver = plan.bridge or plan.interpolator
        self.shared_cells = (CLIPPED, *(driver.cells if driver else ()))
        """State variables that code outside the generated filter function also uses, so that function cannot
        cache them in locals. In the state array they follow word 0, the count of samples seen."""
        self.local_cells = set(plan.cells) - set(self.shared_cells)
        nodes = list(walk(plan.steps))
        self.wide = any(isinstance(node, Halves) for node in nodes)
        self.by_turns = None
        interpolator_cells = plan.interpolator.cells if plan.interpolator else ()
        if len(plan.cells) - len(interpolator_cells) <= _STAGES_BY_TURNS.stop + 1:
            cascades = (node for node in nodes if isinstance(node, Cascade))
            self.by_turns = next((node for node in cascades if len(node.cells) in _STAGES_BY_TURNS), None)

    def module(self) -> str:
        self._run()
        self.line("", "")
        self._bind()
        head = ["from struct import pack_into"] if self.wide else []
        head += [literal(name, taps) for taps, name in self.tap_tables.items()]
        return "\n".join([*head, "", "", *self.lines] if head else self.lines)

    def interpolator(self, interpolator: Interpolator) -> str:
        self.local_cells = set()
        is_wide = any(isinstance(node, Halves) for node in walk(interpolator.steps))
        with self.block("def interpolator(state, feed, block):"):
            self.line(
                "# Returns update for one Filter. feed and block are those of the even filter behind it."
            )
            # The generated `update` gets these objects as default arguments. If it were a closure over this
            # many variables, MicroPython would allocate heap memory on every call.
            kept = "state=state, feed=feed, block=block"
            if is_wide:
                self.line("from struct import pack_into", "")
                kept += ", pack_into=pack_into, word=bytearray(8)"
            with self.block(f"def update(x, ticks, {kept}):"):
                self._sample(interpolator.steps)
                self.line("return x")
            self.line("", "return update")
        return "\n".join(self.lines)

    def run_filter(self, step: RunFilter) -> None:
        self.line("x = feed(x)")
        if self.plan.phase:
            self.branches(("if x is not None:", step.with_output))
        else:
            self.steps(step.with_output)

    def restart(self, step: Restart) -> None:
        super().restart(step)
        self.line("block(state, state, state, -1)  # the kernel reads its state again")

    def _run(self) -> None:
        with self.block("def run(state, request):"):
            self.line(
                "# A generator, since its local variables are the quickest place to keep the state.",
                "# update() sends it one sample. block() sends it `request`: [error, src, dst, count].",
                "x = request",
            )
            if self.wide:
                self.line("word = bytearray(8)")
            with self.block("while True:"):
                with self.block("try:"):
                    with self.block("if x is request:"):
                        self._read_request()
                    with self.block("while True:"):
                        self._sample(self.plan.steps)
                        self._hand_over()
                with self.block("except BaseException as error:"):
                    self.line(
                        "request[0] = error  # update() raises it: raising it here would end the generator"
                    )
                    self.line("count = 0", "x = yield request")

    def _read_request(self) -> None:
        self.line("error, src, dst, count = request")
        first = 1 + len(self.shared_cells)
        cells = self.plan.cells[first:]
        names = [cell.name for cell in cells]
        with self.block("if count == -1:  # copy the state into the local variables"):
            if self.plan.rings:  # which stay where they are
                self.line(*(f"{cell.name} = state[{cell.index}]" for cell in (SEEN, *cells)))
            else:
                self.line(f"seen, {'x, ' * len(self.shared_cells)}{', '.join(names)} = state")
            if self.by_turns:
                self.line("turn = 0")
        saved = f"({', '.join(names)},)"
        if self.by_turns:
            others = {old: new for new, old in self.turn_names(self.by_turns, 0)}
            saved = f"({', '.join(others.get(name, name) for name in names)},) if turn else {saved}"
        with self.block("if count == -2:  # copy them back"):
            self.line(f"state[{first}:{len(self.plan.cells)}] = {saved}")
        with self.block("if count < 1:"):
            self.line("count = 0", "x = yield 0", "continue")
        self.line("i = written = 0" if self.plan.phase else "i = 0")
        self._fetch()

    def _fetch(self) -> None:
        """Read sample number i of the block into x."""
        buffer = self.buffer
        if self.wide:
            self.line("for x in range(4):", f"    word[x] = src[{buffer.step_bytes} * i + x]", "x = word")
        elif buffer.byte_order:
            high, low = ("src[x + 1]" if at else "src[x]" for at in buffer.byte_order)
            self.line(f"x = {buffer.step_bytes} * i", f"x = (({high} << 8 | {low}) ^ 32768) - 32768")
        else:
            self.line(f"x = src[{buffer.stride} * i]" if buffer.stride > 1 else "x = src[i]")

    def _sample(self, steps: Sequence[Step]) -> None:
        # A float must fail before it reaches the state, but after the clamp has dealt with a huge integer.
        first = first_use_of_sample(steps)
        self.steps(steps[: first + 1])
        if isinstance(steps[first], Outside):
            self.line("x |= 0  # raises TypeError unless the sample is an integer")
        self.steps(steps[first + 1 :])

    def _hand_over(self) -> None:
        phase = self.plan.phase and self.text(self.plan.phase)
        with self.block("if count:  # in a block: store the output, and go on to the next sample"):
            self.line(
                *(
                    [f"if not {phase}:", "    dst[written] = x", "    written += 1"]
                    if phase
                    else ["dst[i] = x"]
                )
            )
            self.line("i += 1")
            with self.block("if i < count:"):
                self._fetch()
                self.line("continue")
            self.line("count = 0", f"x = {'written' if phase else 'i'}  # what block() returns")
        if phase:
            self.line(f"elif {phase}:", "    x = None")
        self.line("x = yield x", "if x is request:", "    break")

    def _bind(self) -> None:
        with self.block("def bind(state):"):
            self.line(
                "# Returns update and block for one Filter. Default arguments are quicker than closures.",
                "request = [None, state, state, -1]",
                "send = run(state, request).send",
                "send(None)",
                "",
            )
            with self.block("def update(x, send=send, request=request):"):
                self.line("x = send(x)", "if x is request:", "    raise request[0]", "return x")
            self.line("")
            copy = ', copy=[b"", "0s"]' if self.wide else ""
            with self.block(f"def block(state, src, dst, count, update=update, request=request{copy}):"):
                if self.wide:
                    self.line(
                        "# Copy src as bytes, since reading a word past 31 bits from an array allocates."
                    )
                    size = f"{self.buffer.step_bytes} * count"
                    self.line(
                        f"if len(copy[0]) < {size}:", f'    copy[:] = bytearray({size}), "%ds" % ({size})'
                    )
                    self.line("if count > 0:", "    pack_into(copy[1], copy[0], 0, src)")
                self.line(f"request[1] = {'copy[0]' if self.wide else 'src'}")
                self.line("request[2] = dst", "request[3] = count", "return update(request)")
            self.line("", "return update, block")

    def assign(self, step: Assign) -> None:
        if step.target == SEEN:  # kept in both places, as ready() reads the state
            self.line(f"state[0] = seen = {self.text(step.value)}")
        else:
            super().assign(step)

    def cascade(self, step: Cascade) -> None:
        if step is not self.by_turns:
            return super().cascade(step)
        self.line(
            "# A stage has two variables, for its input now and a sample ago. They swap roles each turn."
        )
        for turn, head in (1, "if turn:"), (0, "else:"):
            with self.block(head):
                names = self.turn_names(step, turn)
                targets = [new for new, _ in names[1:]] + [step.variable]
                self.line(f"turn = {1 - turn}", f"{names[0][0]} = {step.variable}")
                for (new, old), sign, target in zip(names, step.signs, targets, strict=True):
                    self.line(f"{target} = {new} {'+' if sign > 0 else '-'} {old}")

    def outside(self, step: Outside) -> str:
        return f"{step.variable} < {step.low} or {step.variable} > {step.high}"

    def halves(self, upper: str) -> None:
        with self.block("if x is not word:"):
            self.line('pack_into("<q", word, 0, x)  # shifting a long integer would allocate')
        self.line(f"{upper} = word[3] << 8 | word[2]", "x = word[1] << 8 | word[0]")

    def store_at_cursor(self, ring: Ring, source: str) -> None:
        if ring.mirrored:
            self.line(f"{self.past(Past(ring, 0))} = {self.past(Past(ring, ring.length))} = {source}")
        else:
            self.line(f"# The ring ends the state, so `| -{ring.length}` wraps an index round it.")
            self.line(f"{self.past(Past(ring, 0))} = {source}")

    def past(self, value: Past) -> str:
        ring, cursor = value.ring, value.ring.cursor.name
        if ring.mirrored:
            return f"state[{cursor} + {self.start(ring) + value.delay}]"
        return f"state[{f'({cursor} + {value.delay})' if value.delay else cursor} | -{ring.length}]"

    def dot_loop(self, step: RingDot) -> int:
        taps, ring = step.taps, step.ring
        self.line(f"{step.target} = 0", f"newer = {ring.cursor.name} + {self.start(ring)}")
        samples = "state[newer]"
        if taps.fold:
            self.line(f"older = newer + {ring.length - 1}")
            samples = f"(state[newer] {'+' if taps.fold > 0 else '-'} state[older])"
        with self.block(f"for tap in {self.tap_table(taps.factors[: taps.regular])}:"):
            self.line(f"{step.target} += tap * {samples}", "newer += 1")
            if taps.fold:
                self.line("older -= 1")
        return taps.regular
