"""The `python` kernel: a generator, because its locals are the quickest state that bytecode has.

(Closure cells are nearly as quick, but a call with more than five of them allocates.) One loop serves both
`update` and `process`, as the micro:bit has no room to compile two.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..plan import Plan
from ..plan.steps import CLIPPED, SEEN, Assign, Cascade, Dot, Halves, Outside, Remark, Step, walk
from .text import TextEmitter, literal

_MOST_UNROLLED_CELLS = 24
_STAGES_BY_TURNS = range(6, 17)  # fewer gain nothing, and more are too much code for the micro:bit


def emit(plan: Plan) -> str:
    return _Python(plan).module()


def function(name: str, steps: Sequence[Step]) -> str:
    """Steps that need no state, as a plain function of x."""
    text = TextEmitter()
    with text.block(f"def {name}(x):"):
        text.steps(steps)
        text.line("return x")
    return "\n".join(text.lines)


class _Python(TextEmitter):
    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan
        nodes = list(walk(plan.steps))
        self.wide = any(isinstance(node, Halves) for node in nodes)
        self.by_turns = None
        if all(self.unrolls(node) for node in nodes if isinstance(node, Dot)):
            self.local_cells = set(plan.cells) - {CLIPPED}
            if len(plan.cells) <= _STAGES_BY_TURNS.stop + 1:
                cascades = (node for node in nodes if isinstance(node, Cascade))
                self.by_turns = next((node for node in cascades if len(node.cells) in _STAGES_BY_TURNS), None)

    def module(self) -> str:
        self._run()
        self.line("", "")
        self._bind()
        head = ["from struct import pack_into"] * self.wide
        head += [literal(name, taps) for taps, name in self.tap_tables.items()]
        return "\n".join([*head, *[""] * 2 * bool(head), *self.lines])

    def _run(self) -> None:
        with self.block("def run(state, request):"):
            self.line(
                "# A generator, since its local variables are the quickest place to keep the state.",
                "# update() sends it one sample. block() sends it `request`: [error, src, dst, count].",
                "x = request",
                *["word = bytearray(8)"] * self.wide,
            )
            with self.block("while True:"):
                with self.block("try:"):
                    with self.block("if x is request:"):
                        self._read_request()
                    with self.block("while True:"):
                        self._sample()
                        self._hand_over()
                with self.block("except BaseException as error:"):
                    self.line(
                        "request[0] = error  # update() raises it: raising it here would end the generator"
                    )
                    self.line("count = 0", "x = yield request")

    def _read_request(self) -> None:
        self.line("error, src, dst, count = request")
        if self.local_cells:
            names = [cell.name for cell in self.plan.cells[2:]]
            saved = f"({', '.join(names)},)"
            if self.by_turns:
                others = {old: new for new, old in self.turn_names(self.by_turns, 0)}
                saved = f"({', '.join(others.get(name, name) for name in names)},) if turn else {saved}"
            with self.block("if count == -1:  # copy the state into the local variables"):
                self.line(f"seen, x, {', '.join(names)} = state", *["turn = 0"] * bool(self.by_turns))
            with self.block("if count == -2:  # copy them back"):
                self.line(f"state[2:] = {saved}")
        with self.block("if count < 1:"):
            self.line("count = 0", "x = yield 0", "continue")
        self.line("i = written = 0" if self.plan.phase else "i = 0")
        self._fetch()

    def _fetch(self) -> None:
        self.line(
            *(
                ["for x in range(4):", "    word[x] = src[4 * i + x]", "x = word"]
                if self.wide
                else ["x = src[i]"]
            )
        )

    def _sample(self) -> None:
        steps = self.plan.steps
        # A float must fail before it reaches the state, but after the clamp has dealt with a huge integer.
        first = next(
            i for i, step in enumerate(steps) if not isinstance(step, Remark) and step != Assign("hit", 0)
        )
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
        self.line(*[f"elif {phase}:", "    x = None"] * bool(phase))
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
            copy = ', copy=[b"", "0s"]' * self.wide
            with self.block(f"def block(state, src, dst, count, update=update, request=request{copy}):"):
                if self.wide:
                    self.line(
                        "# Copy src as bytes, since reading a word past 31 bits from an array allocates."
                    )
                    self.line(
                        "if len(copy[0]) < 4 * count:",
                        '    copy[:] = bytearray(4 * count), "%ds" % (4 * count)',
                    )
                    self.line("if count > 0:", "    pack_into(copy[1], copy[0], 0, src)")
                self.line(f"request[1] = {'copy[0]' if self.wide else 'src'}")
                self.line("request[2] = dst", "request[3] = count", "return update(request)")
            self.line("", "return update, block")

    def assign(self, step: Assign) -> None:
        if step.target == SEEN and self.local_cells:  # kept in both places, as ready() reads the state
            self.line(f"state[0] = seen = {self.text(step.value)}")
        else:
            super().assign(step)

    def cascade(self, step: Cascade) -> None:
        if step is not self.by_turns:
            return super().cascade(step)
        self.line(
            "# Each stage adds its last input to its new one. Its two variables take turns to be the new."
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

    def unrolls(self, step: Dot) -> bool:
        return len(step.cells) < 3 or len(self.plan.cells) <= _MOST_UNROLLED_CELLS

    def dot_loop(self, step: Dot, taps: str) -> None:
        first = step.cells[0].index
        self.line(f"oldest = state.pop({step.cells[-1].index})", f"state.insert({first}, {step.source})")
        self.line(f"{step.target} = 0", f"index = {first}")
        with self.block(f"for tap in {taps}:"):
            self.line(f"{step.target} += tap * state[index]", "index += 1")
        self.line(f"{step.target} += oldest * {step.taps[-1]}")
